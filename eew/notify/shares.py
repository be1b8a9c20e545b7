"""The slots into which recipients fall, so that several processes can each tell a share. A share has a bit a slot."""

import zlib

from eew.notify.plan import Member

BULK_SLOTS = 256
URGENT_SLOT = BULK_SLOTS
"""All that goes by MQTT: the shutdown triggers and the alert topics."""
FEED_SLOT = URGENT_SLOT + 1

BULK, URGENT, FEED_ONLY = (1 << BULK_SLOTS) - 1, 1 << URGENT_SLOT, 1 << FEED_SLOT
EVERYONE = BULK | URGENT | FEED_ONLY


def slot_of(member: Member) -> int:
    """The same in every process."""
    if member.recipient.channel == "mqtt":
        return URGENT_SLOT
    if member.role == "feed":
        return FEED_SLOT
    return zlib.crc32(member.recipient.name.encode(errors="replace")) % BULK_SLOTS
