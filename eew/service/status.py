"""The service at one moment, ready for JSON: what each role has said in its beat, and the stations."""

import asyncio
import time
from collections import Counter
from typing import Any

from eew import __version__
from eew.bus.nats import NatsBus
from eew.notify.dispatcher import COUNTERS
from eew.notify.shares import BULK_SLOTS
from eew.service import health
from eew.service.node import Node
from eew.service.peers import Beat
from eew.service.web import Web
from eew.times import iso

Json = dict[str, Any]

_CHANNEL_STATES = ("ok", "failing", "down")
_NO_ENGINE = {"state": "stalled", "steps": 0, "errors": 0, "picks": 0}
_SHOWN = (
    "slots",
    "triggers",
    "version",
    "exercise",
    "files",
    "servers",
    "unreadable",
    "part",
    "reload_refused",
    "down",
)


async def snapshot(web: Web) -> Json:
    """What ``/status`` and ``/metrics`` are made from. Anyone may read those, so it names no recipient or path."""
    stations = await asyncio.to_thread(web.stations.health.status, web.clock.now())  # There may be thousands.
    node, pickers = web.node, list(web.node.peers.of("picker").values())
    # The processes of one machine are shown as one.
    here = [b.facts for (sender, _), b in node.peers.beats.items() if sender == node.bus.id or not node.in_cluster]
    stores = [web.store.state(), *(facts["store"] for facts in here if "store" in facts)]
    return {
        **stations,
        **health.assess(node)._asdict(),
        "starting": web.announcer.starting,
        "exercise": web.exercise,
        "version": __version__,
        "time": iso(time.time()),
        "started_at": iso(min([node.started, *(beat.started for beat in pickers if not node.in_cluster)])),
        "targets": len(web.setup.targets),
        "open_events": list(web.events.open),
        "sources": [
            source | {"name": source["name"] + f" of {picker.name}" * node.in_cluster}
            for picker in pickers
            for source in picker.facts.get("sources", ())
        ],
        "unknown_channels": sorted({name for picker in pickers for name in picker.facts.get("unknown", ())}),
        "unknown_packets": _total(pickers, "unknown_packets"),
        "overflowed_packets": _total(pickers, "overflowed"),
        "engine": _engine(web, pickers),
        "channels": channels(node),
        "broker": next((facts["broker"] for facts in here if "broker" in facts), None),
        "public_key": web.notifier.public_key,
        "store": next((store for store in stores if store["state"] != "ok"), stores[0]),
        "archive": web.recorder.archive.state(),
        "share": next((facts["share"] for facts in here if "share" in facts), None),
        "tasks": _tasks(here),
        "reload_refused": any(facts["reload_refused"] for facts in here),
        **({"cluster": _cluster(node, node.bus)} if isinstance(node.bus, NatsBus) else {}),
    }


def channels(node: Node) -> dict[str, Json]:
    """The live workers' channels together: the worst state, and the sum of each count."""
    joined: dict[str, Json] = {}
    for beat in node.peers.of("worker").values():
        for name, channel in beat.facts.get("channels", {}).items():
            total = joined.setdefault(name, {"state": "ok", **dict.fromkeys(("queued", *COUNTERS), 0)})
            total["state"] = max(total["state"], channel["state"], key=_CHANNEL_STATES.index)
            for counter in ("queued", *COUNTERS):
                total[counter] += channel[counter]
    return joined


def _total(beats: list[Beat], fact: str) -> int:
    return sum(beat.facts.get(fact, 0) for beat in beats)


def _engine(web: Web, pickers: list[Beat]) -> Json:
    detector = health.best_detector(web.node)
    engine: Json = detector[1].facts.get("engine", _NO_ENGINE) if detector else _NO_ENGINE
    return engine | {
        "errors": engine["errors"] + _total(pickers, "errors"),
        "updates": web.events.updates,
        "lag_s": max((picker.facts.get("lag_s", 0) for picker in pickers), default=0),
        "shedding": health.shedding(web.node),
        "shed_packets": _total(pickers, "shed_packets"),
    }


def _tasks(processes: list[Json]) -> list[Json]:
    tasks: dict[str, Json] = {}
    for name, failing, restarts in (task for facts in processes for task in facts.get("tasks", ())):
        task = tasks.setdefault(name, {"name": name, "state": "ok", "restarts": 0})
        task |= {"state": "failing" if failing else task["state"], "restarts": task["restarts"] + restarts}
    return list(tasks.values())


def _cluster(node: Node, bus: NatsBus) -> Json:
    beats = sorted((b for b in node.peers.beats.values() if b.role != "recorder"), key=lambda b: (b.role, b.name))
    return {
        "servers": ["ok" if up else "down" for up in bus.servers],
        "jetstream": "ok" if bus.history.available else "down",
        "warnings": _warnings(beats) + ["JetStream is out of order"] * (not bus.history.available),
        "nodes": [_described(beat) for beat in beats],
    }


def _warnings(beats: list[Beat]) -> list[str]:
    """What an operator should mend, although warnings still go out."""
    roles = Counter(beat.role for beat in beats)
    found = [f"there is only one {role}" for role in ("decider", "worker") if roles[role] == 1]
    if roles["worker"] and (unserved := BULK_SLOTS - _total(beats, "slots")) > 0:
        found.append(f"{unserved} of the {BULK_SLOTS} slots of recipients have no worker")
    for key, what in (("files", "stations or targets"), ("recipients", "recipients"), ("key", "signing keys")):
        if len({beat.facts[key] for beat in beats if key in beat.facts}) > 1:
            found.append(f"the processes have different {what}")
    return found + [f"{beat.name} refused its last reload" for beat in beats if beat.facts.get("reload_refused")]


def _described(beat: Beat) -> Json:
    waits = beat.role == "worker" and not (beat.facts.get("slots") or beat.facts.get("triggers"))
    state = "starting" if not beat.ready else "standby" if waits else "active"
    head = {"name": beat.name, "role": beat.role, "state": state, "started_at": iso(beat.started)}
    return head | {key: beat.facts[key] for key in _SHOWN if key in beat.facts}
