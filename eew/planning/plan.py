"""Chooses sites for new stations, and measures the network before and after."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from eew.errors import UserError
from eew.geo import Floats
from eew.planning.coverage import Coverage, assess
from eew.planning.objective import Average, DOptimal, Objective
from eew.planning.search import Progress, search
from eew.planning.sensitivity import Weights
from eew.planning.sources import thinned
from eew.planning.space import Space
from eew.planning.study import Study
from eew.planning.types import Sites, Sources
from eew.planning.uncertainty import ErrorModel
from eew.planning.warning import WarningTime
from eew.stations.types import Channel

_SOURCES_FOR_SEARCH = 400
_NEAR_KM = 50.0


@dataclass(frozen=True, slots=True)
class Request:
    """What is asked of a plan."""

    add: int
    objective: Literal["d-optimal", "warning-time", "damage-warning"] = "d-optimal"
    min_spacing_km: float = 5.0
    candidates: Sites | None = None
    weights: Weights = field(default_factory=Weights)
    average: Average = "geometric"
    starts: int = 8
    seed: int = 0
    rival: Sites | None = None
    """Someone else's sites for the new stations, to be measured in the same way."""


@dataclass(frozen=True, slots=True)
class Standing:
    """How good the network is with some stations added."""

    added: int
    score: float
    epicentre_error_km: float
    depth_error_km: float
    coverage: Coverage


@dataclass(frozen=True, slots=True)
class Plan:
    """New stations in the order to build them."""

    study: Study
    request: Request
    sites: Sites
    channels: tuple[Channel, ...]
    curve: tuple[Standing, ...]
    """With none of them, with the first, and so on up to all."""
    rival: Standing | None
    score_label: str
    histories: tuple[tuple[float, ...], ...]


def objective_for(study: Study, request: Request, sources: Sources) -> Objective:
    """The requested objective over these sources."""
    existing = study.network.sites
    total = len(existing) + request.add
    if request.objective == "d-optimal":
        return DOptimal(study.model, sources, existing, request.weights.for_network(total), request.average)
    if study.audience is None:
        raise UserError(f"--objective {request.objective} needs --targets: the places to warn, with their populations")
    if total < (needed := study.rule.trigger.min_stations):
        raise UserError(f"an alert needs {needed} stations, and the network would have {total}; raise --add")
    return WarningTime(study.rule, sources, existing, study.audience)


def _chance(pool: Sites, sources: Sources) -> Floats:
    """Starts favour sites near likely earthquakes."""
    return np.asarray((1 + pool.distances_km(sources) / _NEAR_KM) ** -2.0 @ sources.weight)


def _in_building_order(objective: Objective, sites: Sites) -> Sites:
    """Each next station is the one that adds most to those before it."""
    described = objective.describe(sites)
    order: list[int] = []
    while left := [row for row in range(len(sites)) if row not in order]:
        order.append(left[int(objective.joining(described[order])(described[left]).argmax())])
    return sites[order]


def _standings(study: Study, objective: Objective, sites: Sites, counts: range) -> tuple[Standing, ...]:
    """With the first so many of the sites, for each of the rising counts."""
    errors, described = ErrorModel(study.model, study.sources), objective.describe(sites)
    errors.add(study.network.sites)
    return tuple(
        Standing(
            added,
            objective.score(described[:added]),
            *errors.add(sites[before:added]).mean(study.sources),
            assess(study.rule, study.network.sites + sites[:added], study.sources, study.audience),
        )
        for before, added in zip([0, *counts], counts, strict=False)
    )


def make_plan(study: Study, request: Request, progress: Progress | None = None) -> Plan:
    """Raises ``UserError`` for a request that cannot be met."""
    sources = thinned(study.sources, _SOURCES_FOR_SEARCH)
    space = Space(request.add, sources, study.network.sites, request.min_spacing_km, study.boundary, request.candidates)
    objective = objective_for(study, request, sources)
    found = search(objective, space, _chance(space.pool, sources), request.starts, request.seed, progress)
    judge = objective if sources is study.sources else objective_for(study, request, study.sources)
    sites = _in_building_order(judge, found.sites)
    rival = None
    if request.rival:
        (rival,) = _standings(study, judge, request.rival, range(len(request.rival), len(request.rival) + 1))
    curve = _standings(study, judge, sites, range(len(sites) + 1))
    return Plan(study, request, sites, study.network.new_channels(sites), curve, rival, judge.label, found.histories)
