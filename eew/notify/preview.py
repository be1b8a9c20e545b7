"""Who would be told, without telling them."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

from eew.notify import plan
from eew.notify.bulletin import Bulletin
from eew.notify.plan import Member
from eew.notify.told import NOTHING
from eew.notify.wording import Wording


def preview(members: Iterable[Member], bulletin: Bulletin, wording: Wording, now: float) -> dict[str, Any]:
    """See ``Notifier.preview``."""
    lines, topics = [], []
    for member in members:
        planned = (plan.due(member, target, bulletin, NOTHING, now) for target in plan.threads(member, bulletin))
        messages = [message for message in planned if message]
        places = sorted((place for message in messages for place in message.places), key=lambda p: p.s_arrival)
        recipient, names = member.recipient, [place.name for place in places]
        if recipient.name == plan.TOPICS:
            topics = names
        elif messages and member.source != "public":
            lines.append(
                {
                    "recipient": recipient.name,
                    "channel": recipient.channel,
                    "kind": messages[0].kind,
                    "targets": names,
                    "seconds_left": round(places[0].s_arrival - now, 1),
                    "text": wording.sms(recipient, messages[0], now) if member.role == "person" else None,
                }
            )
    lines.sort(key=lambda line: (line["kind"] != "shutdown", line["seconds_left"]))
    return {
        "event_id": bulletin.solution.event_id,
        "status": bulletin.status,
        "targets": topics,
        "channels": dict(Counter(line["channel"] for line in lines)),
        "recipients": lines,
    }
