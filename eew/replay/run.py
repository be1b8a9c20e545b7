"""Plays a record through the engine."""

from collections.abc import Callable, Iterable, Iterator, Sequence

from eew.engine.alerts import AlertLedger
from eew.engine.core import Engine
from eew.engine.settings import EngineSettings
from eew.engine.types import DEFAULT_CHANCE, Step, Update
from eew.eta.types import Target
from eew.replay.leads import check_chance
from eew.replay.packets import Batch, is_after
from eew.replay.record import Record
from eew.replay.result import ReplayResult
from eew.replay.telemetry import Latency, Telemetry, transmit
from eew.trigger.types import Note, Pick

Observer = Callable[[float, Step], None]


def replay(
    record: Record,
    targets: Sequence[Target] | None = None,
    settings: EngineSettings | None = None,
    *,
    min_chance: float = DEFAULT_CHANCE,
    packet_s: float | None = None,
    seedlink: bool = False,
    out_of_step: bool = False,
    latency_s: Latency | None = None,
    loss: float = 0.0,
    seed: int = 0,
    until: float | None = None,
    observe: Observer | None = None,
) -> ReplayResult:
    """Replay ``record`` for ``targets``, by default its own. ``observe`` is given every step as it is taken.

    Alerts and leads are those of a recipient who acts at ``min_chance``.
    The arguments from ``packet_s`` to ``seed`` are those of :class:`~eew.replay.telemetry.Telemetry`. Without any,
    an archived record's packets come as they did live, and any other's each quarter of a second.

    The engine gets the inventory and the packets, and nothing else of the record: never the catalogue's answer.
    Alerts are always exercises.
    """
    check_chance(min_chance)
    telemetry = Telemetry(packet_s, seedlink, out_of_step, latency_s, loss, seed)
    places = tuple(record.targets if targets is None else targets)
    engine = Engine(record.inventory, places, settings)
    updates: list[Update] = []
    picks: list[Pick] = []
    notes: list[Note] = []
    for now, step in _steps(engine, transmit(record, telemetry), until):
        updates += step.updates
        picks += step.picks
        notes += step.notes
        if observe:
            observe(now, step)
    ledger = AlertLedger(min_chance=min_chance, status="exercise")
    alerts = tuple(alert for update in updates for alert in ledger.alerts(update))
    return ReplayResult(places, tuple(updates), tuple(picks), tuple(notes), alerts, telemetry, min_chance)


def _steps(engine: Engine, batches: Iterable[Batch], until: float | None) -> Iterator[tuple[float, Step]]:
    now = None
    for now, packets in batches:
        if until is not None and is_after(now, until):
            return  # Open events stay open: the full run had not ended them by now either.
        yield now, engine.step(packets, now)
    if now is not None:
        yield now, engine.finish(now)
