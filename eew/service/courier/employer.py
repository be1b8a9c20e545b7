"""The service's notifier, which leaves a long list of recipients to a courier for as long as that lives."""

import asyncio
import contextlib
import itertools
import logging
from dataclasses import replace
from typing import Any, Self
from weakref import WeakKeyDictionary

from eew.engine.alerts import Status
from eew.engine.types import Update
from eew.notify.bulletin import Bulletin
from eew.notify.fanout import Event
from eew.notify.notifier import Notifier
from eew.notify.pacing import HEAD_START_S
from eew.notify.plan import Member
from eew.notify.roster import Change
from eew.notify.settings import NotifySettings
from eew.notify.switchboard import COUNTERS
from eew.service import child
from eew.service.courier.link import COURIER, SERVICE, SILENCE_S, Handover, Link, Listing, pack, slot_of
from eew.store import codec, deliveries
from eew.store.database import StoreError

log = logging.getLogger(__name__)

STARTING_S, RELOADING_S = 300.0, 30.0
FIRST_PAUSE_S, LONGEST_PAUSE_S = 1.0, 600.0
"""Before another courier is started, doubling while each fails soon."""
RECALL_S = 5.0
"""The longest that the service reads the record of an earthquake before it carries on with a courier's work."""
MOST_UNSENT_BYTES = 1 << 30
_LOOK_S = 0.1
_BOTH = 1 << SERVICE | 1 << COURIER


class Employer(Notifier):
    """It tells everyone itself until a courier is ready, and again from the moment that one fails."""

    courier: asyncio.subprocess.Process | None = None
    """The process that tells all but the shutdown triggers, if one does."""
    _link: Link | None = None
    """Set from the courier's start, so that it misses no change while it gets ready."""

    async def __aenter__(self) -> Self:
        self._changes: list[Change] | None = None
        self._theirs: dict[str, dict[str, Any]] = {}
        self._forwarded: WeakKeyDictionary[Event, Bulletin] = WeakKeyDictionary()
        self._answers: dict[int, asyncio.Future[bool]] = {}
        self._news, self._numbers = asyncio.Event(), itertools.count()
        self._taking_back, self._forwarding = False, asyncio.Lock()
        self._roster.on_change, self._notices.reach = self._pass_on, self._roster.unblocked
        await super().__aenter__()
        self._tasks.append(asyncio.create_task(self._keep_employing(), name="courier"))
        return self

    def publish(self, update: Update, status: Status) -> str:
        """See :meth:`Notifier.publish`."""
        self._news.set()
        return super().publish(update, status)

    def state(self) -> dict[str, dict[str, object]]:
        """See :meth:`Notifier.state`."""
        channels: dict[str, dict[str, Any]] = super().state()
        for name in channels.keys() & self._theirs.keys():
            mine, theirs = channels[name], self._theirs[name]
            sums = {key: mine[key] + theirs[key] for key in ("queued", *COUNTERS)}
            channels[name] = (theirs if any(theirs[key] for key in COUNTERS) else mine) | sums
        return channels

    async def drain(self, timeout_s: float, *, retries: bool = True) -> bool:
        """See :meth:`Notifier.drain`."""
        clock = asyncio.get_running_loop().time
        deadline = clock() + timeout_s
        theirs = await self._drain_courier(timeout_s, retries)
        return await super().drain(deadline - clock(), retries=retries) and theirs

    async def _drain_courier(self, timeout_s: float, retries: bool) -> bool:
        try:
            async with asyncio.timeout(timeout_s + SILENCE_S):
                if self._link and self.courier:
                    await self._forward(self._link)
                if self._link and self.courier and await self._ask(self._link, "drain", timeout_s, retries):
                    return True
                while self._taking_back:  # noqa: ASYNC110
                    await asyncio.sleep(0.01)
                return self.courier is None
        except TimeoutError:
            return False

    async def _take_up(self, settings: NotifySettings, targets: frozenset[str], listed: dict[str, Member]) -> None:
        link = self._link
        listing = await asyncio.to_thread(_packed_listing, settings, targets, listed) if link else b""
        await super()._take_up(settings, targets, listed)
        if link and link is self._link:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(RELOADING_S):
                    await self._ask(link, "reload", listing)

    async def _ask(self, link: Link, word: str, *arguments: object) -> bool:
        """False if the courier fails before it has answered."""
        number = next(self._numbers)
        self._answers[number] = asyncio.Future()
        link.send(word, number, *arguments)
        try:
            return await self._answers[number]
        finally:
            del self._answers[number]

    def _pass_on(self, change: Change) -> None:
        if self._changes is not None:
            self._changes.append(change)
        elif self._link:
            self._link.send("change", change)

    def _slot_of(self, name: str) -> int:
        return slot_of(self._roster.members.get(name))

    async def _keep_employing(self) -> None:
        pause_s, clock = FIRST_PAUSE_S, asyncio.get_running_loop().time
        while True:
            while not 0 < self._settings.alerts.courier_from <= len(self._roster.others):  # noqa: ASYNC110
                await asyncio.sleep(_LOOK_S)
            began = clock()
            try:
                await self._employ()
            except* Exception as faults:
                fault = faults.exceptions[0]
                causes = {TimeoutError: "it does not answer", asyncio.IncompleteReadError: "it has ended"}
                cause = causes.get(type(fault)) or f"{type(fault).__name__}: {fault}"
                log.error("the courier failed (%s); the service tells everyone itself until it has another", cause)
            await self._take_back()
            pause_s = FIRST_PAUSE_S if clock() - began > LONGEST_PAUSE_S else pause_s
            await asyncio.sleep(pause_s)
            pause_s = min(2 * pause_s, LONGEST_PAUSE_S)

    async def _employ(self) -> None:
        """Start a courier, and work with it until it fails."""
        command, pipe = child.command(f"{__package__}.courier"), asyncio.subprocess.PIPE
        process = await asyncio.create_subprocess_exec(
            *command, stdin=pipe, stdout=pipe, env=child.environment(), process_group=0, limit=1 << 20
        )
        assert process.stdin
        assert process.stdout
        link = Link(process.stdout, process.stdin.transport)
        try:
            await self._brief(link)
            async with asyncio.timeout(STARTING_S):
                while not await self._hear(link):
                    pass
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._keep_hearing(link))
                await self._hand_over(process)
                while link.unsent_bytes < MOST_UNSENT_BYTES:
                    self._news.clear()
                    await self._forward(link)
                    await self._news.wait()
                raise TimeoutError
        finally:
            self._link, self._changes, self._taking_back = None, None, self.courier is not None
            with contextlib.suppress(ProcessLookupError):
                process.kill()
            process.stdin.close()
            with contextlib.suppress(TimeoutError, EOFError):
                async with asyncio.timeout(1):
                    try:
                        while True:  # its last words
                            await self._hear(link)
                    finally:
                        await process.wait()

    async def _brief(self, link: Link) -> None:
        async with self._reloading:
            self._changes = changes = list[Change]()
            listing, added = self._roster.snapshot()
            packed = await asyncio.to_thread(lambda: (_packed_listing(*listing), pack(added)))
            link.send("begin", self._key.private_bytes_raw(), *packed)
            for change in changes:
                link.send("change", change)
            self._link, self._changes = link, None

    async def _hand_over(self, process: asyncio.subprocess.Process) -> None:
        """Not while a message is under way, which both would send."""
        while any(lane.busy for name, lane in self._lanes.items() if name not in ("trigger", "mqtt", "feed")):  # noqa: ASYNC110
            await asyncio.sleep(_LOOK_S)
        log.info("a courier tells %d recipients, as process %d", len(self._roster.others), process.pid)
        self.courier = process
        self._roster.keep_to(self._slot_of, 1 << SERVICE)

    async def _forward(self, link: Link) -> None:
        """Send each earthquake's newest revision, once its triggers have left and it is in the outbox."""
        async with self._forwarding:
            if events := [e for e in self._fanout.events.values() if self._forwarded.get(e) is not e.bulletin]:
                await self._fanout.pacer.triggers.passed()
                await self._journal.committed(HEAD_START_S)
            for event in reversed(events):
                bulletin = event.bulletin
                if event in self._forwarded:
                    link.send("revision", _packed(bulletin), bulletin.status)
                else:
                    link.send("event", await self._handover(event))
                self._forwarded[event] = bulletin

    async def _handover(self, event: Event) -> bytes:
        latest, earlier, threads = event.bulletin, event.before_restart, dict(event.threads)

        def make() -> bytes:
            theirs = (name for name in threads if self._slot_of(name) == COURIER)
            record = {(name, target): one.told for name in theirs for target, one in threads[name].items()}
            return pack(Handover(latest.status, [*map(_packed, earlier)], _packed(latest), record))

        return await asyncio.to_thread(make)

    async def _keep_hearing(self, link: Link) -> None:
        while True:
            async with asyncio.timeout(SILENCE_S):
                await self._hear(link)

    async def _hear(self, link: Link) -> bool:
        """Act on one message. Tells whether it was a beat."""
        word, arguments = await link.receive()
        if word == "attempts":
            self._store.submit(deliveries.save_text, *arguments)
        elif word == "state":
            (self._theirs,) = arguments
        elif word == "change":
            self._roster.adopt(*arguments)
        elif word == "log":
            logging.getLogger(arguments[0]).log(arguments[1], "%s", arguments[2])
        elif (answer := self._answers.get(arguments[0])) and not answer.done():
            answer.set_result(arguments[1])
        return word == "state"

    async def _take_back(self) -> None:
        """Go on from the record of what the courier did."""
        for name, theirs in self._theirs.items():
            self._lanes[name].counts.update({key: theirs[key] for key in COUNTERS})
        self._theirs, self.courier = {}, None
        for answer in self._answers.values():
            if not answer.done():
                answer.set_result(False)
        events, self._forwarded = list(self._forwarded), WeakKeyDictionary()
        for event in events:
            event.before_restart = event.before_restart or [event.bulletin]
            with contextlib.suppress(StoreError, ValueError, TimeoutError):  # Warned twice is better than never.
                async with asyncio.timeout(RECALL_S):
                    if history := await self._journal.history(event.bulletin.solution.event_id):
                        self._fanout.catch_up(event, history)
        self._roster.keep_to(self._slot_of, _BOTH)
        self._taking_back = False
        self._fanout.look_again()


def _packed(bulletin: Bulletin) -> bytes:
    return codec.pack(replace(bulletin.update, solution=replace(bulletin.solution, arrivals=())))


def _packed_listing(settings: NotifySettings, targets: frozenset[str], listed: dict[str, Member]) -> bytes:
    sections = {name: getattr(settings, name) for name in NotifySettings.model_fields}
    own = NotifySettings.model_construct(**sections | {"recipient": (), "recipients": None, "mqtt": None})
    return pack(Listing(own, targets, listed))
