"""From a ``[[source]]`` table to its source."""

from eew.stations.settings import LiveSourceSettings
from eew.stations.sources.base import Source


def make_source(settings: LiveSourceSettings) -> Source:
    """Build a source; nothing is opened until it runs. A replay is not a live source: the service plays it.

    Each kind's library is imported only when that kind is used.
    """
    match settings.kind:
        case "seedlink":
            from eew.stations.sources.seedlink import SeedLinkSource

            return SeedLinkSource(settings)
        case "shake-udp":
            from eew.stations.sources.shake import ShakeSource

            return ShakeSource(settings)
        case "openeew":
            from eew.stations.sources.openeew import OpenEEWSource

            return OpenEEWSource(settings)
        case "serial":
            from eew.stations.sources.serial_port import SerialSource

            return SerialSource(settings)
        case "dss":
            from eew.stations.sources.dss import DssSource

            return DssSource(settings)
