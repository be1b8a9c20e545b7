"""What was left out of a record, or doubted in it. A replay logs these, and ``eew inspect`` lists them."""

import logging
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, TypeVar

from eew.errors import InputError
from eew.stations.formats.waveforms import NotSeismicError
from eew.tables.swaps import some

log = logging.getLogger(__name__)

S = TypeVar("S")
T = TypeVar("T")


class Skipped(NamedTuple):
    """A file, or a channel in one, that is not used."""

    name: str
    cause: str
    harmless: bool = False
    """Whether nobody would expect it to be used, or a remark already covers it."""


@dataclass(slots=True)
class Findings:
    """In the order they were found."""

    skipped: list[Skipped] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)

    def skip(self, name: Path | str, cause: str, *, harmless: bool = False) -> None:
        """Note what is left out."""
        self.skipped.append(Skipped(str(name), cause, harmless))

    def skip_fault(self, fault: InputError) -> None:
        """Note a file that could not be read."""
        name = fault.file if fault.line is None else f"{fault.file}, line {fault.line}"
        self.skip(name, fault.cause, harmless=isinstance(fault, NotSeismicError))

    def read_each(self, files: Iterable[S], read: Callable[[S], T], *, needed: bool = False) -> list[T]:
        """What each file holds. Bad files are noted, but if one is ``needed`` and none is good, the first raises."""
        found: list[T] = []
        faults: list[InputError] = []
        for file in files:
            try:
                found.append(read(file))
            except InputError as error:
                faults.append(error)
        fatal = faults.pop(0) if needed and faults and not found else None
        for fault in faults:
            self.skip_fault(fault)
        if fatal:
            raise fatal
        return found

    def by_cause(self) -> dict[tuple[str, bool], list[str]]:
        """The names of what is skipped, by its cause and by whether that is harmless."""
        names = defaultdict(list)
        for skipped in self.skipped:
            names[skipped.cause, skipped.harmless].append(skipped.name)
        return names

    def log(self) -> None:
        """One line for each cause, however many files share it."""
        for (cause, harmless), (first, *others) in self.by_cause().items():
            likewise = f". Likewise {some([Path(name).name for name in others], 3)}" if others else ""
            log.log(logging.DEBUG if harmless else logging.WARNING, "%s: %s; not used%s", first, cause, likewise)
        for remark in self.remarks:
            log.warning("%s", remark)
