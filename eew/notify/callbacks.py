"""What Twilio tells us afterwards: the fate of a text, and replies that opt out or back in."""

import time
from collections.abc import Mapping

from eew.notify.roster import OPTED_OUT, Roster
from eew.store import deliveries
from eew.store.database import Store

_STOP = frozenset({"STOP", "STOPALL", "UNSUBSCRIBE", "CANCEL", "END", "QUIT", "REVOKE", "OPTOUT"})
_START = frozenset({"START", "UNSTOP", "YES"})
# Only last words are kept, so the order in which statuses arrive does not matter.
_FINAL = {"delivered": "delivered", "undelivered": "undelivered", "failed": "undelivered", "canceled": "undelivered"}


def take_twilio_callback(form: Mapping[str, str], roster: Roster, store: Store) -> None:
    """Act on a callback whose signature has been checked."""
    code = form.get("ErrorCode")
    if (outcome := _FINAL.get(form.get("MessageStatus", ""))) and form.get("MessageSid"):
        store.submit(deliveries.save_receipt, form["MessageSid"], outcome, code and f"Twilio {code}", time.time())
        if code == "21610" and form.get("To"):
            roster.block("sms", form["To"], OPTED_OUT)
    elif number := form.get("From"):
        word = (form.get("OptOutType") or form.get("Body", "")).strip(" .!\n").upper()
        if word in _STOP:
            roster.block("sms", number, OPTED_OUT)
        elif word in _START:
            roster.unblock("sms", number)
