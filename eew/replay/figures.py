"""The report's three pictures, as SVG."""

import io
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.transforms import Bbox

from eew.atlas.box import Box
from eew.atlas.draw import draw_basemap
from eew.eta.types import Target
from eew.geo import Floats, distance_km, from_plane
from eew.origin.types import Solution
from eew.replay import wording
from eew.replay.measure import Waveforms, high_pass
from eew.replay.review import EventReview, Review
from eew.stations.types import Packet, Station, station_of

MAX_TRACES = 24
_POINTS_PER_TRACE = 900
_MAP_TARGETS = 30
INK, MUTED, ALERT, P_WAVE, S_WAVE = "#26323c", "#7b8794", "#c8321e", "#1668b8", "#d98200"
RUPTURE = "#6a1b6e"
_LABEL: dict[str, Any] = {
    "ha": "center",
    "va": "center",
    "color": INK,
    "fontsize": 8.5,
    "bbox": {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": "none", "alpha": 0.75},
}
_STYLE = {
    "svg.fonttype": "none",  # The browser sets the text, so names in any script come out right.
    "svg.hashsalt": "eew",
    "text.parse_math": False,
    "font.size": 9,
    "axes.edgecolor": MUTED,
    "axes.labelcolor": INK,
    "xtick.color": INK,
    "ytick.color": INK,
    "legend.frameon": False,
}


def svg(draw: Callable[[Axes], None], width_in: float, height_in: float) -> bytes:
    """Render one picture."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        figure = Figure((width_in, height_in), layout="constrained")
        draw(figure.add_subplot())
        output = io.BytesIO()
        figure.savefig(output, format="svg", metadata={"Date": None, "Creator": None})
    return output.getvalue()


def shown_stations(review: Review) -> list[tuple[Station, float | None]]:
    """The stations that have waveforms, nearest the epicentre first, with their distances."""
    recorded = {station_of(trace.channel_id) for trace in review.record.traces}
    stations = [station for station in review.record.inventory.stations.values() if station.id in recorded]
    if review.main is None:
        return [(station, None) for station in stations[:MAX_TRACES]]
    last = review.main.event.last
    reach = [float(distance_km(last.latitude, last.longitude, s.latitude, s.longitude)) for s in stations]
    return [(stations[index], reach[index]) for index in np.argsort(reach, kind="stable")[:MAX_TRACES]]


def record_section(axes: Axes, review: Review) -> None:
    """A vertical trace a station, each scaled to its own peak, with picks, predicted arrivals and the alert."""
    stations, waveforms, main = shown_stations(review), Waveforms(review.record), review.main
    zero, start, end = review.record.start, review.record.start, review.record.end
    if main:
        last = main.event.last
        zero, reach = last.origin_time, [km or 0.0 for _, km in stations]
        start, end = (
            max(start, zero - 5),
            min(end, zero + float(review.times.s(max(reach, default=0), last.depth_km)) + 20),
        )
        for phase, colour in ((review.times.p, P_WAVE), (review.times.s, S_WAVE)):
            rows = np.arange(len(stations))
            axes.vlines(phase(reach, last.depth_km), rows - 0.45, rows + 0.45, colour, lw=1, linestyles=":", zorder=3)
        axes.axvline(main.alert_at - zero, color=ALERT, lw=1.4, zorder=4)
    for row, (station, _) in enumerate(stations):
        for time, swing in _station_trace(waveforms, station, start, end):
            axes.plot(time - zero, row - 0.48 * swing, color=INK, lw=0.45)
        picks = [p.time - zero for p in review.result.picks if station_of(p.channel_id) == station.id]
        axes.plot(picks, [row - 0.25] * len(picks), "v", color=P_WAVE, markersize=6, markeredgecolor="white", zorder=5)
    axes.set_yticks(range(len(stations)), [s.id if km is None else f"{s.id} · {km:.0f} km" for s, km in stations])
    axes.set(xlim=(start - zero, max(end, start + 1) - zero), ylim=(len(stations) - 0.4, -0.6))
    axes.set_xlabel("Seconds after the origin" if main else "Seconds into the record")
    axes.tick_params(axis="y", length=0)
    axes.spines[["top", "right", "left"]].set_visible(False)
    key = [Line2D([], [], color=P_WAVE, marker="v", ls="", label="pick")]
    if main:
        key += [
            Line2D([], [], color=c, ls=":", label=f"predicted {name}") for name, c in (("P", P_WAVE), ("S", S_WAVE))
        ]
        key.append(Line2D([], [], color=ALERT, label=_alert_name(main)))
    axes.legend(handles=key, loc="lower left", bbox_to_anchor=(0, 1), ncols=4)


def _alert_name(main: EventReview) -> str:
    return "first warning" if main.event.alerts else "first solution"


def _station_trace(waveforms: Waveforms, station: Station, start: float, end: float) -> list[tuple[Floats, Floats]]:
    for channel in sorted(station.channels, key=lambda c: (not c.vertical, c.motion)):
        lines = [_thinned(piece, end - start) for piece in waveforms.between(channel.id, start, end)]
        if lines:
            peak = max(float(np.abs(values).max()) for _, values in lines) or 1.0
            return [(time, values / peak) for time, values in lines]
    return []


def _thinned(piece: Packet, window_s: float) -> tuple[Floats, Floats]:
    """The lowest and highest sample of each sliver of time: the same picture, in a small file."""
    values = high_pass(piece, 0.3)
    edges = np.arange(0, len(values), max(round(window_s * piece.sample_rate / _POINTS_PER_TRACE), 1))
    extremes = np.column_stack([np.minimum.reduceat(values, edges), np.maximum.reduceat(values, edges)])
    return np.repeat(piece.start + edges / piece.sample_rate, 2), extremes.ravel()


def warning_map(axes: Axes, review: Review, main: EventReview) -> None:
    """The blind zone and the rupture among stations and targets, and the S lead of each target's first warning."""
    last, rows = main.event.last, [row for row in main.targets if row.warned][:_MAP_TARGETS] or main.targets[:8]
    stations = list(review.record.inventory.stations.values())
    framed: list[Solution | Target | Station] = [
        last,
        *(row.last.target for row in rows),
        *(station for station, _ in shown_stations(review)),
    ]
    latitudes, longitudes = last.rupture.trace() if last.rupture else (np.zeros(0), np.zeros(0))
    margin_km = max(30, 1.3 * main.blind_zone_km)
    box = _frame([*latitudes, *(p.latitude for p in framed)], [*longitudes, *(p.longitude for p in framed)], margin_km)
    draw_basemap(axes, box)
    size = 9 if len(stations) <= 10 else 5  # Where there is room, it shows from behind a target.
    axes.fill(*_circle(box, last, main.blind_zone_km), facecolor=ALERT + "38", edgecolor=ALERT, lw=0.9, zorder=2)
    axes.plot(box.unwrap([s.longitude for s in stations]), [s.latitude for s in stations], "^", color=P_WAVE, ms=size)
    axes.plot(box.unwrap(last.longitude), last.latitude, "*", color=ALERT, ms=13, mec="white", mew=0.6, zorder=8)
    key = [
        Line2D([], [], color=ALERT, marker="*", ms=10, ls="", label="epicentre"),
        Patch(facecolor=ALERT + "38", edgecolor=ALERT, label="blind zone"),
        Line2D([], [], color=P_WAVE, marker="^", ls="", label="station"),
        Line2D([], [], color=INK, marker="o", mfc=S_WAVE, ls="", label="warned"),
        Line2D([], [], color=INK, marker="o", mfc="white", ls="", label="not warned"),
    ]
    if review.truth and review.found:
        axes.plot(box.unwrap(review.truth.longitude), review.truth.latitude, "+", color=INK, ms=9, zorder=9)
        key.append(Line2D([], [], color=INK, marker="+", ls="", label="true epicentre"))
    if last.rupture:
        label = f"rupture, {wording.rupture_size(last.rupture)}"
        key += axes.plot(box.unwrap(longitudes), latitudes, color=RUPTURE, lw=3, zorder=5, label=label)
    columns = 4 if last.rupture else len(key)
    axes.legend(
        handles=key, loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, columnspacing=1.2, handletextpad=0.4
    )
    _draw_targets(axes, box, main)


def _frame(latitudes: Sequence[float], longitudes: Sequence[float], margin_km: float) -> Box:
    """A box around the points, widened to the shape of the picture."""
    box = Box.holding(latitudes, longitudes, margin_km)
    (latitude, longitude), shape = box.centre, 1.55
    squeeze = max(float(np.cos(np.radians(latitude))), 0.05)
    height = 1.08 * max(box.north - box.south, (box.east - box.west) * squeeze / shape)
    width = min(height * shape / squeeze, 360)
    south, north = max(latitude - height / 2, -90), min(latitude + height / 2, 90)
    return Box(south, longitude - width / 2, north, longitude + width / 2)


def _circle(box: Box, centre: Solution, radius_km: float) -> tuple[Floats, Floats]:
    turn = np.linspace(0, 2 * np.pi, 121)
    latitude, longitude = from_plane(
        centre.latitude, centre.longitude, radius_km * np.sin(turn), radius_km * np.cos(turn)
    )
    return box.unwrap(longitude), latitude


def _draw_targets(axes: Axes, box: Box, main: EventReview) -> None:
    """Mark the targets, and label those that have room, the nearest first."""
    rows = [row for row in main.targets if box.contains(row.last.target.latitude, row.last.target.longitude)][:500]
    places = [(float(box.unwrap(row.last.target.longitude)), row.last.target.latitude) for row in rows]
    epicentre = float(box.unwrap(main.event.last.longitude)), main.event.last.latitude
    axes.figure.draw_without_rendering()  # type: ignore[union-attr]  # Settles the layout that labels are fitted to.
    marks = np.asarray(axes.transData.transform([epicentre, *places])) * 72 / axes.figure.dpi
    taken = [Bbox(np.array([mark - 3, mark + 3])) for mark in marks]
    for row, at, mark in zip(rows, places, marks[1:], strict=True):
        axes.plot(*at, "o", color=INK, mfc=S_WAVE if row.warned else "white", ms=5.5, mew=0.7, zorder=6)
        name = row.last.target.name
        label = f"{name} · {row.s_lead_s:.0f} s" if row.warned and row.s_lead_s >= 0.5 else name
        if room := _free_room(mark, 4.9 * len(label), taken, np.array(axes.bbox.extents) * 72 / axes.figure.dpi):
            taken.append(room)
            offset = (room.x0 + room.x1) / 2 - mark[0], (room.y0 + room.y1) / 2 - mark[1]
            axes.annotate(label, at, offset, textcoords="offset points", zorder=7, **_LABEL)


def _free_room(mark: Floats, width: float, taken: Sequence[Bbox], frame: Floats) -> Bbox | None:
    """A place for a label beside, above or below its mark. Everything is in points."""
    right, left, middle = 6.0, -6 - width, -width / 2
    for x, y in ((right, 0), (left, 0), (middle, 11), (middle, -11), (2, 11), (2, -11), (left, 11), (left, -11)):
        room = Bbox.from_bounds(mark[0] + x, mark[1] + y - 5, width, 10)
        if (room.min > frame[:2]).all() and (room.max < frame[2:]).all() and not room.count_overlaps(taken):
            return room
    return None


def magnitude_history(axes: Axes, review: Review, main: EventReview) -> None:
    """Each revision's magnitude and its uncertainty, beside the catalogue's."""
    zero, sized = main.event.last.origin_time, [s for s in main.event.solutions if s.magnitude is not None]
    time = np.array([s.issued_at - zero for s in sized] + [sized[-1].issued_at - zero + 2])
    magnitude = np.array([s.magnitude for s in (*sized, sized[-1])], dtype=np.float64)
    doubt = np.array([s.magnitude_uncertainty or 0.0 for s in (*sized, sized[-1])])
    axes.fill_between(time, magnitude - doubt, magnitude + doubt, step="post", color=P_WAVE, alpha=0.13, lw=0)
    axes.step(time, magnitude, where="post", color=P_WAVE, lw=1.8, label="estimate, with its uncertainty")
    if review.truth and review.found and review.truth.magnitude is not None:
        source = "simulated" if review.record.synthetic else "catalogue"
        axes.axhline(review.truth.magnitude, color=INK, ls="--", lw=1, label=f"{source} M{review.truth.magnitude:.1f}")
    axes.axvline(main.alert_at - zero, color=ALERT, lw=1.4, label=_alert_name(main))
    axes.set(xlabel="Seconds after the origin", ylabel="Magnitude", xlim=(0, max(time[-1], 1)))
    axes.grid(axis="y", color="#e3e7eb", lw=0.6)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3)
