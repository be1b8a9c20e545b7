"""The service's notifier, which leaves a long list of recipients to a courier for as long as that lives."""

import asyncio
import contextlib
import itertools
import logging
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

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
from eew.service.courier.link import BEAT_S, COURIER, SERVICE, SILENCE_S, Handover, Link, Listing, pack, slot_of
from eew.service.courier.shadow import Shadow
from eew.service.supervisor import Supervisor
from eew.store import codec, deliveries

log = logging.getLogger(__name__)

STARTING_S, RELOADING_S = 300.0, 30.0
MOST_UNSENT_BYTES = 1 << 30
_LOOK_S = 0.1
_BOTH = 1 << SERVICE | 1 << COURIER
_OWN_LANES = ("trigger", "mqtt", "feed")


class Employer(Notifier):
    """It tells everyone itself until a courier is ready, and again from the moment that one fails."""

    courier: asyncio.subprocess.Process | None = None
    """The process that tells all but the shutdown triggers, if one does."""
    _link: Link | None = None
    """Set from the courier's start, so that it misses no change while it gets ready."""
    _supervisor: Supervisor | None = None

    def employ(self, supervisor: Supervisor) -> None:
        """Call it on entering. Until it is left, a courier works whenever the list is long enough."""
        self._changes: list[Change] | None = None
        self._theirs: dict[str, dict[str, Any]] = {}
        self._answers: dict[int, asyncio.Future[bool]] = {}
        self._news, self._forwarding, self._numbers = asyncio.Event(), asyncio.Lock(), itertools.count()
        self._taking_back, self._silent_beats = False, 0
        # Not the loop's pool, where a warning would queue behind status pages and archives.
        self._packer = ThreadPoolExecutor(1, "eew-handover")
        self._roster.on_change, self._notices.reach = self._pass_on, self._roster.unblocked
        self._supervisor = supervisor
        supervisor.start("courier", self._keep_employing)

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

    async def _stop(self) -> None:
        if self._supervisor:
            await self._supervisor.stop("courier")
            self._packer.shutdown(wait=False)
        await super()._stop()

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

    def _wants_courier(self) -> bool:
        return 0 < self._settings.alerts.courier_from <= len(self._roster.members) - len(self._roster.triggers)

    async def _keep_employing(self) -> None:
        """Raises ``ChildProcessError`` when a courier has failed, once its work has been taken back."""
        while True:
            if self._restored and self._wants_courier():
                await self._employ()
            await asyncio.sleep(_LOOK_S)

    async def _employ(self) -> None:
        command, pipe = child.command(f"{__package__}.courier"), asyncio.subprocess.PIPE
        process = await asyncio.create_subprocess_exec(
            *command, stdin=pipe, stdout=pipe, env=child.environment(), process_group=0, limit=1 << 20
        )
        assert process.stdin
        assert process.stdout
        link, self._shadow, fault = Link(process.stdout, process.stdin.transport), Shadow(self._fanout), None
        try:
            await self._work_with(process, link)
        except* (TimeoutError, EOFError) as faults:
            fault = faults.exceptions[0]
        finally:
            self._link, self._changes, self._taking_back = None, None, self.courier is not None
            await self._end(process, link, has_gone=isinstance(fault, EOFError))
            await self._take_back()
        if fault:
            cause = f"it ended with status {process.returncode}" if isinstance(fault, EOFError) else "it hangs"
            raise ChildProcessError(f"{cause}; meanwhile the service tells everyone itself")

    async def _work_with(self, process: asyncio.subprocess.Process, link: Link) -> None:
        """Until the courier fails, or is idle and no longer wanted."""
        await self._brief(link)
        async with asyncio.timeout(STARTING_S):
            while await self._hear(link) != "state":
                pass
        async with asyncio.TaskGroup() as group:
            tasks = [*map(group.create_task, (self._keep_hearing(link), self._watch_over(link), self._shadow.run()))]
            await self._hand_over(process)
            while True:
                self._news.clear()
                await self._forward(link)
                if not self._wants_courier() and await self._ask(link, "drain", 0.0, False):
                    break
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(BEAT_S):
                        await self._news.wait()
            for task in tasks:
                task.cancel()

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
        while any(lane.busy for name, lane in self._lanes.items() if name not in _OWN_LANES):  # noqa: ASYNC110
            await asyncio.sleep(_LOOK_S)
        log.info("a courier tells %d recipients, as process %d", len(self._roster.others), process.pid)
        self.courier = process
        self._roster.keep_to(self._slot_of, 1 << SERVICE)
        for name in self._lanes.keys() - _OWN_LANES:
            self._lanes[name].wake_all()  # The retries find that they are the courier's, and end.

    async def _forward(self, link: Link) -> None:
        """Send each earthquake's newest revision, once its triggers have left and it is in the outbox."""
        async with self._forwarding:
            shadow, events = self._shadow, self._fanout.events
            while behind := [event for event in events.values() if shadow.latest(event) is not event.bulletin]:
                await self._fanout.pacer.triggers.passed()
                await self._journal.committed(HEAD_START_S)
                for event in filter(shadow.latest, behind):
                    link.send("revision", _packed(event.bulletin), event.bulletin.status)
                    shadow.note_given(event, event.bulletin)
                # One at a time and the newest first, since a new courier has the last hour's to learn.
                unknowns = itertools.filterfalse(shadow.latest, behind)
                if unknown := max(unknowns, key=lambda event: event.bulletin.solution.issued_at, default=None):
                    latest = unknown.bulletin
                    link.send("event", await self._handover(unknown))
                    shadow.note_given(unknown, latest)

    async def _handover(self, event: Event) -> bytes:
        latest, earlier, threads = event.bulletin, event.before_restart, dict(event.threads)

        def make() -> bytes:
            theirs = (name for name in threads if self._slot_of(name) == COURIER)
            record = {(name, target): one.told for name in theirs for target, one in threads[name].items()}
            return pack(Handover(latest.status, [*map(_packed, earlier)], _packed(latest), record))

        return await asyncio.wrap_future(self._packer.submit(make))

    async def _watch_over(self, link: Link) -> None:
        """It counts beats and not seconds, lest a pause of this process be taken for the courier's silence."""
        self._silent_beats = 0
        while self._silent_beats < SILENCE_S / BEAT_S and link.unsent_bytes < MOST_UNSENT_BYTES:
            await asyncio.sleep(BEAT_S)
            self._silent_beats += 1
        raise TimeoutError

    async def _keep_hearing(self, link: Link) -> None:
        while True:
            await self._hear(link)
            self._silent_beats = 0

    async def _hear(self, link: Link) -> str:
        """Act on one message, and give its word."""
        word, arguments = await link.receive()
        if word == "attempts":
            self._store.submit(deliveries.save_text, *arguments)
            self._shadow.note_done(*arguments)
        elif word == "state":
            (self._theirs,) = arguments
        elif word == "change":
            self._roster.adopt(*arguments)
        elif word == "log":
            logging.getLogger(arguments[0]).log(arguments[1], "%s", arguments[2])
        elif (answer := self._answers.get(arguments[0])) and not answer.done():
            answer.set_result(arguments[1])
        return word

    async def _end(self, process: asyncio.subprocess.Process, link: Link, *, has_gone: bool) -> None:
        """Hear its last words, and see that it is dead."""
        try:
            with contextlib.suppress(TimeoutError, ProcessLookupError):
                async with asyncio.timeout(1):
                    if not has_gone:
                        process.kill()
                    with contextlib.suppress(EOFError):
                        while True:
                            await self._hear(link)
                    await process.wait()
        finally:
            link.close()
            with contextlib.suppress(ProcessLookupError):
                process.kill()

    async def _take_back(self) -> None:
        for name, theirs in self._theirs.items():
            self._lanes[name].counts.update({key: theirs[key] for key in COUNTERS})
        self._theirs, self.courier = {}, None
        for answer in self._answers.values():
            if not answer.done():
                answer.set_result(False)
        await self._shadow.conclude()
        self._roster.keep_to(self._slot_of, _BOTH)
        self._taking_back = False
        self._fanout.look_again()


def _packed(bulletin: Bulletin) -> bytes:
    return codec.pack(replace(bulletin.update, solution=replace(bulletin.solution, arrivals=())))


def _packed_listing(settings: NotifySettings, targets: frozenset[str], listed: dict[str, Member]) -> bytes:
    sections = {name: getattr(settings, name) for name in NotifySettings.model_fields}
    own = NotifySettings.model_construct(**sections | {"recipient": (), "recipients": None, "mqtt": None})
    return pack(Listing(own, targets, listed))
