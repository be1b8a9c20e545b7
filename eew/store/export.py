"""The catalogue in other programs' formats."""

import re
import sqlite3
from collections.abc import Sequence
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from eew.engine.types import Update
from eew.geo import KM_PER_DEGREE
from eew.origin.types import Arrival, Solution
from eew.store import events
from eew.times import iso, parse_time

MAX_EVENTS = 20_000


def _chosen(db: sqlite3.Connection, event_ids: Sequence[str] | None) -> list[events.Json]:
    if event_ids is None:
        return events.recent(db, MAX_EVENTS, "actual")
    return [event for event_id in event_ids if (event := events.summary(db, event_id))]


def geojson(db: sqlite3.Connection, event_ids: Sequence[str] | None = None) -> dict[str, Any]:
    """The named earthquakes, or all but exercises, with ``mag`` and ``time`` as in the USGS feeds."""
    return {"type": "FeatureCollection", "features": [_feature(event) for event in _chosen(db, event_ids)]}


def _feature(event: events.Json) -> events.Json:
    usgs = {
        "mag": event["magnitude"],
        "time": round(parse_time(event["origin_time"]) * 1000),
        "updated": round(parse_time(event["issued_at"]) * 1000),
        "nst": event["stations"],
        "type": _event_type(event),
    }
    point = {"type": "Point", "coordinates": [event["longitude"], event["latitude"], event["depth_km"]]}
    return {"type": "Feature", "id": event["id"], "geometry": point, "properties": event | usgs}


def _event_type(event: events.Json) -> str:
    return "earthquake" if event["status"] == "actual" and event["state"] != "cancelled" else "not existing"


def quakeml(db: sqlite3.Connection, event_ids: Sequence[str] | None = None) -> bytes:
    """QuakeML 1.2 of the same choice as :func:`geojson`: each latest origin, with its magnitude and picks."""
    spaces = {"xmlns:q": "http://quakeml.org/xmlns/quakeml/1.2", "xmlns": "http://quakeml.org/xmlns/bed/1.2"}
    root = Element("q:quakeml", spaces)
    catalogue = SubElement(root, "eventParameters", publicID="smi:local/eew/catalogue")
    for event in _chosen(db, event_ids):
        if update := events.latest_update(db, event["id"]):
            _add_event(catalogue, event, update)
    indent(root)
    return bytes(tostring(root, encoding="utf-8", xml_declaration=True))


def _put(parent: Element, path: str, value: object) -> None:
    if value is None:
        return
    for tag in path.split("/"):
        found = parent.find(tag)
        parent = SubElement(parent, tag) if found is None else found
    parent.text = re.sub(r"[\x00-\x1f\ufffe\uffff]", " ", str(value))


def _add_event(catalogue: Element, event: events.Json, update: Update) -> None:
    solution, name = update.solution, "smi:local/eew/" + re.sub(r"[^\w.-]", "_", event["id"])
    node = SubElement(catalogue, "event", publicID=name)
    _put(node, "type", _event_type(event))
    _put(node, "comment/text", "Exercise" if event["status"] == "exercise" else update.reason or None)
    _put(node, "preferredOriginID", f"{name}/origin")
    origin = SubElement(node, "origin", publicID=f"{name}/origin")
    _fill_origin(origin, solution, update.state == "cancelled")
    if solution.magnitude is not None:
        _put(node, "preferredMagnitudeID", f"{name}/magnitude")
        magnitude = SubElement(node, "magnitude", publicID=f"{name}/magnitude")
        _put(magnitude, "mag/value", event["magnitude"])
        _put(magnitude, "mag/uncertainty", event["magnitude_uncertainty"])
        _put(magnitude, "type", "M")
        _put(magnitude, "originID", f"{name}/origin")
    for number, arrival in enumerate(solution.arrivals, 1):
        _add_pick(node, origin, f"{name}/pick/{number}", arrival)


def _fill_origin(origin: Element, solution: Solution, cancelled: bool) -> None:
    values = {
        "time/value": iso(solution.origin_time),
        "latitude/value": round(solution.latitude, 4),
        "longitude/value": round(solution.longitude, 4),
        "depth/value": round(solution.depth_km * 1000),
        "depth/uncertainty": round(solution.depth_uncertainty_km * 1000),
        "quality/usedStationCount": solution.stations,
        "originUncertainty/horizontalUncertainty": round(solution.uncertainty_km * 1000),
        "originUncertainty/preferredDescription": "horizontal uncertainty",
        "originUncertainty/confidenceLevel": 90,
        "evaluationMode": "manual" if solution.method == "manual" else "automatic",
        "evaluationStatus": "rejected" if cancelled else "preliminary",
        "creationInfo/creationTime": iso(solution.issued_at),
        "creationInfo/version": solution.revision,
    }
    for path, value in values.items():
        _put(origin, path, value)


def _add_pick(event: Element, origin: Element, name: str, arrival: Arrival) -> None:
    pick = SubElement(event, "pick", publicID=name)
    _put(pick, "time/value", iso(arrival.time))
    keys = "networkCode", "stationCode", "locationCode", "channelCode"
    SubElement(pick, "waveformID", dict(zip(keys, [*arrival.channel_id.split("."), "", "", ""], strict=False)))
    _put(pick, "phaseHint", arrival.phase)
    link = SubElement(origin, "arrival", publicID=f"{name}/arrival")
    _put(link, "pickID", name)
    _put(link, "phase", arrival.phase)
    _put(link, "distance", round(arrival.distance_km / KM_PER_DEGREE, 4))
    _put(link, "timeResidual", round(arrival.residual_s, 3))
