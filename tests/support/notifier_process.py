"""A notifier in a process of its own, to be killed or starved of disk: ``FOLDER [full]``."""

import asyncio
import json
import resource
import sys
from pathlib import Path

from eew.notify.notifier import Notifier
from eew.notify.settings import NotifySettings
from eew.store.database import Store
from tests.support.updates import TARGETS, update


async def main(folder):
    settings = NotifySettings.model_validate(json.loads((folder / "settings.json").read_text()))
    async with Store(folder / "db") as store, Notifier(settings, TARGETS, store) as notifier:
        notifier.publish(update(lead_s=600), "actual")
        await store.flush()
        print(json.dumps(store.state()), flush=True)
        await asyncio.sleep(300)


if __name__ == "__main__":
    if sys.argv[2:] == ["full"]:
        resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))
    asyncio.run(main(Path(sys.argv[1])))
