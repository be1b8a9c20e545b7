"""Common Alerting Protocol 1.2, and the Atom feed that lists the documents."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime
from functools import lru_cache
from urllib.parse import quote
from xml.etree.ElementTree import Element, SubElement, tostring

from eew.engine.alerts import stated_or_unknown
from eew.engine.types import Forecast
from eew.notify.messages import Message, Notice
from eew.notify.settings import CapSettings
from eew.notify.wording import Draft, Wording, level
from eew.store.cap import Entry
from eew.times import iso

NAMESPACE = "urn:oasis:names:tc:emergency:cap:1.2"
AREA_RADIUS_KM = 10
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_SOURCE_PARAMETERS = ("origin_time", "latitude", "longitude", "depth_km", "magnitude", "revision")
_SEVERITIES = ((8, "Extreme"), (6, "Severe"), (5, "Moderate"), (0, "Minor"))


def identifier(message_id: str) -> str:
    """A message's id, without what CAP forbids or a URL would trip on."""
    return re.sub(r"[^\w.-]", "_", message_id, flags=re.ASCII)


def cap_time(time: float) -> str:
    """Whole seconds, with UTC written ``-00:00`` as the standard demands."""
    return f"{datetime.fromtimestamp(time, UTC):%Y-%m-%dT%H:%M:%S}-00:00"


def _add(parent: Element, **children: object) -> None:
    for tag, value in children.items():
        if value is not None:
            SubElement(parent, tag).text = _NOT_XML.sub(" ", str(value))


def _xml(root: Element) -> bytes:
    return bytes(tostring(root, encoding="utf-8", xml_declaration=True))


def _severity(forecast: Forecast) -> str:
    whole = level(forecast)
    return "Unknown" if whole is None else next(name for least, name in _SEVERITIES if whole >= least)


class CapWriter:
    """A document depends on its message alone, so one identifier always means one content."""

    def __init__(self, settings: CapSettings, wording: Wording) -> None:
        self.settings = settings
        self._wording = wording
        self.document = lru_cache(maxsize=256)(self._document)

    def headline(self, message: Message) -> str:
        """The title of a feed entry."""
        return self._wording.draft(message, message.issued_at).subject(message.forecasts)

    def _document(self, message: Message | Notice) -> bytes:
        root, sender = Element("alert", xmlns=NAMESPACE), self.settings.sender
        _add(root, identifier=identifier(message.id), sender=sender, sent=cap_time(message.issued_at))
        if isinstance(message, Notice):
            _add(root, status="System", msgType="Alert", scope="Public", note=f"{message.subject}. {message.text}")
            return _xml(root)
        event_id = identifier(message.solution.event_id)
        notes = [f"Exercise {event_id}"] * (message.status != "actual") + [message.reason] * bool(message.reason)
        references = " ".join(f"{sender},{identifier(r.id)},{cap_time(r.issued_at)}" for r in message.references)
        _add(
            root,
            status=message.status.capitalize(),
            msgType="Cancel" if message.kind == "cancel" else "Update" if references else "Alert",
            scope="Public",
            note=". ".join(notes) or None,
            references=references or None,
            incidents=event_id,
        )
        bands: dict[str, list[Forecast]] = {}
        for forecast in sorted(message.forecasts, key=lambda f: -(f.mmi or 0)):
            bands.setdefault(_severity(forecast), []).append(forecast)
        for language in dict.fromkeys((self._wording.settings.language, "en")):
            draft = self._wording.draft(message, message.issued_at, language)
            for forecasts in bands.values():
                self._add_info(SubElement(root, "info"), message, language, draft, tuple(forecasts))
        return _xml(root)

    def _add_info(
        self, info: Element, message: Message, language: str, draft: Draft, forecasts: tuple[Forecast, ...]
    ) -> None:
        letter, cancelled = draft.letter_about(forecasts), message.kind == "cancel"
        coming = message.kind in ("warning", "update")
        certainty = "Likely" if message.solution.confidence > 0.5 else "Possible"
        _add(
            info,
            language=language,
            category="Geo",
            event=draft.say("event"),
            responseType="Shelter" if coming else "AllClear" if cancelled else "Monitor",
            urgency="Immediate" if coming else "Past",
            severity=_severity(forecasts[0]),
            certainty="Unlikely" if cancelled else certainty,
            onset=None if cancelled else cap_time(min(f.s_earliest for f in forecasts)),
            expires=cap_time((max(f.shaking_ends for f in forecasts) if coming else message.expires_at) + 1),
            senderName=self.settings.sender_name,
            headline=letter.subject[:160],
            description=letter.details,
            instruction=letter.action,
            web=self.settings.web,
        )
        source, strongest = message.solution.to_json(), forecasts[0]
        parameters = {name: source[name] for name in _SOURCE_PARAMETERS}
        if not cancelled:
            parameters |= {name: stated_or_unknown(getattr(strongest, name)) for name in ("mmi", "mmi_low", "mmi_high")}
        for name, value in parameters.items():
            if value is not None:
                _add(SubElement(info, "parameter"), valueName=name, value=value)
        for target in (f.target for f in forecasts):
            circle = f"{target.latitude:.4f},{target.longitude:.4f} {AREA_RADIUS_KM}"
            _add(SubElement(info, "area"), areaDesc=target.name, circle=circle)


def atom_feed(settings: CapSettings, entries: Sequence[Entry], base_url: str, status: str, now: float) -> bytes:
    """A feed whose entries link to ``<base_url>/<identifier>.xml``."""
    feed, name = Element("feed", xmlns="http://www.w3.org/2005/Atom"), f"urn:eew:{quote(settings.sender)}"
    title = settings.sender_name + ("" if status == "actual" else " (exercises)")
    _add(feed, id=f"{name}:{status}", title=title, updated=iso(max((entry.sent for entry in entries), default=now)))
    _add(SubElement(feed, "author"), name=settings.sender_name)
    for entry in entries:
        node = SubElement(feed, "entry")
        _add(node, id=f"{name}:{entry.identifier}", title=entry.headline, updated=iso(entry.sent))
        link = f"{base_url.rstrip('/')}/{entry.identifier}.xml"
        SubElement(node, "link", rel="alternate", type="application/cap+xml", href=link)
    return _xml(feed)
