"""What the picker tells the rest of eew."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, slots=True)
class Pick:
    """The onset of a wave on one channel."""

    channel_id: str
    time: float
    detected_at: float
    """Time of the last sample that was needed to make the pick."""
    snr: float
    """Amplitude just after the onset, over the amplitude before it."""
    uncertainty_s: float


@dataclass(frozen=True, slots=True)
class Note:
    """Why a pick or an event was accepted or refused."""

    time: float
    subject: str
    """A channel, station or event id."""
    verdict: str
    """A word or two, such as ``picked``, ``refused``, ``declared`` or ``cancelled``."""
    reason: str


FRAME_S = 0.25
"""Peaks are kept per frame. Frame n begins n × FRAME_S after the Unix epoch."""

ACCELERATION, VELOCITY, DISPLACEMENT, SIX_SECOND, WOOD_ANDERSON, LOW_BAND, HIGH_BAND = range(7)
"""The peaks of a frame, in SI units. Zero is no reading; an uncalibrated channel has the two bands alone, in counts.

``ACCELERATION`` is low-passed at 10 Hz, less its drift. ``DISPLACEMENT`` is high-passed at 0.075 Hz, and the next two
are ground displacement as a 6 s and a Wood-Anderson seismometer pass it. The bands are the picker's, in acceleration.
"""
PEAKS = 7

# A frame's flags. They travel between machines as one byte.
LISTENING = 1
"""The channel could have picked."""
CLIPPED = 2
"""It reached the end of its range."""
GAP = 4
"""Samples were lost, filled in or set aside as a glitch, so every peak is a lower bound."""
RECOVERING = 8
"""The peaks of velocity and displacement still lack their longest periods after a gap, and are lower bounds."""
FLAT = 16
"""The channel has given one value for seconds."""

FRAME = np.dtype([("channel", "i4"), ("flags", "i4"), ("frame", "i8"), ("until", "f8"), ("peaks", "f4", (PEAKS,))])
"""One channel's peaks in one frame, up to ``until``. A frame still under way is sent again as it fills."""


@dataclass(frozen=True, slots=True)
class Withdrawal:
    """A pick that its next seconds showed not to be an earthquake."""

    channel_id: str
    time: float
    reason: str


@dataclass(frozen=True, slots=True)
class Bearing:
    """The direction in which a pick's source lies, by the polarisation of P."""

    channel_id: str
    time: float
    back_azimuth_deg: float


@dataclass(frozen=True, slots=True)
class Observations:
    """All that the picker found in one batch of packets."""

    frames: NDArray[np.void]
    """Rows of ``FRAME``; ``channel`` counts through the inventory."""
    picks: tuple[Pick, ...] = ()
    withdrawals: tuple[Withdrawal, ...] = ()
    notes: tuple[Note, ...] = ()
    bearings: tuple[Bearing, ...] = ()
