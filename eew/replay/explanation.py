"""Narrows the engine's reasons to one event, one station, or both."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace

from eew.errors import UserError
from eew.replay.record import Record
from eew.replay.result import ReplayResult
from eew.replay.review import main_event
from eew.stations.types import Inventory, station_of
from eew.tables.swaps import some
from eew.trigger.types import Note

MAIN = "main"
_SAME_PICK_S = 1.0


def stations_named(name: str, inventory: Inventory) -> set[str]:
    """The stations that ``NET.STA``, ``STA`` or a channel's id stands for. Raises ``UserError`` if there is none."""
    wanted = (station_of(name) if name.count(".") == 3 else name).upper()
    found = {each for each in inventory.stations if wanted in (each.upper(), each.upper().partition(".")[2])}
    if not found:
        raise UserError(f"--station: the record has no station {name!r}; it has {some(list(inventory.stations), 20)}")
    return found


def narrowed(result: ReplayResult, record: Record, event: str | None, stations: Collection[str] | None) -> ReplayResult:
    """The result with only the notes on an event and on some stations. Raises ``UserError`` for an unknown event."""
    notes: Iterable[Note] = result.notes
    if event:
        notes = filter(_concerns_event(result, _event_id(result, record, event)), notes)
    if stations:
        named = _mention(stations)
        notes = (note for note in notes if named.search(f"{note.subject} {note.reason}"))
    return replace(result, notes=tuple(notes))


def _mention(names: Iterable[str]) -> re.Pattern[str]:
    return re.compile(rf"(?<![\w.-])(?:{'|'.join(map(re.escape, names))})(?![\w-])")


def _event_id(result: ReplayResult, record: Record, name: str) -> str:
    if name.lower() == MAIN and (main := main_event(record, result)[0]):
        return main.id
    known = [event.id for event in result.events]
    if known and any(name == subject for subject in (*known, *(note.subject for note in result.notes))):
        return name
    choice = f"choose {MAIN} or one of {some(known, 20)}" if known else "it declared none, so use --explain alone"
    raise UserError(f"--event: the replay has no event {name!r}; {choice}")


def _concerns_event(result: ReplayResult, event_id: str) -> Callable[[Note], bool]:
    """Notes that name the event, and the whole story of each pick that was ever part of it."""
    named = _mention([event_id])
    picks: dict[str, set[float]] = defaultdict(set)
    for solution in (update.solution for update in result.updates if update.solution.event_id == event_id):
        for arrival in solution.arrivals:
            picks[arrival.channel_id].add(arrival.time)
    for note in result.notes:
        if named.search(note.reason) and note.subject.count(".") == 3:
            picks[note.subject].add(note.time)

    def concerns(note: Note) -> bool:
        is_its_pick = any(abs(note.time - time) <= _SAME_PICK_S for time in picks.get(note.subject, ()))
        return is_its_pick or bool(named.search(f"{note.subject} {note.reason}"))

    return concerns
