"""Word to the operators, over their usual channels."""

import time
from collections.abc import Mapping
from dataclasses import dataclass

from eew.notify.lanes import Lane
from eew.notify.messages import Notice, digest
from eew.notify.outbox import Outbox
from eew.notify.roster import Roster
from eew.store.deliveries import Attempt

LASTS_S = 3600.0
_AFTER_WARNINGS = (False, 2)


class Notices:
    """Keeps one notice per operator and topic, so that "blind" is never retried after "recovered"."""

    def __init__(self, roster: Roster, outbox: Outbox, lanes: Mapping[str, Lane]) -> None:
        self.roster = roster
        self.outbox = outbox
        self.waiting: dict[tuple[str, str], Notice] = {}
        self._lanes = lanes

    def send(self, subject: str, text: str, key: str) -> int:
        """Queue a notice for every operator, and count them."""
        now, count = time.time(), 0
        notice = Notice(f"notice-{now * 1000:.0f}-{digest(subject, text)}", subject, text, now, now + LASTS_S)
        for member in self.roster.operators:
            name, lane = member.recipient.name, self._lanes.get("mqtt" if member.role == "trigger" else member.lane)
            if lane and self.roster.reachable(name):
                if (name, key) not in self.waiting:
                    lane.push(_NoticeJob(self, name, key), _AFTER_WARNINGS)
                self.waiting[name, key] = notice
                count += 1
        return count


@dataclass(eq=False)
class _NoticeJob:
    notices: Notices
    name: str
    key: str
    failures: int = 0

    async def run(self, lane: Lane) -> None:
        waiting, place = self.notices.waiting, (self.name, self.key)
        notice, member = waiting[place], self.notices.roster.reachable(self.name)
        if member is None or time.time() >= notice.expires_at:
            del waiting[place]
            return
        result = await lane.attempt(member, notice)
        now, error = time.time(), str(result.error) if result.error else None
        what = notice.id, "notice", 0, notice.issued_at, "[]"
        self.notices.outbox.note(
            Attempt("", self.name, "", member.recipient.channel, *what, result.outcome, now, None, error)
        )
        self.failures += 1
        delay_s = result.retry_in_s(self.failures, notice.expires_at - now)
        if delay_s is None and waiting[place] is notice:
            del waiting[place]
        else:
            lane.push(self, _AFTER_WARNINGS, delay_s or 0)
