"""The service at one moment, ready for JSON."""

import asyncio
import time
from dataclasses import asdict
from typing import Any

from eew import __version__
from eew.service.core import Service
from eew.times import iso


async def snapshot(service: Service) -> dict[str, Any]:
    """What ``/status`` and ``/metrics`` are made from. Anyone may read those, so it names no recipient or path."""
    now, watch, broker = service.clock.now(), service.watch, service.broker
    network = await asyncio.to_thread(service.health.status, now)  # with thousands of stations, too long for the loop
    return network | {
        "state": service.monitor.state,
        "reason": service.monitor.reason,
        "exercise": service.exercise,
        "version": __version__,
        "time": iso(time.time()),
        "started_at": iso(service.started_at),
        "targets": len(service.setup.targets),
        "open_events": list(service.events.open),
        "sources": [asdict(source) for source in service.sources.statuses(now)],
        "engine": {
            "state": "stalled" if watch.stalled else "failing" if watch.error else "ok",
            "steps": watch.steps,
            "errors": watch.errors,
            "picks": service.events.picks,
            "updates": service.events.updates,
            "lag_s": round(watch.load.lag_s, 3),
            "shedding": list(watch.load.shedding),
            "shed_packets": watch.load.shed_packets,
        },
        "channels": {
            # A mail server's refusal can name a recipient; operators find it in the delivery report.
            name: {key: value for key, value in channel.items() if key != "last_error"}
            for name, channel in service.notifier.state().items()
        },
        "broker": broker and {"state": "ok" if broker.running else "down", "port": broker.port},
        "public_key": service.notifier.public_key,
        "store": service.store.state(),
        "archive": service.archive.state(),
        "share": service.share and service.share.status(),
        "tasks": [
            {"name": task.name, "state": "failing" if task.failing else "ok", "restarts": task.restarts}
            for task in service.supervisor.states.values()
        ],
        "reload_refused": service.reload_error is not None,
        **service.more_status(),
    }
