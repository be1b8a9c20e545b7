"""The parts into which a cluster's stations are divided among its pickers."""

import re
import zlib
from typing import NamedTuple, Self

from eew.errors import UserError
from eew.stations.types import Inventory


class Part(NamedTuple):
    """One of several parts of the stations. A station's part follows from its id alone, whatever else is listed."""

    number: int = 1
    of: int = 1

    @classmethod
    def parse(cls, text: str) -> Self:
        """From ``K/N``. Raises ``UserError``."""
        found = re.fullmatch(r"([0-9]{1,4})/([0-9]{1,4})", text)
        if not found or not 1 <= int(found[1]) <= int(found[2]):
            raise UserError(f"--part is {text!r}; it must be like 2/3, for the second of three parts")
        return cls(int(found[1]), int(found[2]))

    def cut(self, inventory: Inventory) -> Inventory:
        """Its channels. Raises ``UserError`` if it has none."""
        if self.of == 1:
            return inventory
        own = Inventory(c for c in inventory if zlib.crc32(c.station_id.encode()) % self.of == self.number - 1)
        if not len(own):
            raise UserError(f"no station falls in part {self.number}/{self.of}: use fewer parts")
        return own
