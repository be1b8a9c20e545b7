"""Lets a worker carry on where another left off: it learns what its new recipients were told, and then serves them."""

import asyncio
import time
from collections import defaultdict
from dataclasses import dataclass, field

from eew.notify.bulletin import Bulletin
from eew.notify.notifier import Notifier
from eew.service.catalog import REMEMBERED_S, EventNews
from eew.service.outcomes import Outcomes


@dataclass(slots=True)
class _History:
    """All that was said and sent of one earthquake."""

    heard_at: float = 0.0
    revisions: list[EventNews] = field(default_factory=list)
    outcomes: dict[str, Outcomes] = field(default_factory=dict)


class Takeover:
    """Tell it of every revision and outcome, and keep :meth:`run` going."""

    def __init__(self, notifier: Notifier, share: int) -> None:
        self.share = self.serving = share
        """The slots that fall to this worker, and those of them that it has begun to serve."""
        self._notifier = notifier
        self._histories: dict[str, _History] = defaultdict(_History)
        self._to_learn = asyncio.Event()
        notifier.roster.keep_to(share)

    def set_share(self, share: int) -> None:
        """Slots that are lost are let go at once."""
        if share != self.share:
            self.share = share
            self._serve(self.serving & share)

    def note_revision(self, news: EventNews) -> None:
        """Call it before the notifier is given the revision."""
        history = self._history(news.event_id)
        history.revisions.append(news)
        is_new = news.event_id not in self._notifier.fanout.events
        if is_new and any(outcomes.slots & self.serving for outcomes in history.outcomes.values()):
            self._serve(0)  # It heard of the deliveries first, or an old earthquake is cancelled: it must learn anew.

    def note_outcomes(self, event_id: str, outcomes: Outcomes, *, own: bool) -> None:
        """Another's may be the last words of the worker that this one has taken over from."""
        self._history(event_id).outcomes[outcomes.id] = outcomes
        if not own:
            self._learn(event_id, outcomes, self.share)

    def forget(self) -> None:
        """Let go of earthquakes about which nothing more can be owed."""
        since = time.monotonic() - REMEMBERED_S
        for event_id in [name for name, history in self._histories.items() if history.heard_at < since]:
            del self._histories[event_id]

    async def run(self) -> None:
        """Work until cancelled."""
        while True:
            self._to_learn.clear()
            if not (slots := self.share & ~self.serving):
                await self._to_learn.wait()
                continue
            for event_id, event in list(self._notifier.fanout.events.items()):
                history = self._histories.get(event_id, _History())
                heard = [Bulletin(news.update, news.status) for news in history.revisions]
                earliest = heard[0].solution.revision if heard else float("inf")
                event.before_restart = [b for b in event.before_restart if b.solution.revision < earliest] + heard
                for outcomes in list(history.outcomes.values()):
                    if self._learn(event_id, outcomes, slots):
                        await asyncio.sleep(0)  # A worker that stopped beating here would be taken over in its turn.
            if not self._to_learn.is_set():
                self._serve(self.serving | slots & self.share)

    def _history(self, event_id: str) -> _History:
        history = self._histories[event_id]
        history.heard_at = time.monotonic()
        return history

    def _serve(self, slots: int) -> None:
        self.serving = slots
        self._notifier.roster.keep_to(slots)
        self._notifier.fanout.look_again()
        if self.share & ~slots:
            self._to_learn.set()

    def _learn(self, event_id: str, outcomes: Outcomes, slots: int) -> bool:
        if outcomes.slots & slots:
            slot_of = self._notifier.roster.slot_of
            self._notifier.fanout.learn(a for a in outcomes.attempts(event_id) if slots >> slot_of(a.recipient) & 1)
        return bool(outcomes.slots & slots)
