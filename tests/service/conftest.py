import pytest

from eew.replay.record import open_record


@pytest.fixture(scope="session")
def ridgecrest():
    return open_record(None)
