"""Whether the service as a whole can detect an earthquake and warn of it, as one process sees it from the beats."""

from typing import NamedTuple

from eew.service.node import Node
from eew.service.peers import Beat
from eew.stations.health import SEVERITY, NetworkHealth


class Verdict(NamedTuple):
    """The state of the service, and why."""

    state: NetworkHealth
    reason: str


def best_detector(node: Node) -> tuple[str, Beat] | None:
    """The id and beat of the detector that sees most. One that is set up for drills is of no use to a real service."""
    found = [(sender, b) for sender, b in node.peers.of("decider").items() if b.facts["exercise"] == node.exercise]
    return min(found, key=lambda one: (SEVERITY[one[1].facts["detection"]], one[1].started), default=None)


def shedding(node: Node) -> list[str]:
    """The work that any picker has given up for lack of capacity."""
    return max((beat.facts.get("shedding", []) for beat in node.peers.of("picker").values()), key=len, default=[])


def assess(node: Node) -> Verdict:
    """Working stations are not enough: someone must pick, detect and deliver."""
    detector = best_detector(node)
    if node.peers.cut_off:
        return Verdict("blind", "no NATS server can be reached")
    if detector is None:
        return Verdict("blind", "no decider is active")
    facts, faults = detector[1].facts, _faults(node)
    reason = "; ".join([facts.get("reason", "starting"), *faults])
    if not any(beat.ready for beat in node.peers.of("worker").values()):
        return Verdict("blind", f"no worker is delivering; {reason}")
    if not node.peers.of("picker"):
        return Verdict("blind", f"no picker is running; {reason}")
    return Verdict("degraded" if faults and facts["detection"] == "ok" else facts["detection"], reason)


def _faults(node: Node) -> list[str]:
    faults = [f"NATS server {number} is down" for number, up in enumerate(node.bus.servers, 1) if not up]
    for beat in node.peers.beats.values():
        facts, where = beat.facts, f" on {beat.name}" * node.in_cluster
        tasks = [f"the {name}" for name, failing, _ in facts.get("tasks", ()) if failing]
        faults += [f"{part}{where} is down" for part in (*facts.get("down", ()), *tasks)]
        if beat.role not in ("picker", "decider"):
            continue
        if facts["exercise"] != node.exercise:
            faults.append(f"{beat.name}, whose sources are {'real' if node.exercise else 'drills'}, is down")
        if ahead_s := facts.get("clock_ahead_s"):
            faults.append(f"the clock{where} was set back {ahead_s:.0f} s, but the stations' clocks were not")
    if shed := shedding(node):
        faults.append(f"over capacity, shedding {', '.join(shed)}")
    return list(dict.fromkeys(faults))


def is_stalled(node: Node) -> bool:
    """Whether restarting this service would help. In a cluster, each process answers only for itself."""
    detectors = node.peers.of("decider")
    if node.in_cluster:
        detectors = {sender: beat for sender, beat in detectors.items() if sender == node.bus.id}
    elif not detectors:
        return True
    return any(beat.facts["engine"]["state"] == "stalled" for beat in detectors.values())
