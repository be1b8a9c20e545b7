"""The JSON from which the console draws, the same for the live stream and for a replay.

Times are seconds since the epoch, since a page compares them with its clock many times a second. Stations and
targets are columns, which for a large network are a fifth of the size of objects.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from eew.engine.alerts import Status, stated_or_unknown
from eew.engine.types import DEFAULT_CHANCE, NetworkState, Update
from eew.eta.traveltimes import TravelTimes
from eew.eta.types import Target
from eew.geo import Floats
from eew.shaking.intensity import GAL_PER_G, SCALES
from eew.shaking.settings import ScaleName
from eew.stations.types import Inventory

Json = dict[str, Any]

_FRONT_KM = np.array([0, 3, 6, 10, 15, 20, 30, 45, 60, 80, 100, 130, 160, 200, 300, 500, 800, 1200, 2000], np.float64)


def network_json(inventory: Inventory, targets: Iterable[Target]) -> Json:
    """Where the stations and targets are. Each second lists the stations in this order."""
    return {
        "stations": [
            {"id": s.id, "latitude": s.latitude, "longitude": s.longitude} for s in inventory.stations.values()
        ],
        "targets": [
            {"name": t.name, "latitude": t.latitude, "longitude": t.longitude, "population": t.population}
            for t in targets
        ],
    }


def peaks_json(network: NetworkState, live: Iterable[bool], scale: ScaleName) -> Json:
    """Each station's newest PGA and its intensity; null for one that is uncalibrated or not ``live``."""
    pga_g = np.where(np.fromiter(live, bool), network.pga_g, np.nan)
    return {"pga_gal": _column(pga_g * GAL_PER_G, 3), "mmi": _column(SCALES[scale]["pga"].mmi(pga_g), 1)}


def event_json(event_id: str, status: Status, update: Update, first_issued_at: float, times: TravelTimes) -> Json:
    """One revision, with how long each wave takes to reach each distance."""
    solution, forecasts = update.solution, update.forecasts
    depth_km = max(solution.depth_km, 0)
    return solution.to_json() | {
        "id": event_id,
        "status": status,
        "state": update.state,
        "reason": update.reason,
        "origin_time": round(solution.origin_time, 2),
        "issued_at": round(solution.issued_at, 2),
        "first_issued_at": round(first_issued_at, 2),
        "fronts": {
            "distance_km": _FRONT_KM.tolist(),
            "p_s": _column(times.p(_FRONT_KM, depth_km), 2),
            "s_s": _column(times.s(_FRONT_KM, depth_km), 2),
        },
        "forecasts": {
            "target": [f.target.name for f in forecasts],
            "mmi": [stated_or_unknown(f.mmi) for f in forecasts],
            "mmi_low": [stated_or_unknown(f.mmi_low) for f in forecasts],
            "mmi_high": [stated_or_unknown(f.mmi_high) for f in forecasts],
            "mmi_cautious": [stated_or_unknown(f.mmi_at(DEFAULT_CHANCE)) for f in forecasts],
            "distance_km": [round(f.distance_km) for f in forecasts],
            "s_arrival": [round(f.s_arrival, 2) for f in forecasts],
            "shaking_ends": [round(f.shaking_ends) for f in forecasts],
            "covered_by": [f.covered_by and event_id.removesuffix(solution.event_id) + f.covered_by for f in forecasts],
        },
    }


def _column(values: Floats, decimals: int) -> list[float | None]:
    column: list[float | None] = np.where(np.isfinite(values), np.round(values, decimals), np.array(None)).tolist()
    return column
