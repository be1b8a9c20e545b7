"""Plans and surveys in words and tables, for the terminal and the report alike."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from eew.atlas.places import places_near
from eew.geo import distance_km
from eew.planning.coverage import Coverage, TargetCover
from eew.planning.plan import Plan, Standing
from eew.planning.sources import counted
from eew.planning.study import Study
from eew.planning.survey import Survey
from eew.planning.uncertainty import ERROR_CAP_KM

NOTHING = "–"
CRITICAL_STATIONS = 10
_SAME_SCORE = 0.01
_TOWN_KM = 500.0


@dataclass(frozen=True, slots=True)
class Listing:
    """A table of text."""

    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
    left: tuple[int, ...] = (0,)
    """The columns that hold words, not numbers."""


@dataclass(frozen=True, slots=True)
class Document:
    """Everything that is said about a result."""

    title: str
    summary: Sequence[str]
    basis: dict[str, str]
    listings: Sequence[Listing]


def _number(value: float | None, unit: str = "") -> str:
    return NOTHING if value is None else f"{round(value, 1) + 0.0:.1f}{unit}"


def _percent(share: float | None) -> str:
    """Never rounds a few missed earthquakes up to all of them."""
    if share is None:
        return NOTHING
    return f"{np.clip(share, 0.01, 0.99) if 1e-9 < share < 1 - 1e-9 else share:.0%}"


def _people(target: TargetCover) -> str:
    return NOTHING if target.population is None else f"{target.population:,.0f}"


def _largest_first(coverage: Coverage) -> list[int]:
    return sorted(range(len(coverage.targets)), key=lambda row: -(coverage.targets[row].population or 0))


def _basis(study: Study) -> dict[str, str]:
    basis = {
        "Earthquakes": study.seismicity.description,
        "Velocity model": study.model.name,
        "Alert rule": study.rule.describe(),
    }
    if audience := study.audience:
        near = f", for earthquakes within {audience.felt_km:g} km" if audience.felt_km else ""
        by_people = any(target.population for target in audience.targets)
        basis["Targets"] = f"{len(audience.targets):,}, weighted {'by population' if by_people else 'equally'}{near}"
        if damage := audience.damage:
            basis["Warning"] = damage.describe()
    return basis


def _nearest_town(latitude: float, longitude: float) -> str:
    towns = places_near(latitude, longitude, _TOWN_KM)
    if not towns:
        return NOTHING
    away_km = distance_km(latitude, longitude, [t.latitude for t in towns], [t.longitude for t in towns])
    return f"{away_km.min():.0f} km from {towns[int(away_km.argmin())].name}"


def _new_stations(plan: Plan) -> Listing:
    rows = [
        (c.station_id, f"{c.latitude:.4f}", f"{c.longitude:.4f}", name or _nearest_town(c.latitude, c.longitude))
        for c, name in zip(plan.channels, plan.sites.names, strict=True)
    ]
    return Listing(
        "New stations, in the order to build them", ("station", "latitude", "longitude", "site"), rows, "", (0, 3)
    )


def _standings(plan: Plan) -> Listing:
    columns: dict[str, Callable[[Standing], str]] = {
        "epicentre error, km": lambda s: _number(s.epicentre_error_km),
        "depth error, km": lambda s: _number(s.depth_error_km),
        "declared": lambda s: _percent(s.coverage.declared_share),
        "median alert, s": lambda s: _number(s.coverage.median_alert_s),
    }
    if plan.study.audience:
        columns["mean warning, s"] = lambda s: _number(s.coverage.mean_warning_s)
    if plan.request.objective == "d-optimal":
        columns["log det"] = lambda s: f"{s.score:.2f}" if len(plan.study.network.sites) + s.added >= 4 else NOTHING
    named = [(str(standing.added), standing) for standing in plan.curve]
    named += [(f"{plan.rival.added} compared", plan.rival)] if plan.rival else []
    return Listing(
        "As stations are added",
        ("added", *columns),
        [(name, *(cell(standing) for cell in columns.values())) for name, standing in named],
        f"Errors are one standard deviation, capped at {ERROR_CAP_KM:g} km and averaged over the earthquakes.",
    )


def _dashes(coverage: Coverage) -> str:
    far = any(target.mean_warning_s is None for target in coverage.targets)
    return " A target with dashes has no earthquake within --felt-km." if far else ""


def _gains(before: Coverage, after: Coverage) -> Listing:
    pairs = [(before.targets[row], after.targets[row]) for row in _largest_first(after)]
    return Listing(
        "Warning at each target",
        ("target", "population", "before, s", "after, s", "warned before", "warned after"),
        [
            (
                b.name,
                _people(b),
                *(_number(t.mean_warning_s) for t in (a, b)),
                *(_percent(t.warned_share) for t in (a, b)),
            )
            for a, b in pairs
        ],
        f"Seconds are the mean from the alert to the S wave; a late or missing alert counts as 0.{_dashes(after)}",
    )


def _convergence(plan: Plan) -> str:
    finals = [history[-1] for history in plan.histories]
    agreeing = sum(final >= max(finals) - _SAME_SCORE for final in finals)
    return (
        f"{agreeing} of {counted(len(finals), 'start')} came within {_SAME_SCORE} of the best score, {max(finals):.2f} "
        f"({plan.score_label}); the worst ended at {min(finals):.2f}; seed {plan.request.seed}"
    )


def _constraints(plan: Plan) -> str:
    parts = [f"at least {plan.request.min_spacing_km:g} km from any other station"]
    parts += ["inside the boundary"] if plan.study.boundary else []
    parts += [f"on {counted(len(plan.request.candidates), 'candidate site')}"] if plan.request.candidates else []
    return ", ".join(parts)


def _plan_summary(plan: Plan) -> list[str]:
    before, after = plan.curve[0], plan.curve[-1]
    summary = [
        f"Mean epicentre error goes from {before.epicentre_error_km:.1f} to {after.epicentre_error_km:.1f} km, "
        f"and depth error from {before.depth_error_km:.1f} to {after.depth_error_km:.1f} km."
    ]
    if len(plan.study.network.sites) < 4:
        summary = [
            f"Mean errors are {after.epicentre_error_km:.1f} km in epicentre, {after.depth_error_km:.1f} km in depth."
        ]
    if len(plan.study.network.sites) + after.added < 4:
        summary = ["Fewer than four stations cannot locate an earthquake from P times alone."]
    if plan.study.audience:
        was, now = (_number(standing.coverage.mean_warning_s) for standing in (before, after))
        what = "Mean warning of damaging shaking" if plan.study.audience.damage else "Mean warning"
        summary.insert(plan.request.objective == "d-optimal", f"{what} goes from {was} to {now} s.")
    if plan.request.objective == "warning-time" and len(plan.study.sources) > 1:
        summary.append(
            "Here a distant earthquake counts as much as a near one, though it does less harm; "
            "--objective damage-warning is recommended."
        )
    return summary


def plan_document(plan: Plan) -> Document:
    """What ``eew plan`` shows."""
    existing = len(plan.study.network.sites)
    aim = "to locate earthquakes best" if plan.request.objective == "d-optimal" else "for the longest warning"
    aim += " of damaging shaking" if plan.request.objective == "damage-warning" else ""
    title = counted(len(plan.sites), "new station") + (f" beside {existing:,} existing" if existing else "")
    listings = [_new_stations(plan), _standings(plan)]
    listings += [_gains(plan.curve[0].coverage, plan.curve[-1].coverage)] if plan.study.audience else []
    basis = _basis(plan.study) | {"New sites": _constraints(plan), "Search": _convergence(plan)}
    return Document(f"{title}, placed {aim}", _plan_summary(plan), basis, listings)


def _survey_summary(survey: Survey) -> list[str]:
    coverage = survey.coverage
    if coverage.median_alert_s is None:
        return ["No earthquake is declared: no stations agree under the alert rule."]
    alert, blind = _number(coverage.median_alert_s, " s"), f"{coverage.median_blind_zone_km:.0f} km"
    if len(survey.study.sources) == 1:
        summary = [f"The alert goes out {alert} after the origin, when S has come {blind} from the epicentre."]
    else:
        summary = [
            f"Half the alerts go out within {alert} of the origin, and nine in ten within "
            f"{_number(coverage.slow_alert_s, ' s')}. The median blind zone has a radius of {blind}."
        ]
    if coverage.declared_share < 1 - 1e-9:
        summary.append(f"{_percent(1 - coverage.declared_share)} of the earthquakes are never declared.")
    if coverage.mean_warning_s is not None:
        summary.append(f"The targets get {_number(coverage.mean_warning_s, ' s')} of warning on average.")
    return summary


def _leads(survey: Survey) -> Listing:
    targets = [survey.coverage.targets[row] for row in _largest_first(survey.coverage)]
    note = "A negative lead is an alert that comes after the S wave."
    if len(survey.study.sources) == 1:
        leads = [(t.name, _people(t), _number(t.worst_lead_s)) for t in targets]
        return Listing("Warning at each target", ("target", "population", "S lead, s"), leads, note)
    return Listing(
        "Warning at each target",
        ("target", "population", "mean warning, s", "warned in time", "shortest lead, s"),
        [
            (t.name, _people(t), _number(t.mean_warning_s), _percent(t.warned_share), _number(t.worst_lead_s))
            for t in targets
        ],
        f"{note} It counts as 0 in the mean.{_dashes(survey.coverage)}",
    )


def _losses(survey: Survey) -> Listing:
    warned = survey.study.audience is not None
    rows = [
        (
            loss.station,
            *([f"{loss.warning_lost_s:.2f}"] if warned else []),
            *(f"{loss.delay_s:.2f}", _number(loss.worst_delay_s), _percent(loss.missed_share)),
        )
        for loss in survey.losses[:CRITICAL_STATIONS]
        if loss.worst_delay_s or loss.missed_share
    ]
    headings = ("station", *(["warning lost, s"] if warned else []), "mean delay, s", "worst delay, s", "newly missed")
    note = "Each row is the network without that one station." if rows else "No single loss would delay an alert."
    return Listing("Stations whose loss would cost most", headings, rows, note)


def survey_document(survey: Survey) -> Document:
    """What ``eew coverage`` shows."""
    listings = [_leads(survey)] if survey.study.audience else []
    listings += [_losses(survey)] if survey.coverage.declared_share else []
    title = f"Coverage of {counted(len(survey.study.network.sites), 'station')}"
    return Document(title, _survey_summary(survey), _basis(survey.study), listings)
