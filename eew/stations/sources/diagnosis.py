"""Turns a few seconds of a source's data into advice for ``eew check``."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Literal

from eew.stations.faults import host_clock_message, host_clock_offset_s
from eew.stations.intake import Intake
from eew.stations.types import station_of

_MOST_NAMED = 8


@dataclass(frozen=True, slots=True)
class Finding:
    """One line of a check. Unless the level is ``ok``, the message says what to mend."""

    level: Literal["ok", "warning", "error"]
    subject: str
    message: str


@dataclass(frozen=True, slots=True)
class Timed(Finding):
    """A finding on a source's timing, with the age of each station's data on arrival, for :func:`examine_clock`."""

    ages_s: tuple[float, ...] = field(default=(), compare=False, repr=False)


def examine_clock(findings: Sequence[Finding]) -> list[Finding]:
    """Whether all the sources together show this machine's clock to be wrong."""
    ages_s = [age_s for finding in findings if isinstance(finding, Timed) for age_s in finding.ages_s]
    offset_s = host_clock_offset_s(ages_s)
    return [] if offset_s is None else [Finding("warning", "clock", host_clock_message(offset_s))]


def examine_data(source: str, intake: Intake, expected: Sequence[str], channels: Collection[str]) -> list[Finding]:
    """What the data that reached ``intake`` shows, given the stations promised and the channels that were heard."""
    findings = [
        Finding("error", source, f"{name} is not in the inventory: add it there, or correct the name here")
        for name in expected
        if name not in intake.tallies
    ]
    live = [name for name, tally in intake.tallies.items() if tally.packets > tally.stale]
    if live:
        latency_s = max(intake.tallies[name].least_latency_s for name in live)
        findings.append(Finding("ok", source, f"live data from {_some(live)}, at most {max(latency_s, 0):.1f} s old"))
    level: Literal["warning", "error"] = "warning" if live else "error"
    findings += [Finding(level, source, text) for text in _faults(intake, expected, channels)]
    heard = (tally for tally in intake.tallies.values() if tally.packets or tally.future)
    ages_s = (min(tally.least_latency_s, tally.latency_s) for tally in heard)
    if findings:
        findings[0] = Timed(findings[0].level, source, findings[0].message, tuple(ages_s))
    return findings


def _faults(intake: Intake, expected: Sequence[str], channels: Collection[str]) -> Iterator[str]:
    tallies = intake.tallies
    if intake.unknown:
        yield f"the inventory lacks {_some(intake.unknown)}: add what you want used, or correct its codes or model"
    if ahead := [name for name, tally in tallies.items() if tally.future]:
        yield f"data from {_some(ahead)} is stamped in the future and is dropped: set the clock there, or here, by NTP"
    if late := [name for name, tally in tallies.items() if tally.packets and tally.packets == tally.stale]:
        yield f"data from {_some(late)} is over {intake.max_latency_s:g} s old: check the link, and both clocks"
    if broken := [name for name, tally in tallies.items() if tally.gaps]:
        yield f"data from {_some(broken)} has gaps: check the link, and prefer a cable to Wi-Fi"
    if not channels:
        return
    if mute := [name for name in expected if name in tallies and not (tallies[name].packets or tallies[name].future)]:
        yield f"nothing from {_some(mute)}: check the codes, or leave them out of this source's settings"
    heard = {station_of(channel_id) for channel_id in channels}
    if absent := [one.id for one in intake.inventory if one.station_id in heard and one.id not in channels]:
        yield f"nothing on {_some(absent)}: if there is no such channel, remove it from the inventory"


def _some(names: Collection[str]) -> str:
    shown = ", ".join(sorted(names)[:_MOST_NAMED])
    return shown if len(names) <= _MOST_NAMED else f"{shown} and {len(names) - _MOST_NAMED} more"
