"""SMS through Twilio."""

import asyncio
import math
import time
from collections.abc import Awaitable, Mapping
from typing import Any

import aiohttp

from eew.notify import segments
from eew.notify.channels.base import Channel, DeliveryError, describe
from eew.notify.messages import Message, Notice
from eew.notify.plan import Member
from eew.notify.settings import TwilioSettings
from eew.notify.wording import Wording

OPTED_OUT = 21610
QUEUE_FULL = 21611
LEAST_VALIDITY_S = 6
AHEAD_S = 2.0
"""How much of the sender's time may lie in Twilio's queue, where a text can no longer be replaced or reordered."""
PAUSE_S = 0.5
_CAUSES = {
    20003: "the account_sid or auth_token is wrong",
    20429: "too many requests",
    21211: "the number is not valid",
    21408: "the account may not send to that country",
    OPTED_OUT: "opted out",
    QUEUE_FULL: "the sender's queue is full",
    21612: "the number cannot be reached from this sender",
    21614: "not a mobile number",
}


def is_signed(settings: TwilioSettings, form: Mapping[str, str], signature: str) -> bool:
    """Whether Twilio sent a callback. The URL is the configured one, since a proxy changes what the service sees."""
    from twilio.request_validator import RequestValidator

    if not (settings.callback_url and signature):
        return False
    validator = RequestValidator(settings.auth_token.get_secret_value())
    try:
        return bool(validator.validate(settings.callback_url, dict(form), signature))
    except (TypeError, ValueError):
        return False


class SmsChannel(Channel):
    """Paced to the sender's rate where that is known, and paused as a whole when Twilio asks."""

    window = 20
    patience_s = 0.5
    ceiling = 100
    burst = 1

    def __init__(self, settings: TwilioSettings, wording: Wording) -> None:
        self._settings = settings
        self._wording = wording
        self.timeout_s = settings.timeout_s  # The lane enforces it; the client's own timeout has no effect.
        self._paused_until = self._queue_empty_at = 0.0

    async def open(self) -> None:
        """Twilio's package loads its parts on first use, which must not be during an earthquake."""
        await asyncio.to_thread(_load_twilio)
        from twilio.http.async_http_client import AsyncTwilioHttpClient
        from twilio.rest import Client

        settings = self._settings
        self._http = AsyncTwilioHttpClient()
        account = settings.account_sid.get_secret_value(), settings.auth_token.get_secret_value()
        # An empty environment keeps TWILIO_REGION and TWILIO_EDGE from rewriting the host.
        self._client = Client(*account, http_client=self._http, environment={"": ""})
        self._client.api.base_url = settings.base_url.rstrip("/")

    async def close(self) -> None:
        """Close the pool."""
        await self._http.close()

    async def ready(self) -> None:
        """Wait out a 429, and the sender's rate."""
        while (wait_s := max(self._paused_until, self._queue_empty_at - AHEAD_S) - time.monotonic()) > 0:  # noqa: ASYNC110
            await asyncio.sleep(wait_s)

    async def send(self, member: Member, message: Message | Notice) -> str:
        """Hand a text to Twilio, valid for as long as the message is. Success means accepted, not delivered."""
        settings, now = self._settings, time.time()
        text = self._wording.sms(member.recipient, message, now)
        if settings.segments_per_s:
            takes_s = segments.count(text) / settings.segments_per_s
            self._queue_empty_at = max(self._queue_empty_at, time.monotonic()) + takes_s
        is_service = settings.sender.startswith("MG") and len(settings.sender) == 34
        options = {"messaging_service_sid" if is_service else "from_": settings.sender}
        if settings.callback_url:
            options["status_callback"] = settings.callback_url
        validity_s = min(max(math.ceil(message.expires_at - now), LEAST_VALIDITY_S), 36_000)
        create = self._client.messages.create_async
        sent = await self._call(create(to=member.recipient.address, body=text, validity_period=validity_s, **options))
        return str(sent.sid)

    async def account(self) -> tuple[str, str]:
        """The account's status and type, which costs nothing and proves the credentials."""
        found = await self._call(self._client.api.accounts(self._client.account_sid).fetch_async())
        return str(found.status), str(found.type)

    async def _call(self, request: Awaitable[Any]) -> Any:
        from twilio.base.exceptions import TwilioException, TwilioRestException

        try:
            return await request
        except TwilioRestException as error:
            cause = f"Twilio {error.code or error.status}: {_CAUSES.get(error.code, f'HTTP {error.status}')}"
            if error.status == 429:
                self._paused_until = time.monotonic() + PAUSE_S
            temporary = error.status == 429 or error.status >= 500 or error.code == QUEUE_FULL
            raise DeliveryError(cause, permanent=not temporary, block=error.code == OPTED_OUT) from None
        except aiohttp.ClientConnectorError as error:
            raise DeliveryError(f"cannot connect to Twilio: {describe(error)}") from None
        except (aiohttp.ClientError, OSError, TwilioException, ValueError, RuntimeError) as error:
            raise DeliveryError(f"no proper answer from Twilio: {describe(error)}", unanswered=True) from None


def _load_twilio() -> None:
    import twilio.http.async_http_client
    import twilio.request_validator
    import twilio.rest

    twilio.rest.Client("AC", "none").messages  # noqa: B018
