"""``corrections.csv``: what to add to each station's magnitude, and to ln PGA on its ground.

``eew calibrate`` writes the file, and users edit it. docs/calibration.md describes it.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from eew.eta.types import Target
from eew.geo import Floats, distance_km, to_space
from eew.origin.network import Network
from eew.stations.types import Inventory
from eew.tables import Row, read_table
from eew.tables.swaps import some

WHOLE_NETWORK = "*"
"""In place of a station's name, for the row that is added to every station and every target."""
MAX_MAGNITUDE, MAX_LN_PGA = 1.0, 2.3
"""Chosen: both are a factor of ten in amplitude. More than that is a wrong gain, which belongs in the inventory."""
AT_STATION_KM = 0.1
"""Chosen: a target this near to a station stands on the same ground."""
MOVED_KM = 0.5
"""Chosen: a station this far from where it was calibrated stands on other ground."""

REQUIRED = ("station", "magnitude_correction", "site_ln_pga")
OPTIONAL = ("vs30", "latitude", "longitude")
FOR_THE_READER = ("magnitude_error", "magnitude_earthquakes", "site_error", "site_earthquakes")


@dataclass(frozen=True, slots=True)
class Correction:
    """One row."""

    magnitude: float = 0.0
    ln_pga: float | None = None
    """``None`` says nothing of the ground, so that Vs30 alone describes it."""
    vs30: float | None = None
    """The ground that ``ln_pga`` is relative to. ``None`` is the default ground."""
    position: tuple[float, float] | None = None

    def holds_at(self, latitude: float, longitude: float) -> bool:
        """Whether a station there is still where it was calibrated."""
        return self.position is None or bool(distance_km(*self.position, latitude, longitude) <= MOVED_KM)


class Ground(NamedTuple):
    """By place: the Vs30 that the model is given, and what is then added to its ln PGA."""

    vs30: Floats
    ln_pga: Floats


@dataclass(frozen=True, slots=True)
class Corrections:
    """A whole file. Stations are named in capitals."""

    network: Correction = Correction()
    stations: Mapping[str, Correction] = field(default_factory=dict)

    def magnitudes(self, network: Network) -> Floats:
        """What is added to each sensor's reading."""
        added = np.full(len(network.station_ids), self.network.magnitude)
        for station, correction in self._in_force(network):
            added[station] += correction.magnitude
        return added[network.station_of_sensor]

    def under_stations(self, network: Network, vs30: Floats, default_vs30: float) -> Ground:
        """``vs30`` is what is known of each station's ground without corrections."""
        return self._ground(dict(self._measured(network)), vs30, default_vs30)

    def under_targets(self, network: Network, targets: Sequence[Target], vs30: Floats, default_vs30: float) -> Ground:
        """A target takes the ground of the station that it names or, if it names none, of one that it stands at."""
        measured = dict(self._measured(network))
        by_name = {network.station_ids[station].upper(): correction for station, correction in measured.items()}
        corrections, points, taken = [*measured.values()], network.points[[*measured]], {}
        for index, target in enumerate(targets if measured else ()):
            if target.station is None:
                apart_km = np.linalg.norm(points - to_space(target.latitude, target.longitude), axis=1)
                if apart_km.min() <= AT_STATION_KM:
                    taken[index] = corrections[apart_km.argmin()]
            elif correction := by_name.get(target.station.upper()):
                taken[index] = correction
        return self._ground(taken, vs30, default_vs30)

    def doubts(self, inventory: Inventory) -> Iterator[str]:
        """A sentence for each kind of row that has no effect on these stations."""
        stations = {name.upper(): station for name, station in inventory.stations.items()}
        if unknown := [name for name in self.stations if name not in stations]:
            yield f"{some(unknown)}: not in the inventory, so not used; write NET.STA as it stands there"
        rows = ((station, self.stations.get(name, Correction())) for name, station in stations.items())
        if moved := [station.id for station, row in rows if not row.holds_at(station.latitude, station.longitude)]:
            yield f"{some(moved)}: over {MOVED_KM:g} km from where they were calibrated, so not used; calibrate again"

    def _in_force(self, network: Network) -> Iterator[tuple[int, Correction]]:
        for station, name in enumerate(network.station_ids):
            correction = self.stations.get(name.upper())
            if correction and correction.holds_at(network.latitude[station], network.longitude[station]):
                yield station, correction

    def _measured(self, network: Network) -> Iterator[tuple[int, Correction]]:
        return ((station, row) for station, row in self._in_force(network) if row.ln_pga is not None)

    def _ground(self, measured: Mapping[int, Correction], vs30: Floats, default_vs30: float) -> Ground:
        """A site term brings the Vs30 that it was measured against. Any other would count the same ground twice."""
        ground = Ground(vs30.copy(), np.full(len(vs30), self.network.ln_pga or 0.0))
        for index, correction in measured.items():
            ground.vs30[index] = correction.vs30 or default_vs30
            ground.ln_pga[index] += correction.ln_pga or 0.0
        return ground


NO_CORRECTIONS = Corrections()


def read_corrections(path: Path | str | None, *, strict: bool = False) -> Corrections:
    """A bad row is logged and left out or, if ``strict``, raises."""
    if path is None:
        return NO_CORRECTIONS
    rows: dict[str, Correction] = {}
    lines: dict[str, int] = {}

    def add(row: Row) -> None:
        name, correction = row.text("station").upper(), _correction(row)
        if name != WHOLE_NETWORK and "." not in name:
            raise row.error(f"station {name[:40]!r} is neither NET.STA, such as AM.R1234, nor {WHOLE_NETWORK}")
        if name == WHOLE_NETWORK and (correction.vs30 or correction.position):
            raise row.error(f"the row {WHOLE_NETWORK} is for the whole network, so it takes no vs30 and no position")
        first = lines.setdefault(name, row.line)
        if rows.setdefault(name, correction) != correction:
            raise row.error(f"{name[:40]!r} already has other corrections on line {first}; keep one row")

    read_table(path, REQUIRED, OPTIONAL, ignored=FOR_THE_READER).collect(add, strict=strict)
    return Corrections(rows.pop(WHOLE_NETWORK, Correction()), rows)


def _correction(row: Row) -> Correction:
    return Correction(
        row.optional_number("magnitude_correction", -MAX_MAGNITUDE, MAX_MAGNITUDE) or 0.0,
        row.optional_number("site_ln_pga", -MAX_LN_PGA, MAX_LN_PGA),
        row.optional_number("vs30", 50, 5000),
        row.position() if row.optional_text("latitude") or row.optional_text("longitude") else None,
    )
