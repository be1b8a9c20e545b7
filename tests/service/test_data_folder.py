"""A service whose data folder has failed still warns, and says what is wrong."""

import errno
import os

import pytest

from eew.store import recipients
from eew.store.database import Store
from tests.support.service import OPERATOR, RIDGECREST, quake, running, until
from tests.support.webhooks import Receiver


@pytest.fixture
async def hooks():
    async with Receiver() as receiver:
        yield receiver


async def stored(folder, hooks):
    async with Store(folder / "data" / "eew.sqlite") as store:
        await store.write(recipients.add, "added", hooks.recipient("added"), 0.0)
    return store.path


async def warn(folder, hooks, *names):
    """Serve until the named recipients have a warning, and give the status."""
    settings = {"recipient": [hooks.recipient("listed")], "webhook": {"allow_private_hosts": True}}
    async with running(folder, RIDGECREST | OPERATOR | settings) as rig:
        assert (await rig.post("/api/events", quake())).status_code == 201
        await until(lambda: all(map(hooks.at, names)))

        async def says_so():
            status = await rig.get("/status")
            return "the database is down" in status["reason"] and status

        return await until(says_so)


async def test_a_damaged_database_is_kept_and_the_listed_are_warned(tmp_path, hooks, caplog):
    path = await stored(tmp_path, hooks)
    path.write_bytes(damaged := bytes(100) + path.read_bytes()[100:])
    status = await warn(tmp_path, hooks, "listed")
    assert (status["store"]["state"], "not a database" in status["store"]["error"]) == ("failing", True)
    assert f"{path}: file is not a database" in caplog.text
    assert path.read_bytes() == damaged


@pytest.mark.parametrize("exists", [True, False])
async def test_a_read_only_folder_costs_no_warning(tmp_path, hooks, monkeypatch, exists):
    """Permissions do not bind root, so the system's refusals are stood in for."""

    def refusing(real, writes):
        def call(path, *arguments, **options):
            if str(path).startswith(str(tmp_path / "data")) and writes(*arguments):
                raise OSError(errno.EROFS, os.strerror(errno.EROFS), path)
            return real(path, *arguments, **options)

        return call

    if exists:
        await stored(tmp_path, hooks)
    monkeypatch.setattr(os, "open", refusing(os.open, lambda flags, *_: flags & os.O_CREAT))
    for name in ("mkdir", "utime"):
        monkeypatch.setattr(os, name, refusing(getattr(os, name), lambda *_: True))
    status = await warn(tmp_path, hooks, "listed", *["added"] * exists)
    assert "Read-only file system" in status["store"]["error"]
    assert str(tmp_path) not in str(status)
