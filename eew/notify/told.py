"""What a recipient has been told of one earthquake: a fold over the recorded attempts, so a restart can rebuild it."""

import json
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from eew.notify.messages import Place, Reference
from eew.store.deliveries import Attempt

MAX_REFERENCES = 20
# Records that say the same share their parts: every object kept is one more for the garbage collector to pause over.
_shared_reference = lru_cache(maxsize=1024)(Reference)


class Told(NamedTuple):
    """For one recipient and, where it gets a message per target, one target."""

    kind: str | None = None
    """Of the last message that got through; so are ``revision`` and ``at``."""
    revision: int = 0
    at: float = 0.0
    places: tuple[Place, ...] = ()
    """The last that was said of each target."""
    messages: int = 0
    chain: tuple[Reference, ...] = ()
    """The first message and the latest ones."""
    maybe_targets: frozenset[str] = frozenset()
    maybe_chain: tuple[Reference, ...] = ()
    """Messages that went unanswered. They may have arrived, and so must be cancelled too."""
    refused: int = 0
    """The newest revision that was refused for good."""
    withdrawn: bool = False

    def after(self, attempt: Attempt, places: tuple[Place, ...]) -> "Told":
        """The record once an attempt is added."""
        reference = _shared_reference(attempt.message_id, attempt.issued_at)
        if attempt.outcome == "sent":
            if self.places:
                places = tuple({place.name: place for place in (*self.places, *places)}.values())
            chain = _extended(self.chain, reference)
            # A receiver that got an earlier revision under this id has dropped this one, and so is owed an update.
            dropped = any(r.id == reference.id and r != reference for r in self.maybe_chain)
            said = attempt.kind, 0 if dropped else attempt.revision, attempt.at, places, self.messages + 1, chain
            return Told(*said, self.maybe_targets, self.maybe_chain)
        if attempt.outcome == "unanswered" and attempt.kind != "cancel":
            return self.perhaps(reference, places)
        if attempt.outcome == "failed":
            return self._replace(refused=attempt.revision)
        return self._replace(withdrawn=True) if attempt.outcome == "withdrawn" else self

    def perhaps(self, reference: Reference, places: Iterable[Place]) -> "Told":
        """The record once a message may or may not have arrived."""
        names = self.maybe_targets.union(place.name for place in places)
        return self._replace(maybe_targets=names, maybe_chain=_extended(self.maybe_chain, reference))


NOTHING = Told()


@lru_cache(maxsize=1024)
def _extended(chain: tuple[Reference, ...], reference: Reference) -> tuple[Reference, ...]:
    if reference in chain:
        return chain
    return (*chain, reference) if len(chain) < MAX_REFERENCES else (chain[0], *chain[2:], reference)


def places_of(attempt: Attempt) -> tuple[Place, ...]:
    """What a recorded message said of each target."""
    return _parsed_places(attempt.places)


@lru_cache(maxsize=1024)
def _parsed_places(text: str) -> tuple[Place, ...]:
    return tuple(Place(*place) for place in json.loads(text))


def rebuild(attempts: Iterable[Attempt]) -> dict[tuple[str, str], Told]:
    """The record for each recipient and target."""
    record: dict[tuple[str, str], Told] = {}
    for attempt in attempts:
        key = attempt.recipient, attempt.target
        record[key] = record.get(key, NOTHING).after(attempt, places_of(attempt))
    return record
