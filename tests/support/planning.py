"""Small planning problems, laid out in kilometres east and north of one point."""

import json

import numpy as np
from typer.testing import CliRunner

from eew.cli.main import build_app
from eew.eta.settings import EtaSettings
from eew.eta.traveltimes import travel_times
from eew.eta.types import Target
from eew.geo import from_plane, to_plane
from eew.planning.network import Network
from eew.planning.rule import AlertRule
from eew.planning.sources import Seismicity
from eew.planning.study import Study
from eew.planning.types import Sites, Sources
from eew.planning.warning import Audience
from eew.trigger.settings import TriggerSettings

CENTRE = (24.0, 45.0)


def sites_at(*points_km):
    east_km, north_km = np.reshape(points_km, (-1, 2)).T
    return Sites.at(*from_plane(*CENTRE, east_km, north_km), [f"XX.S{n}" for n in range(len(east_km))])


def sources_at(*points_km, depth_km=10, weight=1):
    above = sites_at(*points_km)
    return Sources.at(above.latitude, above.longitude, depth_km, weight)


def target_at(name, east_km, north_km, population=None):
    return Target(name, *map(float, from_plane(*CENTRE, east_km, north_km)), population=population)


def in_km(sites):
    return np.column_stack(to_plane(*CENTRE, sites.latitude, sites.longitude))


def rule_of(model="constant", latency_s=0.0, **trigger):
    return AlertRule(travel_times(EtaSettings(velocity_model=model)), TriggerSettings(**trigger), latency_s)


def study_of(sources, existing=None, rule=None, targets=(), boundary=None):
    rule = rule or rule_of()
    audience = Audience(targets, rule.times) if targets else None
    return Study(Seismicity(sources, "test"), Network(existing or Sites.at()), rule, audience, boundary)


def square(west, south, side):
    return [[west, south], [west + side, south], [west + side, south + side], [west, south + side], [west, south]]


def run_eew(*arguments):
    """Standard output of a command. A user's mistake is raised, as ``main`` would catch it."""
    result = CliRunner().invoke(build_app(), list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def eew_json(*arguments):
    return json.loads(run_eew(*arguments, "--json"))
