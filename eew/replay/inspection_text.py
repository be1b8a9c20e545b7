"""An inspection as lines of text. They are not wrapped, so that a file's name can be copied or searched for."""

from collections.abc import Iterator
from pathlib import Path

from rich.text import Text

from eew.replay import wording
from eew.replay.inspection import ChannelReport, Inspection
from eew.replay.terminal import open_console, plain
from eew.stations.formats.epochs import is_placed
from eew.tables.swaps import some
from eew.times import iso

_MOST_NAMES = 20


def show(inspection: Inspection) -> None:
    """Print it."""
    console = open_console()
    for line in _lines(inspection):
        console.print(line, soft_wrap=True)


def _lines(found: Inspection) -> Iterator[Text]:
    root = found.path if found.path.is_dir() else found.path.parent
    stations = {report.channel.station_id for report in found.channels}
    held = f"{wording.count(len(found.channels), 'channel')} at {wording.count(len(stations), 'station')}"
    if found.error:
        held = "nothing to replay" + (f"; station files describe {held}" if found.channels else "")
    yield plain(f"{found.path}: {held}", "bold")
    if event := found.event:
        place = f"{event.latitude:.3f}, {event.longitude:.3f}"
        yield plain(f"Catalogue: {wording.size(event.magnitude)} at {iso(event.time)}, {place}")
    if found.targets:
        yield plain(f"Targets: {found.targets}")
    for report in found.channels:
        yield Text()
        yield from _channel(report, root)
    if found.silent:
        yield from (Text(), plain("Listed, but without data", "bold"), plain(f"  {some(found.silent, _MOST_NAMES)}"))
    if found.findings.skipped:
        yield from (Text(), plain("Skipped", "bold"))
    for (cause, harmless), names in found.findings.by_cause().items():
        yield from (plain(f"  {_short(name, root)}") for name in names[:_MOST_NAMES])
        if names[_MOST_NAMES:]:
            yield plain(f"  and {len(names) - _MOST_NAMES} more, which --json lists")
        yield plain(f"    {'each ' if names[1:] else ''}{cause}", "dim" if harmless else "yellow")
    if found.findings.remarks:
        yield from (Text(), plain("Warnings", "bold"))
        yield from (plain(f"  {remark.removeprefix(f'{found.path}: ')}", "yellow") for remark in found.findings.remarks)


def _channel(report: ChannelReport, root: Path) -> Iterator[Text]:
    channel = report.channel
    about = [
        "vertical" if channel.vertical else "horizontal",
        *([f"{report.sample_rate:g} Hz"] if report.sample_rate else []),
        f"at {channel.latitude:.4f}, {channel.longitude:.4f}" if is_placed(channel) else "no coordinates",
    ]
    yield plain(channel.id, "bold").append(plain(f"  {', '.join(about)}", "not bold"))
    if report.start is not None and report.end is not None:
        gaps = f", {wording.count(report.gaps, 'gap')}" if report.gaps else ""
        yield plain(f"  file  {some([_short(file, root) for file in report.files], 3)}")
        yield plain(f"  time  {iso(report.start)} to {iso(report.end)} ({report.end - report.start:,.0f} s{gaps})")
    if channel.sensitivity and report.gain_file:
        source = "the header" if report.gain_file in report.files else _short(report.gain_file, root)
        yield plain(f"  gain  {channel.sensitivity:.6g} counts per {report.unit}, from {source}")
    else:
        yield plain("  gain  unknown, so it gives times but no magnitudes", "yellow")
    if report.peak is not None:
        yield plain(f"  peak  {report.peak:.4g} {report.unit}")


def _short(name: Path | str, root: Path) -> str:
    return str(Path(name).relative_to(root) if Path(name).is_relative_to(root) else name)
