"""What the kernel remembers of each channel between packets: one row of one array."""

from typing import Any, TypeAlias

import numpy as np

from eew.stations.types import Channel, Motion
from eew.trigger.settings import PickSettings
from eew.trigger.types import PEAKS

State: TypeAlias = Any
"""One row of a ``STATE`` array, as compiled code sees it."""

STAGES = 10
RECENT = 512
"""Samples kept for refining and screening an onset. A power of two."""
DRIFT_SECONDS = 10
ERROR_SHAPES, ERROR_COLUMNS = 5, 13
"""The size of ``errors``, which ``recovery`` explains."""
LONG_AGO = -(2**40)
"""A sample number for what has never happened."""
BEYOND_SCALE = 2.5
"""Chosen. A count this many times the stated full scale did not come from the digitiser, even an unsigned one."""
SHORT_PERIOD_HZ = 1.0
"""Taken as the corner of a sensor whose band code says short-period, and whose response is not known."""

ARMED, CANDIDATE, HOLDING, MUTED = range(4)
NO, PERHAPS, YES = range(3)

_INSTRUMENT = [
    ("enabled", "?"),
    ("vertical", "?"),
    ("calibrated", "?"),
    ("accelerometer", "?"),
    ("per_count", "f8"),
    ("corner_hz", "f8"),
    ("clip_counts", "f8"),
    ("most_counts", "f8"),
    ("low_hz", "f8"),
    ("high_hz", "f8"),
    ("sta_s", "f8"),
    ("lta_s", "f8"),
    ("ratio", "f8"),
    ("threshold_counts", "f8"),
]
_CLOCK = [
    ("rate", "f8"),
    ("designed_rate", "f8"),
    ("base_time", "f8"),  # sample number `base_count` was taken at this time
    ("base_count", "i8"),
    ("count", "i8"),  # sound samples since the channel was last started
    ("wobble_s", "f8"),  # the mean jump in time from one packet to the next
    ("missing", "i8"),  # samples lost since the last sound one
    ("resumed", "i8"),  # the first sample after the last gap
    ("gap_s", "f8"),  # that gap's length
]
_SIFTING = [
    ("raw", "f8"),  # the newest sample, sound or not
    ("raw_change", "f8"),
    ("pace", "f8"),  # the mean size of the last few changes
    ("roughness", "f8"),  # and of the changes in those
    ("suspect", "i8"),  # 1 while the newest sample is kept back
    ("straight", "i8"),  # samples running that lie on a line
    ("resting", "f8"),  # the share of recent samples that did
    ("rested", "f8"),  # that share before the present run
    ("unchanged", "i8"),  # samples running that are the same, sound or not
    ("filling", "?"),
    ("clipped", "?"),
    ("railing", "?"),
    ("topped_at", "i8"),  # the last flat top
]
_RECOVERY = [
    ("recovering_from", "i8"),
    ("blank_to", "i8"),
    ("recovered_at", "i8"),
    ("displacement", "f8"),  # its recent peak
    ("swing", "f8"),  # the largest count from the mean, since just before the gap
    ("variance", "f8"),  # of true displacement, as the correction takes it
]
_FILTERS = [
    ("zero", "f8"),  # the first count, taken off every other so that float32 holds them
    ("previous", "f8"),
    ("rest", "f8"),  # the level at which the filters were last started
    ("mean", "f8"),
    ("mean_count", "i8"),
    ("velocity", "f8"),
    ("coefficients", "f8", (STAGES, 5)),
    ("memory", "f8", (STAGES, 2)),
]
_TRIGGER = [
    ("phase", "i8"),
    ("phase_ends", "i8"),
    ("triggered", "i8"),
    ("band", "i8"),
    ("earliest", "i8"),  # no onset is sought before this sample
    ("onset", "i8"),
    ("onset_time", "f8"),
    ("calibrating", "i8"),  # while muted: NO, PERHAPS or YES
    ("hidden_s", "f8"),
    ("review_at", "i8"),
    ("jump", "f8"),  # the largest change in the last glitch
    ("woke", "i8"),  # the first sample to differ after a flat start
    ("sta_gain", "f8", (2,)),
    ("sta", "f8", (2,)),
    ("lta", "f8", (2,)),
    ("quiet", "f8", (2,)),  # the long-term averages at the trigger
    ("quantum", "f8"),  # the smallest change between samples
    ("flat", "i8"),  # samples since the last change
    ("extreme", "f8"),
    ("speed", "f8"),  # the size of the last few changes
]
_PEAKS = [
    ("frame", "i8"),
    ("flags", "i4"),
    ("peaks", "f8", (PEAKS,)),
    ("held", "f8", (PEAKS,)),  # peaks kept back until an onset has been screened
    ("second", "i8"),
    ("second_sum", "f8"),
    ("second_count", "i8"),
    ("means", "f8", (DRIFT_SECONDS,)),
    ("means_count", "i8"),
    ("drift", "f8"),
    ("recent", "f4", (3, RECENT)),  # counts, low band, high band
    ("errors", "f8", (ERROR_SHAPES + 1, ERROR_COLUMNS)),
]
STATE = np.dtype([*_INSTRUMENT, *_CLOCK, *_SIFTING, *_FILTERS, *_RECOVERY, *_TRIGGER, *_PEAKS], align=True)
INSTRUMENT_FIELDS = [name for name, _ in _INSTRUMENT]


def instrument(channel: Channel, settings: PickSettings) -> tuple[float, ...]:
    """The values of ``INSTRUMENT_FIELDS`` for a channel."""
    return (
        settings.enabled,
        channel.vertical,
        bool(channel.sensitivity),
        channel.motion is Motion.ACCELERATION,
        1 / (channel.sensitivity or 1),
        channel.corner_hz or (SHORT_PERIOD_HZ if channel.code[:1] in ("E", "S") else 0.0),
        channel.clip_counts or 0.0,
        BEYOND_SCALE * (channel.clip_counts or np.inf),
        settings.low_hz,
        settings.high_hz,
        settings.sta_s,
        settings.lta_s,
        settings.ratio,
        settings.threshold_counts or 0.0,
    )
