"""The shipped scenarios through the engine, as docs/simulation.md sets them beside the paper."""

import runpy

import pytest

from tests.support.places import ROOT

compare = runpy.run_path(str(ROOT / "scripts" / "compare_seismoving.py"))["compare"]


@pytest.mark.parametrize("name", ["zakynthos", "attica", "erateini"])
def test_the_papers_pair_raises_the_alarm_with_a_lead_near_the_papers(name):
    seconds = compare(name)
    assert 0 <= seconds["alarm after the second P, eew"] < 1.5
    assert seconds["P lead, eew, measured"] == pytest.approx(seconds["P lead, paper"], abs=2.5)
    assert seconds["S lead, eew, to the simulated S"] > 1.5 * seconds["S lead, paper"]
