"""The front of delivery: everything that the service asks of it.

::

    async with Store(path) as store, Notifier(settings, targets, store, key=key) as notifier:
        for update in step.updates:
            notifier.publish(update, "actual")

Behind it, :mod:`~eew.notify.plan` decides who is owed what, :mod:`~eew.notify.told` and :mod:`~eew.notify.outbox`
keep the record, :mod:`~eew.notify.fanout` and :mod:`~eew.notify.lanes` dispatch, and the channels send.
"""

import asyncio
import contextlib
import itertools
import logging
import secrets
import time
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from eew.engine.alerts import Status
from eew.engine.types import Update
from eew.errors import UserError
from eew.eta.types import Target
from eew.notify.bulletin import Bulletin, cancelled
from eew.notify.callbacks import take_twilio_callback
from eew.notify.cap import atom_feed
from eew.notify.channels.base import DeliveryError
from eew.notify.channels.email import EmailChannel, Mail
from eew.notify.channels.sms import is_signed
from eew.notify.dispatcher import Dispatcher
from eew.notify.fanout import MAX_OPEN_EVENTS, Fanout
from eew.notify.lanes import Lane
from eew.notify.messages import Attachment
from eew.notify.notices import Notices
from eew.notify.outbox import Outbox
from eew.notify.plan import Member
from eew.notify.preview import preview
from eew.notify.roster import Conflict, Roster
from eew.notify.settings import MqttSettings, NotifySettings, email_address
from eew.notify.signing import public_text
from eew.notify.wording import Letter, Wording
from eew.store import cap, deliveries
from eew.store.database import Store, StoreError

__all__ = ["Attachment", "Conflict", "DeliveryError", "Notifier"]
log = logging.getLogger(__name__)

MAX_ONE_OFFS = 200
ONE_OFF_WAITS_S = (1, 5)


class Notifier:
    """An async context manager; call its methods on the event loop that entered it.

    Entering opens the channels and resumes whatever the store shows to be owed; leaving drains for up to
    ``drain_s``. ``key`` signs MQTT messages (see ``signing.service_key``; by default a throwaway one). ``broker`` is
    the embedded broker, used when the settings name none; with neither, nothing is published by MQTT. Building raises
    ``UserError`` for a faulty list of recipients, and reads files, so with a long list build it in a thread.
    """

    def __init__(
        self,
        settings: NotifySettings,
        targets: Iterable[Target],
        store: Store,
        *,
        key: Ed25519PrivateKey | None = None,
        broker: MqttSettings | None = None,
        by_mqtt: bool = True,
        heartbeat: bool = True,
        rehearsal: bool = False,
        drain_s: float | None = 5.0,
    ) -> None:
        key = key or Ed25519PrivateKey.generate()
        self.public_key = public_text(key)
        """What subscribers verify with."""
        self._settings = settings
        self._store = store
        self._broker = (settings.mqtt or broker) if by_mqtt else None
        self._heartbeat = heartbeat
        self._status: Status = "exercise" if rehearsal else "actual"
        self._drain_s = drain_s
        self._wording = Wording(settings.alerts)
        self.roster = Roster(settings, frozenset(target.name for target in targets), store)
        self.outbox = Outbox(store)
        self._lanes: dict[str, Lane] = {}
        self.fanout = Fanout(self.roster, self.outbox, self._lanes)
        self._notices = Notices(self.roster, self.outbox, self._lanes)
        self.dispatcher = Dispatcher(self._lanes, self.fanout, store, key, self._wording)
        self._tasks: list[asyncio.Task[None]] = []
        self._reloading = asyncio.Lock()
        self._one_offs = 0

    async def __aenter__(self) -> Self:
        try:
            if self._broker:
                await self.dispatcher.connect_broker(self._broker, heartbeat=self._heartbeat, status=self._status)
            if not await self._restore():
                self._tasks.append(asyncio.create_task(self._restore_later()))
            await self.dispatcher.configure(self._settings)
        except BaseException:
            await self._stop()
            raise
        self._tasks += [asyncio.create_task(sweeper.run(), name="fanout") for sweeper in self.fanout.sweepers]
        return self

    async def __aexit__(self, *_: object) -> None:
        try:
            if self._drain_s is not None and not await self.drain(self._drain_s, retries=False):
                log.warning("stopping with deliveries still queued; a restart resumes them")
        finally:
            await self._stop()
        await self.outbox.committed(5)

    def publish(self, update: Update, status: Status) -> str:
        """Save a revision and tell everyone who is owed it, shutdown triggers first. It returns at once.

        A revision that is no newer than the last, or that follows a cancellation, is ignored. Returns the public id
        of the earthquake, which for an exercise begins with ``exercise-``.
        """
        bulletin = Bulletin(update, status)
        self.fanout.accept(bulletin)
        return bulletin.solution.event_id

    async def recall(self, event_id: str) -> bool:
        """Take up an earthquake from the record if it is not open, as before cancelling an old one."""
        with contextlib.suppress(StoreError):
            if event_id not in self.fanout.events and (history := await self.outbox.history(event_id)):
                self.fanout.resume(history, after_restart=False)
        return event_id in self.fanout.events

    async def cancel(self, event_id: str, reason: str = "") -> bool:
        """Cancel an earthquake by its public id, however old, for good. False if there is no such earthquake."""
        if not await self.recall(event_id):
            return False
        latest = self.fanout.events[event_id].bulletin
        self.publish(cancelled(latest.update, reason), latest.status)
        return True

    async def preview(self, update: Update, status: Status) -> dict[str, Any]:
        """Who would be told if this were published now. Nothing is sent or saved.

        ``recipients`` lists ``recipient``, ``channel``, ``kind``, ``targets``, ``seconds_left`` and, for people, the
        short ``text``; ``channels`` counts them; ``targets`` are those that the public topics and feed would carry.
        """
        members = self.roster.everyone()
        return await asyncio.to_thread(preview, members, Bulletin(update, status), self._wording, time.time())

    async def reload(self, settings: NotifySettings, targets: Iterable[Target]) -> None:
        """Swap recipients, targets, wording and channel settings, also during an earthquake.

        On ``UserError`` nothing has changed. The broker and the signing key change only at a restart.
        """
        names = frozenset(target.name for target in targets)
        async with self._reloading:
            await self._take_up(settings, names, await asyncio.to_thread(self.roster.read_anew, settings, names))

    async def _take_up(self, settings: NotifySettings, targets: frozenset[str], listed: dict[str, Member]) -> None:
        wording = await asyncio.to_thread(Wording, settings.alerts)
        await self.dispatcher.configure(settings)
        if (settings.mqtt, settings.signing_key) != (self._settings.mqtt, self._settings.signing_key):
            log.warning("a change to [mqtt] or signing_key takes effect at the next restart")
        for lane, section in (("sms", "twilio"), ("email", "smtp")):
            if getattr(settings, section) != getattr(self._settings, section):
                self.fanout.forgive(lane)
        self._settings = settings
        self._wording.adopt(wording)
        self.roster.replace(settings, targets, listed)
        self.fanout.look_again()

    def is_busy(self) -> bool:
        """Whether an earthquake's shaking is still to come or to pass."""
        return any(time.time() < event.bulletin.settled_at for event in self.fanout.events.values())

    async def drain(self, timeout_s: float, *, retries: bool = True) -> bool:
        """Wait until all that is owed by now is sent or given up; without ``retries``, until it has been tried."""
        deadline = time.monotonic() + timeout_s
        while any(sweeper.pending() for sweeper in self.fanout.sweepers) or any(
            lane.busy or (retries and lane.resting) for lane in self._lanes.values()
        ):
            if time.monotonic() >= deadline:
                return False
            await asyncio.sleep(0.01)
        self.outbox.hand_over()
        return True

    def notice(self, subject: str, text: str, key: str = "health") -> int:
        """Tell the recipients marked ``operator``, and count them. It replaces an unsent notice of the same key."""
        return self._notices.send(subject, text, key)

    def set_detection(self, state: str) -> None:
        """Put ``ok``, ``degraded`` or ``blind`` in the heartbeat, so that subscribers know what silence is worth."""
        if self.dispatcher.mqtt:
            self.dispatcher.mqtt.set_detection(state)

    async def send_email(self, to: str, subject: str, text: str, attachments: Sequence[Attachment] = ()) -> None:
        """Send one email, apart from alerts, with up to three tries. It returns once the server has accepted it.

        Raises ``UserError`` for a bad address or no ``[smtp]``, and ``DeliveryError``, at once if too many wait.
        """
        try:
            address = email_address(to)
        except ValueError as error:
            raise UserError(str(error)) from None
        if self._one_offs >= MAX_ONE_OFFS:
            raise DeliveryError(f"{MAX_ONE_OFFS} emails are waiting already")
        mail = Mail(secrets.token_hex(12), Letter(subject, text, ""), None, tuple(attachments))
        self._one_offs += 1
        try:
            await self._send_one_off(address, mail)
        finally:
            self._one_offs -= 1

    async def _send_one_off(self, address: str, mail: Mail) -> None:
        for wait_s in (*ONE_OFF_WAITS_S, None):
            channel = self._lanes["email"].channel if self._settings.smtp else None
            if not isinstance(channel, EmailChannel):
                raise UserError("email cannot be sent without an [smtp] section")
            try:
                await channel.send_one_off(address, mail)
            except DeliveryError as error:
                if error.permanent or wait_s is None:
                    raise
                await asyncio.sleep(wait_s)
            else:
                return

    def state(self) -> dict[str, dict[str, object]]:
        """Each channel (``trigger``, ``mqtt``, ``webhook``, ``ntfy``, ``email``, ``sms``) that is set up.

        ``state`` is ``ok``, ``failing`` (the last attempt failed) or ``down``; ``queued`` is a gauge; ``sent``,
        ``retried``, ``failed`` and ``expired`` count since the start; ``last_error`` holds no address of a webhook.
        """
        return self.dispatcher.state()

    def recipients(self, offset: int = 0, limit: int | None = None) -> list[dict[str, Any]]:
        """Their settings without secrets, with ``source`` (config, file or api) and why ``blocked``, if so."""
        members = self.roster.members.values()
        first = min(offset, len(members))
        return [self.roster.describe(m) for m in itertools.islice(members, first, limit and first + limit)]

    async def add_recipient(self, fields: Mapping[str, object]) -> dict[str, Any]:
        """Add and keep a recipient, given the keys of ``[[recipient]]``. Returns its entry of :meth:`recipients`.

        A webhook without a secret is given one, shown in this answer alone. Raises ``UserError`` (``Conflict`` for a
        name that is taken) and ``StoreError``.
        """
        added = await self.roster.add(fields)
        self.fanout.look_again()
        return added

    async def remove_recipient(self, name: str) -> bool:
        """False if there is none. Raises ``Conflict`` for one that was not added through the API."""
        return await self.roster.remove(name)

    async def unblock(self, name: str) -> bool:
        """Send again to a recipient that answered 410 or opted out. False if there is none."""
        member = self.roster.members.get(name)
        if member:
            self.roster.unblock(member.recipient.channel, member.recipient.address)
            await self._store.flush(5)
        return member is not None

    async def twilio_callback(self, form: Mapping[str, str], signature: str) -> bool:
        """Take a status or a reply posted to ``twilio.callback_url``. False, and ignored, unless Twilio signed it."""
        if not (self._settings.twilio and is_signed(self._settings.twilio, form, signature)):
            return False
        take_twilio_callback(form, self.roster, self._store)
        await self._store.flush(2)
        return True

    async def delivery_report(self, event_id: str) -> dict[str, Any] | None:
        """Who was told, when, and with how many seconds left: see ``eew.store.deliveries.report``."""
        self.outbox.hand_over()
        return await self._store.read(deliveries.report, event_id)

    async def cap_feed(self, base_url: str, status: Status = "actual") -> bytes:
        """The Atom feed of actual alerts, or of exercises. Entries link to ``<base_url>/<identifier>.xml``."""
        entries = await self._store.read(cap.recent, status)
        return atom_feed(self._settings.cap, entries, base_url, status, time.time())

    async def cap_document(self, identifier: str) -> bytes | None:
        """One CAP document of either feed."""
        return await self._store.read(cap.document, identifier)

    async def _restore(self) -> bool:
        try:
            await self.roster.load()
            for event_id in await self.outbox.open_events(time.time(), MAX_OPEN_EVENTS):
                await self._resume(event_id)
        except StoreError:
            return False
        for fault in self.roster.faults()[:10]:
            log.warning("recipient added through the API: %s", fault)
        return True

    async def _resume(self, event_id: str) -> None:
        try:
            if history := await self.outbox.history(event_id):
                self.fanout.resume(history, after_restart=True)
        except ValueError as error:
            log.error("delivery of %s cannot be resumed: %s", event_id, error)

    async def _restore_later(self) -> None:
        log.error("the database cannot be read; until it can, only the recipients of the configuration are told")
        while not await self._restore():  # noqa: ASYNC110
            await asyncio.sleep(2)

    async def _stop(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        await self.dispatcher.close()
