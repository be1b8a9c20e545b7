"""Which worker tells which recipients. Each works it out alone, from the beats that it hears, and all get the same.

Every worker states a rank for the urgent slot, which holds the shutdown triggers and the MQTT topics, and a rank for
the other slots. A slot goes to a worker of the highest rank, and among those by rendezvous hashing of their names, so
that a worker that comes or goes moves only its own slots.
"""

from collections.abc import Mapping
from enum import IntEnum
from functools import lru_cache
from hashlib import blake2s

from eew.notify.shares import BULK_SLOTS, URGENT, URGENT_SLOT
from eew.service.peers import Beat

_Worker = tuple[str, str]


class Rank(IntEnum):
    """How fit a worker is for a slot."""

    NEVER = 0
    NEWCOMER = 1
    """It has started or returned during an earthquake. A message that is under way would be sent by both."""
    RESERVE = 2
    """It has the engine beside it, and so leaves a long list to any other."""
    SETTLED = 3
    WITH_BROKER = 4
    """Added to its rank for the urgent slot, which is of no use to a worker that cannot reach the MQTT broker."""


def share_of(own_id: str, workers: Mapping[str, Beat]) -> int:
    """A bit for each slot that falls to one worker."""
    if own_id not in workers:
        return 0
    me, share = (workers[own_id].name, own_id), 0
    for kind, slots in enumerate((range(URGENT_SLOT, URGENT_SLOT + 1), range(BULK_SLOTS))):
        ranks = {(beat.name, sender): beat.facts.get("ranks", (0, 0))[kind] for sender, beat in workers.items()}
        if ranks[me] == max(ranks.values()) > Rank.NEVER:
            share |= _portion(me, frozenset(worker for worker, rank in ranks.items() if rank == ranks[me]), slots)
    return share


def has_triggers(share: int) -> bool:
    """Whether a share holds the urgent slot."""
    return bool(share & URGENT)


@lru_cache(maxsize=16)
def _portion(me: _Worker, workers: frozenset[_Worker], slots: range) -> int:
    def winner(slot: int) -> _Worker:
        return max(workers, key=lambda worker: (blake2s(f"{worker[0]} {slot}".encode()).digest(), worker[1]))

    return sum(1 << slot for slot in slots if winner(slot) == me)
