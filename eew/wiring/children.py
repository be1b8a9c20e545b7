"""The main process's children: started, watched, replaced when they die or hang, and stopped."""

import asyncio
import contextlib
import logging
import pickle
import socket
from collections.abc import Callable
from dataclasses import replace

from eew.bus.core import Topic
from eew.replay.record import Record
from eew.service import child
from eew.stations.types import Inventory
from eew.wiring.child_roles import BULK, WEB, Brief
from eew.wiring.machine import Machine

log = logging.getLogger(__name__)

STARTING_S = 600
HUNG_S = 10
"""A child that has been given up for silent for this long is killed, and another started."""
STOPPING_S = 15.0
_HEARD_BY_ALL: tuple[Topic, ...] = ("update", "told", "kept", "beat", "reload")
_TOPICS: dict[str, tuple[Topic, ...]] = {BULK: _HEARD_BY_ALL, WEB: (*_HEARD_BY_ALL, "waves", "stations", "network")}


class Children:
    """Web always runs, on the listening socket. A bulk worker does while the list of recipients is long."""

    def __init__(self, machine: Machine, listener: socket.socket) -> None:
        self._machine, self._node, self._listener = machine, machine.node, listener

    def start(self) -> None:
        """Until the bulk worker is ready, and whenever it fails, the main process tells everyone itself."""
        self._node.supervisor.start(WEB, lambda: self._run(WEB, lambda: True))
        self._node.supervisor.start(BULK, self._keep_bulk_worker)

    async def until_web_is_up(self) -> None:
        """Or until it has failed, which must not keep the service from warning."""
        while not (self._is_heard(WEB) or self._node.supervisor.states[WEB].restarts):  # noqa: ASYNC110
            await asyncio.sleep(0.05)

    async def stop(self) -> None:
        """Let each finish its work."""
        await self._node.supervisor.stop(WEB, BULK, timeout_s=STOPPING_S + 5)

    async def _keep_bulk_worker(self) -> None:
        while True:
            if self._wants_bulk_worker():
                await self._run(BULK, self._wants_bulk_worker)
            await asyncio.sleep(1)

    def _wants_bulk_worker(self) -> bool:
        return 0 < self._node.config.alerts.courier_from <= self._machine.deliver.notifier.roster.bulk

    def _is_heard(self, name: str) -> bool:
        return any(beat.name == name for beat in self._node.peers.beats.values())

    async def _run(self, name: str, is_wanted: Callable[[], bool]) -> None:
        """Run a child for as long as it is wanted. Raises ``ChildProcessError`` if it fails."""
        ours, theirs = socket.socketpair()
        with ours:
            with theirs:
                sockets = [theirs.fileno(), *[self._listener.fileno()] * (name == WEB)]
                brief = await asyncio.to_thread(self._brief, name, sockets)
                process = await asyncio.create_subprocess_exec(
                    *child.command("eew.wiring.child_roles", name),
                    stdin=asyncio.subprocess.PIPE,
                    stdout=2,
                    pass_fds=sockets,
                    env=child.environment(),
                    process_group=0,
                )
            assert process.stdin
            process.stdin.write(brief)
            process.stdin.close()
            talking = asyncio.create_task(self._machine.bus.serve(ours, _TOPICS[name]))
            try:
                await self._watch(name, talking, is_wanted)
            finally:
                await self._end(name, process, talking)

    async def _watch(self, name: str, talking: asyncio.Task[None], is_wanted: Callable[[], bool]) -> None:
        """It counts looks and not seconds, lest a pause of this process be taken for the child's silence."""
        looks_left = STARTING_S
        while is_wanted():
            await asyncio.wait([talking], timeout=1)
            looks_left = HUNG_S if self._is_heard(name) else looks_left - 1
            if talking.done() or not looks_left:
                raise ChildProcessError("it has ended" if talking.done() else "it hangs")

    async def _end(self, name: str, process: asyncio.subprocess.Process, talking: asyncio.Task[None]) -> None:
        """One that is working may finish what it is doing. One that is starting or hangs is not waited for."""
        is_working = self._is_heard(name) or talking.done()
        talking.add_done_callback(lambda _: self._node.peers.forget(name))
        try:
            with contextlib.suppress(ProcessLookupError, TimeoutError):
                process.terminate()
                await asyncio.wait_for(process.wait(), STOPPING_S if is_working else 0)
        finally:
            with contextlib.suppress(ProcessLookupError):
                process.kill()
            talking.cancel()
            await asyncio.wait([talking, asyncio.create_task(process.wait())], timeout=2)

    def _brief(self, name: str, sockets: list[int]) -> bytes:
        """A child is given the setup in force, which the files may no longer hold, without a replay's waveforms."""
        setup = self._node.setup
        # Copies, since an inventory that is in use fills its caches while it is being pickled.
        own, nothing = Inventory(setup.inventory), Inventory(())
        records = {
            label: Record(one.name, nothing, (), synthetic=one.synthetic) for label, one in setup.records.items()
        }
        key, level = self._machine.key.private_bytes_raw(), logging.getLogger("eew").getEffectiveLevel()
        return pickle.dumps(
            tuple(Brief(name, replace(setup, inventory=own, records=records), self._node.reread, key, sockets, level))
        )
