"""What the seismographs recorded, measured afterwards with the whole waveform in hand.

These are the marks that warnings are held against, so they share no code with the engine's own picker.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy  # Loads a submodule on first use: signal is slow to import, and most replays never need it.

from eew.eta.traveltimes import TravelTimes
from eew.geo import Floats, distance_km
from eew.replay.record import Record
from eew.replay.truth import Earthquake
from eew.shaking.intensity import mmi_from_pga, pga_from_mmi
from eew.stations.types import MIN_RATE_HZ, Channel, Motion, Packet, Station

STRONG_MMI = 5.0
"""The intensity that a warning must come before."""

_GRAVITY_M_S2 = 9.80665
_BEFORE_S = 5.0
"""Data before a window, in which filters settle and the offset is measured."""
_MIN_ONSET_RATIO = 3.0
_SURFACE_WAVE_KM_S, _SURFACE_WAVE_MARGIN_S = 3.0, 5.0
"""Chosen. Far away the peak may come with the surface waves, so data that end before them do not show it."""
_CLIPPED_SHARE = 0.8
"""Sensors distort before they reach full scale."""


@dataclass(frozen=True, slots=True, eq=False)
class RecordedPga:
    """How the larger horizontal acceleration rose to its peak: each channel's new highest values, with their times."""

    times: Floats
    rising_g: Floats

    @property
    def peak_g(self) -> float:
        return float(self.rising_g.max(initial=0.0))

    def reached_at(self, level_g: float) -> float:
        """Infinite if it never did."""
        return float(self.times[self.rising_g >= level_g].min(initial=math.inf))


@dataclass(frozen=True, slots=True)
class Observation:
    """One earthquake at one station. ``None`` is what the data cannot tell."""

    station_id: str
    distance_km: float
    p_onset: float | None
    pga: RecordedPga | None
    """Unknown for an uncalibrated or clipped instrument, or if the data end too soon."""
    by_accelerometer: bool = True
    """If not, it is from a velocity sensor, which may miss the high frequencies."""

    @property
    def mmi(self) -> float | None:
        """Peak intensity."""
        return float(mmi_from_pga(self.pga.peak_g)) if self.pga else None

    @property
    def strong_at(self) -> float | None:
        """When shaking first reached ``STRONG_MMI``."""
        return self.reached_mmi_at(STRONG_MMI)

    def reached_mmi_at(self, mmi: float) -> float | None:
        """When shaking first reached an intensity."""
        time = self.pga.reached_at(float(pga_from_mmi(mmi))) if self.pga else math.inf
        return time if time < math.inf else None


class Waveforms:
    """A record's traces, looked up by channel and time."""

    def __init__(self, record: Record) -> None:
        self._traces: dict[str, list[Packet]] = {}
        for trace in record.traces:
            if trace.sample_rate >= MIN_RATE_HZ:
                self._traces.setdefault(trace.channel_id, []).append(trace)

    def between(self, channel_id: str, start: float, end: float) -> list[Packet]:
        """The unbroken pieces within a window, in order, as finite floats."""
        pieces = []
        for trace in self._traces.get(channel_id, ()):
            first = max(math.ceil((start - trace.start) * trace.sample_rate), 0)
            last = max(math.ceil((end - trace.start) * trace.sample_rate), 0)
            samples = np.asarray(trace.samples[first:last], dtype=np.float64)
            finite = np.isfinite(samples)
            if finite.sum() > 1:
                samples = np.where(finite, samples, np.median(samples[finite]))
                pieces.append(trace._replace(start=trace.start + first / trace.sample_rate, samples=samples))
        return _joined(sorted(pieces, key=lambda piece: piece.start))


def _joined(pieces: Iterable[Packet]) -> list[Packet]:
    """Low-cost sensors stamp each packet afresh. A slip of under 0.1 s is jitter, not a gap."""
    runs: list[list[Packet]] = []
    for piece in pieces:
        previous = runs[-1][-1] if runs else None
        if previous and piece.sample_rate == previous.sample_rate and abs(piece.start - previous.end) < 0.1:
            runs[-1].append(piece)
        else:
            runs.append([piece])
    return [run[0]._replace(samples=np.concatenate([piece.samples for piece in run])) for run in runs]


def observe(
    waveforms: Waveforms, station: Station, source: Earthquake, times: TravelTimes, *, slack_s: float = 0.0
) -> Observation:
    """Measure one station. ``slack_s`` widens the search for the onset, for a source that is itself in doubt."""
    reach_km = float(distance_km(source.latitude, source.longitude, station.latitude, station.longitude))
    p_s, s_s = float(times.p(reach_km, source.depth_km)), float(times.s(reach_km, source.depth_km))
    margin_s = 2.0 + 0.05 * p_s + slack_s
    p_time, s_time = source.time + p_s, source.time + s_s
    latest = p_time + min(margin_s, max(0.8 * (s_s - p_s), 1.0))
    onset = _p_onset(waveforms, station, p_time - margin_s, latest)
    # Twice the S-P time and a minute cover the surface waves and the rupture of all but the greatest earthquakes.
    start, end = p_time - margin_s, s_time + 60 + 2 * (s_s - p_s)
    passed = source.time + reach_km / _SURFACE_WAVE_KM_S + _SURFACE_WAVE_MARGIN_S
    for channels in horizontal_sensors(station):
        pieces = [(c, piece) for c in channels for piece in waveforms.between(c.id, start - _BEFORE_S, end)]
        if not pieces or any(clipped(channel, piece) for channel, piece in pieces):
            continue
        pga, saw_s = _rising(pieces, start), any(piece.start < s_time + 2 < piece.end for _, piece in pieces)
        saw_all = saw_s and max(piece.end for _, piece in pieces) >= passed
        if pga.peak_g > 0 and (saw_all or pga.peak_g >= pga_from_mmi(STRONG_MMI)):
            return Observation(station.id, reach_km, onset, pga, channels[0].motion is Motion.ACCELERATION)
    return Observation(station.id, reach_km, onset, None)


def recorded_pga(waveforms: Waveforms, station: Station, start: float, end: float) -> RecordedPga:
    """On a station's horizontal accelerometers, whichever earthquake brought it."""
    channels = [c for sensor in horizontal_sensors(station) for c in sensor if c.motion is Motion.ACCELERATION]
    return _rising([(c, piece) for c in channels for piece in waveforms.between(c.id, start, end)], start)


def high_pass(piece: Packet, corner_hz: float) -> Floats:
    """Causal, so that no energy leaks ahead of an onset."""
    sections = scipy.signal.butter(2, corner_hz, "highpass", fs=piece.sample_rate, output="sos")
    return np.asarray(scipy.signal.sosfilt(sections, piece.samples - piece.samples[: round(piece.sample_rate)].mean()))


def _p_onset(waveforms: Waveforms, station: Station, earliest: float, latest: float) -> float | None:
    """The clearest onset on any vertical channel, if it stands well above what came before."""
    best_ratio, best = _MIN_ONSET_RATIO, None
    for channel in (c for c in station.channels if c.vertical):
        for piece in waveforms.between(channel.id, earliest - _BEFORE_S, latest + 0.5):
            first = max(round((earliest - 1 - piece.start) * piece.sample_rate), 0)
            samples = high_pass(piece, 1.0)[first:]
            if len(samples) < max(2 * piece.sample_rate, 16):
                continue
            split, ratio = _split(samples, piece.sample_rate)
            if ratio > best_ratio:
                best_ratio, best = ratio, piece.start + (first + split) / piece.sample_rate
    return best


def _split(samples: Floats, rate_hz: float) -> tuple[int, float]:
    """Where noise turns into signal, by Akaike's criterion, and the amplitude ratio across that point.

    The best split of a growing wave often lies inside it, so the part before is split again while that still
    divides quiet from loud.
    """
    edge, span = max(round(0.3 * rate_hz), 3), round(rate_hz)
    split = _akaike(samples, edge)
    while split > span + edge:
        earlier = _akaike(samples[:split], max(edge // 3, 2), span)
        if _rms(samples[earlier:split]) <= _MIN_ONSET_RATIO * _rms(samples[:earlier]):
            break
        split = earlier
    return split, _rms(samples[split : split + 2 * span]) / max(_rms(samples[:split]), 1e-30)


def _akaike(samples: Floats, tail: int, head: int | None = None) -> int:
    energy, count = np.cumsum(np.square(samples)), len(samples)
    before = np.arange(head or tail, count - tail)
    quiet, loud = energy[before - 1] / before, (energy[-1] - energy[before - 1]) / (count - before)
    criterion = before * np.log(quiet + 1e-30) + (count - before) * np.log(np.maximum(loud, 0) + 1e-30)
    return int(before[np.argmin(criterion)])


def _rms(samples: Floats) -> float:
    return math.sqrt(np.square(samples).mean())


def _rising(pieces: Iterable[tuple[Channel, Packet]], start: float) -> RecordedPga:
    times, rising_g = [np.zeros(0)], [np.zeros(0)]
    for channel, piece in pieces:
        first = max(math.ceil((start - piece.start) * piece.sample_rate), 0)
        highest_g = np.maximum.accumulate(np.abs(acceleration_g(channel, piece))[first:])
        rises = np.flatnonzero(np.diff(highest_g, prepend=0.0))
        times.append(piece.start + (first + rises) / piece.sample_rate)
        rising_g.append(highest_g[rises])
    return RecordedPga(np.concatenate(times), np.concatenate(rising_g))


def horizontal_sensors(station: Station) -> Sequence[list[Channel]]:
    """Calibrated horizontal channels by sensor, accelerometers first."""
    sensors: dict[str, list[Channel]] = {}
    for channel in station.channels:
        if channel.sensitivity and not channel.vertical:
            sensors.setdefault(channel.id[:-1], []).append(channel)
    return sorted(sensors.values(), key=lambda channels: channels[0].motion is not Motion.ACCELERATION)


def clipped(channel: Channel, piece: Packet) -> bool:
    """Whether a velocity sensor's peak cannot be trusted."""
    if channel.motion is Motion.ACCELERATION:  # One at full scale has still shown that the shaking was violent.
        return False
    return bool(np.abs(piece.samples).max() >= _CLIPPED_SHARE * (channel.clip_counts or 2.0**23))


def acceleration_g(channel: Channel, piece: Packet) -> Floats:
    """Ground acceleration at a calibrated channel, without its offset and drift."""
    motion = high_pass(piece, 0.1) / (channel.sensitivity or 1.0)
    if channel.motion is Motion.VELOCITY:
        motion = np.diff(motion, prepend=motion[0]) * piece.sample_rate
    return motion / _GRAVITY_M_S2
