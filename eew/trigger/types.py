"""What the picker tells the rest of eew."""

from dataclasses import dataclass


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
