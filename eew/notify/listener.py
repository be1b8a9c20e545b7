"""The reference subscriber: stays connected, screens what comes, acts once, and notices silence."""

import asyncio
import contextlib
import json
import logging
import os
import secrets
import subprocess
import sys
import time
from collections.abc import Coroutine
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import aiomqtt

from eew.errors import UserError
from eew.notify.listener_state import read_state, session_id, write_state
from eew.notify.mqtt_client import MISSED_BEATS, broker_tls, make_client, reconnect_wait_s
from eew.notify.screening import Screen, Verdict, environment
from eew.notify.settings import MqttSettings
from eew.notify.topics import HEARTBEAT
from eew.times import iso

log = logging.getLogger(__name__)

COMMAND_TIMEOUT_S = 300.0
PARTING_S = 5.0
MAX_COMMANDS = 32
ALARM_RINGS = 20
_ROUTINE = (
    "a repeat",
    "below the threshold",
    "cancels nothing acted on",
    "the service is starting",
    "another process can warn",
)
_BAD_CREDENTIALS = (4, 5, 134, 135)


@dataclass(frozen=True)
class Actions:
    """Shell commands. With none for a trigger, the terminal's bell rings."""

    trigger: str | None = None
    drill: str | None = None
    cancel: str | None = None
    lost: str | None = None
    restored: str | None = None


class Listener:
    """Prints a line of JSON for everything that it acts on.

    ``silence_s`` overrides the heartbeat's own expiry. Under a ``session`` name, the broker keeps what comes while the
    link is down; the screen makes that safe, by dropping whatever has expired.
    """

    def __init__(
        self,
        broker: MqttSettings,
        screen: Screen,
        actions: Actions,
        state_file: Path | None = None,
        silence_s: float | None = None,
        session: str | None = None,
    ) -> None:
        self._broker = broker
        self._screen = screen
        self._actions = actions
        self._state_file = state_file
        self._silence_s = silence_s
        self._tls = broker_tls(broker)
        self._session = bool(session)
        self._alive: bool | None = None
        self._ever_connected = False
        self._watchdog: asyncio.TimerHandle | None = None
        self._tasks: set[asyncio.Task[None]] = set()
        self._saving = asyncio.Lock()
        self._complained_at: dict[str, float] = {}
        self._secret = read_state(state_file, screen) if state_file else None
        self._identifier = session_id(session, self._secret) if session else f"eew-listen-{secrets.token_hex(6)}"

    async def run(self) -> None:
        """Listen until cancelled. Raises ``UserError`` if the broker refuses the credentials from the start."""
        self._expect_beat(MISSED_BEATS * self._broker.heartbeat_s)
        failures = 0
        try:
            while True:
                try:
                    async with make_client(self._broker, self._tls, self._identifier, session=self._session) as client:
                        failures = 0
                        await self._listen(client)
                except aiomqtt.MqttError as error:
                    self._report(error, first=not failures)
                failures += 1
                await asyncio.sleep(reconnect_wait_s(failures))
        finally:
            if self._watchdog:
                self._watchdog.cancel()
            if self._tasks:
                await asyncio.wait(self._tasks, timeout=PARTING_S)

    def _report(self, error: aiomqtt.MqttError, *, first: bool) -> None:
        where = f"{self._broker.host}:{self._broker.port}"
        if not self._ever_connected and getattr(error, "rc", None) in _BAD_CREDENTIALS:
            raise UserError(f"{where} refuses this user; give --username, and the password in EEW_MQTT_PASSWORD")
        if first:
            log.warning("no broker at %s (%s); trying again", where, error)

    async def _listen(self, client: aiomqtt.Client) -> None:
        wanted = list(self._screen.topics())
        # At QoS 0, heartbeats do not pile up in a session.
        granted = await client.subscribe([(topic, int(topic != HEARTBEAT)) for topic in wanted])
        for topic, code in zip(wanted, granted, strict=False):
            if getattr(code, "is_failure", False):
                log.error("the broker does not let this user read %s", topic)
        self._ever_connected = True
        log.info("listening on %s", ", ".join(wanted))
        async for message in client.messages:
            payload = message.payload if isinstance(message.payload, bytes) else b""
            before = dict(self._screen.acted)
            self._act(self._screen.judge(message.topic.value, payload, message.retain, time.time()))
            if self._state_file and self._screen.acted != before:
                self._spawn(self._save(self._state_file))

    def _act(self, verdict: Verdict) -> None:
        if verdict.action == "drop":
            self._complain(verdict.reason)
        elif verdict.action == "offline":
            self._lose(verdict.reason)
        elif verdict.action == "alive":
            self._expect_beat(MISSED_BEATS * verdict.fields["interval_s"])
            if not self._alive:
                self._do("restored" if self._alive is False else "watching", {})
            self._alive = True
        else:
            is_drill = verdict.fields["status"] != "actual"
            name = {"trigger": "drill", "cancel": "drill-cancel"}[verdict.action] if is_drill else verdict.action
            self._do(name, verdict.fields)

    def _complain(self, reason: str) -> None:
        kind, now = reason[:12], time.monotonic()
        if reason not in _ROUTINE and now >= self._complained_at.get(kind, -10.0) + 10:
            self._complained_at[kind] = now
            log.warning("a message was dropped: %s", reason)

    def _expect_beat(self, within_s: float) -> None:
        if self._watchdog:
            self._watchdog.cancel()
        wait_s = self._silence_s or within_s
        self._watchdog = asyncio.get_running_loop().call_later(wait_s, self._lose, f"no heartbeat for {wait_s:g} s")

    def _lose(self, reason: str) -> None:
        if self._alive is not False:
            log.error("%s: no warning can be expected", reason)
            self._do("lost", {"reason": reason})
        self._alive = False

    def _do(self, action: str, fields: dict[str, Any]) -> None:
        line = {"action": action, "at": iso(time.time()), **fields}
        command = getattr(self._actions, action, None)
        if command and (action == "trigger" or len(self._tasks) < MAX_COMMANDS):
            # Started before the line is printed, since printing waits for whoever reads it.
            if process := _start(command, line):
                self._spawn(_watch(action, process))
        elif action in ("trigger", "drill") and not self._actions.trigger:
            self._spawn(_ring(f"{'EXERCISE: ' * (action == 'drill')}EARTHQUAKE at {fields['target']!r}"))
        with contextlib.suppress(OSError):  # A log that has filled its disk must not stop the next trigger.
            print(json.dumps(line), flush=True)

    def _spawn(self, work: Coroutine[None, None, None]) -> None:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    async def _save(self, path: Path) -> None:
        try:
            async with self._saving:
                acted, origins = dict(self._screen.acted), dict(self._screen.origins)
                await asyncio.to_thread(write_state, path, acted, origins, self._secret)
        except OSError as error:
            log.error("%s cannot be written: %s", path, error.strerror)


def _start(command: str, line: dict[str, Any]) -> subprocess.Popen[bytes] | None:
    """The command may be halfway through closing a valve, so nothing that stops the listener may stop it.

    Hence a session of its own, and not asyncio's subprocesses, which are killed when their owner exits.
    """
    try:
        process = subprocess.Popen(
            command,
            shell=True,
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=2,
            env=os.environ | environment(line),
            start_new_session=True,
        )
    except (OSError, ValueError) as error:
        log.error("the %s command cannot be started: %s", line["action"], error)
        return None
    if process.stdin:
        with contextlib.suppress(OSError), process.stdin as pipe:  # A line fits the pipe, whether or not it is read.
            pipe.write(json.dumps(line).encode() + b"\n")
    return process


async def _watch(action: str, process: subprocess.Popen[bytes]) -> None:
    deadline = time.monotonic() + COMMAND_TIMEOUT_S
    while process.poll() is None and time.monotonic() < deadline:  # noqa: ASYNC110
        await asyncio.sleep(0.05)
    if process.returncode is None:
        log.error("the %s command is still running after %g s", action, COMMAND_TIMEOUT_S)
    elif process.returncode:
        log.error("the %s command failed with exit status %d", action, process.returncode)


async def _ring(text: str) -> None:
    log.critical("%s: drop, cover and hold on", text)
    for _ in range(ALARM_RINGS if sys.stderr.isatty() else 1):
        print("\a", end="", file=sys.stderr, flush=True)
        await asyncio.sleep(0.25)
