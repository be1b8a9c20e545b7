"""Everyone who can be told, from whichever source, and the addresses that asked not to be."""

import asyncio
import base64
import dataclasses
import logging
import secrets
import time
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from typing import Any, Literal, NamedTuple
from urllib.parse import urlsplit

from eew.errors import UserError
from eew.notify import guard, shares
from eew.notify.plan import Member, member_of, public_members
from eew.notify.recipients import check_recipient, listed_members, parse_recipient
from eew.notify.settings import NotifySettings, Recipient
from eew.store import recipients as stored
from eew.store.database import Store

log = logging.getLogger(__name__)

MAX_ADDED = 100_000
OPTED_OUT = "opted out"
_INDEX_AFTER_S = 0.1


class Conflict(UserError):
    """The name is taken, or the recipient is not the API's to remove."""


class Change(NamedTuple):
    """Something that the API or a recipient did to the roster, for the rosters of other processes."""

    what: Literal["recipient", "block"]
    key: tuple[str, ...]
    """A name, or a channel and an address."""
    value: Any
    """The recipient's settings, or the reason for the block; ``None`` takes either away."""
    at: float


class Roster:
    """Changes replace the lists rather than edit them, so a sweep that is under way is never disturbed."""

    def __init__(self, settings: NotifySettings, targets: Collection[str], store: Store) -> None:
        self._store = store
        self._added: dict[str, Member] = {}
        self._blocks: dict[tuple[str, str], str] = {}
        self._changing = asyncio.Lock()
        self._slots = shares.EVERYONE
        self._indexing: asyncio.TimerHandle | None = None
        self.on_change: Callable[[Change], None] = lambda change: None
        self.version = 0
        """Rises at every change."""
        self.replace(settings, targets, listed_members(settings, targets))

    def replace(self, settings: NotifySettings, targets: Collection[str], listed: dict[str, Member]) -> None:
        """Take new settings. Those added through the API stay."""
        self._settings, self._targets, self._listed = settings, targets, listed
        self._public = public_members(settings.alerts)
        self._index()

    def read_anew(self, settings: NotifySettings, targets: Collection[str]) -> dict[str, Member]:
        """The list for :meth:`replace`, with newcomers dated. It reads a file, so call it in a thread."""
        known, now = self._listed, time.time()
        return {
            name: dataclasses.replace(member, since=known[name].since if name in known else now)
            for name, member in listed_members(settings, targets).items()
        }

    @property
    def listed(self) -> int:
        """How many the configuration and its file hold."""
        return len(self._listed)

    @property
    def bulk(self) -> int:
        """How many there are besides the shutdown triggers."""
        return len(self.members) - len(self._by_slot[shares.URGENT_SLOT])

    def keep_to(self, slots: int) -> None:
        """Reach only those, public members included, whose slot has its bit set. Other processes tell the rest."""
        self._slots = slots
        self._choose()  # In time proportional to the share, since it happens during an earthquake.

    def slot_of(self, name: str) -> int:
        """A recipient's slot. Nobody need learn what was sent to one that has been removed, so any will do for it."""
        return self._slot_by_name.get(name, 0)

    def adopt(self, change: Change) -> None:
        """Repeat what was done to another process's roster."""
        if change.what == "block":
            channel, address = change.key
            self._set_block(channel, address, change.value)
            return
        (name,) = change.key
        if change.value is None:
            self._added.pop(name, None)
            self._store.submit(stored.remove, name)
        else:
            self._added |= _members([change.value], {name: change.at})
            self._store.submit(stored.add, name, change.value, change.at)
        if self._indexing is None:  # They come by the thousand to a process that has just started.
            self._indexing = asyncio.get_running_loop().call_later(_INDEX_AFTER_S, self._index)

    def _index(self) -> None:
        self._indexing = None
        self.members = self._listed | {name: m for name, m in self._added.items() if name not in self._listed}
        self._by_name = self.members | {m.recipient.name: m for m in self._public}
        self.operators = [m for m in self.members.values() if m.recipient.operator]
        self._slot_by_name = {name: shares.slot_of(member) for name, member in self._by_name.items()}
        self._by_slot: dict[int, list[Member]] = defaultdict(list)
        for name, member in self.members.items():
            self._by_slot[self.slot_of(name)].append(member)
        self._choose()

    def _choose(self) -> None:
        everyone = [m for slot, members in self._by_slot.items() if self._slots >> slot & 1 for m in members]
        self.triggers = [m for m in everyone if m.role == "trigger"]
        self.others = [m for m in everyone if m.role != "trigger"]
        self.urgent = [*self.triggers, *(m for m in self._public if self.reachable(m.recipient.name))]
        self.version += 1

    async def load(self) -> None:
        """Read what the store holds. Raises ``StoreError``."""
        async with self._changing:
            self._blocks = await self._store.read(stored.blocks) | self._blocks
            rows, times = await self._store.read(stored.added), await self._store.read(stored.times_added)
            self._added = await asyncio.to_thread(_members, rows, times)
            self._index()

    def reachable(self, name: str) -> Member | None:
        """A recipient, unless removed, blocked or another process's."""
        member = self._by_name.get(name) if self._slots >> self.slot_of(name) & 1 else None
        return None if member is None or (self._blocks and self.blocked(member.recipient)) else member

    def everyone(self) -> list[Member]:
        """All who are not blocked, the public members included, triggers first."""
        members = (m for m in self._by_name.values() if not self.blocked(m.recipient))
        return sorted(members, key=lambda member: member.role != "trigger")

    def blocked(self, recipient: Recipient) -> str | None:
        """Why nothing is sent to a recipient, if nothing is."""
        return self._blocks.get((recipient.channel, recipient.address))

    def block(self, channel: str, address: str, reason: str) -> None:
        """Stop sending to an address, from now and across restarts."""
        self._set_block(channel, address, reason)
        self.on_change(Change("block", (channel, address), reason, time.time()))

    def unblock(self, channel: str, address: str) -> None:
        """Undo :meth:`block`."""
        self._set_block(channel, address, None)
        self.on_change(Change("block", (channel, address), None, time.time()))

    def _set_block(self, channel: str, address: str, reason: str | None) -> None:
        if reason is not None:
            self._blocks[channel, address] = reason
            self._store.submit(stored.block, channel, address, reason, time.time())
        elif self._blocks.pop((channel, address), None) is not None:
            self._store.submit(stored.unblock, channel, address)
            self.version += 1

    async def add(self, fields: Mapping[str, object]) -> dict[str, Any]:
        """See ``Notifier.add_recipient``."""
        made = {}
        if fields.get("channel") == "webhook" and not fields.get("secret"):
            made = {"secret": "whsec_" + base64.b64encode(secrets.token_bytes(32)).decode()}
        recipient = parse_recipient({**fields, **made})
        self._check_new(recipient)
        kept = recipient.model_dump(mode="json", exclude_defaults=True)
        kept["secret"] = [secret.get_secret_value() for secret in recipient.secret]
        async with self._changing:
            if recipient.name in self.members:
                raise Conflict(f"there is already a recipient named {recipient.name!r}")
            await self._store.write(stored.add, recipient.name, kept, time.time())
            member = self._added[recipient.name] = member_of(recipient, "api", time.time())
            self._index()
            self.on_change(Change("recipient", (recipient.name,), kept, member.since))
        return self.describe(member) | made

    def _check_new(self, recipient: Recipient) -> None:
        check_recipient(recipient, self._settings, self._targets)
        if len(self._added) >= MAX_ADDED:
            raise UserError(f"the API takes {MAX_ADDED:,} recipients at most; list more in the recipients file")
        guarded = recipient.channel in ("webhook", "ntfy") and not self._settings.webhook.allow_private_hosts
        if guarded and guard.is_plainly_private(recipient.address):
            raise UserError(f"address: this is {guard.REFUSAL}")
        if recipient.channel == "mqtt" and recipient.address:
            raise UserError("address: a second topic for a trigger can only be given in the configuration")

    async def remove(self, name: str) -> bool:
        """See ``Notifier.remove_recipient``."""
        async with self._changing:
            if name not in self._added:
                if name in self._listed:
                    raise Conflict(f"{name} is in the configuration or the recipients file; remove it there and reload")
                return False
            await self._store.write(stored.remove, name)
            del self._added[name]
            self._index()
            self.on_change(Change("recipient", (name,), None, time.time()))
        return True

    def describe(self, member: Member) -> dict[str, Any]:
        """A recipient's settings in force, without secrets."""
        recipient = member.recipient
        return recipient.model_dump(mode="json", exclude={"secret", "unsubscribe_url"}) | {
            "address": shown_address(recipient),
            "min_mmi": member.interest.min_mmi,
            "summary": member.summary,
            "source": member.source,
            "blocked": self.blocked(recipient),
        }

    def faults(self) -> list[str]:
        """Those added through the API whom later settings have left out in the cold."""
        found = [f"{name} is also in the configuration, which wins" for name in self._added if name in self._listed]
        for member in self._added.values():
            try:
                check_recipient(member.recipient, self._settings, self._targets)
            except UserError as error:
                found.append(str(error))
        return found


def shown_address(recipient: Recipient) -> str:
    """An address without the password or query that a URL may hold."""
    if recipient.channel not in ("webhook", "ntfy"):
        return recipient.address
    parts = urlsplit(recipient.address)
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path}{'?…' * bool(parts.query)}"


def _members(rows: list[dict[str, Any]], times: dict[str, float]) -> dict[str, Member]:
    members = {}
    for fields in rows:
        try:
            members[fields["name"]] = member_of(parse_recipient(fields), "api", times[fields["name"]])
        except UserError as error:
            log.error("the stored recipient %s is left out: %s", fields["name"], error)
    return members
