import csv
from dataclasses import replace

import numpy as np
import pytest

from eew.eta.settings import EtaSettings
from eew.eta.traveltimes import travel_times
from eew.replay.measure import Waveforms, observe
from eew.replay.record import open_record
from eew.replay.simulate import Source, simulate
from eew.replay.truth import Earthquake, earthquake_of
from eew.stations.types import Inventory
from eew.times import parse_time
from tests.support.replays import LATITUDE, LONGITUDE, ORIGIN, accelerometer, network

TIMES = travel_times(EtaSettings())
QUAKE = Earthquake(ORIGIN, LATITUDE, LONGITUDE, 10.0, 6.5)


def recorded(inventory):
    return simulate([Source(ORIGIN, LATITUDE, LONGITUDE, 10.0, 6.5)], inventory)


def measured(record, quake=QUAKE):
    return observe(Waveforms(record), record.inventory.stations["XX.S0"], quake, TIMES)


@pytest.mark.parametrize("name", ["italy-laquila-2009", "mexico-openeew-oaxaca-2020", "us-ridgecrest-2019"])
def test_agrees_with_marks_made_independently_on_real_records(shared, name):
    record = open_record(shared / "records" / name)
    waveforms, quake = Waveforms(record), earthquake_of(record.event)
    onsets, intensities, strong = [], [], []
    for site in csv.DictReader((shared / "records" / name / "sites.csv").read_text().splitlines()):
        seen = observe(waveforms, record.inventory.stations[site["station"]], quake, TIMES)
        onsets += [abs(seen.p_onset - parse_time(site["p_onset"]))] if site["p_onset"] else []
        intensities += [abs(seen.mmi - float(site["mmi"]))] if site["mmi"] else []
        strong += [abs(seen.strong_at - parse_time(site["reached_mmi_5"]))] if site["reached_mmi_5"] else []
    assert np.median(onsets) < 0.05
    assert max(intensities) < 0.1
    assert max(strong) < 0.05


def test_the_onset_comes_from_the_waveform_not_from_the_prediction():
    record = recorded(Inventory(accelerometer("S0", 40)))
    for wrong_s in (-1.5, 0, 1.5):
        seen = measured(record, replace(QUAKE, time=ORIGIN + wrong_s))
        assert seen.p_onset - ORIGIN == pytest.approx(float(TIMES.p(40, 10)), abs=0.1)


@pytest.mark.parametrize("model", ["TC1", "RS3D"])
def test_an_uncalibrated_or_clipped_instrument_gives_an_onset_but_no_intensity(model):
    seen = measured(recorded(network(model, (15, 0))))
    assert seen.p_onset - ORIGIN == pytest.approx(float(TIMES.p(15, 10)), abs=0.2)
    assert (seen.mmi, seen.strong_at) == (None, None)


def test_noise_has_no_onset():
    seen = measured(simulate([], network("RS4D", (40, 0)), start=ORIGIN - 20, duration_s=120))
    assert (seen.p_onset, seen.strong_at) == (None, None)


def test_data_that_end_before_s_do_not_pass_for_weak_shaking():
    record = recorded(Inventory(accelerometer("S0", 150)))
    cut = replace(record, traces=tuple(t._replace(samples=t.samples[:5500]) for t in record.traces))
    assert measured(record).mmi > 3
    assert measured(cut).p_onset == measured(record).p_onset
    assert measured(cut).mmi is None
