"""The cluster as one of its processes sees it, for its health and the status page."""

from collections import Counter
from typing import Any

from eew.notify.switchboard import COUNTERS
from eew.service.cluster.lease import ALL_SLOTS, SLOTS, Beat
from eew.service.cluster.node import Node
from eew.times import iso

NO_DECIDER = "no decider is active"
NO_WORKER = "no worker is delivering"
_CHANNEL_STATES = ("ok", "failing", "down")
_SHOWN = ("version", "exercise", "files", "servers", "unreadable", "part", "reload_refused", "down")


def everyone(node: Node) -> list[Beat]:
    """The live processes, this one included."""
    return sorted([node.own_beat(), *node.lease.peers.values()], key=lambda beat: (beat.role, beat.name))


def leader(node: Node) -> Beat | None:
    """The active decider, if it is another process."""
    holders = [beat for beat in node.peers("decider") if beat.held and not node.cut_off]
    return max(holders, key=lambda beat: beat.term, default=None)


def fatal(node: Node) -> str | None:
    """Why no warning could go out, whatever the stations see."""
    if node.cut_off:
        return "no NATS server can be reached"
    if not (leader(node) or (node.role == "decider" and node.lease.held)):
        return NO_DECIDER
    return None if any(beat.held for beat in node.peers("worker")) else NO_WORKER


def down(node: Node) -> list[str]:
    """The parts that do not work, each in words that go before "is down"."""
    parts = [f"NATS server {number}" for number, link in enumerate(node.bus.links, 1) if not link.client]
    for beat in node.lease.peers.values():
        parts += [f"{part} on {beat.name}" for part in beat.facts.get("down", ())]
        if beat.facts.get("exercise") != node.exercise and beat.role in ("picker", "decider"):
            parts.append(f"{beat.name}, whose sources are {'real' if node.exercise else 'drills'},")
    return parts


def warnings(node: Node) -> list[str]:
    """What an operator should mend, although warnings still go out."""
    beats, found = everyone(node), []
    roles, held = Counter(beat.role for beat in beats), 0
    found += [f"there is only one {role}" for role in ("decider", "worker") if roles[role] == 1]
    for beat in node.peers("worker"):
        held |= beat.held
    if roles["worker"] and held != ALL_SLOTS:
        found.append(f"{SLOTS - held.bit_count()} of the {SLOTS} slots of recipients have no worker")
    for key, what in (("files", "stations or targets"), ("recipients", "recipients"), ("key", "signing keys")):
        if len({beat.facts[key] for beat in beats if key in beat.facts}) > 1:
            found.append(f"the processes have different {what}")
    found += [f"{beat.name} refused its last reload" for beat in beats if beat.facts.get("reload_refused")]
    return found + ["JetStream is out of order"] * (not node.history.available)


def channels(node: Node) -> dict[str, dict[str, Any]]:
    """The live workers' channels together: the worst state, and the sum of each count."""
    joined: dict[str, dict[str, Any]] = {}
    for beat in node.peers("worker"):
        for name, channel in beat.facts.get("channels", {}).items():
            total = joined.setdefault(name, {"state": "ok", **dict.fromkeys(("queued", *COUNTERS), 0)})
            total["state"] = max(total["state"], channel["state"], key=_CHANNEL_STATES.index)
            for counter in ("queued", *COUNTERS):
                total[counter] += channel[counter]
    return joined


def describe(node: Node) -> dict[str, Any]:
    """The ``cluster`` key of the status."""
    return {
        "servers": ["ok" if link.client else "down" for link in node.bus.links],
        "jetstream": "ok" if node.history.available else "down",
        "warnings": warnings(node),
        "nodes": [_described(beat) for beat in everyone(node)],
    }


def _described(beat: Beat) -> dict[str, Any]:
    waits = beat.role in ("decider", "worker") and not beat.held
    state = "active" if beat.held else "starting" if not beat.ready else "standby" if waits else "active"
    head = {"name": beat.name, "role": beat.role, "state": state, "started_at": iso(beat.started)}
    slots = {"slots": beat.held.bit_count()} if beat.role == "worker" else {}
    return head | slots | {key: beat.facts[key] for key in _SHOWN if key in beat.facts}
