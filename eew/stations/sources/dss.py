"""One-second summaries over UDP, in the manner of Quanterra's DSS."""

from eew.stations.settings import DssSettings
from eew.stations.sources.payloads import MAX_DATAGRAM_BYTES, Junk, parse_dss
from eew.stations.sources.udp import Address, UdpSource
from eew.stations.types import station_of


class DssSource(UdpSource):
    """A line for each channel and second; any number of stations and lines in a datagram."""

    def __init__(self, settings: DssSettings) -> None:
        super().__init__(settings)
        self._allowed = settings.allow

    def _silence_advice(self) -> str:
        return f"have the stations send their summaries to UDP port {self._port}; {self._reach_advice()}"

    def _receive(self, datagram: bytes, sender: Address, now: float) -> None:
        if self._allowed and not any(sender in network for network in self._allowed):
            self._complain("refused", f"refused data from {sender}: if that is your station, add it to allow")
        elif len(datagram) > MAX_DATAGRAM_BYTES:
            self._junk(f"longer than {MAX_DATAGRAM_BYTES} bytes")
        else:
            for line in filter(bytes.strip, datagram.splitlines()):
                self._read(line, now)

    def _read(self, line: bytes, now: float) -> None:
        try:
            summary, marked = parse_dss(line)
        except Junk as cause:
            self._junk(cause, station_of(line.split()[0].decode("ascii", "replace")))
        else:
            self._deliver(summary._replace(channel_id=self._matcher.by_id(summary.channel_id)), now, marked)
