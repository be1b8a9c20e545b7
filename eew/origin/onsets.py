"""Picks followed through their first seconds: how strong they grow, how long they last, and what they look like."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from operator import attrgetter

import numpy as np

from eew.compiled import compiled
from eew.geo import Floats
from eew.origin.network import Network
from eew.trigger.types import FRAME_S, HIGH_BAND, LOW_BAND, Pick

MEASURE_S = 2.0
"""An onset's amplitude is the largest in this time."""
JUDGE_S = 4.25
"""Its kind is judged for this long."""
FOLLOW_S = 20.0
NOMINAL_NOISE = 1e-4
"""In m/s². An uncalibrated instrument's amplitudes are scaled as if its noise were this."""
BRIEF_S = 1.5
CLEAR_SNR = 4.0
"""Noise alone often gives picks weaker than this."""
OUTSHONE = 15.0
FELT = 0.005
"""In m/s². Stronger shaking matters wherever it came from."""

BRIEF = "it died away at once, as a knock does"
DISTANT = "it lacks high frequencies, as a distant earthquake does"
SIDEWAYS = "it is much stronger on the horizontals, as an S wave is"
STEADY = "it is a steady tone, as of a calibration or a machine"
PRECURSOR = "a far stronger onset followed at once"


@dataclass(eq=False, slots=True)
class Onset:
    """A pick, with what has been learned of it since."""

    pick: Pick
    channel: int
    sensor: int
    station: int
    site: int
    received: float
    noise: float
    """Largest amplitude in the seconds before, in the channel's own units."""
    scale: float
    """From the channel's own units to m/s²."""
    time: float = field(init=False)
    peak: float = 0.0
    seen_s: float = 0.0
    """How much data there is after the pick."""
    followed_s: float = 0.0
    """How much of it has been looked at closely."""
    lasted_s: float = 0.0
    next_time: float = math.inf
    """Of the channel's next pick."""
    back_azimuth_deg: float | None = None
    objection: str = ""
    """Why this cannot be the first sign of an earthquake, if it cannot."""
    owner: str = ""
    """The event whose P this is."""
    echo_of: str = ""
    """The event whose later waves this is."""
    shelved: bool = False
    """It may be a known rupture going on, and counts again only beside a newer pick."""
    spare: bool = False
    """It joined an earthquake that had picks enough, and need not be followed."""
    simultaneous: bool = False
    """It began at the same instant as another station's, and is watched for longer in case it grows."""
    remark: str = ""
    """The last verdict noted of it, so that it is not noted again."""

    def move_to(self, network: Network) -> bool:
        """Take its indices from a network. Tells whether its channel is there."""
        self.channel = network.channel_index.get(self.pick.channel_id, -1)
        if self.channel >= 0:
            self.sensor = int(network.sensor_of_channel[self.channel])
            self.station = int(network.station_of_channel[self.channel])
            self.site = int(network.site[self.station])
        return self.channel >= 0

    def __post_init__(self) -> None:
        self.time = self.pick.time

    @property
    def amplitude(self) -> float:
        """In m/s²."""
        return max(self.peak, self.noise) * self.scale

    @property
    def snr(self) -> float:
        return max(self.peak / self.noise, 1.0)

    @property
    def clear(self) -> bool:
        return self.peak / self.noise >= CLEAR_SNR

    def outshone_by(self, other: "Onset") -> bool:
        """Whether this is too weak to be the same wave as a later pick, which lies further from the source."""
        later = other.time > self.time - 0.5 and (self.seen_s >= 1 or other.time > self.time + 0.5)
        return later and other.amplitude > self.amplitude * (4 * OUTSHONE if self.clear else OUTSHONE)

    @property
    def disproved(self) -> bool:
        """Whether it is no local earthquake's at all. A faint one may sink back into the noise, or be its S."""
        if self.objection == DISTANT:  # a large earthquake outside the network may gain high frequencies as it grows
            return self.followed_s > MEASURE_S
        return self.objection not in ("", SIDEWAYS) and (self.objection != BRIEF or self.clear)

    @property
    def free(self) -> bool:
        """Whether it may help to declare a new earthquake."""
        return not (self.objection or self.owner or self.echo_of)


def in_order(onsets: Iterable[Onset]) -> list[Onset]:
    """By time, and the same on every run."""
    return sorted(onsets, key=attrgetter("time", "channel"))


def begin(network: Network, picks: Sequence[Pick], now: float) -> list[Onset]:
    """Start following picks."""
    channels, times = (
        [network.channel_index[pick.channel_id] for pick in picks],
        np.array([pick.time for pick in picks]),
    )
    noises = network.band(channels, times - 2.25, times - FRAME_S)
    by_snr = network.band(channels, times, now) / [max(pick.snr, 1) for pick in picks]
    onsets = []
    for pick, channel, noise in zip(
        picks, channels, np.where(noises > 0, noises, by_snr + 1e-30).tolist(), strict=True
    ):
        sensor, station = int(network.sensor_of_channel[channel]), int(network.station_of_channel[channel])
        scale = 1.0 if network.calibrated[sensor] else NOMINAL_NOISE / noise
        if not math.isnan(error := float(network.gain_error[sensor])):
            scale /= error
        onsets.append(Onset(pick, channel, sensor, station, int(network.site[station]), now, noise, scale))
    return onsets


def glance(network: Network, onsets: Sequence[Onset]) -> None:
    """Bring many onsets' amplitudes up to date at once, which is all that a wave of a known earthquake needs."""
    if not onsets:
        return
    channels, times, next_times = (np.array([*map(attrgetter(n), onsets)]) for n in ("channel", "time", "next_time"))
    starts, own_s = times // FRAME_S * FRAME_S, np.minimum(MEASURE_S + FRAME_S, next_times - times - FRAME_S)
    peaks = network.band(channels, starts, starts + np.maximum(own_s // FRAME_S, 1) * FRAME_S)
    seen = np.minimum(network.history.until[channels] - times, FOLLOW_S)
    for onset, peak, seen_s in zip(onsets, peaks.tolist(), seen.tolist(), strict=True):
        onset.peak, onset.seen_s = peak, seen_s


def _own_frames(onset: Onset) -> int:
    return max(1, int(min(MEASURE_S + FRAME_S, onset.next_time - onset.time - FRAME_S) / FRAME_S))


def follow(network: Network, onset: Onset) -> None:
    """Bring an onset up to date with its channel's data."""
    seen_s = min(float(network.history.until[onset.channel]) - onset.time, FOLLOW_S)
    if seen_s <= onset.followed_s:
        return
    first_look, onset.seen_s, onset.followed_s = onset.followed_s < JUDGE_S, seen_s, seen_s
    rows = network.history.series(onset.channel, onset.time, onset.time + FOLLOW_S)
    onset.peak, following, over = _outline(rows, (LOW_BAND, HIGH_BAND), _own_frames(onset), onset.noise)
    onset.lasted_s = over * FRAME_S if over >= 0 else seen_s
    if first_look and onset.objection in ("", SIDEWAYS, DISTANT):
        onset.objection = _objection(network, onset, following)
        if onset.snr > 10 and _steady(rows[4:16]):
            onset.objection = STEADY


@compiled
def _outline(rows: Floats, bands: tuple[int, int], own: int, noise: float) -> tuple[float, float, int]:
    """The peak of its ``own`` first frames and that of the next second; and the frame at which it is over, or -1.

    It is over when three whole frames running are down at the noise, or at a small part of its peak.
    """
    peak, following, peaked, calm = 0.0, 0.0, 0, 0
    for frame in range(min(own + 4, len(rows))):
        level = max(rows[frame, bands[0]], rows[frame, bands[1]])
        if frame >= own:
            following = max(following, level)
        elif level > peak:
            peak, peaked = level, frame
    for frame in range(peaked + 1, len(rows) - 1):
        calm = calm + 1 if max(rows[frame, bands[0]], rows[frame, bands[1]]) < max(1.2 * noise, 0.03 * peak) else 0
        if calm == 3:
            return peak, following, frame - 2
    return peak, following, -1


def warm() -> None:
    """Load the compiled code, or compile it, so that no earthquake waits for that."""
    _outline(np.zeros((0, 0)), (0, 0), 0, 0.0)


def _steady(rows: Floats) -> bool:
    """Whether three seconds running have the same peak in both bands, and not because they are clipped."""
    if len(rows) < 12 or rows[:, -1].any():
        return False
    seconds = rows[:, LOW_BAND : HIGH_BAND + 1].reshape(3, 4, 2).max(axis=1)
    return bool((np.ptp(seconds, axis=0) < 0.015 * seconds.max()).all())


def _objection(network: Network, onset: Onset, following: float) -> str:
    if onset.lasted_s < min(BRIEF_S, onset.seen_s):
        return BRIEF
    if onset.next_time - onset.time < 3 and onset.snr < 3 and following > 10 * onset.peak:
        return PRECURSOR
    history, start, end = network.history, onset.time, onset.time + MEASURE_S
    if onset.amplitude < FELT:
        low, low_before = history.largest([onset.channel] * 2, LOW_BAND, [start, start - 5], [end, start - FRAME_S])
        high, high_before = history.largest([onset.channel] * 2, HIGH_BAND, [start, start - 5], [end, start - FRAME_S])
        if low > max(1.5 * low_before, high_before) and high - high_before / 2 < 0.3 * low:
            return DISTANT
    horizontals = network.components[onset.sensor, 1:]
    if onset.seen_s >= 0.3 and not history.lacking([onset.channel], start, start + 0.5)[0]:
        sideways = max(network.band(horizontals, start, start + 0.5).tolist())
        if sideways > 4 * onset.peak and sideways > 2 * network.band(horizontals, start - 2, start).max():
            return SIDEWAYS
    return ""
