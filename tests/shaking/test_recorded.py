"""Maps of real earthquakes, judged at stations that they were not shown."""

import csv

import numpy as np
import pytest

from eew.replay.peaks import recorded_peaks
from eew.replay.record import open_record
from eew.shaking.intensity import mmi_from_pga
from eew.shaking.maps.field import Field
from eew.shaking.maps.types import Quake
from eew.shaking.predict import Predictor
from tests.support.shakemaps import leave_one_out, rms


@pytest.mark.parametrize("name", ["italy-laquila-2009", "greece-samos-2020", "turkey-pazarcik-2023"])
def test_stations_left_out_are_predicted_better_than_by_the_model_alone(shared, name):
    errors = leave_one_out(shared / "records" / name)
    assert len(errors["sigma"]) >= 20
    # The spread is the model's error once its bias is forgiven, so a mere shift of the whole map cannot pass.
    assert rms(errors["map_pga"]) < 0.85 * errors["model_pga"].std()
    assert rms(errors["map_pgv"]) < rms(errors["model_pgv"])
    assert 0.7 < rms(errors["map_pga"] / errors["sigma"]) < 1.4


def test_pazarcik_peaks_match_the_record_and_find_the_fault(shared):
    folder = shared / "records" / "turkey-pazarcik-2023"
    record = open_record(folder)
    quake = Quake(37.288, 37.043, 8.6, 7.7, origin_time=record.event.time)
    peaks = recorded_peaks(record, quake)
    with (folder / "sites.csv").open() as file:
        listed = {row["station"]: float(row["mmi"]) for row in csv.DictReader(file) if row["mmi"]}
    misses = [float(mmi_from_pga(peak.pga_g)) - listed[peak.station] for peak in peaks if peak.station in listed]
    assert np.median(np.abs(misses)) < 0.1
    cut_short = {f"TK.{code:04}" for code in (4618, 4619, 4621, 4629, 4630, 4631, 4632, 2707, 2709, 2713, 7901, 208)}
    assert not cut_short & {peak.station for peak in peaks}
    rupture = Field(quake, Predictor(), peaks).rupture
    assert 20 < rupture.strike_deg < 60  # the East Anatolian Fault
    assert rupture.length_km > 80


def test_clipped_broadbands_give_no_peaks(shared):
    record = open_record(shared / "records" / "us-hawaii-2019")
    assert recorded_peaks(record, Quake(record.event.latitude, record.event.longitude, 10, 5)) == []
