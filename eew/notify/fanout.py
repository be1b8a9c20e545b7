"""Keeps every recipient's record level with the newest revision of each open earthquake."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Awaitable, Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from eew.engine.alerts import AlertLedger
from eew.engine.types import Forecast
from eew.notify import plan
from eew.notify.bulletin import Bulletin
from eew.notify.channels.base import DeliveryError
from eew.notify.lanes import Gate, Lane, Priority, Result
from eew.notify.messages import Message
from eew.notify.outbox import History, Outbox
from eew.notify.plan import Member
from eew.notify.roster import Roster
from eew.notify.told import NOTHING, Told, places_of
from eew.store.deliveries import Attempt

log = logging.getLogger(__name__)

MAX_OPEN_EVENTS = 100
HEAD_START_S = 0.05
"""The longest that others wait for a trigger's acknowledgement, or for the outbox."""
SORTING_S = 1.0
"""The longest that sending waits for a list of warnings to be put in order."""
SLICE_S = 0.001
TICK_S = 0.5
LONGEST_REST_S = 0.2
URGENT_RETRIES = 2
HELD_S = 1.0
PAST_S = 10.0
_RANKS = {"shutdown": 0, "warning": 0, "cancel": 0, "update": 1, "missed": 2, "summary": 3}


@dataclass(eq=False)
class Event:
    """An open earthquake."""

    bulletin: Bulletin
    ledger: AlertLedger
    threads: dict[str, dict[str, "Thread"]] = field(default_factory=dict)
    """By recipient, then target."""
    earlier: dict[str, Forecast] = field(default_factory=dict)
    passed_over: set[str] = field(default_factory=set)
    before_restart: Sequence[Bulletin] = ()
    swept: dict["Sweeper", tuple[Bulletin, int, float]] = field(default_factory=dict)

    @property
    def is_past(self) -> bool:
        """Its shaking and its last revision lie a while back, so whatever is still owed is in no hurry."""
        return time.time() > self.bulletin.settled_at + PAST_S


@dataclass(eq=False, slots=True)
class Thread:
    """One run of messages to one recipient. One is under way at a time, so they arrive in order."""

    fanout: "Fanout"
    event: Event
    name: str
    target: str
    told: Told = NOTHING
    queued: Message | None = None
    queued_for: Member | None = None
    failures: int = 0
    spared: bool = False
    """A message was dropped for the sake of another earthquake's warning, and so are its like from now on."""

    def queue(self, member: Member, message: Message, delay_s: float = 0) -> None:
        """Take a place in the lane. What is sent is decided again when the turn comes."""
        rank = _RANKS[message.kind]
        # Updates go to whoever is furthest behind, or a long list would never get past its nearest targets.
        behind = self.told.revision if rank == 1 else 0
        if self.failures > URGENT_RETRIES:  # Endpoints that seem dead take their turn among the updates.
            rank, behind = max(rank, 1), message.solution.revision
        priority: Priority = message.status != "actual", rank, behind, message.forecasts[0].s_arrival
        self.queued, self.queued_for = message, member
        self.fanout.lanes[member.lane].push(self, priority, delay_s)

    async def run(self, lane: Lane) -> None:
        """Send what is owed by now."""
        try:
            if self.fanout.fence:
                await self.fanout.fence()
            follow_up = await self._send(lane)
        finally:
            self.queued = self.queued_for = None
        if follow_up:
            self.queue(*follow_up)

    async def _send(self, lane: Lane) -> tuple[Member, Message, float] | None:
        member, queued, now = self.fanout.roster.reachable(self.name), self.queued, time.time()
        if member is None or queued is None or member.lane not in self.fanout.lanes:
            return None
        message = queued if now < queued.expires_at and self._is_current(member, queued) else self._due(member, now)
        if now >= queued.expires_at and (message is None or message.kind != queued.kind):
            lane.counts["expired"] += 1
            self.record(member, queued, Result("expired"))
        elif message is None:
            self.record(member, queued, Result("withdrawn"))
        if message is None:
            return None
        if lane is not self.fanout.lanes[member.lane] or _RANKS[message.kind] > max(1, _RANKS[queued.kind]):
            return member, message, 0  # A warning that has become a notice gives way to those who still have time.
        if plan.gives_way(member, message) and (standing := self.fanout.standing_mmi(self, now)) is not None:
            if not plan.is_superfluous(message, standing):
                return member, message, HELD_S
            self.spared = True
            self.record(member, message, Result("withdrawn"))
            return None
        return await self._attempt(lane, member, message)

    async def _attempt(self, lane: Lane, member: Member, message: Message) -> tuple[Member, Message, float] | None:
        result = await lane.attempt(member, message)
        self.record(member, message, result)
        if result.error and result.error.block:
            self.fanout.roster.block(member.recipient.channel, member.recipient.address, str(result.error))
        self.failures = self.failures + 1 if result.error else 0
        now = time.time()
        if (delay_s := result.retry_in_s(self.failures, message.expires_at - now)) is not None:
            return member, message, delay_s
        settled = self._is_current(member, message) and not self.told.maybe_chain
        following = None if settled else self._due(member, now)
        return (member, following, 0) if following else None

    def _is_current(self, member: Member, message: Message) -> bool:
        """Whether planning again can be spared, as it can on the busiest path: a machine, and no news since."""
        unchanged = member is self.queued_for and message.solution is self.event.bulletin.solution
        return unchanged and member.role == "machine" and not member.summary

    def _due(self, member: Member, now: float) -> Message | None:
        return plan.due(member, self.target, self.event.bulletin, self.told, now)

    def record(self, member: Member, message: Message, result: Result) -> None:
        """Add an outcome to what the recipient has been told, and to the outbox."""
        now, solution, places = time.time(), message.solution, message.places
        attempt = Attempt(
            event_id=solution.event_id,
            recipient=self.name,
            target=self.target,
            channel="feed" if member.role == "feed" else member.recipient.channel,
            message_id=message.id,
            kind=message.kind,
            revision=solution.revision,
            issued_at=message.issued_at,
            places=message.places_json,
            outcome=result.outcome,
            at=now,
            seconds_left=places[0].s_arrival - now,
            error=str(result.error) if result.error else None,
            provider_id=result.provider_id,
        )
        self.told = self.told.after(attempt, places)
        self.fanout.outbox.note(attempt, at_once=member.role == "trigger")


class Sweeper:
    """Goes through a list of recipients whenever an earthquake is revised, and while time can make a message due.

    Revisions that come during a sweep are taken together by the next.
    """

    def __init__(self, fanout: "Fanout", members: Callable[[], Sequence[Member]], sorting: Gate | None = None) -> None:
        self._fanout = fanout
        self._members = members
        self._sorting = sorting
        self._tick_s = TICK_S  # A long list is looked through less often.
        self.wanted = asyncio.Event()

    def pending(self, now: float | None = None) -> list[Event]:
        """The earthquakes that have news or, given the time, need another look: the most urgent first."""
        found = []
        for event in self._fanout.events.values():
            bulletin, version, at = event.swept.get(self, (None, 0, 0.0))
            timed = now is not None and at <= event.bulletin.settled_at and now >= at + self._tick_s
            if timed or bulletin is not event.bulletin or version != self._fanout.roster.version:
                found.append(event)
        found.sort(key=lambda event: -event.bulletin.solution.issued_at)
        return sorted(found, key=lambda event: (event.is_past, self in event.swept, event.bulletin.status != "actual"))

    async def run(self) -> None:
        """Work until cancelled."""
        while True:
            self.wanted.clear()
            for event in self.pending(time.time()):
                await self._sweep(event)
                # A new earthquake does not wait for the rest of the round, nor news of a present one for past ones.
                if any(not other.is_past and (event.is_past or self not in other.swept) for other in self.pending()):
                    self.wanted.set()
                    break
            self._fanout.forget_closed()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(TICK_S):
                    await self.wanted.wait()

    async def _sweep(self, event: Event) -> None:
        fanout = self._fanout
        last = event.swept.get(self, (None, 0))
        if self._sorting and last[0] is not event.bulletin:
            await fanout.outbox.committed(HEAD_START_S)
        await fanout.give_way()
        start = event.bulletin, fanout.roster.version, time.time()
        is_news, pause_at = last[:2] != start[:2], time.monotonic() + SLICE_S
        for member in self._members():
            if threads := event.threads.get(member.recipient.name):
                # Between revisions, time alone can only bring a summary or an update that was held back.
                concerned = is_news or member.summary or member.role == "person"
                concerned = concerned and not _waits(event, member, threads)
            else:
                perhaps_warned = event.before_restart and event.bulletin.update.state == "cancelled"
                concerned = is_news and bool(perhaps_warned or event.bulletin.reached(member.interest))
            if concerned and fanout.visit(event, member, time.time()) and self._sorting:
                self._sorting.close(SORTING_S)
            if time.monotonic() > pause_at:
                await fanout.give_way()
                pause_at = time.monotonic() + SLICE_S
        event.swept[self] = start
        self._tick_s = min(max(TICK_S, 10 * (time.time() - start[2])), 10 * TICK_S)
        if self._sorting:
            self._sorting.open()
            if any(lane.busy > lane.channel.window for lane in fanout.lanes.values()):
                # Those who wait in line get the newest revision anyway, and sweep after sweep would hold them up.
                await asyncio.sleep(min(3 * (time.time() - start[2]), LONGEST_REST_S))


class Fanout:
    """The open earthquakes, and the threads of messages about them."""

    def __init__(self, roster: Roster, outbox: Outbox, lanes: Mapping[str, Lane]) -> None:
        self.roster = roster
        self.outbox = outbox
        self.lanes = lanes
        self.events: dict[str, Event] = {}
        self.fence: Callable[[], Awaitable[None]] | None = None
        """Awaited before each send, where another process may have taken over the recipient meanwhile."""
        self.triggers_first = Gate()
        """Closed while shutdown triggers are on their way."""
        self.sorting = Gate()
        self.sweepers = (
            Sweeper(self, lambda: roster.urgent),
            Sweeper(self, lambda: roster.others, self.sorting),
        )

    def accept(self, bulletin: Bulletin) -> None:
        """Take a revision, unless it is old or its earthquake was cancelled."""
        event_id = bulletin.solution.event_id
        event = self.events.get(event_id)
        if event is None:
            event = self.events[event_id] = Event(bulletin, AlertLedger(status=bulletin.status))
        elif not _supersedes(bulletin, event.bulletin):
            return
        else:
            event.earlier |= event.bulletin.forecasts
            cancelled = bulletin.update.state == "cancelled"
            event.bulletin = _with_every_target(bulletin, event.earlier) if cancelled else bulletin
        now = time.time()
        for member in self.roster.triggers:
            # Only a first trigger cannot wait for the sweep, and most revisions bring none.
            first = member.recipient.name not in event.threads and bulletin.reached(member.interest)
            if (first or bulletin.update.state != "active") and self.visit(event, member, now):
                self.triggers_first.close(HEAD_START_S)
        self.outbox.save(event.bulletin, event.ledger.alerts(event.bulletin.update))
        self.look_again()

    async def give_way(self) -> None:
        """Let the event loop go round, and any triggers leave. Call it after each millisecond or so of other work."""
        await asyncio.sleep(0)
        await self.triggers_first.passed()

    def look_again(self) -> None:
        """Wake the sweepers, as after a change of recipients."""
        for sweeper in self.sweepers:
            sweeper.wanted.set()

    def resume(self, history: History, *, after_restart: bool) -> None:
        """Carry on with an earthquake from its record."""
        latest = history.bulletins[-1]
        if latest.solution.event_id in self.events:
            return
        event = self.events[latest.solution.event_id] = Event(latest, AlertLedger(status=latest.status))
        for bulletin in history.bulletins:
            event.ledger.alerts(bulletin.update)
            event.earlier |= bulletin.forecasts
        if after_restart:
            event.before_restart = history.bulletins
        for (name, target), told in history.record.items():
            event.threads.setdefault(name, {})[target] = Thread(self, event, name, target, told)

    def learn(self, attempts: Iterable[Attempt]) -> None:
        """Take note of another process's attempts about open earthquakes. Learning one twice changes nothing."""
        for attempt in attempts:
            if event := self.events.get(attempt.event_id):
                name, target = attempt.recipient, attempt.target
                thread = event.threads.setdefault(name, {}).setdefault(target, Thread(self, event, name, target))
                if attempt.at > thread.told.at:
                    thread.told = thread.told.after(attempt, places_of(attempt))

    def standing_mmi(self, thread: Thread, now: float) -> float | None:
        """The strongest shaking still to come of which a person is being warned in another earthquake, if any."""
        found = []
        for event in self.events.values():
            if event is not thread.event and (other := event.threads.get(thread.name, {}).get("")):
                places = other.told.places + (other.queued.places if other.queued else ())
                found.append(plan.standing_mmi(event.bulletin, places, now))
        return max((mmi for mmi in found if mmi is not None), default=None)

    def forgive(self, lane: str) -> None:
        """Try again those whom a channel refused for good: its settings are new, and the fault may have been theirs."""
        for event in self.events.values():
            for name, threads in event.threads.items():
                if (member := self.roster.members.get(name)) and member.lane == lane:
                    for thread in threads.values():
                        thread.told = thread.told._replace(refused=0)

    def visit(self, event: Event, member: Member, now: float) -> bool:
        """Queue whatever a recipient is owed. True if that includes a first warning or a cancellation."""
        if member.lane not in self.lanes:
            return False
        try:
            if self.roster.reachable(member.recipient.name) is not member:
                self._note_blocked(event, member, now)
                return False
            return sum(self._visit_thread(event, member, target, now) for target in self._targets(event, member)) > 0
        except Exception:
            log.exception("nothing could be planned for %s", member.recipient.name)
            return False

    def _note_blocked(self, event: Event, member: Member, now: float) -> None:
        """The report must show someone who was owed a warning and, having opted out or gone, was sent none."""
        name, reason = member.recipient.name, self.roster.blocked(member.recipient)
        if reason is None or name in event.threads or name in event.passed_over:
            return
        for target in plan.threads(member, event.bulletin):
            if message := plan.due(member, target, event.bulletin, NOTHING, now):
                event.passed_over.add(name)
                outcome = Result("withdrawn", DeliveryError(f"not sent: {reason}"))
                Thread(self, event, name, target).record(member, message, outcome)
                return

    def _targets(self, event: Event, member: Member) -> set[str]:
        targets = set(plan.threads(member, event.bulletin, event.threads.get(member.recipient.name, ())))
        if event.bulletin.update.state == "cancelled":
            targets.update(*(plan.threads(member, bulletin) for bulletin in event.before_restart))
        return targets

    def _visit_thread(self, event: Event, member: Member, target: str, now: float) -> bool:
        name, cancelled = member.recipient.name, event.bulletin.update.state == "cancelled"
        thread = event.threads.get(name, {}).get(target)
        told = thread.told if thread else NOTHING
        if cancelled:
            told = plan.presumed(member, target, event.before_restart, told)
        if thread and thread.queued:
            thread.told = told
            if cancelled and thread.queued.kind != "cancel":
                self.lanes[member.lane].wake(thread)
            return False
        message = plan.due(member, target, event.bulletin, told, now)
        if message is None or (
            thread and thread.spared and message.kind != "cancel" and plan.gives_way(member, message)
        ):
            return False
        if thread is None:
            thread = event.threads.setdefault(name, {})[target] = Thread(self, event, name, target)
        if event.before_restart and member.role == "machine" and message.kind == "warning":
            told = plan.presumed(member, target, event.before_restart, told)
        thread.told = told
        thread.queue(member, message)
        return _RANKS[message.kind] == 0

    def forget_closed(self) -> None:
        """Drop earthquakes about which nothing more can be owed and, past the limit, those that settled first."""
        now = time.time()
        by_age = sorted(self.events.items(), key=lambda item: item[1].bulletin.settled_at, reverse=True)
        for rank, (event_id, event) in enumerate(by_age):
            if now > event.bulletin.open_until or (rank >= MAX_OPEN_EVENTS and now > event.bulletin.settled_at):
                del self.events[event_id]


def _waits(event: Event, member: Member, threads: Mapping[str, Thread]) -> bool:
    """Whether the one thread that a recipient can have is queued, and so will be planned afresh in its turn."""
    one = member.role != "machine" or len(member.interest.targets) == 1
    queued = len(threads) == 1 and next(iter(threads.values())).queued_for is member
    return one and queued and event.bulletin.update.state == "active"


def _supersedes(bulletin: Bulletin, latest: Bulletin) -> bool:
    return latest.update.state != "cancelled" and bulletin.solution.revision > latest.solution.revision


def _with_every_target(cancellation: Bulletin, known: Mapping[str, Forecast]) -> Bulletin:
    """A cancellation must also reach those warned about a target that a reload has since removed."""
    forecasts = tuple({**known, **cancellation.forecasts}.values())
    return Bulletin(replace(cancellation.update, forecasts=forecasts), cancellation.status)
