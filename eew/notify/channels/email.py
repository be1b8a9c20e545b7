"""Email over a pool of SMTP connections."""

import asyncio
import math
import socket
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from email.message import EmailMessage
from email.policy import SMTP
from email.utils import formatdate
from functools import lru_cache
from typing import NamedTuple

import aiosmtplib

from eew.notify.channels.base import Channel, DeliveryError, describe, tls_context
from eew.notify.messages import Attachment, Message, Notice, digest
from eew.notify.plan import Member
from eew.notify.settings import SmtpSettings
from eew.notify.wording import Letter, Wording

MAX_BATCH = 50
STALLED_S = 1.0
"""A connection that has spent this long on one message is joined by a spare, up to twice the pool's size."""
IDLE_S = 30.0
"""An older connection is not used again: a firewall may have forgotten it, and a warning would wait out the timeout."""
_RANKS = {"warning": 0, "cancel": 0, "update": 1}
_POLICY = SMTP.clone(cte_type="7bit", max_line_length=998)
_BODY_POLICY = SMTP.clone(cte_type="7bit")


class Mail(NamedTuple):
    """An email without its addressees."""

    id: str
    letter: Letter
    unsubscribe_url: str | None = None
    attachments: tuple[Attachment, ...] = ()


@dataclass(eq=False)
class _Addressee:
    address: str
    rank: tuple[bool, int]
    done: asyncio.Future[None] = field(default_factory=asyncio.Future)


def compose(sender: str, mail: Mail) -> bytes:
    """The message as it goes over the wire, but for its ``To`` and ``Date`` lines."""
    message, text = EmailMessage(_BODY_POLICY), mail.letter.text
    message["From"] = sender
    message["Subject"] = " ".join(mail.letter.subject.split())
    message["Auto-Submitted"] = "auto-generated"
    message.set_content(f"{text}\n\n{mail.unsubscribe_url}" if mail.unsubscribe_url else text)
    for filename, media_type, content in mail.attachments:
        main, _, sub = media_type.partition("/")
        message.add_attachment(content, maintype=main, subtype=sub, filename=" ".join(filename.split()))
    # Folded, as the library would fold them, these two stop being an id and a link.
    lines = {"Message-ID": f"<{mail.id}.{digest(text)}@{sender.partition('@')[2]}>"}
    if mail.unsubscribe_url and mail.unsubscribe_url.isascii() and len(mail.unsubscribe_url) < 900:
        lines["List-Unsubscribe"] = f"<{mail.unsubscribe_url}>"
    return b"".join(_POLICY.fold_binary(name, value) for name, value in lines.items()) + message.as_bytes()


def _fault(error: Exception) -> DeliveryError:
    if isinstance(error, aiosmtplib.SMTPResponseException) and error.code > 0:
        return _refusal(error.code, error.message)
    if isinstance(error, aiosmtplib.SMTPConnectError):
        return DeliveryError(f"cannot connect to the mail server: {describe(error.__cause__ or error)}")
    lost = isinstance(error, aiosmtplib.SMTPTimeoutError | aiosmtplib.SMTPServerDisconnected)
    cause = error.message if isinstance(error, aiosmtplib.SMTPException) else describe(error)
    return DeliveryError(f"mail server: {cause}", unanswered=lost)


def _rank(message: Message | Notice) -> tuple[bool, int]:
    """The backlog holds hundreds of mails that have left the lane, so it keeps the lane's order too."""
    return (False, 2) if isinstance(message, Notice) else (message.status != "actual", _RANKS.get(message.kind, 3))


def _refusal(code: int, text: str) -> DeliveryError:
    return DeliveryError(f"SMTP {code} {text}", permanent=code >= 500)


class EmailChannel(Channel):
    """While connections are free, each recipient gets a mail of their own. In a backlog, those who are owed the same
    text share one, without seeing each other's addresses, and each is accepted or refused separately.
    """

    def __init__(self, settings: SmtpSettings, wording: Wording) -> None:
        self._settings = settings
        self._wording = wording
        self.timeout_s = 6 * settings.timeout_s
        self.window = self.ceiling = 2 * settings.connections * MAX_BATCH
        self._backlog: dict[Mail, list[_Addressee]] = {}
        self._idle: dict[aiosmtplib.SMTP, float] = {}
        self._carriers: dict[asyncio.Task[None], float] = {}
        self._timer: asyncio.TimerHandle | None = None
        self._one_offs = asyncio.Semaphore(2)
        self._compose = lru_cache(maxsize=64)(compose)
        self._closed = False

    async def open(self) -> None:
        """Connections are made when needed, because servers drop idle ones."""
        self._tls = await asyncio.to_thread(tls_context, self._settings.ca_file)
        self._hostname = socket.gethostname()

    async def close(self) -> None:
        """Whatever is still waiting is failed, to be retried by whoever comes next."""
        self._closed = True
        for task in self._carriers:
            task.cancel()
        await asyncio.gather(*self._carriers, return_exceptions=True)
        for waiting in self._backlog.values():
            _settle(waiting, {}, DeliveryError("the mail channel was closed"))
        for connection in self._idle:
            connection.close()

    async def connect(self) -> aiosmtplib.SMTP:
        """A new connection, secured and logged in. Raises ``DeliveryError``."""
        s = self._settings
        security = "tls" if s.security == "auto" and s.port == 465 else s.security
        start_tls = {"auto": True if s.password else None, "starttls": True}.get(security, False)
        connection = aiosmtplib.SMTP(
            hostname=s.host,
            port=s.port,
            username=s.username,
            password=s.password.get_secret_value() if s.password else None,
            local_hostname=self._hostname,
            timeout=s.timeout_s,
            use_tls=security == "tls",
            start_tls=start_tls,
            tls_context=self._tls,
        )
        try:
            await connection.connect()
        except (aiosmtplib.SMTPException, OSError) as error:
            connection.close()
            # No recipient is at fault, and nothing was sent.
            raise DeliveryError(str(_fault(error))) from None
        return connection

    async def send(self, member: Member, message: Message | Notice) -> None:
        """Wait for a connection of the pool."""
        if self._closed:
            raise DeliveryError("the mail channel was closed")
        recipient = member.recipient
        mail = Mail(message.id, self._wording.letter(recipient, message, time.time()), recipient.unsubscribe_url)
        addressee = _Addressee(recipient.address, _rank(message))
        self._backlog.setdefault(mail, []).append(addressee)
        self._dispatch()
        await addressee.done

    async def send_one_off(self, address: str, mail: Mail) -> None:
        """Send on a connection apart from the pool, so that a large attachment is never ahead of a warning."""
        async with self._one_offs:
            content = await asyncio.to_thread(compose, self._settings.sender, mail)
            connection = await self.connect()
            try:
                if refused := await self._transact(connection, [address], content):
                    raise refused[address]
            except (aiosmtplib.SMTPException, OSError) as error:
                raise _fault(error) from None
            finally:
                connection.close()

    def _dispatch(self) -> None:
        size = self._settings.connections
        while self._backlog and not self._closed and len(self._carriers) < 2 * size:
            now = time.monotonic()
            if sum(now - started < STALLED_S for started in self._carriers.values()) >= size:
                if self._timer:
                    self._timer.cancel()
                self._timer = asyncio.get_running_loop().call_later(STALLED_S / 4, self._dispatch)
                return
            mail = min(self._backlog, key=lambda each: self._backlog[each][0].rank)
            waiting = [a for a in self._backlog[mail] if not a.done.done()]
            share = min(math.ceil(len(waiting) / size), MAX_BATCH)
            self._backlog[mail] = waiting[share:]
            if not self._backlog[mail]:
                del self._backlog[mail]
            if waiting:
                task = asyncio.create_task(self._carry(mail, waiting[:share]))
                self._carriers[task] = now
                task.add_done_callback(self._carried)

    def _take_idle(self) -> aiosmtplib.SMTP | None:
        while self._idle:
            connection, since = self._idle.popitem()
            if time.monotonic() - since < IDLE_S:
                return connection
            connection.close()
        return None

    def _carried(self, task: asyncio.Task[None]) -> None:
        del self._carriers[task]
        self._dispatch()

    async def _carry(self, mail: Mail, batch: list[_Addressee]) -> None:
        refused: dict[str, DeliveryError] = {}
        fault: Exception | None = DeliveryError("the mail channel was closed", unanswered=True)
        try:
            refused, fault = await self._deliver(self._compose(self._settings.sender, mail), batch), None
        except (aiosmtplib.SMTPException, OSError) as error:
            fault = _fault(error)
        except Exception as error:
            fault = error
        finally:
            _settle(batch, refused, fault)

    async def _deliver(self, content: bytes, batch: list[_Addressee]) -> dict[str, DeliveryError]:
        while True:
            reused = self._take_idle()
            connection = reused or await self.connect()
            # Whoever stopped waiting meanwhile did so because the message expired.
            addresses = list(dict.fromkeys(a.address for a in batch if not a.done.done()))
            try:
                refused = await self._transact(connection, addresses, content) if addresses else {}
            except BaseException as error:
                connection.close()
                dropped = isinstance(error, aiosmtplib.SMTPServerDisconnected) or getattr(error, "code", 0) == 421
                if not (reused and dropped):
                    raise
            else:
                self._idle[connection] = time.monotonic()
                return refused

    async def _transact(
        self, connection: aiosmtplib.SMTP, addresses: Sequence[str], content: bytes
    ) -> dict[str, DeliveryError]:
        to = addresses[0] if len(addresses) == 1 else "undisclosed-recipients:;"
        head = f"To: {to}\r\nDate: {formatdate(usegmt=True)}\r\n".encode()
        try:
            refused, _ = await connection.sendmail(self._settings.sender, addresses, head + content)
        except aiosmtplib.SMTPRecipientsRefused as error:
            return {each.recipient: _refusal(each.code, each.message) for each in error.recipients}
        return {address: _refusal(reply.code, reply.message) for address, reply in refused.items()}


def _settle(batch: list[_Addressee], refused: dict[str, DeliveryError], fault: Exception | None) -> None:
    for addressee in batch:
        if addressee.done.done():
            continue
        if error := fault or refused.get(addressee.address):
            addressee.done.set_exception(error)
        else:
            addressee.done.set_result(None)
