"""The options that say how data travel, shared by ``eew replay`` and ``eew evaluate``."""

import re
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated

import typer

from eew.errors import UserError

if TYPE_CHECKING:
    from eew.replay.telemetry import Delay, Telemetry

PacketS = Annotated[
    float | None, typer.Option(help="Seconds of data in a packet: 0.25, or as an archived event came, if left out.")
]
SeedLink = Annotated[bool, typer.Option("--seedlink", help="Send 512-byte Steim2 records, each when it is full.")]
OutOfStep = Annotated[bool, typer.Option("--out-of-step", help="Each station sends at a moment of its own.")]
LatencyS = Annotated[
    list[str] | None,
    typer.Option(
        metavar="DELAY",
        help="Seconds in transport: 1.5 for all, 0.1..0.4 for a draw by each station, or CI.CLC=3. May be repeated.",
    ),
]
Loss = Annotated[float, typer.Option(help="Share of packets that are lost, such as 0.03.")]
Seed = Annotated[int, typer.Option(help="Another seed draws other moments, delays and losses.")]


def read_telemetry(
    packet_s: float | None, seedlink: bool, out_of_step: bool, latency_s: list[str] | None, loss: float, seed: int
) -> "Telemetry":
    """Raises ``UserError`` for a value that makes no sense."""
    from eew.replay.telemetry import Telemetry

    return Telemetry(packet_s, seedlink, out_of_step, dict(map(_latency, latency_s)) if latency_s else None, loss, seed)


def _latency(text: str) -> tuple[str, "Delay"]:
    name, _, delay = text.rpartition("=")
    name = name.strip() or "*"
    with suppress(ValueError):
        return name, float(delay)
    with suppress(ValueError):
        low, high = map(float, re.split(r"\.\.|[-–:]", delay))
        return name, (low, high)
    raise UserError(f"--latency-s: {text!r} is not a delay; write seconds as 1.5, 0.1..0.4 or NET.STA=3")
