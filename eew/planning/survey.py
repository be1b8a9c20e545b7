"""The coverage of a network as it stands."""

from dataclasses import dataclass

from eew.errors import UserError
from eew.planning.boundary import Boundary
from eew.planning.coverage import Coverage, Loss, assess, losses
from eew.planning.geometry import box_around, evenly, grid, size_km
from eew.planning.sources import Seismicity
from eew.planning.study import Study
from eew.planning.types import Sites

_CELLS = 2700


@dataclass(frozen=True, slots=True)
class Survey:
    """How soon the network alerts, and what each station is worth to it."""

    study: Study
    coverage: Coverage
    losses: tuple[Loss, ...]


def anywhere(stations: Sites, boundary: Boundary | None, depth_km: float) -> Seismicity:
    """Earthquakes that are equally likely everywhere inside the boundary or, without one, around the stations."""
    if boundary:
        if not len(cells := boundary.grid(_CELLS)):
            raise UserError("the boundary encloses too little area to spread earthquakes over; name the sources")
        return Seismicity(evenly(cells, depth_km), f"anywhere inside the boundary, {depth_km:g} km deep", even=True)
    margin_km = round(max(50, 0.1 * max(size_km(box_around(stations)))), -1)
    where = f"anywhere in the box around the stations, widened by {margin_km:g} km, {depth_km:g} km deep"
    return Seismicity(evenly(grid(box_around(stations, margin_km), _CELLS), depth_km), where, even=True)


def make_survey(study: Study) -> Survey:
    """The figures for the study's own network."""
    given = study.rule, study.network.sites, study.sources, study.audience
    return Survey(study, assess(*given), losses(*given))
