from contextlib import asynccontextmanager

import pytest
import trustme

from eew.notify.notifier import Notifier
from eew.notify.settings import NotifySettings
from eew.store.database import Store
from tests.support.mailbox import Mailbox
from tests.support.mosquitto import Mosquitto
from tests.support.twilio import Twilio
from tests.support.updates import TARGETS
from tests.support.webhooks import Receiver


@pytest.fixture
async def receiver():
    async with Receiver() as server:
        yield server


@pytest.fixture
async def twilio():
    async with Twilio() as server:
        yield server


@pytest.fixture
async def mailbox():
    async with Mailbox() as server:
        yield server


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as server:
        yield server


@pytest.fixture
def authority(tmp_path):
    """A certificate authority, with its ``file`` and a ``certificate`` for loopback."""
    ca = trustme.CA()
    ca.file, ca.certificate = tmp_path / "ca.pem", ca.issue_cert("127.0.0.1")
    ca.cert_pem.write_to_path(ca.file)
    return ca


@pytest.fixture
def notifying():
    """``async with notifying(recipient, ..., section=...) as notifier``; ``path`` keeps the store in a file."""

    @asynccontextmanager
    async def start(*recipients, path=None, key=None, broker=None, **sections):
        # Generous, so that a loaded machine does not turn one delivery into two.
        sections = {"webhook": {}} | sections
        for name in sections.keys() & {"webhook", "twilio", "smtp"}:
            sections[name] = {"timeout_s": 60} | sections[name]
        settings = NotifySettings.model_validate({"recipient": recipients, **sections})
        async with (
            Store(path) as store,
            Notifier(settings, TARGETS, store, key=key, broker=broker, drain_s=0) as notifier,
        ):
            notifier.store = store
            yield notifier

    return start
