"""What a subscriber must check before it acts on a message. No sockets and no clock: the rules alone."""

import json
import math
import re
from dataclasses import dataclass, field
from statistics import NormalDist
from typing import Any, Literal, NamedTuple

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

from eew.engine.chance import DEFAULT_CHANCE
from eew.notify import topics
from eew.notify.origins import Origin
from eew.notify.signing import verify
from eew.times import parse_time

MAX_PAYLOAD_BYTES = 65_536
CLOCK_SLACK_S = 60.0
REMEMBER_S = 86_400.0
ROUNDING = 0.0005
"""An alert gives its chances to three decimals. What that hides counts in favour of acting."""


class Verdict(NamedTuple):
    """What to do with a message, and why."""

    action: Literal["trigger", "cancel", "alive", "offline", "drop"]
    reason: str = ""
    fields: dict[str, Any] = {}  # noqa: RUF012


class _Sender(NamedTuple):
    """What the heartbeats of one of the service's processes have said."""

    issued_at: float = 0.0
    can_warn_until: float = 0.0


@dataclass
class Screen:
    """For a facility's trigger (``recipient``) or for the public alerts of a ``target``."""

    keys: list[Ed25519PublicKey]
    recipient: str | None = None
    target: str | None = None
    min_mmi: float = 0.0
    exercises: bool = False
    acted: dict[str, float] = field(default_factory=dict)
    """When each earthquake was acted on or cancelled. Kept across restarts, it makes "once" hold across them too."""
    min_chance: float | None = None
    """How likely ``min_mmi`` must be. Left out, a trigger's own ``min_chance``, or else the default."""
    origins: dict[str, Origin] = field(default_factory=dict)
    """Of the detected earthquakes that were acted on, by id. The two sides of a split cluster may give one two ids.

    Each id that has not been cancelled is here, with the origin that came first."""
    _senders: dict[str, _Sender] = field(default_factory=dict)

    def topics(self) -> dict[str, str]:
        """The topics to subscribe to, each with the status that its messages must have."""
        chosen = {topics.HEARTBEAT: "actual"}
        for status in ("actual", "exercise") if self.exercises else ("actual",):
            if self.recipient:
                chosen[topics.shutdown_topic(self.recipient, status)] = status
                chosen[topics.cancel_topic(self.recipient, status)] = status
            elif self.target:
                chosen[topics.alert_topic(self.target, status)] = status
        return chosen

    def judge(self, topic: str, payload: bytes, retained: bool, now: float) -> Verdict:
        """Only what the signature covers is trusted: a topic is the broker's word."""
        status = self.topics().get(topic)
        if status is None:
            return Verdict("drop", "on a topic that was not asked for")
        if retained:
            return Verdict("drop", "retained, and so from the past")
        fields = verify(self.keys, payload) if len(payload) <= MAX_PAYLOAD_BYTES else None
        if fields is None:
            return Verdict("drop", "not signed with the service's key")
        try:
            if topic == topics.HEARTBEAT:
                return self._heartbeat(fields, now)
            reason = self._objection(fields, status, now)
            return Verdict("drop", reason) if reason else self._once(fields, now)
        except (KeyError, TypeError, ValueError, AttributeError):
            return Verdict("drop", "not the kind of message that belongs on this topic")

    def _heartbeat(self, fields: dict[str, Any], now: float) -> Verdict:
        if fields.get("status", "actual") != "actual":
            return Verdict("drop", "the heartbeat of a rehearsal")
        name = str(fields.get("sender"))
        last = self._senders.get(name, _Sender())
        if fields["state"] != "online":
            return self._unable(name, last.issued_at, "the service has gone offline", now)
        issued_at, expires_at = parse_time(fields["issued_at"]), parse_time(fields["expires_at"])
        if issued_at <= last.issued_at:
            return Verdict("drop", "a repeat")
        if now >= expires_at or issued_at > now + CLOCK_SLACK_S:
            return Verdict("drop", f"a heartbeat {now - issued_at:+.0f} s off this machine's time; check both clocks")
        if fields.get("detection", "ok") is None:  # The engine can take minutes to start, and may never do so.
            return Verdict("drop", "the service is starting")
        if fields.get("detection") == "blind":
            return self._unable(name, issued_at, "the service is running, but cannot detect earthquakes", now)
        self._senders[name] = _Sender(issued_at, expires_at)
        return Verdict("alive", "", fields)

    def _unable(self, name: str, issued_at: float, reason: str, now: float) -> Verdict:
        """One process cannot warn. That is no loss while another can, as on the sound side of a split cluster."""
        self._senders = {key: one for key, one in self._senders.items() if now - one.issued_at < REMEMBER_S}
        self._senders[name] = _Sender(issued_at)
        others_can = any(now < one.can_warn_until for one in self._senders.values())
        return Verdict("drop", "another process can warn") if others_can else Verdict("offline", reason)

    def _objection(self, fields: dict[str, Any], status: str, now: float) -> str | None:
        if fields["status"] != status:
            return "an exercise" if fields["status"] == "exercise" else "an actual alert on an exercise topic"
        if fields.get("recipient") != self.recipient or (self.target and fields["target"] != self.target):
            return "meant for someone else"
        if fields["kind"] not in ("warning", "update", "cancel"):
            return "not a warning"
        if now >= parse_time(fields["expires_at"]):
            return "expired"
        if parse_time(fields["issued_at"]) > now + CLOCK_SLACK_S:
            return "issued in the future; check both clocks"
        if fields["kind"] == "cancel" or fields["mmi"] is None:
            return None
        wanted = self.min_chance or fields.get("min_chance", DEFAULT_CHANCE)
        return "below the threshold" if stated_chance(fields, self.min_mmi) + ROUNDING < wanted else None

    def _once(self, fields: dict[str, Any], now: float) -> Verdict:
        self.acted = {key: at for key, at in self.acted.items() if now - at < REMEMBER_S}
        fired, cancelled = f"trigger {fields['event_id']}", f"cancel {fields['event_id']}"
        if cancelled in self.acted or (fields["kind"] != "cancel" and fired in self.acted):
            return Verdict("drop", "a repeat")
        if fields["kind"] == "cancel":
            self.acted[cancelled] = now
            if self.origins.pop(fields["event_id"], None) in self.origins.values():
                return Verdict("drop", "cancels an earthquake that still stands under another id")
            return Verdict("cancel", "", fields) if fired in self.acted else Verdict("drop", "cancels nothing acted on")
        self.origins = {name: origin for name, origin in self.origins.items() if f"trigger {name}" in self.acted}
        same = None
        if fields["status"] == "actual" and fields.get("method", "manual") != "manual":
            origin = Origin(parse_time(fields["origin_time"]), fields["latitude"], fields["longitude"])
            same = next(filter(origin.is_same_as, self.origins.values()), None)
            self.origins[fields["event_id"]] = same or origin
        self.acted[fired] = now
        return Verdict("drop", "a repeat") if same else Verdict("trigger", "", fields)


def stated_chance(alert: dict[str, Any], mmi: float) -> float:
    """The probability of an intensity, from an alert's JSON. An alert that states no odds counts as certain."""
    if not alert.get("sigma_ln_pga"):
        return float(alert["mmi"] >= mmi)
    if mmi <= 1:
        return 1.0
    chances = {"1": 1.0} | alert["mmi_chances"]
    below, above = (float(chances.get(str(whole), 0)) for whole in (math.floor(mmi), math.ceil(mmi)))
    if below == above:
        return below
    # The peaks are lognormal, so between whole intensities the normal deviate runs nearly straight.
    normal = NormalDist()
    start, end = (normal.inv_cdf(min(max(chance, ROUNDING), 1 - ROUNDING)) for chance in (below, above))
    return normal.cdf(start + (end - start) * (mmi % 1))


def _as_text(value: object) -> str:
    return "" if value is None else json.dumps(value) if isinstance(value, dict | list) else str(value)


def environment(fields: dict[str, Any]) -> dict[str, str]:
    """A message as ``EEW_*`` variables. Its text reaches a command as data, never as part of the command line."""
    return {
        f"EEW_{name.upper()}": re.sub(r"[\x00\ud800-\udfff]", "", _as_text(value))
        for name, value in fields.items()
        if name.isidentifier()
    }
