"""Synthetic peaks for a map, and the leave-one-out measure of a map on a real record."""

from dataclasses import replace

import numpy as np

from eew.geo import from_plane
from eew.replay.peaks import recorded_peaks
from eew.replay.record import open_record
from eew.shaking.maps.field import Field
from eew.shaking.maps.types import Observation, Quake
from eew.shaking.predict import Predictor
from eew.shaking.settings import ShakingSettings


def synthetic_peaks(quake, count, reach_km=100, factor=1.0, scatter=0.3, rupture=None, seed=1):
    """Stations strewn round the epicentre that record the default model times a factor, with random scatter."""
    random = np.random.default_rng(seed)
    truth = Field(replace(quake, kind="scenario"), Predictor(ShakingSettings(model="akkar2014")), rupture=rupture)
    latitude, longitude = from_plane(quake.latitude, quake.longitude, *random.uniform(-reach_km, reach_km, (2, count)))
    shaking, gain = truth.shaking(latitude, longitude, 500), factor * np.exp(random.normal(0, scatter, count))
    rows = np.column_stack([latitude, longitude, gain * shaking.pga_g, gain * shaking.pgv_cms]).tolist()
    return [Observation(f"XX.S{i}", *row) for i, row in enumerate(rows)]


def leave_one_out(folder):
    """Errors in ln units at each station: of the model alone, and of a map made wholly without that station."""
    record, predictor = open_record(folder), Predictor(ShakingSettings(model="akkar2014"))
    event = record.event
    quake = Quake(event.latitude, event.longitude, event.depth_km, event.magnitude, origin_time=event.time)
    peaks, model = recorded_peaks(record, quake), Field(quake, predictor)
    rows = []
    for seen in peaks:
        others = Field(quake, predictor, [other for other in peaks if other is not seen])
        alone, blended = (field.at(seen.latitude, seen.longitude) for field in (model, others))
        pga, pgv = np.array([alone.pga_g, blended.pga_g]), np.array([alone.pgv_cms, blended.pgv_cms])
        rows.append([*np.log(pga / seen.pga_g), *np.log(pgv / seen.pgv_cms), blended.sigma])
    return dict(zip(("model_pga", "map_pga", "model_pgv", "map_pgv", "sigma"), np.array(rows).T, strict=True))


def rms(errors):
    return float(np.sqrt(np.mean(np.square(errors))))
