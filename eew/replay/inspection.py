"""What eew understands of some files, without replaying them."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import closing
from dataclasses import asdict, dataclass, field
from pathlib import Path

from eew.errors import InputError
from eew.eta.targets import read_targets
from eew.replay.archives import Unpacker
from eew.replay.catalog import CatalogEvent
from eew.replay.findings import Findings
from eew.replay.record import NoWaveformsError, locate_record, read_record
from eew.replay.record_amplitudes import UNITS, peak_counts
from eew.replay.record_channels import read_listings
from eew.replay.record_folder import Contents, find_contents
from eew.replay.record_matching import Matched
from eew.replay.window import Window
from eew.stations.formats.epochs import is_placed
from eew.stations.formats.traces import LATEST
from eew.stations.types import Channel, Motion
from eew.times import iso

_ASCII_UNITS = {Motion.VELOCITY: "m/s", Motion.ACCELERATION: "m/s**2"}
_GAP_SAMPLES = 0.5


@dataclass(frozen=True, slots=True)
class ChannelReport:
    """One channel. One that is only listed has no files, times or peak."""

    channel: Channel
    gain_file: Path | None
    files: tuple[Path, ...] = ()
    start: float | None = None
    end: float | None = None
    sample_rate: float | None = None
    gaps: int = 0
    peak_counts: float | None = None

    @property
    def unit(self) -> str:
        """Of the peak."""
        return UNITS[self.channel.motion] if self.channel.sensitivity else "counts"

    @property
    def peak(self) -> float | None:
        """In ground motion, or in counts if there is no gain."""
        return None if self.peak_counts is None else self.peak_counts / (self.channel.sensitivity or 1.0)

    def to_json(self) -> dict[str, object]:
        """The public form."""
        channel, placed = self.channel, is_placed(self.channel)
        return {
            "id": channel.id,
            "files": list(map(str, self.files)),
            "start": None if self.start is None else iso(self.start),
            "end": None if self.end is None else iso(self.end),
            "sample_rate": self.sample_rate,
            "gaps": self.gaps,
            "latitude": channel.latitude if placed else None,
            "longitude": channel.longitude if placed else None,
            "vertical": channel.vertical,
            "units": _ASCII_UNITS[channel.motion] if channel.sensitivity else "counts",
            "sensitivity": channel.sensitivity,
            "sensitivity_from": self.gain_file and str(self.gain_file),
            "peak": self.peak,
        }


@dataclass(slots=True)
class Inspection:
    """All that ``eew inspect`` shows."""

    path: Path
    findings: Findings
    channels: list[ChannelReport] = field(default_factory=list)
    silent: list[str] = field(default_factory=list)
    """Listed channels that have no data, where others have."""
    event: CatalogEvent | None = None
    targets: int = 0
    error: InputError | None = None
    """Why it cannot be replayed."""

    def to_json(self) -> dict[str, object]:
        """The public form."""
        return {
            "channels": [report.to_json() for report in self.channels],
            "without_data": self.silent,
            "event": self.event and asdict(self.event) | {"time": iso(self.event.time)},
            "targets": self.targets,
            "skipped": [{"name": skipped.name, "cause": skipped.cause} for skipped in self.findings.skipped],
            "warnings": self.findings.remarks,
            "error": self.error and str(self.error),
        }


def inspect(source: Path | str, window: Window) -> Inspection:
    """Read the files exactly as a replay would. What would stop the replay is kept as the ``error``."""
    found = Inspection(locate_record(source), Findings())
    with closing(Unpacker(found.findings)) as unpacker:
        contents = find_contents(found.path, found.findings, window, unpacker)
        try:
            record, matches = read_record(
                found.path, contents, found.findings, window, with_targets=False, streamed=True
            )
        except InputError as error:
            found.error = error
            found.channels = _listed(contents, found.findings)
            if isinstance(error, NoWaveformsError):
                for file in contents.catalogs:
                    found.findings.skip(file.name, "is a catalogue, with no waveforms to go with it")
            elif any(file.name == error.file for file in (*contents.waveforms, *contents.stations)):
                found.findings.skip_fault(error)
            found.findings.skipped = list(dict.fromkeys(found.findings.skipped))
        else:
            found.channels, found.event = _recorded(matches), record.event
            found.silent = sorted(record.inventory.channels.keys() - {matched.channel.id for matched in matches})
        targets = filter(None, [contents.named.get("targets.csv")])
        found.targets = sum(map(len, found.findings.read_each(targets, read_targets)))
    return found


def _listed(contents: Contents, findings: Findings) -> list[ChannelReport]:
    """The newest epoch of each channel in the station and response files."""
    reports: dict[str, ChannelReport] = {}
    for listing in read_listings(contents, findings):
        for name in sorted(listing.epochs):
            channel, file, _ = listing.describe(name, LATEST)
            reports.setdefault(name, ChannelReport(channel, file, sample_rate=channel.sample_rate))
    return list(reports.values())


def _recorded(matches: Sequence[Matched]) -> list[ChannelReport]:
    by_id = defaultdict(list)
    for matched in matches:
        by_id[matched.channel.id].append(matched)
    return [_report(by_id[name]) for name in sorted(by_id)]


def _report(matches: Sequence[Matched]) -> ChannelReport:
    traces = [trace for matched in matches for trace in matched.recording.traces]
    summaries = [summary for matched in matches for summary in matched.recording.summaries]
    spans = sorted((part.start, part.end) for matched in matches for part in matched.recording.parts)
    rate = traces[0].sample_rate if traces else None
    gaps, reached = 0, spans[0][1]
    for start, end in spans[1:]:
        gaps += start - reached > _GAP_SAMPLES / (rate or 1.0)
        reached = max(reached, end)
    peak = max([peak_counts(traces), *(max(s.maximum - s.mean, s.mean - s.minimum) for s in summaries)])
    files = tuple(dict.fromkeys(matched.recording.file.name for matched in matches))
    return ChannelReport(matches[0].channel, matches[0].gain_file, files, spans[0][0], reached, rate, gaps, peak)
