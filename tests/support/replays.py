"""Small networks, hand-made replay results, and the command line in process."""

import logging
from dataclasses import replace

import numpy as np
from typer.testing import CliRunner

from eew.cli.main import build_app
from eew.engine.alerts import AlertLedger
from eew.engine.types import DEFAULT_CHANCE, Forecast, Update
from eew.geo import distance_km, from_plane
from eew.origin.types import Solution
from eew.replay.measure import RecordedPga
from eew.replay.result import ReplayResult
from eew.shaking.intensity import pga_from_mmi
from eew.stations.instruments import nominal_channels
from eew.stations.types import Channel, Inventory, Motion

ORIGIN = 1_700_000_000.0
LATITUDE, LONGITUDE = 38.0, 22.0


def position(east_km, north_km=0.0):
    return tuple(map(float, from_plane(LATITUDE, LONGITUDE, east_km, north_km)))


def accelerometer(name, east_km, north_km=0.0):
    """Three quiet channels whose counts are µm/s²."""
    return [
        Channel(
            *("XX", name, "", f"HN{axis}", *position(east_km, north_km)),
            sample_rate=100.0,
            motion=Motion.ACCELERATION,
            sensitivity=1e6,
            vertical=axis == "Z",
        )
        for axis in "ZNE"
    ]


def network(model, *offsets_km):
    """Stations XX.S0, XX.S1… of one model, at kilometres east and north."""
    return Inventory(
        channel
        for number, offset in enumerate(offsets_km)
        for channel in nominal_channels(model, f"XX.S{number}", *position(*offset))
    )


def update(event_id, issued_s, forecasts=(), *, revision=1, origin_s=0.0, east_km=0.0, magnitude=6.0, state="active"):
    """An update ``issued_s`` after ORIGIN. ``forecasts`` pair a target with an intensity. P runs at 6 km/s, S at 3."""
    origin, place = ORIGIN + origin_s, position(east_km)
    solution = Solution(event_id, revision, ORIGIN + issued_s, origin, *place, 10.0, magnitude, 2)
    made = []
    for target, mmi in forecasts:
        km = float(distance_km(*place, target.latitude, target.longitude))
        s_arrival = origin + km / 3
        made.append(Forecast(target, km, mmi, None, None, origin + km / 6, *[s_arrival] * 3, s_arrival + 60))
    return Update(solution, tuple(made), state, "no station confirmed it" if state == "cancelled" else "")


def with_odds(made, sigma=0.7):
    """An update whose intensities become the medians of lognormal forecasts."""
    forecasts = (replace(f, pga_g=float(pga_from_mmi(f.mmi)), sigma=sigma) for f in made.forecasts)
    return replace(made, forecasts=tuple(forecasts))


def recorded(*rises):
    """Shaking that reached each PGA, in g, so many seconds after ORIGIN."""
    return RecordedPga(np.array([ORIGIN + s for s, _ in rises]), np.array([g for _, g in rises]))


def result_of(*updates, min_chance=DEFAULT_CHANCE):
    ledger = AlertLedger(min_chance=min_chance)
    targets = tuple({f.target: None for each in updates for f in each.forecasts})
    alerts = tuple(alert for each in updates for alert in ledger.alerts(each))
    return ReplayResult(targets, updates, (), (), alerts, min_chance=min_chance)


def invoke(*arguments):
    """Run a command at 80 columns. A user's mistake is raised, as ``main`` would catch it."""
    root = logging.getLogger()
    handlers = root.handlers[:]
    try:
        return CliRunner().invoke(build_app(), list(map(str, arguments)), env={"COLUMNS": "80"}, catch_exceptions=False)
    finally:
        root.handlers[:] = handlers  # The program points logging at a stream that the runner has now closed.
