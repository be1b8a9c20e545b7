"""Packets in, picks and peaks out."""

import math
from collections.abc import Iterator, Sequence
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from eew.geo import Floats
from eew.stations.types import MAX_RATE_HZ, MIN_RATE_HZ, Batch, Bundle, Inventory, Packet, Summary, stretches
from eew.trigger import continuity, kernel, onset
from eew.trigger.polarisation import Polariser
from eew.trigger.settings import TriggerSettings
from eew.trigger.state import INSTRUMENT_FIELDS, STATE, instrument
from eew.trigger.types import ACCELERATION, FRAME, FRAME_S, VELOCITY, Note, Observations, Pick, Withdrawal

MAX_COUNTS = 1e12
ACCELERATION_PER_VELOCITY = 13.0
"""PGA over PGV at intensity V in Worden 2012, in 1/s. A summary holds one of the two, and this gives the other."""

MAX_HIDDEN_S = 5.0
"""Chosen. An onset inside a longer gap than this has no useful time, and may not even be P."""

_BLOCK = 1024
"""Packets taken at a time, so that a large network's work stays in the processor's cache as a small one's does."""
_NAME, _START, _RATE = map(itemgetter, range(3))

_REFUSALS = {
    onset.SPIKE: "a spike: over within a few samples",
    onset.STEP: "a step in the signal's level",
    onset.PULSE: "a calibration pulse or a tilt: it pushes one way only",
    onset.BEATS: "separate blows of like strength, as from stamping",
    onset.CALIBRATION: "a calibration signal: a pure tone, or two levels",
    onset.CALIBRATION_AFTER_ALL: "a calibration signal, or a mass being centred",
}


class _Found(NamedTuple):
    frames: NDArray[np.void]
    verdicts: NDArray[np.void]
    channels: NDArray[np.int64]
    ends: Floats
    """With ``channels``, of each packet."""


def _joined(arrays: Sequence[NDArray[Any]]) -> NDArray[Any]:
    """As bytes, since numpy would copy rows field by field."""
    if len(arrays) == 1:
        return arrays[0]
    return np.concatenate([array.view(np.uint8) for array in arrays]).view(arrays[0].dtype)


class Picker:
    """Runs every channel's filters and trigger. Stations are independent, so they can be shared among pickers."""

    def __init__(self, inventory: Inventory, settings: TriggerSettings) -> None:
        self._settings = settings
        self._index: dict[str, int] = {}
        self._states = np.zeros(0, STATE)
        self.reconfigure(inventory)
        self._run([], 0.0)
        kernel.summarise(np.zeros(1, STATE), 0, 0.0, 0.0, 0.0, 0.0)

    def reconfigure(self, inventory: Inventory) -> None:
        """Take a new inventory. Channels whose instrument is unchanged carry on without a pause."""
        states = np.zeros(len(inventory), STATE)
        states[INSTRUMENT_FIELDS] = [instrument(c, self._settings.for_station(c.station_id)) for c in inventory] or 0
        old = np.array([self._index.get(name, -1) for name in inventory.channels], dtype=np.intp)
        kept = np.flatnonzero(old >= 0)
        for field in INSTRUMENT_FIELDS:
            kept = kept[states[field][kept] == self._states[field][old[kept]]]
        states[kept] = self._states[old[kept]]
        self._states, self._inventory, self._names = states, inventory, inventory.channel_ids
        self._polariser = Polariser(inventory)
        self._enabled = states["enabled"].copy()
        self._index = {name: index for index, name in enumerate(self._names) if states["enabled"][index]}

    def process(self, packets: Batch, now: float) -> Observations:
        """Run a batch of packets that had all arrived by ``now``."""
        parts = [found for stretch in stretches(packets) for found in self._run_stretch(stretch, now)]
        return self._interpret(_Found(*map(_joined, zip(*parts, strict=True))), now)

    def _run_stretch(self, stretch: Bundle | list[Packet | Summary], now: float) -> list[_Found]:
        if isinstance(stretch, Bundle) and stretch.inventory is self._inventory:
            b = stretch.where(self._enabled[stretch.channels])  # The intake has checked the rest.
            return [self._run_kernel(b.channels, b.starts, b.rates, b.counts, b.samples.astype(np.float64))]
        loose = stretch.packets() if isinstance(stretch, Bundle) else stretch
        return [self._run(loose[first : first + _BLOCK], now) for first in range(0, len(loose) or 1, _BLOCK)]

    def _run(self, block: Sequence[Packet | Summary], now: float) -> _Found:
        index = self._index
        waveforms = [p for p in block if type(p) is Packet and p.channel_id in index and len(p.samples)]
        found = self._filter(waveforms, now)
        if len(waveforms) == len(block):
            return found
        summaries = [self._summarise(p, now) for p in block if type(p) is Summary and p.channel_id in index]
        return found._replace(frames=_joined([found.frames, *summaries]))

    def _filter(self, packets: list[Packet], now: float) -> _Found:
        count, arrays = len(packets), [packet.samples for packet in packets]
        starts, rates = (np.fromiter(map(field, packets), np.float64, count) for field in (_START, _RATE))
        lengths = np.fromiter(map(len, arrays), np.int64, count)
        samples = np.concatenate(arrays).astype(np.float64, copy=False) if arrays else np.zeros(0)
        sound = (rates >= MIN_RATE_HZ) & (rates <= MAX_RATE_HZ)
        ends = starts + lengths / np.where(sound, rates, 1)
        sound &= (ends <= now + self._settings.max_future_s) & (starts > -1e10)
        if not (sound.all() and np.abs(samples).max(initial=0) < MAX_COUNTS):
            return self._filter([run for p, ok in zip(packets, sound, strict=True) if ok for run in _usable(p)], now)

        channels = np.fromiter(map(self._index.__getitem__, map(_NAME, packets)), np.int64, count)
        return self._run_kernel(channels, starts, rates, lengths, samples)

    def _run_kernel(
        self, channels: NDArray[np.int64], starts: Floats, rates: Floats, lengths: NDArray[np.int64], samples: Floats
    ) -> _Found:
        bounds, spans_s = np.zeros(len(lengths) + 1, np.int64), lengths / rates
        lengths.cumsum(out=bounds[1:])
        room, ends = int(spans_s.sum() / FRAME_S) + 3 * len(lengths), starts + spans_s
        frames, verdicts = np.empty(room, FRAME), np.empty(room, kernel.VERDICT)
        n_frames, n_verdicts = kernel.process(self._states, channels, starts, rates, bounds, samples, frames, verdicts)
        return _Found(frames[:n_frames], verdicts[:n_verdicts], channels, ends)

    def _interpret(self, found: _Found, now: float) -> Observations:
        frames, verdicts, channels, ends = found
        picks, withdrawals, notes = [], [], []
        for channel, kind, time, at, snr, lag_s, hidden_s in sorted(
            verdicts.tolist(), key=lambda row: (row[3], row[0])
        ):
            name = self._names[channel]
            if kind != onset.ONSET:
                notes.append(Note(time, name, "refused", _REFUSALS[kind]))
                if kind in (onset.BEATS, onset.CALIBRATION_AFTER_ALL):
                    withdrawals.append(Withdrawal(name, time, _REFUSALS[kind]))
            elif self._states["vertical"][channel]:
                age_s = now - ends[(channels == channel) & (ends > at - continuity.JITTER_S)].min(initial=now)
                if age_s > self._settings.max_latency_s:
                    notes.append(Note(time, name, "refused", f"its data arrived {age_s:.0f} s late"))
                elif hidden_s > MAX_HIDDEN_S:
                    notes.append(Note(time, name, "refused", f"it began somewhere in a gap of {hidden_s:.0f} s"))
                else:
                    # A weak onset, or one that took long to trigger, may have begun unseen in the noise.
                    uncertainty_s = 1 / self._states["rate"][channel] + 0.2 * lag_s + 0.5 / max(snr, 1) + hidden_s / 2
                    picks.append(Pick(name, time, at, snr, float(uncertainty_s)))
        bearings = self._polariser.bearings(self._states, picks, now)
        return Observations(frames, tuple(picks), tuple(withdrawals), tuple(notes), bearings)

    def _summarise(self, summary: Summary, now: float) -> NDArray[np.void]:
        """A summary's peak stands for each frame of its second. It gives no picks."""
        channel, (_, start, *counts) = self._index[summary.channel_id], summary
        if not (
            all(abs(value) < MAX_COUNTS for value in counts) and -1e10 < start <= now + self._settings.max_future_s
        ):
            return np.zeros(0, FRAME)
        rows = np.zeros(round(1 / FRAME_S), FRAME)
        rows["channel"], rows["until"] = channel, summary.end
        rows["frame"] = math.floor(start / FRAME_S) + np.arange(len(rows))
        if self._states["calibrated"][channel]:
            peak = kernel.summarise(self._states, channel, float(start), *map(float, counts))
            acceleration = peak if self._states["accelerometer"][channel] else peak * ACCELERATION_PER_VELOCITY
            rows["peaks"][:, ACCELERATION] = acceleration
            rows["peaks"][:, VELOCITY] = acceleration / ACCELERATION_PER_VELOCITY
        return rows


def _usable(packet: Packet) -> Iterator[Packet]:
    """The runs of a packet between samples that are not numbers, or too large to be counts."""
    good = np.abs(np.asarray(packet.samples, dtype=np.float64)) < MAX_COUNTS
    for first, last in np.flatnonzero(np.diff(good, prepend=False, append=False)).reshape(-1, 2):
        yield packet._replace(start=packet.start + first / packet.sample_rate, samples=packet.samples[first:last])
