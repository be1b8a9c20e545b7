import pytest

from eew.replay.record import open_record
from tests.support.service import OPERATOR, RIDGECREST, running
from tests.support.webhooks import Receiver


@pytest.fixture(autouse=True)
def _no_token_from_the_shell(monkeypatch):
    monkeypatch.delenv("EEW_OPERATOR_TOKEN", raising=False)


@pytest.fixture
async def hooks():
    async with Receiver() as receiver:
        yield receiver


@pytest.fixture
async def rig(tmp_path, hooks):
    """A service with an operator, and two webhooks for Los Angeles: ``real``, and ``drills``, which takes both."""
    recipients = [
        hooks.recipient("real", targets=["Los Angeles"]),
        hooks.recipient("drills", targets=["Los Angeles"], exercises=True),
    ]
    async with running(tmp_path, RIDGECREST | OPERATOR | {"recipient": recipients}) as running_rig:
        yield running_rig


@pytest.fixture(scope="session")
def ridgecrest():
    return open_record(None)
