"""Finds the files of a record in a tree of folders and archives, and sorts them by what they hold."""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from eew.errors import InputError
from eew.replay import arrival_times
from eew.replay.archives import MAX_NESTING, Unpacker, is_archive
from eew.replay.findings import Findings
from eew.replay.window import Window
from eew.stations.formats.detect import (
    CATALOGS,
    RESPONSES,
    STATIONS,
    UNREAD,
    WAVEFORMS,
    Format,
    detect,
    is_binary,
    read_head,
)
from eew.stations.formats.long_mseed import first_data_record
from eew.tables.swaps import some
from eew.tables.text import read_bytes

MAX_FILES = 100_000
MAX_DEPTH = 16

_WAVEFORM_SUFFIXES = frozenset(
    {".mseed", ".miniseed", ".ms", ".msd", ".mseed2", ".mseed3", ".sac", ".asc", ".jsonl", ".wfdisc"}
    | {".gz", ".bz2", ".xz", ".zip", ".tar", ".tgz"}
)
"""Such a file is named as faulty if its content is not understood."""
_DOCUMENT_SUFFIXES = frozenset(
    {".md", ".pdf", ".html", ".ini", ".db", ".log", ".toml", ".py", ".pyc", ".sh", ".npz", ".npy", ".nc", ".sqlite"}
    | {".png", ".jpg", ".jpeg", ".gif", ".svg", ".tif", ".tiff", ".ps", ".eps", ".mp4", ".kmz", ".shp", ".shx", ".dbf"}
    | {".doc", ".docx", ".xls", ".xlsx", ".ods", ".odt", ".pptx", ".whl"}
)
_COMPANION_SUFFIXES = frozenset({".qbn", ".w"})
"""Samples that are read through a header file beside them: Seismic Handler's and CSS's."""
_STATION_FILES = ("stations.csv", "stations.xml")
_LABELS = ("record.json", "event.json")
_OWN_FILES = (*_LABELS, "targets.csv", "catalog.csv", "summaries.csv", arrival_times.FILE_NAME)
_SDS_NAME = re.compile(r"(?:[\w-]*\.){4}[A-Z]\.([12]\d{3})\.([0-3]\d\d)")
_DAY_S = 86_400.0
_SDS_OVERRUN_S = 3600.0
"""Chosen: how far past midnight the records of a day file may reach."""


class File(NamedTuple):
    """A file, which may have been unpacked."""

    path: Path
    name: Path
    """What messages call it, such as ``download.zip/a.sac``."""
    kind: Format | None = None


@dataclass(slots=True)
class Contents:
    """The files of a record."""

    waveforms: list[File] = field(default_factory=list)
    stations: list[File] = field(default_factory=list)
    """Those that take precedence come first."""
    responses: list[File] = field(default_factory=list)
    catalogs: list[File] = field(default_factory=list)
    named: dict[str, Path] = field(default_factory=dict)
    """Files with a fixed name, such as ``targets.csv``, by that name in lower case."""


def list_contents(folder: Path) -> Contents:
    """The files in a folder and under its ``waveforms`` and ``stations`` folders, with no archive opened."""
    search = _Search(Findings(), Window(), None)
    search.folder(folder, folder)
    return search.finish(folder)


def find_contents(path: Path, findings: Findings, window: Window, unpacker: Unpacker) -> Contents:
    """All that a folder holds, at any depth; or one file or archive, with the station files and the like beside it."""
    search = _Search(findings, window, unpacker)
    if path.is_dir():
        search.folder(path, path)
        return search.finish(path)
    search.file(path, path, expected=True)
    contents, folder = search.finish(path), path.resolve().parent
    if contents.waveforms:
        beside = list_contents(folder.parent if folder.name == "waveforms" else path.parent)
        contents.stations = sorted({*contents.stations, *beside.stations}, key=_precedence)
        contents.responses += beside.responses
        contents.catalogs += beside.catalogs
        # An archive of a whole record has its own label, and must not take that of the folder that it lies in.
        theirs = ("targets.csv",) if "record.json" in contents.named else set(_OWN_FILES) - {"summaries.csv"}
        contents.named = {name: file for name, file in beside.named.items() if name in theirs} | contents.named
    return contents


def _precedence(file: File) -> tuple[bool, str, int, Path]:
    name = file.name.name.lower()
    return name not in _STATION_FILES, name, len(file.name.parts), file.name


class _Search:
    """Without an unpacker it is shallow: it opens no archive, and enters only ``waveforms`` and ``stations``."""

    def __init__(self, findings: Findings, window: Window, unpacker: Unpacker | None) -> None:
        self._findings, self._window, self._unpacker = findings, window, unpacker
        self._contents = Contents()
        self._own: dict[str, list[File]] = defaultdict(list)
        self._visited: set[Path] = set()
        self._files = self._nesting = 0

    def folder(self, folder: Path, name: Path, depth: int = 0, *, expected: bool = False) -> None:
        """With ``expected``, every file in it is meant to be a waveform."""
        if (real := folder.resolve()) in self._visited:
            return
        self._visited.add(real)
        entries, before = self._entries(folder, name, depth), len(self._contents.waveforms)
        for path in filter(Path.is_file, entries):
            self.file(path, name / path.name, expected=expected)
        inner = list(filter(Path.is_dir, entries))
        is_record = len(self._contents.waveforms) > before or any(path.name.lower() == "waveforms" for path in inner)
        for path in inner:
            if not (self._unpacker or depth or path.name.lower() in ("waveforms", "stations")):
                continue
            if is_record and (path / "record.json").is_file():
                self._findings.skip(name / path.name, "is a record of its own", harmless=True)
            elif depth >= MAX_DEPTH:
                self._findings.skip(name / path.name, f"lies deeper than the limit of {MAX_DEPTH} folders")
            else:
                self.folder(path, name / path.name, depth + 1, expected=expected or path.name.lower() == "waveforms")

    def _entries(self, folder: Path, name: Path, depth: int) -> list[Path]:
        try:
            entries = sorted(path for path in folder.iterdir() if not path.name.startswith((".", "~$", "__MACOSX")))
        except OSError as error:
            fault = InputError(name, f"cannot be read ({error.strerror})")
            if not depth:
                raise fault from None
            self._findings.skip_fault(fault)
            return []
        entries = [path for path in entries if not self._is_another_day(path.name)]
        self._files += len(entries)
        if self._files > MAX_FILES:
            advice = "give a smaller folder or, for an SDS archive, --from and --until"
            raise InputError(name, f"brings the record past the limit of {MAX_FILES:,} files; {advice}")
        return entries

    def _is_another_day(self, name: str) -> bool:
        """An SDS archive names each file by its day, so most of a year is never opened."""
        if not (self._window.is_bounded and (match := _SDS_NAME.fullmatch(name))):
            return False
        midnight = datetime(int(match[1]), 1, 1, tzinfo=UTC).timestamp() + (int(match[2]) - 1) * _DAY_S
        if self._window.start - _SDS_OVERRUN_S <= midnight + _DAY_S and midnight <= self._window.end + _SDS_OVERRUN_S:
            return False
        return not self._window.meets(midnight, midnight + _DAY_S)

    def file(self, path: Path, name: Path, *, expected: bool) -> None:
        """Sort one file, or all those in an archive."""
        if (lower := path.name.lower()) in _OWN_FILES:
            self._own[lower].append(File(path, name))
        elif lower in _STATION_FILES:
            self._contents.stations.append(File(path, name))
        elif path.suffix.lower() in _DOCUMENT_SUFFIXES:
            self._findings.skip(name, "is not seismic data", harmless=True)
        elif path.suffix.lower() not in _COMPANION_SUFFIXES:
            try:
                head = read_head(path, name)
                if (kind := detect(head)) or not is_archive(head):
                    self._sort(File(path, name, kind), expected or (is_binary(head) and bool(self._unpacker)))
                elif self._unpacker:
                    self._archive(self._unpacker, path, name, head)
            except InputError as error:
                if self._files > MAX_FILES or not self._visited:
                    raise
                self._findings.skip_fault(error)

    def _sort(self, file: File, expected: bool) -> None:
        contents, suffix = self._contents, file.path.suffix.lower()
        if file.kind in STATIONS:
            contents.stations.append(file)
            contents.catalogs += [file] if file.kind == Format.SEISCOMP and _has_events(file.path) else []
            contents.waveforms += [file] if file.kind == Format.DATALESS and first_data_record(file.path) else []
        elif file.kind in RESPONSES:
            contents.responses.append(file)
        elif file.kind in CATALOGS:
            contents.catalogs.append(file)
        elif file.kind in WAVEFORMS or file.kind in UNREAD or suffix in _WAVEFORM_SUFFIXES or expected:
            contents.waveforms.append(file)
        elif suffix == ".csv":
            cause = "is a table, but is not called stations.csv, targets.csv or catalog.csv"
            self._findings.skip(file.name, cause, harmless=True)
        else:
            self._findings.skip(file.name, "holds no waveforms, stations or events that eew knows", harmless=True)

    def _archive(self, unpacker: Unpacker, path: Path, name: Path, head: bytes) -> None:
        if self._nesting >= MAX_NESTING:
            raise InputError(name, f"lies inside {MAX_NESTING} other archives, which is the limit; unpack it first")
        folder = unpacker.unpack(path, name, head)
        self._nesting += 1
        try:
            self.folder(folder, name)
        finally:
            self._nesting -= 1

    def finish(self, root: Path) -> Contents:
        """Of several files with one fixed name, the topmost counts."""
        contents = self._contents
        contents.stations.sort(key=_precedence)
        for name, files in self._own.items():
            first, *others = sorted(files, key=lambda file: len(file.name.parts))
            contents.named[name] = first.path
            others = [file for file in others if read_bytes(file.path, 2**30) != read_bytes(first.path, 2**30)]
            rivals = [file for file in others if len(file.name.parts) == len(first.name.parts)]
            if rivals and name in _LABELS:
                records = some([file.name.parent.name for file in (first, *rivals)], 3)
                raise InputError(root, f"holds several records ({records}); give one of them, or use eew evaluate")
            for file in others:
                self._findings.skip(file.name, f"differs from {first.name}, which is used")
        return contents


def _has_events(path: Path) -> bool:
    return b"EventParameters" in read_bytes(path, 2**30)
