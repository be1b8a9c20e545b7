"""Sorts the files of a record by what they hold, and reads each kind so that one bad file costs only itself."""

import logging
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

from eew.errors import InputError
from eew.replay import arrival_times
from eew.stations.formats.detect import CATALOGS, STATIONS, WAVEFORMS, detect_file
from eew.stations.formats.waveforms import NotSeismicError

log = logging.getLogger(__name__)

T = TypeVar("T")

_WAVEFORM_SUFFIXES = frozenset({".mseed", ".miniseed", ".ms", ".msd", ".mseed2", ".mseed3", ".sac", ".asc", ".jsonl"})
_PACKED_SUFFIXES = frozenset({".gz", ".bz2", ".xz", ".zip", ".tar", ".tgz"})
_NOT_WAVEFORM_SUFFIXES = frozenset({".md", ".png", ".pdf", ".html", ".ini", ".db", ".log"})
_STATION_FILES = ("stations.csv", "stations.xml")
_OWN_FILES = ("targets.csv", "event.json", "catalog.csv", "summaries.csv", "record.json", arrival_times.FILE_NAME)


@dataclass(slots=True)
class Contents:
    """The files of a record."""

    waveforms: list[Path] = field(default_factory=list)
    stations: list[Path] = field(default_factory=list)
    """Those that take precedence come first."""
    catalogs: list[Path] = field(default_factory=list)
    named: dict[str, Path] = field(default_factory=dict)
    """Files with a fixed name, such as ``targets.csv``, by that name in lower case."""


def _entries(folder: Path) -> list[Path]:
    try:
        return sorted(path for path in folder.iterdir() if not path.name.startswith((".", "~$")))
    except OSError as error:
        raise InputError(folder, f"cannot be read ({error.strerror})") from None


def _files_under(folder: Path, depth: int = 6) -> Iterable[Path]:
    for path in _entries(folder):
        if path.is_file():
            yield path
        elif depth and path.is_dir():
            yield from _files_under(path, depth - 1)


def list_contents(folder: Path) -> Contents:
    """The files in a folder and under its ``waveforms`` and ``stations`` folders."""
    contents = Contents()
    for path in _entries(folder):
        name = path.name.lower()
        if path.is_dir():
            for file in _files_under(path) if name in ("waveforms", "stations") else ():
                _sort_file(contents, file, among_waveforms=name == "waveforms")
        elif name in _STATION_FILES:
            contents.stations.append(path)
        elif name in _OWN_FILES:
            contents.named[name] = path
        elif path.is_file():
            _sort_file(contents, path, among_waveforms=False)
    contents.stations.sort(key=lambda path: (path.name.lower() not in _STATION_FILES, path.name.lower()))
    return contents


def _sort_file(contents: Contents, path: Path, *, among_waveforms: bool) -> None:
    suffix = path.suffix.lower()
    try:
        kind = None if suffix == ".mseed" else detect_file(path)
    except InputError as error:
        log.warning("%s", error)
        return
    if kind in STATIONS:
        contents.stations.append(path)
    elif kind in CATALOGS:
        contents.catalogs.append(path)
    elif suffix in _PACKED_SUFFIXES:
        log.warning("%s: is compressed, and is left out; unpack it if it holds waveforms", path)
    elif (
        kind in WAVEFORMS or suffix in _WAVEFORM_SUFFIXES or (among_waveforms and suffix not in _NOT_WAVEFORM_SUFFIXES)
    ):
        contents.waveforms.append(path)


def read_each(paths: Iterable[Path], read: Callable[[Path], T], *, needed: bool) -> list[T]:
    """What each file holds. Bad files are logged, but if one is ``needed`` and none is good, the first raises."""
    found: list[T] = []
    faults: list[InputError] = []
    for path in paths:
        try:
            found.append(read(path))
        except InputError as error:
            faults.append(error)
    fatal = faults.pop(0) if needed and faults and not found else None
    for fault in faults:
        log.log(logging.DEBUG if isinstance(fault, NotSeismicError) else logging.WARNING, "%s; not used", fault)
    if fatal:
        raise fatal
    return found
