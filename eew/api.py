"""The public Python interface. Everything else in the package may change between releases."""

from eew.engine.core import Engine
from eew.engine.settings import EngineSettings
from eew.errors import UserError
from eew.eta.targets import read_targets
from eew.eta.types import Target
from eew.replay.record import open_record
from eew.replay.run import replay
from eew.stations.inventory import read_inventory
from eew.stations.types import Packet

__all__ = [
    "Engine",
    "EngineSettings",
    "Packet",
    "Target",
    "UserError",
    "open_record",
    "read_inventory",
    "read_targets",
    "replay",
]
