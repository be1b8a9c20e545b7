"""Reads a record's waveform files into recordings: what one file holds of one channel."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

from eew.errors import InputError
from eew.replay.record_folder import File
from eew.replay.spool import LONG_TRACE_S, Spool
from eew.replay.window import Window
from eew.stations.formats.detect import Format
from eew.stations.formats.long_mseed import PIECE_BYTES, first_data_record, pieces, time_span
from eew.stations.formats.mseed import parse_mseed
from eew.stations.formats.traces import Waveforms, joined
from eew.stations.formats.waveforms import MAX_WAVEFORM_BYTES, NotSeismicError, read_waveforms, seismic_part
from eew.stations.types import Channel, Packet, Summary

log = logging.getLogger(__name__)


@dataclass(slots=True, eq=False)
class Recording:
    """Units and calibration belong here, and not to a channel id: two files may hold one channel in different units."""

    file: File
    channel_id: str
    """As the file gives it."""
    traces: list[Packet]
    about: Waveforms = field(default_factory=lambda: Waveforms([]))
    """What the file says of itself."""
    summaries: list[Summary] = field(default_factory=list)

    @property
    def header(self) -> Channel | None:
        """What the file says of this channel."""
        return next((header for header in self.about.headers if header.id == self.channel_id), None)

    @property
    def parts(self) -> list[Packet | Summary]:
        """Its traces and summaries."""
        return [*self.traces, *self.summaries]

    @property
    def dated(self) -> float:
        """The start of its longest part, since a short one may be from before the clock was set."""
        return max(self.parts, key=lambda part: part.end - part.start).start


def read_recordings(file: File, window: Window, spool: Spool | None) -> list[Recording]:
    """What a file holds within the window, which may be nothing. Raises ``InputError``."""
    if _is_read_in_pieces(file, window, spool):
        about, traces = Waveforms([]), _read_in_pieces(file, window)
    else:
        whole = read_waveforms(file.path, file.name)
        about, traces = replace(whole, traces=[]), filter(None, map(window.cut, whole.traces))
    by_id = defaultdict(list)
    for trace in traces:
        by_id[trace.channel_id].append(spool.keep(trace) if spool else trace)
    return [Recording(file, channel_id, found, about) for channel_id, found in by_id.items()]


def summary_recordings(path: Path, summaries: Iterable[Summary], window: Window) -> list[Recording]:
    """The summaries that lie wholly within the window."""
    by_id = defaultdict(list)
    for summary in filter(window.holds, summaries):
        by_id[summary.channel_id].append(summary)
    return [Recording(File(path, path), channel_id, [], summaries=found) for channel_id, found in by_id.items()]


def _is_read_in_pieces(file: File, window: Window, spool: Spool | None) -> bool:
    if file.kind not in (Format.MSEED, Format.DATALESS):
        return False
    try:
        return file.path.stat().st_size > (2 * PIECE_BYTES if window.is_bounded or spool else MAX_WAVEFORM_BYTES)
    except OSError:
        return False


def _read_in_pieces(file: File, window: Window) -> Iterator[Packet]:
    """Only the pieces that meet the window are decoded. Traces are joined across pieces until they are long."""
    offset = (first_data_record(file.path) or 0) if file.kind == Format.DATALESS else 0
    short: dict[str, Packet] = {}
    faults: list[InputError] = []
    understood = False
    for piece in pieces(file.path, file.name, offset):
        if window.is_bounded and (span := time_span(piece)) and not window.meets(*span):
            understood = True
            continue
        try:
            found = seismic_part(parse_mseed(piece, file.name), file.name).traces
        except InputError as error:
            faults.append(error)
            continue
        understood = True
        traces = joined([*short.values(), *filter(None, map(window.cut, found))])
        newest = {trace.channel_id: trace for trace in traces}
        short = {name: trace for name, trace in newest.items() if trace.end - trace.start < LONG_TRACE_S}
        yield from (trace for trace in traces if trace is not short.get(trace.channel_id))
    if faults and not understood:
        raise faults[0]
    if lost := [fault for fault in faults if not isinstance(fault, NotSeismicError)]:
        log.warning("%s, in about %d MB of the file; that part is left out", lost[0], len(lost) * PIECE_BYTES // 2**20)
    yield from short.values()
