"""Emails an earthquake's map to the subscribers whose place it shook, and to the addresses of ``maps.email``."""

import asyncio
import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from eew.console.letters import word
from eew.console.maps import DRAWING
from eew.console.subscriptions import link_to
from eew.console.worker import Worker
from eew.errors import UserError
from eew.notify.notifier import Attachment, DeliveryError
from eew.service.web import Web
from eew.store import events, subscribers

log = logging.getLogger(__name__)

_AT_ONCE = 2


async def mail_map(service: Web, worker: Worker, event_id: str, folder: Path) -> None:
    """Each address gets one email. One that fails does not hold back the rest."""
    config = service.config
    people = await service.store.read(subscribers.reachable) if config.smtp else []
    if not people and not config.maps.email:
        return
    followed = {person.target for person in people}
    targets = [target for target in service.setup.targets if target.name in followed]
    about, summary, shaking, picture = await worker.run(f"{DRAWING}:letter", folder, targets, urgent=True)
    event = await service.store.read(events.summary, event_id)
    if event is None or event["state"] == "cancelled":
        return
    base = config.http.public_url
    tail = [summary, *([f"{base.rstrip('/')}/#/event/{event_id}"] if base else [])]
    letters = dict(_for_subscribers(people, shaking, tail, base))
    if about["max_mmi"] >= config.maps.email_min_mmi:
        language = config.alerts.language
        letters = dict.fromkeys(config.maps.email, (language, [word(language, "map_note"), *tail])) | letters
    waiting, attachment = iter(letters.items()), Attachment(f"{event_id}.png", "image/png", picture)
    failures: list[Exception] = []

    async def send() -> None:
        for address, (language, paragraphs) in waiting:
            subject = word(language, "map_subject", title=about["title"])
            try:
                await service.notifier.send_email(address, subject, "\n\n".join(paragraphs), [attachment])
            except (UserError, DeliveryError) as error:
                failures.append(error)

    await asyncio.gather(*(send() for _ in range(_AT_ONCE)))
    if failures:
        log.warning("%d emails of the map of %s failed, the last with: %s", len(failures), event_id, failures[-1])
    if letters:
        service.audit("eew", "email map", event_id=event_id, sent=len(letters) - len(failures), failed=len(failures))


def _for_subscribers(
    people: list[subscribers.Subscriber], shaking: dict[str, dict[str, Any]], tail: list[str], base: str | None
) -> Iterator[tuple[str, tuple[str, list[str]]]]:
    for person in people:
        there, language = shaking.get(person.target or ""), person.language
        if there and there["mmi"] >= person.min_mmi:
            values = {"place": person.target, "intensity": there["intensity"], "pga_gal": f"{there['pga_gal']:.3g}"}
            leave = [word(language, "unsubscribe", link=link_to(base, person))] if base else []
            head = [word(language, "map_note"), word(language, "map_place", **values)]
            yield person.address, (language, [*head, *tail, *leave])
