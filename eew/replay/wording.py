"""A review put into words, the same for the terminal and the report."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from eew.atlas.places import describe_location, places_near
from eew.engine.alerts import stated_mmi
from eew.engine.types import Forecast
from eew.origin.types import Solution
from eew.replay.leads import THRESHOLDS_MMI
from eew.replay.result import ReplayedEvent
from eew.replay.review import EventReview, Review, TargetReview, first_warnings
from eew.replay.truth import Earthquake
from eew.shaking.intensity import level_of
from eew.shaking.rupture import Rupture
from eew.stations.types import station_of
from eew.times import iso

MAX_REVISIONS = 8
_WARNING_MMI = 3.0
_NOTABLE_MAGNITUDE, _NOTABLE_KM = 0.5, 20.0
_COMPASS = ("north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west")
NOTHING = "–"


@dataclass(frozen=True, slots=True)
class Moment:
    """A line of the timeline."""

    time: float
    kind: Literal["ground", "alert", "revision"]
    label: str
    text: str
    warned: str = ""


def clock(time: float) -> str:
    """``03:19:53.04``."""
    return iso(round(time, 2))[11:22]


def seconds(value: float | None, sign: str = "") -> str:
    return NOTHING if value is None else f"{round(value, 1) + 0.0:{sign}.1f} s"


def size(magnitude: float | None) -> str:
    return "size unknown" if magnitude is None else f"M{magnitude:.1f}"


def intensity(mmi: float | None) -> str:
    """``7.2 very strong``."""
    return "unknown" if mmi is None else f"{stated_mmi(mmi):.1f} {level_of(mmi).shaking}"


def intensity_range(forecast: Forecast) -> str:
    """``5.9–8.1``: the 10th and 90th percentiles."""
    low, high = forecast.mmi_low, forecast.mmi_high
    return NOTHING if low is None or high is None else f"{stated_mmi(low):.1f}–{stated_mmi(high):.1f}"


def median_and_range(forecast: Forecast) -> str:
    """``7.2 (5.9–8.1)``."""
    return "unknown" if forecast.mmi is None else f"{stated_mmi(forecast.mmi):.1f} ({intensity_range(forecast)})"


def roman(mmi: int) -> str:
    return level_of(mmi).roman


def percent(share: float) -> str:
    return f"{100 * share:g}%"


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listed(names: Sequence[str], most: int = 3) -> str:
    """``A, B and C``, or ``A, B and 7 more``."""
    shown = [*names[: most - 1], f"{len(names) - most + 1} more"] if len(names) > most else list(names)
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def place(solution: Solution) -> str:
    return describe_location(solution.latitude, solution.longitude)


def title(review: Review) -> str:
    name, event = review.record.name, review.record.event
    return f"{event.name} ({name})" if event and event.name and event.name != name else name


def about_record(review: Review) -> str:
    record = review.record
    channels = {trace.channel_id for trace in record.traces} | {summary.channel_id for summary in record.summaries}
    stations = set(map(station_of, channels))
    return (
        f"{'Synthetic data' if record.synthetic else 'Recorded data'}: "
        f"{count(len(stations & record.inventory.stations.keys()), 'station')}, "
        f"{record.end - record.start:,.0f} s from {iso(record.start)[:19].replace('T', ' ')} UTC"
    )


def about_telemetry(review: Review) -> str:
    return f"Telemetry: {review.result.telemetry.describe(review.record)}"


def headline(main: EventReview) -> str:
    last = main.event.last
    what = "Earthquake of unknown size" if last.magnitude is None else f"{size(last.magnitude)} earthquake"
    return f"{what}, {place(last)}" + (" (cancelled)" if main.event.state == "cancelled" else "")


def outcome(main: EventReview) -> str:
    """The replay in a sentence or two."""
    after = seconds(main.alert_at - main.event.last.origin_time)
    warned = [row for row in main.targets if row.warned]
    if not warned:
        unknown = main.event.last.magnitude is None
        why = "Only recipients with unknown_size would be told." if unknown else "No target needed a warning."
        why = "Its targets had just been warned of a stronger one." if _covered(main.event) else why
        return f"Detected {after} after it began. {why}"
    late = [row.last.target.name for row in warned if row.final_s_lead_s <= 0]
    told = f"{count(len(warned), 'target')} warned, {len(warned) - len(late)} ahead of the S wave."
    too_late = f"Too late for {listed(late)}." if late else ""
    return " ".join(filter(None, (f"First warning {after} after it began.", told, too_late, in_blind_zone(main))))


def in_blind_zone(main: EventReview) -> str:
    """The targets, and all the towns of the atlas, that S reached before any warning. Empty if there are none."""
    last = main.event.last
    towns = places_near(last.latitude, last.longitude, main.blind_zone_km)
    held = [count(len(main.in_blind_zone), "target")] if main.in_blind_zone else []
    if towns:
        people = float(f"{sum(town.population for town in towns):.2g}")
        held.append(f"{count(len(towns), 'town')} with about {people:,.0f} people")
    return f"The blind zone, where no warning could arrive in time, held {', and in all '.join(held)}." if held else ""


def in_time(main: EventReview) -> str:
    """How many of each threshold's warnings came before the S wave. Empty if there were none."""
    parts = []
    for min_mmi in THRESHOLDS_MMI:
        if leads := [row.leads[min_mmi].s_lead_s for row in main.targets if min_mmi in row.leads]:
            parts.append(f"{sum(lead_s > 0 for lead_s in leads)} of {len(leads)} for {roman(min_mmi)}")
    return f"Warnings ahead of S, by intensity: {listed(parts)}." if parts else ""


def measured_lead(row: TargetReview, min_mmi: int) -> tuple[str, bool]:
    """From the warning for an intensity until the ground reached it, and whether that is a failure."""
    lead, reached_at = row.leads.get(min_mmi), row.reached_at(min_mmi)
    if reached_at is not None:
        return (seconds(reached_at - lead.warned_at), reached_at <= lead.warned_at) if lead else ("missed", True)
    if row.observed is None or row.observed.pga is None:
        return "", False
    return "needless" if lead else NOTHING, False


def rupture(event: ReplayedEvent) -> str:
    """The last solution's fault. Empty if it has none."""
    if (fault := event.last.rupture) is None:
        return ""
    arms = sorted([(fault.ahead_km, fault.strike_deg), (fault.behind_km, fault.strike_deg + 180)], reverse=True)
    ways = listed([f"{km:.0f} km {_COMPASS[round(azimuth / 45) % 8]}" for km, azimuth in arms if round(km)])
    first = next(solution for solution in event.solutions if solution.rupture)
    extent = f": {ways} of the epicentre" if ways else ""
    after = seconds(first.issued_at - event.last.origin_time)
    return f"Rupture {rupture_size(fault)}{extent}. It was first fitted {after} after the origin."


def rupture_size(fault: Rupture) -> str:
    """``62 km long, strike 138°``. A line has no dip to say which end is which, so the strike is under 180°."""
    return f"{fault.length_km:.0f} km long, strike {round(fault.strike_deg) % 180}°"


def hindsight(main: EventReview) -> str:
    """The targets whose warnings were wrong about being ahead of S, or behind it. Empty if there are none."""
    wrong = [row for row in main.targets if row.warned and (row.s_lead_s > 0) != (row.final_s_lead_s > 0)]
    leads = [f"{seconds(row.final_s_lead_s)} at {row.last.target.name}" for row in wrong]
    return f"By the last solution, the S lead was {listed(leads)}." if leads else ""


def blind_zone(main: EventReview) -> str:
    moment = "the first warning" if any(row.warned for row in main.targets) else "the first solution"
    if main.blind_zone_km < 0.5:
        return f"0 km: S had not yet reached the surface at {moment}"
    return f"{main.blind_zone_km:.0f} km: S had come that far from the epicentre at {moment}"


def missed(review: Review) -> str:
    """Empty unless the record's catalogue names an earthquake that was not found."""
    if review.truth is None or review.found:
        return ""
    return f"The catalogue's earthquake ({size(review.truth.magnitude)} at {clock(review.truth.time)}) was not found."


def errors(truth: Earthquake, solution: Solution) -> tuple[str, str, str, str]:
    """Of magnitude, epicentre, depth and origin time."""
    magnitude = truth.error_magnitude(solution)
    return (
        NOTHING if magnitude is None else f"{round(magnitude, 1) + 0.0:+.1f}",
        f"{truth.error_km(solution):.1f} km",
        f"{round(solution.depth_km - truth.depth_km):+d} km",
        seconds(truth.error_s(solution), "+"),
    )


def _covered(event: ReplayedEvent) -> bool:
    """Whether a warning was held back because its target had just been warned of something stronger."""
    forecasts = (forecast for update in event.updates for forecast in update.forecasts)
    return any(f.covered_by and f.chance_of_mmi(_WARNING_MMI) >= event.min_chance for f in forecasts)


def fate(event: ReplayedEvent) -> str:
    """What became of a lesser event."""
    warned = len(first_warnings(event.alerts))
    told = f"{count(warned, 'target')} warned" if warned else "no warning"
    if not warned and _covered(event):
        told = "within an earlier warning"
    return f"{told}, cancelled" if event.state == "cancelled" else told


def timeline(event: ReplayedEvent) -> list[Moment]:
    """From the origin to the last solution, with only the revisions that changed something."""
    moments = [Moment(event.last.origin_time, "ground", "Origin", "the rupture begins, as finally located")]
    for label, (station, time) in zip(("First pick", "Second pick"), _first_onsets(event).items(), strict=False):
        moments.append(Moment(time, "ground", label, f"P wave at {station}"))
    moments += _solutions(event)
    if event.state == "cancelled" and event.closed_at is not None:
        moments.append(Moment(event.closed_at, "alert", "Cancelled", event.reason))
    return sorted(moments, key=lambda moment: moment.time)


def _first_onsets(event: ReplayedEvent) -> dict[str, float]:
    """P times by station, earliest first. An event declared from shaking alone gets its picks in a later solution."""
    for solution in event.solutions:
        onsets: dict[str, float] = {}
        for arrival in sorted(solution.arrivals, key=lambda arrival: arrival.time):
            if arrival.phase == "P":
                onsets.setdefault(station_of(arrival.channel_id), arrival.time)
        if len(onsets) > 1:
            return onsets
    return {}


def _solutions(event: ReplayedEvent) -> Iterator[Moment]:
    warnings = first_warnings(event.alerts)
    first_alert = min((alert.solution.revision for alert in warnings.values()), default=None)
    told_up_to = 0
    for solution in _notable(event, {alert.solution.revision for alert in warnings.values()}, first_alert):
        names = [name for name, alert in warnings.items() if told_up_to < alert.solution.revision <= solution.revision]
        told_up_to, how = solution.revision, " shaking" if solution.method == "shaking" else ""
        text = (
            f"{size(solution.magnitude)}, {count(solution.stations, 'station')}{how}, ±{solution.uncertainty_km:.0f} km"
        )
        text += f", rupture {solution.rupture.length_km:.0f} km" if solution.rupture else ""
        if solution.revision == first_alert:
            yield Moment(solution.issued_at, "alert", "Alert", text, listed(names))
        else:
            label = "Declared" if solution is event.first else "Last" if solution is event.last else "Revision"
            yield Moment(solution.issued_at, "revision", label, text, listed(names))


def _notable(event: ReplayedEvent, warning_revisions: set[int], first_alert: int | None) -> list[Solution]:
    kept = [event.first]
    for solution in event.solutions[1:]:
        resized = abs((solution.magnitude or 0) - (kept[-1].magnitude or 0)) >= _NOTABLE_MAGNITUDE
        moved = Earthquake.from_solution(kept[-1]).error_km(solution) >= _NOTABLE_KM
        fitted = bool(solution.rupture) != bool(kept[-1].rupture)
        if resized or moved or fitted or solution.revision in warning_revisions or solution is event.last:
            kept.append(solution)
    step = max((len(kept) - 1) / (MAX_REVISIONS - 1), 1)
    even = {round(index * step) for index in range(MAX_REVISIONS)}
    return [solution for index, solution in enumerate(kept) if index in even or solution.revision == first_alert]
