"""The recent picks, from their arrival until nothing more can come of them."""

from bisect import bisect_left
from collections.abc import Sequence
from itertools import takewhile

from eew.origin.chance import FalsePicks
from eew.origin.network import Network
from eew.origin.onsets import FOLLOW_S, JUDGE_S, MEASURE_S, Onset, begin, follow, glance
from eew.trigger.types import Bearing, Note, Pick, Withdrawal

YOUNG_S = 5.0
"""For this long after it arrives a pick is judged again and again, as its signal develops."""
KEEP_S = 90.0
MAX_ONSETS = 20_000


class Pool:
    """Holds the onsets in order of arrival, and the notes on what was decided about them."""

    def __init__(self, network: Network) -> None:
        self.onsets: list[Onset] = []
        self.false_picks = FalsePicks()
        self.notes: list[Note] = []
        self._network = network
        self._counted = 0
        """How many of the onsets have been entered in the record of false picks, or passed over."""
        self._newest: dict[str, Onset] = {}
        self._young: list[Onset] = []

    def carry_over(self, other: "Pool", new_stations: Sequence[int]) -> None:
        """Take over the onsets of an earlier inventory whose channels are still there."""
        self.false_picks.carry_over(other.false_picks, new_stations)
        self.onsets = [onset for onset in other.onsets if onset.move_to(self._network)]
        self._counted = sum(onset.channel >= 0 for onset in other.onsets[: other._counted])
        self._newest = {name: onset for name, onset in other._newest.items() if onset.move_to(self._network)}
        self._young = [onset for onset in other._young if onset.channel >= 0]

    def admit(self, picks: Sequence[Pick], now: float) -> list[Onset]:
        """Start following new picks."""
        if not picks:
            return []
        fresh = begin(self._network, picks, now)
        for onset in fresh:
            if earlier := self._newest.get(onset.pick.channel_id):
                earlier.next_time = onset.time
                onset.simultaneous = earlier.simultaneous and earlier.free and onset.time - earlier.time < FOLLOW_S
            self._newest[onset.pick.channel_id] = onset
        self.onsets += fresh
        glance(self._network, fresh)
        return fresh

    def withdraw(self, withdrawal: Withdrawal) -> Onset | None:
        """Object to a pick that the picker has taken back."""
        onset = self._newest.get(withdrawal.channel_id)
        if onset is None or onset.time != withdrawal.time:
            return None
        onset.objection = withdrawal.reason
        return onset

    def orient(self, bearings: Sequence[Bearing]) -> None:
        """Give picks the directions that the picker has since found. A twin picker's time may differ a little."""
        for bearing in bearings:
            onset = self._newest.get(bearing.channel_id)
            if onset and abs(onset.time - bearing.time) < 0.2:
                onset.back_azimuth_deg = bearing.back_azimuth_deg

    def young(self, now: float) -> list[Onset]:
        """The onsets that are still being judged, brought up to date."""
        held = [o for o in self._young if o.simultaneous and o.free and YOUNG_S <= now - o.received < FOLLOW_S]
        young = self._young = held + self._newer_than(YOUNG_S, now)
        young = [onset for onset in young if not (onset.spare and onset.owner) or onset.seen_s < MEASURE_S]
        glance(self._network, [onset for onset in young if onset.seen_s < JUDGE_S])
        for onset in young:
            if onset.free or (onset.followed_s < JUDGE_S and not (onset.echo_of or onset.spare)):
                follow(self._network, onset)
        return young

    def grown(self, now: float) -> list[Onset]:
        """The young onsets that may yet declare an earthquake and have had more data, brought up to date."""
        until = self._network.history.until
        grown = [o for o in self._free_since(YOUNG_S, now) if min(until[o.channel] - o.time, FOLLOW_S) > o.followed_s]
        for onset in grown:
            follow(self._network, onset)
        return grown

    def pending(self, now: float) -> list[Onset]:
        """The recent onsets that nothing explains, and that may turn out to be a new earthquake."""
        return [onset for onset in self._free_since(2 * YOUNG_S, now) if not onset.shelved]

    def free(self) -> list[Onset]:
        """The onsets that may yet declare an earthquake, brought up to date."""
        free = [onset for onset in self.onsets if onset.free]
        for onset in free:
            follow(self._network, onset)
        return [onset for onset in free if onset.free]

    def forget(self, now: float) -> None:
        """Learn from the picks that came to nothing, and let go of old ones."""
        while self._counted < len(self.onsets) and abs(now - self.onsets[self._counted].received) > FOLLOW_S:
            onset, self._counted = self.onsets[self._counted], self._counted + 1
            if not (onset.owner or onset.echo_of or onset.shelved):
                follow(self._network, onset)
                self.false_picks.add(onset)
                self.remark(onset, "refused", onset.objection or "too few other stations agreed with it")
        old = sum(1 for _ in takewhile(lambda onset: abs(now - onset.received) >= KEEP_S, self.onsets))
        old = max(old, len(self.onsets) - MAX_ONSETS)
        del self.onsets[:old]
        self._counted = max(self._counted - old, 0)

    def remark(self, onset: Onset, verdict: str, reason: str) -> None:
        """Note a verdict on a pick, unless it is the one that stands already."""
        if onset.remark != verdict:
            onset.remark = verdict
            self.notes.append(Note(onset.time, onset.pick.channel_id, verdict, reason))

    def _newer_than(self, age_s: float, now: float) -> list[Onset]:
        """The onsets that arrived in the last ``age_s``."""
        return self.onsets[bisect_left(self.onsets, True, key=lambda onset: now - onset.received < age_s) :]

    def _free_since(self, age_s: float, now: float) -> list[Onset]:
        """Newest first. In a large earthquake nearly all of them are its waves, so that is asked first."""
        return [o for o in reversed(self._newer_than(age_s, now)) if not (o.owner or o.echo_of) and o.free]
