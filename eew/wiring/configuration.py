"""Where a process gets its configuration, at its start and at each reload."""

from dataclasses import dataclass
from pathlib import Path

from eew.config import Config, load_config

_DEMONSTRATED = {"place": "California City"}
"""Near enough to the shipped earthquake to shake hard, and far enough for a countdown."""


@dataclass(frozen=True)
class Configuration:
    """A file, with the address from the command line. With no file it is the demonstration, kept in ``scratch``."""

    path: Path | None
    host: str | None = None
    port: int | None = None
    scratch: str | None = None

    def read(self) -> Config:
        """Raises ``InputError``."""
        demonstration = {"source": [{"kind": "replay"}], "data_dir": self.scratch, "console": _DEMONSTRATED}
        config = load_config(self.path) if self.path else Config.model_validate(demonstration)
        where = {} if self.host is None else {"host": self.host}
        http = config.http.model_copy(update=where if self.port is None else {**where, "port": self.port})
        return config.model_copy(update={"http": http, "broker": config.broker.model_copy(update=where)})
