import pytest

from eew.console import worker


@pytest.fixture(scope="module", autouse=True)
def _surroundings():
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("EEW_OPERATOR_TOKEN", raising=False)
        patch.setattr(worker, "NICENESS", 0)  # on a busy machine, a polite worker would never get a turn
        yield
