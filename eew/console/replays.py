"""The worker's side of a replay in the browser: a record played through an engine of its own, into JSON.

Nothing here can reach a notifier, the store or the live stream: it runs in another process, and only returns text.
"""

import gzip
import json
import math
from collections.abc import Sequence
from pathlib import Path

from eew.console import scene
from eew.engine.core import Engine
from eew.engine.settings import EngineSettings
from eew.engine.types import NetworkState, Update
from eew.errors import UserError
from eew.eta.traveltimes import travel_times
from eew.eta.types import Target
from eew.replay.packets import batches
from eew.replay.record import open_record
from eew.shaking.settings import ScaleName

LONGEST_S = 900.0
_SILENT_S = 3.0


def replay_json(folder: Path, fallback: Sequence[Target], settings: EngineSettings) -> bytes:
    """The messages that the live stream would have carried, gzipped. ``fallback`` serves a record without targets."""
    try:
        record = open_record(folder)
    except UserError as error:  # its path is not the public's to see
        raise UserError(f"{folder.name} cannot be read: {getattr(error, 'cause', 'it is damaged')}") from None
    targets = record.targets or tuple(fallback)
    engine, times = Engine(record.inventory, targets, settings), travel_times(settings.eta)
    updates: list[Update] = []
    seconds, now, noted = [], record.start, -math.inf
    for now, packets in batches(record, until=record.start + LONGEST_S):
        updates += engine.step(packets, now).updates
        if now - noted >= 1:
            noted = now
            seconds.append(_second(engine.network(), now, settings.shaking.scale))
    updates += engine.finish(now).updates
    first = {update.solution.event_id: update.solution.issued_at for update in reversed(updates)}
    content = scene.network_json(record.inventory, targets) | {
        "name": folder.name,
        "synthetic": record.synthetic,
        "start": record.start,
        "end": now,
        "seconds": seconds,
        "quakes": [
            scene.event_json(f"replay-{u.solution.event_id}", "exercise", u, first[u.solution.event_id], times)
            for u in updates
        ],
    }
    return gzip.compress(json.dumps(content, separators=(",", ":")).encode())


def _second(network: NetworkState, now: float, scale: ScaleName) -> scene.Json:
    live = (network.data_until > now - _SILENT_S).tolist()
    states = ["ok" if heard else "silent" for heard in live]
    return {"time": now, "state": "ok", "stations": states, **scene.peaks_json(network, live, scale)}
