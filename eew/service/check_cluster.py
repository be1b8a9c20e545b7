"""What ``eew check`` says of the bus."""

import asyncio

from eew.bus.nats_link import Link
from eew.config import Config
from eew.errors import UserError
from eew.notify.channels.base import tls_context
from eew.stations.sources.diagnosis import Finding

_SERVERS = 3


async def check_cluster(config: Config) -> list[Finding]:
    """Log in to each server, and send nothing."""
    if (settings := config.cluster) is None:
        return []
    try:
        tls = await asyncio.to_thread(tls_context, settings.ca_file) if settings.tls else None
    except UserError as error:
        return [Finding("error", "cluster", str(error))]
    links = [Link(settings, lane, "check") for lane in range(len(settings.servers))]
    tasks = [asyncio.create_task(link.run(tls, (), lambda *_: None)) for link in links]
    try:
        await asyncio.gather(*(link.tried.wait() for link in links))  # Each try has a timeout of its own.
        findings = [_of_server(link) for link in links]
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks, timeout=5)
    if len(links) < _SERVERS:
        findings.append(Finding("warning", "cluster", f"with fewer than {_SERVERS} servers, the history has one copy"))
    if config.signing_key is None:
        findings.append(Finding("error", "cluster", "all workers must sign with one key: set signing_key"))
    return findings


def _of_server(link: Link) -> Finding:
    if link.client:
        return Finding("ok", "cluster", f"logged in to the NATS server at {link.address}")
    return Finding("error", "cluster", str(link.refusal or f"no NATS server answers at {link.address}"))
