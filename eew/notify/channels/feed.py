"""The public CAP feed, whose delivery is a write to the store."""

from eew.notify.cap import CapWriter, identifier
from eew.notify.channels.base import Channel
from eew.notify.messages import Message, Notice
from eew.notify.plan import Member
from eew.store import cap
from eew.store.database import Store


class FeedChannel(Channel):
    """Keeps each document for the web routes to serve."""

    def __init__(self, store: Store, writer: CapWriter) -> None:
        self._store = store
        self._writer = writer

    async def send(self, member: Member, message: Message | Notice) -> None:
        """The document is written on the store's thread, as it may name a thousand places."""
        if not isinstance(message, Message):
            return
        writer, event_id = self._writer, message.solution.event_id
        entry = cap.Entry(identifier(message.id), event_id, message.status, message.issued_at, writer.headline(message))
        self._store.submit(lambda db: cap.save(db, entry, writer.document(message)))
