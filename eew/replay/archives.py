"""Unpacks zip, tar, gzip, bzip2 and xz files into a scratch folder, and never outside it."""

import bz2
import gzip
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable
from io import BufferedIOBase
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO

from eew.errors import InputError, UserError
from eew.replay.findings import Findings

MAX_UNPACKED_BYTES = 2 * 2**30
"""Of all the archives of one record together."""
MAX_MEMBERS = 50_000
MAX_NESTING = 3

_STREAMS: dict[bytes, Callable[[Path], BufferedIOBase]] = {
    b"\x1f\x8b\x08": gzip.GzipFile,
    b"BZh": bz2.BZ2File,
    b"\xfd7zXZ\0": lzma.LZMAFile,
}
_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_OTHERS = {b"7z\xbc\xaf": "7-Zip", b"Rar!\x1a": "RAR", b"\x28\xb5\x2f\xfd": "Zstandard", b"\x1f\x9d": "Unix compress"}
_FAULTS = (
    OSError,
    EOFError,
    ValueError,
    RuntimeError,
    zipfile.BadZipFile,
    tarfile.TarError,
    zlib.error,
    lzma.LZMAError,
)
_CHUNK_BYTES = 2**20
_MOST_LEVELS = 12


class ArchiveLimitError(UserError):
    """Ends the whole reading, since a replay of some part of the data would mislead."""


def _is_tar(head: bytes) -> bool:
    return head[257:262] == b"ustar"


def is_archive(head: bytes) -> bool:
    """Whether a file that begins so is packed or compressed."""
    return head.startswith((*_ZIP, *_STREAMS, *_OTHERS)) or _is_tar(head)


class Unpacker:
    """Unpacks the archives of one record. Its scratch folder lasts until :meth:`close`."""

    def __init__(self, findings: Findings) -> None:
        self._findings = findings
        self._scratch: TemporaryDirectory[str] | None = None
        self._archives = self._members = self._bytes = 0

    def close(self) -> None:
        """Delete all that was unpacked."""
        if self._scratch:
            self._scratch.cleanup()

    def unpack(self, path: Path, name: Path, head: bytes) -> Path:
        """A new folder with the archive's files. One that is cut off gives the files that come before the damage."""
        if other := next((kind for sign, kind in _OTHERS.items() if head.startswith(sign)), None):
            raise InputError(name, f"is packed with {other}, which eew does not read; unpack it first")
        self._archives += 1
        try:
            self._scratch = self._scratch or TemporaryDirectory(prefix="eew-")
            folder = Path(self._scratch.name) / str(self._archives) / path.name
            folder.mkdir(parents=True)
        except OSError as error:
            raise InputError(name, f"cannot be unpacked: no scratch folder ({error.strerror})") from None
        try:
            if head.startswith(_ZIP):
                self._unzip(path, name, folder)
            elif _is_tar(head):
                with path.open("rb") as file:
                    self._untar(file, name, folder)
            else:
                self._expand(
                    next(opener for sign, opener in _STREAMS.items() if head.startswith(sign)), path, name, folder
                )
        except _FAULTS as error:
            fault = InputError(name, f"cannot be unpacked to its end ({_reason(error)})")
            if not any(folder.iterdir()):
                raise fault from None
            self._findings.remarks.append(f"{fault}; the files before that are used")
        return folder

    def _unzip(self, path: Path, name: Path, folder: Path) -> None:
        with zipfile.ZipFile(path) as archive:
            members = [member for member in archive.infolist() if not member.is_dir()]
            self._check(name, len(members), sum(member.file_size for member in members))
            for member in members:
                try:
                    with archive.open(member) as source:
                        self._write(source, member.filename, name, folder)
                except _FAULTS as error:
                    cause = "needs a password" if member.flag_bits & 1 else f"cannot be unpacked ({_reason(error)})"
                    self._findings.skip(f"{name}/{member.filename}", cause)

    def _expand(self, opener: Callable[[Path], BufferedIOBase], path: Path, name: Path, folder: Path) -> None:
        with opener(path) as source:
            is_tar = _is_tar(source.read(512))
            source.seek(0)
            if is_tar:
                self._untar(source, name, folder)
            else:
                self._write(source, path.stem, name, folder)

    def _untar(self, file: BufferedIOBase, name: Path, folder: Path) -> None:
        with tarfile.open(fileobj=file, mode="r|") as archive:
            for member in archive:
                self._check(name, 1, member.size)
                if member.isfile() and (source := archive.extractfile(member)):
                    self._write(source, member.name, name, folder)
                    continue
                self._members += 1
                self._bytes += member.size
                if not member.isdir():
                    self._findings.skip(f"{name}/{member.name}", "is a link or a device, which eew never unpacks")

    def _write(self, source: IO[bytes] | BufferedIOBase, member: str, name: Path, folder: Path) -> None:
        """Only plain files and folders are made, under names that cannot lead upwards, so none can leave ``folder``."""
        parts = [part[-200:].replace(":", "_") for part in re.split(r"[/\\]", member) if part.strip(". ")]
        target = folder.joinpath(*parts[-_MOST_LEVELS:] or ["unnamed"])
        self._members += 1
        if target.exists():
            target = target.with_name(f"{self._members}-{target.name}")
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with target.open("wb") as file:
                while chunk := source.read(_CHUNK_BYTES):
                    self._check(name, 0, len(chunk))
                    self._bytes += file.write(chunk)
        except _FAULTS:
            target.unlink(missing_ok=True)
            raise

    def _check(self, name: Path, members: int, size: int) -> None:
        if self._members + members > MAX_MEMBERS:
            raise ArchiveLimitError(f"{name}: holds more files than the limit of {MAX_MEMBERS:,}; unpack what you need")
        if self._bytes + size > MAX_UNPACKED_BYTES:
            limit = f"{MAX_UNPACKED_BYTES / 2**30:g} GB"
            raise ArchiveLimitError(
                f"{name}: unpacks to more than the limit of {limit}; unpack it, and give the folder"
            )


def _reason(error: Exception) -> str:
    return str(getattr(error, "strerror", None) or error)[:100] or type(error).__name__
