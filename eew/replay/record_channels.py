"""From the files of a record to its channels: each read, placed, calibrated and checked."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import chain
from pathlib import Path

from eew.errors import InputError
from eew.replay.findings import Findings
from eew.replay.record_amplitudes import check_amplitude
from eew.replay.record_clashes import settle
from eew.replay.record_folder import Contents, File
from eew.replay.record_matching import Listing, Matched, match
from eew.replay.recordings import Recording
from eew.stations.formats.epochs import Epoch
from eew.stations.formats.traces import Processing
from eew.stations.inventory import MAX_INVENTORY_BYTES, parse_epochs, parse_responses
from eew.stations.types import Channel, station_of
from eew.tables.swaps import some
from eew.tables.text import read_bytes
from eew.times import iso

_LONGEST_SILENCE_S = 86_400.0
_PROCESSED = {
    Processing.FILTERED: "filtered by the data centre, which can put motion before the P wave; prefer raw files",
    Processing.DERIVED: "velocity that was derived from acceleration; prefer the files of acceleration",
}


def read_listings(contents: Contents, findings: Findings, *, needed: bool = False) -> tuple[Listing, Listing]:
    """The channels of the station files, and those of the response files."""

    def read_with(parse: Callable[[bytes, Path], list[Epoch]]) -> Callable[[File], tuple[Path, list[Epoch]]]:
        return lambda file: (file.name, parse(read_bytes(file.path, MAX_INVENTORY_BYTES), file.name))

    responses = findings.read_each(contents.responses, read_with(parse_responses))
    stations = findings.read_each(contents.stations, read_with(parse_epochs), needed=needed and not responses)
    return Listing(stations), Listing(responses, pooled=True)


def find_channels(
    where: Path, recordings: Sequence[Recording], contents: Contents, findings: Findings
) -> tuple[list[Matched], list[Channel]]:
    """The recordings to replay, and the listed channels that recorded nothing. Raises if there are none."""
    stations, responses = read_listings(contents, findings, needed=not any(r.about.channels for r in recordings))
    for listing in (stations, responses):
        listing.expect({recording.channel_id for recording in recordings})
    found = [(r, match(r, stations, responses)) for r in sorted(recordings, key=lambda r: r.channel_id)]
    matches = [matched for _, matched in found if matched]
    unplaced = [recording for recording, matched in found if not matched]
    for recording in unplaced:
        findings.skip(f"{recording.file.name}, {recording.channel_id}", "has no coordinates", harmless=True)
    unknown = some(list(dict.fromkeys(recording.channel_id.removeprefix(".") for recording in unplaced)))
    if not matches:
        advice = "add stations.xml or stations.csv beside them"
        advice = "the station file does not list them" if stations.epochs else advice
        raise InputError(where, f"no coordinates for the waveforms of {unknown}: {advice}")
    if unplaced:
        findings.remarks.append(f"{where}: no coordinates for {unknown} in a station file; left out")
    matches = _main_period(matches, where, findings)
    for matched in matches:
        check_amplitude(matched)
    matches = settle(matches, findings)
    _report_doubts(matches, where, findings)
    first, claimed = min(matched.recording.dated for matched in matches), {matched.listed_id for matched in matches}
    silent = (stations.describe(name, first) for name in stations.epochs.keys() - claimed)
    return matches, [listed.channel for listed in silent if listed.in_force]


def _report_doubts(matches: Sequence[Matched], where: Path, findings: Findings) -> None:
    names = defaultdict(list)
    for matched in matches:
        for doubt in filter(None, (*matched.doubts, _PROCESSED.get(matched.recording.about.processing))):
            names[doubt].append(matched.channel.id)
    findings.remarks += [f"{where}: {some(sorted(set(ids)))}: {doubt}" for doubt, ids in names.items()]


def _main_period(matches: list[Matched], where: Path, findings: Findings) -> list[Matched]:
    """Without data from another day altogether: a stray file, or a clock that was never set."""
    periods: list[list[tuple[float, float, str]]] = []
    reached = -math.inf
    for span in sorted(chain(*([(p.start, p.end, m.channel.id) for p in m.recording.parts] for m in matches))):
        if span[0] - reached > _LONGEST_SILENCE_S:
            periods.append([])
        periods[-1].append(span)
        reached = max(reached, span[1])
    if len(periods) == 1:
        return matches
    main = max(periods, key=lambda p: (len({station_of(name) for *_, name in p}), sum(b - a for a, b, _ in p)))
    for period in (period for period in periods if period is not main):
        names, when = some(sorted({name for *_, name in period})), iso(period[0][0])
        findings.remarks.append(
            f"{where}: {names} at {when} is more than a day from the rest; left out (see --from and --until)"
        )
    for recording in (matched.recording for matched in matches):
        recording.traces = [trace for trace in recording.traces if main[0][0] <= trace.start <= main[-1][0]]
        recording.summaries = [part for part in recording.summaries if main[0][0] <= part.start <= main[-1][0]]
    return [matched for matched in matches if matched.recording.parts]
