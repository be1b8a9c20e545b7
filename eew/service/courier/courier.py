"""The courier's process. It keeps nothing: the service gives it all that it knows, and records all that it does."""

import asyncio
import contextlib
import logging
import os
import signal
import sys

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from eew.engine.alerts import Status
from eew.notify.bulletin import Bulletin
from eew.notify.journal import History
from eew.notify.notifier import Notifier
from eew.notify.roster import Change
from eew.service import child, process
from eew.service.courier.link import BEAT_S, COURIER, Handover, Link, Listing, slot_of, unpack
from eew.store import codec, deliveries
from eew.store.database import Store

NICENESS = 10
"""Where cores are short, the engine and the triggers come first."""


class Courier(Notifier):
    """Tells everyone but the shutdown triggers."""

    def __init__(self, link: Link, store: Store, key: bytes, listing: bytes, added: bytes) -> None:
        settings, targets, listed = unpack(listing)
        super().__init__(settings, (), store, key=Ed25519PrivateKey.from_private_bytes(key), drain_s=0)
        self._link = link
        self._roster.replace(settings, targets, listed)
        self._roster.restore(*unpack(added))
        self._roster.keep_to(lambda name: slot_of(self._roster.members.get(name)), 1 << COURIER)
        self._roster.on_change = lambda change: link.send("change", change)
        self._journal.is_kept, self._journal.on_attempts = False, self._report

    async def _restore(self) -> bool:
        return True  # Its store is empty, and must not replace what the service gave it.

    async def serve(self) -> None:
        """Do as the service says, until it has gone. A fault ends the process, and so hands the work back."""
        async with asyncio.TaskGroup() as errands:
            errands.create_task(self._keep_beating())
            while True:
                word, arguments = await self._link.receive()
                if slow := getattr(self, f"_on_{word}")(*arguments):
                    errands.create_task(slow)

    def _on_event(self, packed: bytes) -> None:
        status, before_restart, latest, record = Handover(*unpack(packed))
        bulletins = [Bulletin(codec.unpack(update), status) for update in (*before_restart, latest)]
        self._fanout.resume(History(bulletins, record), after_restart=bool(before_restart))
        self._fanout.accept(bulletins[-1])
        self._fanout.look_again()

    def _on_revision(self, update: bytes, status: Status) -> None:
        self.publish(codec.unpack(update), status)

    def _on_change(self, change: Change) -> None:
        self._roster.adopt(change)

    async def _on_reload(self, number: int, listing: bytes) -> None:
        async with self._reloading:
            await self._take_up(*Listing(*await asyncio.to_thread(unpack, listing)))
        self._link.send("answer", number, True)

    async def _on_drain(self, number: int, timeout_s: float, retries: bool) -> None:
        done = await self.drain(timeout_s, retries=retries)
        self._journal.hand_over()
        self._link.send("state", self.state())
        self._link.send("answer", number, done)

    def _report(self, attempts: list[deliveries.Attempt]) -> None:
        self._link.send("attempts", deliveries.as_text(attempts))

    async def _keep_beating(self) -> None:
        while True:
            self._link.send("state", self.state())
            await asyncio.sleep(BEAT_S)


class _ToService(logging.Handler):
    def __init__(self, link: Link) -> None:
        super().__init__()
        self._link, self._loop = link, asyncio.get_running_loop()

    def emit(self, record: logging.LogRecord) -> None:
        self._loop.call_soon_threadsafe(self._link.send, "log", record.name, record.levelno, self.format(record))


async def _serve() -> None:
    loop, reader = asyncio.get_running_loop(), asyncio.StreamReader(1 << 20)
    await loop.connect_read_pipe(lambda: asyncio.StreamReaderProtocol(reader), sys.stdin.buffer)
    writer, _ = await loop.connect_write_pipe(asyncio.Protocol, child.take_output())
    link = Link(reader, writer)
    logging.basicConfig(handlers=[_ToService(link)], format="%(message)s")
    _, (key, listing, added) = await link.receive()
    async with Store() as store, Courier(link, store, key, listing, added) as courier:
        process.favour_latency(courier.is_busy)
        try:
            await courier.serve()
        except* EOFError:
            os._exit(0)  # With nobody to record it, whatever it sent now would be sent again.


if __name__ == "__main__":
    os.nice(NICENESS)
    # systemd signals every process of a unit, and the service needs this one while it drains.
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    with contextlib.suppress(EOFError):
        asyncio.run(_serve())
