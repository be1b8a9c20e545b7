"""Push to phones through an ntfy server."""

import time
from collections.abc import Callable, Iterable

from eew.notify.channels.http import HttpChannel, parse_url
from eew.notify.messages import Message, Notice, encode
from eew.notify.plan import Member
from eew.notify.settings import WebhookSettings
from eew.notify.wording import Wording

MAX_TEXT_BYTES = 2000
_URGENT, _HIGH, _USUAL = 5, 4, 3


class NtfyChannel(HttpChannel):
    """It publishes as JSON to the server's root, which keeps text of any script out of HTTP headers."""

    def __init__(
        self, settings: WebhookSettings, wording: Wording, members: Callable[[], Iterable[Member]] = tuple
    ) -> None:
        super().__init__(settings, members)
        self._wording = wording

    async def send(self, member: Member, message: Message | Notice) -> None:
        """Only an actual warning gets the priority that overrides a phone's quiet hours."""
        recipient = member.recipient
        url, letter = parse_url(recipient.address), self._wording.letter(recipient, message, time.time())
        priority = _USUAL
        if isinstance(message, Message) and message.status == "actual":
            priority = {"warning": _URGENT, "update": _URGENT, "cancel": _HIGH}.get(message.kind, _USUAL)
        text = letter.text.encode()[:MAX_TEXT_BYTES].decode(errors="ignore")
        body = encode({"topic": url.name, "title": letter.subject, "message": text, "priority": priority})
        headers = {"Content-Type": "application/json"}
        if recipient.secret and not url.user:
            headers["Authorization"] = f"Bearer {recipient.secret[0].get_secret_value()}"
        await self.post(member, url.parent / "", body, headers)
