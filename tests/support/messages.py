"""Messages as they are planned and worded, with no sockets and no clock."""

from eew.notify import plan
from eew.notify.bulletin import Bulletin
from eew.notify.settings import AlertSettings, Recipient
from eew.notify.told import NOTHING
from eew.notify.wording import Wording
from eew.store.deliveries import Attempt
from eew.times import parse_time
from tests.support.updates import update

NOW = parse_time("2024-01-15T12:03:10Z")
LANGUAGES = ("en", "el", "ar", "ko")
T0 = 1_700_000_000.0
ADDRESSES = {"sms": "+15005550001", "webhook": "http://127.0.0.1/hook", "mqtt": ""}


class Follower:
    """One recipient's thread. Shaking arrives at T0 + 40 and is over at T0 + 60, unless a test says otherwise."""

    def __init__(self, channel, status="actual", **fields):
        self.member = plan.member_of(Recipient(name="r", channel=channel, address=ADDRESSES[channel], **fields))
        self.target = "Athens" if self.member.role == "machine" else ""
        self.status, self.told, self.revision, self.attempts = status, NOTHING, 0, []

    def revise(self, at_s, outcome="sent", **given):
        self.revision += 1
        given = given if "places" in given else {"lead_s": 40 - at_s} | given
        self.bulletin = Bulletin(update(self.revision, now=T0 + at_s, **given), self.status)
        return self.ask(at_s, outcome)

    def ask(self, at_s, outcome="sent"):
        m = self.message = plan.due(self.member, self.target, self.bulletin, self.told, T0 + at_s)
        if m:
            what = m.id, m.kind, self.revision, m.issued_at, m.places_json
            self.attempts.append(Attempt("quake", "r", self.target, "sms", *what, outcome, T0 + at_s, 0))
            self.told = self.told.after(self.attempts[-1], m.places)
        return m and m.kind


def draft(kind="warning", language="en", status="actual", zone=None, settings=None, late_s=0, **given):
    bulletin = Bulletin(update(now=NOW, **({"lead_s": 12} | given)), status)
    message = bulletin.message(kind, frozenset(bulletin.forecasts))
    return Wording(settings or AlertSettings(timezone="UTC")).draft(message, NOW + late_s, language, zone)
