"""Which roles are alive, and what each says of itself. Nothing is elected: every process draws its own conclusions.

Silence is measured in a process's own beats that have come back through the bus, and not on a clock. One that was
paused, overloaded or cut off therefore cannot mistake its own deafness for the death of another.
"""

import asyncio
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from eew.bus.core import Bus, Message

BEATS_PER_LEASE = 6


@dataclass(frozen=True, slots=True)
class Beat:
    """What one role of one process says of itself."""

    role: str
    name: str
    """Of the process."""
    started: float
    ready: bool
    facts: dict[str, Any] = field(default_factory=dict)
    leaving: bool = False


class Peers:
    """Call :meth:`announce` ``BEATS_PER_LEASE`` times a lease. A role that is silent for a lease is gone."""

    def __init__(self, bus: Bus, lease_s: float) -> None:
        self.lease_s = lease_s
        self.beats: dict[tuple[str, str], Beat] = {}
        """The live roles, this process's included, by their process's id and their own name."""
        self.listeners: list[Callable[[], None]] = []
        """Called after each beat that is heard."""
        self._bus = bus
        self._heard: dict[tuple[str, str], tuple[int, int]] = {}
        """The number of each one's newest beat, and how many echoes had come by then."""
        self._echoes = self._unbroken = self._unanswered = 0
        self._echo_sent_at = time.monotonic() - lease_s
        self._stirred = asyncio.Event()
        bus.subscribe("beat", self._hear)

    @property
    def in_touch(self) -> bool:
        """Whether a beat of the last lease has come back, so that nobody can have taken this process for dead."""
        return time.monotonic() - self._echo_sent_at < self.lease_s

    @property
    def cut_off(self) -> bool:
        """Whether it has been beating for a whole lease with no echo."""
        return self._unanswered > BEATS_PER_LEASE

    @property
    def has_listened(self) -> bool:
        """Whether it has heard the bus without a break for a whole lease, and so knows who is there."""
        return self._unbroken > BEATS_PER_LEASE

    def of(self, role: str) -> dict[str, Beat]:
        """The live roles of one kind, by their process's id."""
        return {sender: beat for (sender, kind), beat in self.beats.items() if kind == role}

    def announce(self, beats: Sequence[Beat], *, regular: bool = True) -> None:
        """Publish this process's beats. Those between the regular ones only bring news sooner."""
        self._unanswered += regular
        self._stirred.set()
        for beat in beats:
            self.beats[self._bus.id, beat.role] = beat
            head = {name: getattr(beat, name) for name in Beat.__dataclass_fields__}
            self._bus.publish("beat", head | {"sent": time.monotonic() if regular and beat is beats[-1] else None})

    def forget(self, name: str) -> None:
        """A process is known to have died, so its silence need not be waited for."""
        self.beats = {key: beat for key, beat in self.beats.items() if beat.name != name}
        self._tell_listeners()

    async def until_sure(self) -> None:
        """After a pause, wait to hear what has changed. With no bus at all, carry on: twice is better than never."""
        while not (self.in_touch or self.cut_off):
            self._stirred.clear()
            await self._stirred.wait()

    def _hear(self, message: Message) -> None:
        head, key = message.head, (message.sender, message.head["role"])
        if message.sender == self._bus.id:
            if head["sent"] and head["sent"] > self._echo_sent_at:
                self._hear_echo(head["sent"])
        elif message.number > self._heard.get(key, (0, 0))[0]:
            self._heard[key] = message.number, self._echoes
            self.beats[key] = Beat(**{name: head[name] for name in Beat.__dataclass_fields__})
            if head["leaving"]:
                del self.beats[key]
        self._tell_listeners()

    def _hear_echo(self, sent_at: float) -> None:
        # Echoes that were held up come in a burst, and say nothing of how long others have been silent.
        after_break = time.monotonic() - self._echo_sent_at > self.lease_s
        self._echo_sent_at, self._unanswered = sent_at, 0
        self._echoes, self._unbroken = self._echoes + 1, 1 if after_break else self._unbroken + 1
        for key, (number, echoes) in list(self._heard.items()):
            if after_break:  # The bus may have been down for them too.
                self._heard[key] = number, self._echoes
            elif self._echoes - echoes > BEATS_PER_LEASE:
                del self._heard[key]
                self.beats.pop(key, None)
        self._stirred.set()

    def _tell_listeners(self) -> None:
        for listener in self.listeners:
            listener()
