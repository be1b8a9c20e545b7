"""A service's whole catalogue as one document, fetched a page at a time."""

import itertools
import json
from collections.abc import Callable, Iterator
from typing import Any
from urllib.parse import urlencode
from xml.etree.ElementTree import ParseError, indent, register_namespace, tostring

from defusedxml.ElementTree import fromstring

from eew.cli.client import Client
from eew.errors import UserError

PAGE = 1000
"""The most events that the service gives at once."""


def fetch_catalogue(client: Client, form: str, since: str | None, before: str | None) -> bytes:
    """Every real earthquake between two times, as ``geojson`` or as QuakeML (``xml``). Raises ``UserError``."""
    choice = {key: value for key, value in (("limit", PAGE), ("since", since), ("before", before)) if value}
    queries = (urlencode(choice | {"offset": offset}) for offset in itertools.count(0, PAGE))
    pages = (client.fetch(f"/api/events.{form}?{query}") for query in queries)
    try:
        return _geojson(pages) if form == "geojson" else _quakeml(pages)
    except (ValueError, LookupError, TypeError, ParseError):
        raise UserError(f"{client.url} does not answer as an eew service does; check --url") from None


def _joined(pages: Iterator[Any], id_of: Callable[[Any], str]) -> list[Any]:
    """An earthquake that happens meanwhile moves the others down by one, so an event may be on two pages."""
    events: dict[str, Any] = {}
    for page in pages:
        known = len(events)
        events |= {id_of(event): event for event in page}
        if len(page) < PAGE or len(events) == known:
            break
    return list(events.values())


def _geojson(pages: Iterator[bytes]) -> bytes:
    features = _joined((json.loads(page)["features"] for page in pages), lambda feature: feature["id"])
    collection = {"type": "FeatureCollection", "features": features}
    return json.dumps(collection, ensure_ascii=False, separators=(",", ":")).encode()


def _quakeml(pages: Iterator[bytes]) -> bytes:
    root = fromstring(next(pages))
    catalogues = itertools.chain([root[0]], (fromstring(page)[0] for page in pages))
    root[0][:] = _joined(catalogues, lambda event: event.get("publicID"))
    register_namespace("q", "http://quakeml.org/xmlns/quakeml/1.2")
    register_namespace("", "http://quakeml.org/xmlns/bed/1.2")
    indent(root)
    return bytes(tostring(root, encoding="utf-8", xml_declaration=True))
