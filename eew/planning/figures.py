"""The pictures of a plan and of a survey."""

import io
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from eew.atlas.draw import INK
from eew.eta.types import Target
from eew.geo import Floats, distance_km
from eew.planning.maps import NEW, Region, Scale, pale
from eew.planning.plan import Plan
from eew.planning.study import Study
from eew.planning.survey import Survey
from eew.planning.types import Sites
from eew.planning.uncertainty import ERROR_CAP_KM, ErrorModel

_RIVAL = "#2c5fb8"
_ERROR_LEVELS_KM = (0, 0.5, 1, 1.5, 2, 3, 5, 8, 12, 18, ERROR_CAP_KM)
_ERROR_COLOURS = pale("YlGnBu", 0.62, 0)
_TIME_LEVELS_S = (0, 2, 3, 4, 5, 6, 8, 10, 12, 15, 20, 25, 30, 40, 50, 60, 80, 100, 150, 200, 300)
_LEAD_COLOURS = ListedColormap(np.vstack([[(0.89, 0.35, 0.3, 1)], pale("YlGnBu", 0, 0.55)(np.arange(1, 256))]))
_LEAD = Scale(
    "seconds from the alert to the S wave; red is too late", (0, 5, 10, 20, 30, 45, 60, 90), _LEAD_COLOURS, "both"
)
_NAMED_LOSSES = 5


@dataclass(frozen=True, slots=True)
class Picture:
    """A figure with what the report says about it."""

    name: str
    """Of its file, without the suffix."""
    title: str
    caption: str
    png: bytes


def _png(figure: Figure) -> bytes:
    out = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")  # the tables have every name
        figure.savefig(out, format="png", metadata={"Software": None})
    return out.getvalue()


def _painted(
    region: Region, fields: Sequence[tuple[str, Floats]], scale: Scale, columns: int
) -> tuple[Figure, list[Axes]]:
    figure, panels = region.figure([title for title, _ in fields], columns, 8 if columns == 1 else 11)
    painted = [region.paint(axes, values, scale) for axes, (_, values) in zip(panels, fields, strict=True)]
    bar = figure.colorbar(
        painted[0], ax=panels, location="bottom", shrink=0.7, aspect=45, pad=0.02, ticks=scale.levels, format="%g"
    )
    bar.set_label(scale.label, fontsize=9)
    bar.ax.tick_params(labelsize=8)
    return figure, panels


def _error_scale(what: str) -> Scale:
    return Scale(f"{what}, km", _ERROR_LEVELS_KM, _ERROR_COLOURS, "neither")


def _alert_scale(*fields: Floats) -> Scale:
    """The ten or so levels that the times span."""
    times_s = np.concatenate(fields)
    times_s = times_s[np.isfinite(times_s)] if np.isfinite(times_s).any() else np.array([0, 10])
    first, last = np.searchsorted(_TIME_LEVELS_S, np.quantile(times_s, [0, 0.95]))
    first = min(max(first - 1, 0), len(_TIME_LEVELS_S) - 5)
    levels = _TIME_LEVELS_S[first : max(last + 1, first + 5)]
    return Scale("seconds from the origin to the alert", levels, pale("YlGnBu", 0.62, 0))


def _at_depth(study: Study) -> str:
    return f"for an earthquake {study.map_depth_km:g} km deep at each point"


def _legend(figure: Figure) -> None:
    figure.legend(loc="outside lower center", ncols=4, frameon=False, fontsize=9)
    figure.draw_without_rendering()  # names are placed once the axes have their final size


def _layout(plan: Plan, region: Region) -> Picture:
    figure, (axes,) = region.figure([""], 1, 8)
    region.setting(axes)
    region.mark(axes, plan.request.candidates or Sites.at(), "o", "#8a949c", 14, "candidate site")
    region.mark(axes, plan.request.rival or Sites.at(), "D", _RIVAL, 45, "compared site")
    region.stations(axes, plan.sites)
    _legend(figure)
    region.towns(axes, plan.sites + plan.study.network.sites)
    region.name(axes, plan.sites, [str(number + 1) for number in range(len(plan.sites))], NEW)
    return Picture("stations", "The plan", "New stations are numbered in the order to build them.", _png(figure))


def _before_and_after(plan: Plan, region: Region, before: Floats, after: Floats, scale: Scale) -> bytes:
    figure, panels = _painted(region, [("Before", before), ("After", after)], scale, 2)
    region.stations(panels[0], size=24)
    region.stations(panels[1], plan.sites, size=24)
    return _png(figure)


def _chart(axes: Axes, x_label: str, y_label: str) -> Axes:
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.spines[["top", "right"]].set_visible(False)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid(axis="y", color="#e3e6e8")
    return axes


def _curve(plan: Plan) -> Picture:
    standings = [*plan.curve, *([plan.rival] if plan.rival else [])]
    series = {
        "mean epicentre error, km": [standing.epicentre_error_km for standing in standings],
        "mean depth error, km": [standing.depth_error_km for standing in standings],
    }
    if plan.study.audience:
        series["mean warning, s"] = [standing.coverage.mean_warning_s or 0 for standing in standings]
    figure = Figure((11, 3.4), dpi=120, layout="constrained")
    for place, (label, values) in enumerate(series.items(), 1):
        axes = _chart(figure.add_subplot(1, len(series), place), "stations added", label)
        axes.plot(values[: len(plan.curve)], "o-", color=NEW, markersize=5, clip_on=False, label="this plan")
        if plan.rival:
            axes.plot(plan.rival.added, values[-1], "D", color=_RIVAL, clip_on=False, label="compared sites")
        axes.set_ylim(0, 1.08 * max(*values, 0.1))
    if plan.rival:
        figure.axes[0].legend(frameon=False, loc="lower left")
    caption = "Averaged over the earthquakes, as the plan's stations are built in order."
    return Picture("curve", "What each station adds", caption, _png(figure))


def _convergence(plan: Plan) -> Picture:
    figure = Figure((11, 3.2), dpi=120, layout="constrained")
    score = _chart(figure.add_subplot(1, 2, 1), "sweeps over the stations", plan.score_label)
    shortfall = _chart(figure.add_subplot(1, 2, 2), "sweeps over the stations", "short of the best score by")
    shortfall.set_yscale("log")
    ranked = sorted(plan.histories, key=lambda history: history[-1])
    for history in ranked:
        colour, width = (NEW, 2) if history is ranked[-1] else ("#8a949c", 1)
        score.plot(history, color=colour, linewidth=width)
        shortfall.plot(np.maximum(ranked[-1][-1] - np.array(history), 1e-4), color=colour, linewidth=width)
    caption = "A line for each start; the red one became the plan. If they end far apart, more starts may do better."
    return Picture("convergence", "Convergence of the search", caption, _png(figure))


def plan_pictures(plan: Plan) -> Iterator[Picture]:
    """The layout, the maps before and after, the curve and the convergence."""
    study = plan.study
    region = Region(study, plan.sites + (plan.request.rival or Sites.at()))
    yield _layout(plan, region)
    errors = ErrorModel(study.model, region.epicentres)
    before, after = errors.add(study.network.sites), errors.add(plan.sites)
    caption = f"One standard deviation {_at_depth(study)}, capped at {ERROR_CAP_KM:g} km. New stations are red."
    for what, fields in (
        ("epicentre", (before.epicentre_km, after.epicentre_km)),
        ("depth", (before.depth_km, after.depth_km)),
    ):
        png = _before_and_after(plan, region, *fields, _error_scale(f"{what} error"))
        yield Picture(f"{what}-error", f"{what.title()} error", caption, png)
    was_s, now_s = (
        study.rule.network_alert_s(study.network.sites + new, region.epicentres) for new in (Sites.at(), plan.sites)
    )
    png = _before_and_after(plan, region, was_s, now_s, _alert_scale(was_s, now_s))
    yield Picture("alert-time", "Time to alert", f"The first alert {_at_depth(study)}; grey if there is none.", png)
    yield _curve(plan)
    yield _convergence(plan)


class SurveyMaps:
    """A survey's fields on a grid of epicentres: the time to alert, the errors, and the largest targets' leads."""

    def __init__(self, survey: Survey, most_targets: int) -> None:
        self._survey, study = survey, survey.study
        self.region = Region(study, Sites.at())
        cells = self.region.epicentres
        self.alert_s = study.rule.network_alert_s(study.network.sites, cells)
        self.errors = ErrorModel(study.model, cells).add(study.network.sites)
        largest = sorted(study.audience.targets if study.audience else (), key=lambda t: -(t.population or 0))
        self.leads_s = {target: self._lead_s(target) for target in largest[:most_targets]}

    def _lead_s(self, target: Target) -> Floats:
        cells = self.region.epicentres
        away_km = distance_km(target.latitude, target.longitude, cells.latitude, cells.longitude)
        return self._survey.study.rule.times.s(away_km, cells.depth_km) - self.alert_s

    def pictures(self) -> Iterator[Picture]:
        """A map of each."""
        study, region = self._survey.study, self.region
        yield self._alert_time()
        if self.leads_s:
            yield self._leads()
        fields = [("Epicentre", self.errors.epicentre_km), ("Depth", self.errors.depth_km)]
        figure, panels = _painted(region, fields, _error_scale("error"), 2)
        for axes in panels:
            region.stations(axes, size=24)
        caption = f"One standard deviation {_at_depth(study)}, once every station has picked P."
        yield Picture("location-error", "Location error", caption, _png(figure))

    def _alert_time(self) -> Picture:
        study, region = self._survey.study, self.region
        figure, (axes,) = _painted(region, [("", self.alert_s)], _alert_scale(self.alert_s), 1)
        costly = [loss.station for loss in self._survey.losses[:_NAMED_LOSSES] if loss.delay_s or loss.missed_share]
        sites = study.network.sites[[study.network.sites.names.index(name) for name in costly]]
        region.mark(axes, study.audience.sites if study.audience else Sites.at(), "s", "white", 40, "target")
        region.stations(axes)
        region.mark(axes, sites, "^", NEW, 80, "costliest to lose")
        _legend(figure)
        region.towns(axes, study.network.sites)
        region.name(axes, sites, costly, NEW)
        caption = f"The first alert {_at_depth(study)}; grey if there is none."
        return Picture("alert-time", "Time to alert", caption, _png(figure))

    def _leads(self) -> Picture:
        study, region = self._survey.study, self.region
        fields = [(target.name, lead_s) for target, lead_s in self.leads_s.items()]
        figure, panels = _painted(region, fields, _LEAD, min(len(fields), 2 if len(fields) == 4 else 3))
        for axes, target in zip(panels, self.leads_s, strict=True):
            region.mark(axes, study.network.sites, "^", INK, 14)
            region.mark(axes, Sites.at(target.latitude, target.longitude), "s", "white", 30)
        caption = f"The warning that the target (white square) gets {_at_depth(study)}; grey if there is no alert."
        if study.audience and len(fields) < len(study.audience.targets):
            caption += f" These are the {len(fields)} largest targets; --target-maps draws more."
        return Picture("lead-time", "Lead time at each target", caption, _png(figure))
