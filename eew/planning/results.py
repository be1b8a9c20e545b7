"""Plans and surveys as JSON."""

from dataclasses import asdict
from typing import Any

from eew.planning.plan import Plan, Standing
from eew.planning.study import Study
from eew.planning.survey import Survey


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_rounded(item) for item in value]
    return round(value, 4) + 0.0 if isinstance(value, float) else value


def _study(study: Study) -> dict[str, Any]:
    return {
        "velocity_model": study.model.name,
        "sources": study.seismicity.description,
        "existing_stations": len(study.network.sites),
        "latency_s": study.rule.latency_s,
    }


def _standing(standing: Standing, *, targets: bool = True) -> dict[str, Any]:
    fields = asdict(standing)
    fields |= fields.pop("coverage")
    return {key: _rounded(value) for key, value in fields.items() if targets or key != "targets"}


def plan_json(plan: Plan) -> dict[str, Any]:
    """``stations`` holds the new stations only, in the order to build them."""
    return {
        "stations": [
            {"latitude": c.latitude, "longitude": c.longitude, "id": c.station_id, "site": name or None}
            for c, name in zip(plan.channels, plan.sites.names, strict=True)
        ],
        "objective": plan.request.objective,
        **_study(plan.study),
        "before": _standing(plan.curve[0]),
        "after": _standing(plan.curve[-1]),
        "compared": _standing(plan.rival) if plan.rival else None,
        "curve": [_standing(standing, targets=False) for standing in plan.curve],
        "convergence": _rounded(plan.histories),
    }


def survey_json(survey: Survey) -> dict[str, Any]:
    """``losses`` holds every station, the costliest to lose first."""
    figures = asdict(survey.coverage) | {"losses": [asdict(loss) for loss in survey.losses]}
    return {**_study(survey.study), **_rounded(figures)}
