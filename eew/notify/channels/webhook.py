"""Webhooks, signed as Standard Webhooks."""

import hmac
import time
from base64 import b64encode
from collections.abc import Callable, Iterable
from functools import lru_cache

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from eew.notify.cap import CapWriter
from eew.notify.channels.http import HttpChannel, parse_url
from eew.notify.messages import Message, Notice
from eew.notify.plan import Member
from eew.notify.settings import WebhookSettings, webhook_key


def signature(keys: Iterable[bytes], signed: bytes) -> str:
    """A ``v1`` signature for each key, so that a receiver may hold the old secret or the new."""
    return " ".join("v1," + b64encode(hmac.digest(key, signed, "sha256")).decode() for key in keys)


class WebhookChannel(HttpChannel):
    """A recipient without a secret gets a ``v1a`` signature, by the service's Ed25519 key."""

    def __init__(
        self,
        settings: WebhookSettings,
        key: Ed25519PrivateKey,
        cap: CapWriter,
        members: Callable[[], Iterable[Member]] = tuple,
    ) -> None:
        super().__init__(settings, members)
        self._cap = cap
        self._key_of = lru_cache(maxsize=100_000)(webhook_key)
        self._sign = lru_cache(maxsize=256)(lambda signed: "v1a," + b64encode(key.sign(signed)).decode())

    async def send(self, member: Member, message: Message | Notice) -> None:
        """POST the alert, in JSON or CAP."""
        recipient, timestamp = member.recipient, str(int(time.time()))
        is_cap = recipient.format == "cap"
        body = self._cap.document(message) if is_cap else message.body
        signed = f"{message.id}.{timestamp}.".encode() + body
        secrets = recipient.secret
        headers = {
            "Content-Type": "application/cap+xml" if is_cap else "application/json",
            "webhook-id": message.id,
            "webhook-timestamp": timestamp,
            "webhook-signature": signature(map(self._key_of, secrets), signed) if secrets else self._sign(signed),
        }
        await self.post(member, parse_url(recipient.address), body, headers)
