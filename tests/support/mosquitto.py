"""A real Mosquitto on loopback, and a subscriber that keeps what it hears."""

import asyncio
import getpass
import json
import socket
import subprocess
import threading
import time
from contextlib import asynccontextmanager, contextmanager

import aiomqtt
from paho.mqtt import client as paho

from tests.support.places import free_port, program


class Mosquitto:
    """A context manager that can be stopped and started again on the same port.

    ``users`` maps names to passwords; ``certificate`` is a trustme certificate for 127.0.0.1.
    """

    def __init__(self, folder, users=None, certificate=None):
        self.port = free_port()
        self._process = None
        self._config = folder / f"mosquitto-{self.port}.conf"
        lines = [f"user {getpass.getuser()}", "set_tcp_nodelay true", f"listener {self.port} 127.0.0.1"]
        lines.append(f"allow_anonymous {'false' if users else 'true'}")
        if users:
            passwords = folder / f"passwords-{self.port}"
            passwords.write_text("".join(f"{name}:{password}\n" for name, password in users.items()))
            subprocess.run([program("mosquitto_passwd"), "-U", passwords], check=True, capture_output=True)
            lines.append(f"password_file {passwords}")
        if certificate:
            pem = folder / f"broker-{self.port}.pem"
            certificate.private_key_and_cert_chain_pem.write_to_path(pem)
            lines += [f"certfile {pem}", f"keyfile {pem}"]
        self._config.write_text("\n".join(lines) + "\n")

    @property
    def settings(self):
        return {"host": "127.0.0.1", "port": self.port}

    def start(self):
        self._process = subprocess.Popen([program("mosquitto"), "-c", self._config], stderr=subprocess.DEVNULL)
        deadline = time.monotonic() + 30
        while self._process.poll() is None and time.monotonic() < deadline:
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", self.port)) == 0:
                    return self
            time.sleep(0.02)
        self.stop()
        raise RuntimeError("Mosquitto did not start")

    def stop(self):
        self._process.kill()
        self._process.wait()

    @contextmanager
    def subscriber(self, topic):
        """Subscribes without yielding to the event loop. Yields a list of paho messages, filled by a thread."""
        messages, ready = [], threading.Event()
        client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        client.on_message = lambda _, __, message: messages.append(message)
        client.on_subscribe = lambda *_: ready.set()
        client.connect("127.0.0.1", self.port)
        client.subscribe(topic, qos=1)
        client.loop_start()
        try:
            assert ready.wait(30)
            yield messages
        finally:
            client.disconnect()
            client.loop_stop()

    __enter__ = start

    def __exit__(self, *_):
        self.stop()


class Heard(list):
    """aiomqtt messages, in order of arrival."""

    def on(self, topic):
        """The JSON bodies on one topic."""
        return [json.loads(message.payload) for message in self if message.topic.value == topic]

    def topics(self):
        return [message.topic.value for message in self if message.topic.value != "eew/heartbeat"]


@asynccontextmanager
async def subscribed(port, topic="#", **options):
    """Yields a :class:`Heard` that grows in the background."""
    heard = Heard()

    async def collect():
        async for message in client.messages:
            heard.append(message)

    async with aiomqtt.Client("127.0.0.1", port, timeout=30, **options) as client:
        await client.subscribe(topic, qos=1)
        task = asyncio.create_task(collect())
        try:
            yield heard
        finally:
            task.cancel()
            await asyncio.gather(task, return_exceptions=True)
