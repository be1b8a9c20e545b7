"""The public's own subscriptions by email. Nothing is sent to an address but one request to confirm, until it has."""

import asyncio
import logging
import secrets
import time

from eew.console.letters import word
from eew.errors import Unavailable, UserError
from eew.notify.notifier import DeliveryError
from eew.notify.settings import Language, email_address
from eew.service.web import Web
from eew.store import subscribers
from eew.store.subscribers import Subscriber

log = logging.getLogger(__name__)

CONFIRM_WITHIN_S = 86_400.0
MOST_UNCONFIRMED = 3
"""For one address in a day, so that nobody can be pestered through us."""
MOST_PLACES = 10


def link_to(public_url: str, subscriber: Subscriber) -> str:
    """The page that confirms and unsubscribes. The key follows a ``#``, which browsers send to no server or log."""
    return f"{public_url.rstrip('/')}/#/subscription/{subscriber.key}"


class Subscriptions:
    """A subscription's key, which only its mailbox has seen, is all that is needed to manage it."""

    def __init__(self, service: Web) -> None:
        self._service = service
        self._changing = asyncio.Lock()

    async def request(self, address: str, target: str | None, min_mmi: float, language: Language) -> None:
        """Email a link. Whether the address was known already is not given away."""
        service, now = self._service, time.time()
        try:
            address = email_address(address.strip())
        except ValueError as error:
            raise UserError(str(error)) from None
        self._check_target(target)
        new = Subscriber(secrets.token_hex(6), secrets.token_urlsafe(24), address, target, min_mmi, language, now, None)
        if not await service.store.write(subscribers.add, new, now - CONFIRM_WITHIN_S, MOST_UNCONFIRMED):
            return
        text = word(language, "confirm", link=self._link(new))
        try:
            await service.notifier.send_email(address, word(language, "confirm_subject"), text)
        except DeliveryError as error:
            log.warning("a request to confirm a subscription was not sent: %s", error)
            await service.store.write(subscribers.remove, new.id)
            raise Unavailable("the email could not be sent; check the address, or try again later") from None

    async def find(self, key: str) -> Subscriber | None:
        """The subscription of a key, unless it lapsed or was ended."""
        return await self._service.store.read(subscribers.by_key, key, time.time() - CONFIRM_WITHIN_S)

    async def confirm(self, key: str) -> Subscriber | None:
        """Begin the warnings, in place of an earlier subscription of this address to this place."""
        service = self._service
        async with self._changing:
            if (new := await self.find(key)) is None or new.confirmed_at is not None:
                return new
            held = await service.store.read(subscribers.confirmed_for, new.address)
            replaced = [old for old in held if old.target == new.target]
            if not replaced:
                await self._check_room(len(held))
            self._check_target(new.target)
            await service.notifier.remove_recipient(new.recipient)  # left by a confirmation that was cut short
            if new.target is not None:
                await service.notifier.add_recipient(self._recipient(new))
            await service.store.write(subscribers.confirm, new.id, time.time())
            for old in replaced:
                await self._remove(old)
        service.audit(new.recipient, "subscribe", target=new.target)
        return await self.find(key)

    async def end(self, key: str) -> bool:
        """Unsubscribe, and forget the address. False if there is no such subscription."""
        async with self._changing:
            if (subscriber := await self.find(key)) is None:
                return False
            await self._remove(subscriber)
        self._service.audit(subscriber.recipient, "unsubscribe")
        return True

    def _link(self, subscriber: Subscriber) -> str:
        return link_to(self._service.config.http.public_url or "", subscriber)

    def _recipient(self, new: Subscriber) -> dict[str, object]:
        fields = {"name": new.recipient, "channel": "email", "address": new.address, "targets": [new.target]}
        return {**fields, "min_mmi": new.min_mmi, "language": new.language, "unsubscribe_url": self._link(new)}

    def _check_target(self, target: str | None) -> None:
        if target is not None and all(known.name != target for known in self._service.setup.targets):
            raise UserError(f"{target!r} is not among the places that this service warns")

    async def _check_room(self, places: int) -> None:
        if places >= MOST_PLACES:
            raise UserError(f"one address can follow at most {MOST_PLACES} places")
        if await self._service.store.read(subscribers.count) >= self._service.config.subscriptions.max_subscribers:
            raise UserError("this service has as many subscribers as it can warn")

    async def _remove(self, subscriber: Subscriber) -> None:
        await self._service.notifier.remove_recipient(subscriber.recipient)
        await self._service.store.write(subscribers.remove, subscriber.id)
