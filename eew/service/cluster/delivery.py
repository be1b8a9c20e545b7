"""A notifier that tells only the recipients whose slots it holds, and can carry on where another left off."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from eew.engine.types import Update
from eew.notify.bulletin import Bulletin
from eew.notify.notifier import Notifier
from eew.notify.plan import TOPICS
from eew.notify.roster import Change
from eew.service.cluster import wire
from eew.service.cluster.lease import slot_of
from eew.service.cluster.node import Node
from eew.service.cluster.revisions import RECENT_S, Revisions
from eew.service.live import EventNews
from eew.store.deliveries import Attempt

_ATTEMPTS_AT_ONCE = 1000
_QUIET_S = 10.0


class SharedNotifier(Notifier):
    """A notifier whose added recipients and blocked addresses are those of the whole cluster."""

    def share_roster(self, node: Node) -> None:
        """Call it before the node joins."""
        self._roster.on_change = lambda change: node.keep(*change)
        node.follow_kept(self._hear_kept)

    def _hear_kept(self, what: str, key: tuple[str, ...], value: object, at: float) -> None:
        if what == "recipient":
            self._roster.adopt(Change("recipient", key, value, at))
        elif what == "block":
            self._roster.adopt(Change("block", key, value, at))

    def listed(self) -> int:
        """How many recipients the configuration and its file hold, by which a stale copy may be noticed."""
        return self._roster.listed


@dataclass(slots=True)
class _Trail:
    """All that was said and sent of one earthquake."""

    heard_at: float = 0.0
    updates: list[Update] = field(default_factory=list)
    batches: dict[str, tuple[int, bytes]] = field(default_factory=dict)
    """The slots and the packed attempts of each. They are unpacked only by a worker that takes those slots over."""


class WorkerNotifier(SharedNotifier):
    """Call :meth:`attach` before entering it, and keep :meth:`keep_taking_over` running."""

    def attach(self, node: Node) -> None:
        """Take revisions from the bus, and tell nobody until the lease gives it slots."""
        self._node = node
        self._trails: dict[str, _Trail] = defaultdict(_Trail)
        self._to_learn = asyncio.Event()
        self._serve(0)
        self._fanout.fence, self._journal.on_attempts = node.sure, self._report
        self.share_roster(node)
        node.on_held, node.idle = lambda before, after: self._serve(self._serving & after), self._is_idle
        told = self._hear_told, self._hear_told
        node.follow({"update": Revisions(node, self._hear).handlers, "told": told}, RECENT_S)
        node.bus.on("notice", self._hear_notice)

    def take_turns_to_beat(self) -> None:
        """The MQTT heartbeat goes with the alert topics."""
        if self._board.mqtt:
            self._board.mqtt.beats = lambda: self._roster.reachable(TOPICS) is not None

    def forget(self, now: float) -> None:
        """Let go of earthquakes about which nothing more can be owed."""
        for event_id in [name for name, trail in self._trails.items() if trail.heard_at < now - RECENT_S]:
            del self._trails[event_id]

    def _trail(self, event_id: str) -> _Trail:
        trail = self._trails[event_id]
        trail.heard_at = time.time()
        return trail

    def _hear(self, news: EventNews) -> None:
        trail, is_open = self._trail(news.event_id), news.event_id in self._fanout.events
        trail.updates.append(news.update)
        if not is_open and any(covered & self._serving for covered, _ in trail.batches.values()):
            self._serve(0)  # It heard of the deliveries first, or an old earthquake is cancelled: it must learn anew.
        self.publish(news.update, news.status)

    def _hear_notice(self, message: wire.Message) -> None:
        self.notice(message.head["subject"], message.head["text"], message.head["key"])

    def _report(self, attempts: Iterable[Attempt]) -> None:
        by_event = defaultdict(list)
        for attempt in attempts:
            by_event[attempt.event_id].append(attempt)
        by_event.pop("", None)  # Notices to operators are not taken over.
        for event_id, all_of_it in by_event.items():
            for at in range(0, len(all_of_it), _ATTEMPTS_AT_ONCE):
                some = all_of_it[at : at + _ATTEMPTS_AT_ONCE]
                slots = sum(1 << slot for slot in {slot_of(attempt.recipient) for attempt in some})
                message = self._node.publish("told", {"event": event_id, "slots": f"{slots:x}"}, wire.pack_json(some))
                self._trail(event_id).batches[message.id] = slots, message.body

    def _hear_told(self, message: wire.Message) -> None:
        event_id, slots = message.head["event"], int(message.head["slots"], 16)
        batches = self._trail(event_id).batches
        if message.id not in batches:
            batches[message.id] = slots, message.body
            self._learn(slots, message.body, self._node.lease.held)  # The last words of the one it took over from.

    def _serve(self, slots: int) -> None:
        self._serving = slots
        self._roster.keep_to(slot_of, slots)
        self._fanout.look_again()
        if self._node.lease.held & ~slots:
            self._to_learn.set()

    async def keep_taking_over(self) -> None:
        """Serve each slot that the lease gives, once it is known what its recipients were told."""
        while True:
            self._to_learn.clear()
            if not (slots := self._node.lease.held & ~self._serving):
                await self._to_learn.wait()
                continue
            for event_id, event in list(self._fanout.events.items()):
                trail = self._trails.get(event_id, _Trail())
                bulletins = [Bulletin(update, event.bulletin.status) for update in trail.updates]
                event.before_restart = bulletins or event.before_restart
                for covered, body in list(trail.batches.values()):
                    if self._learn(covered, body, slots):
                        await asyncio.sleep(0)  # A worker that stopped beating here would be taken over in its turn.
            if not self._to_learn.is_set():
                self._serve(self._serving | slots & self._node.lease.held)

    def _learn(self, covered: int, body: bytes, slots: int) -> bool:
        if covered & slots:
            self._fanout.learn(a for a in wire.unpack_attempts(body) if slots >> slot_of(a.recipient) & 1)
        return bool(covered & slots)

    def _is_idle(self) -> bool:
        """Slots go to a newcomer only when nothing is owed, since a message under way would be sent by both."""
        quiet_since = time.time() - _QUIET_S
        settled = all(event.bulletin.settled_at < quiet_since for event in self._fanout.events.values())
        if not settled or any(lane.busy for lane in self._lanes.values()):
            return False
        self._journal.hand_over()
        return True
