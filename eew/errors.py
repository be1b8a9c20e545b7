"""Errors that are the user's to mend. The command line prints them as one message and exits 2."""

from pathlib import Path


class UserError(Exception):
    """A request that cannot be met. The message says why, and what to change."""


class Unavailable(Exception):
    """The work cannot be done now, through no fault of whoever asked."""


class InputError(UserError):
    """A fault in a file, named with its line where there is one."""

    def __init__(self, file: Path | str, cause: str, line: int | None = None) -> None:
        super().__init__(f"{file}: {cause}" if line is None else f"{file}, line {line}: {cause}")
        self.file = file
        self.cause = cause
        self.line = line

    def __reduce__(self) -> tuple[type["InputError"], tuple[Path | str, str, int | None]]:
        return type(self), (self.file, self.cause, self.line)
