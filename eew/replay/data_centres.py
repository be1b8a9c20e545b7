"""The public data centres, by their usual short names."""

from urllib.parse import urlsplit

from eew.errors import UserError
from eew.stations.settings import SEEDLINK_PORT

ADDRESSES = {
    "AUSPASS": "https://auspass.edu.au",
    "BGR": "https://eida.bgr.de",
    "BGS": "https://eida.bgs.ac.uk",
    "EARTHSCOPE": "https://service.earthscope.org",
    "EARTHSCOPE+USGS": "https://service.earthscope.org",
    "EIDA": "http://eida-federator.ethz.ch",
    "EMSC": "https://www.seismicportal.eu",
    "EPOSFR": "https://seisdata.epos-france.fr",
    "ETH": "https://eida.ethz.ch",
    "GEOFON": "https://geofon.gfz.de",
    "GEONET": "https://service.geonet.org.nz",
    "GFZ": "https://geofon.gfz.de",
    "ICGC": "https://ws.icgc.cat",
    "IESDMC": "http://batsws.earth.sinica.edu.tw",
    "IGN": "https://fdsnws.sismologia.ign.es",
    "INGV": "https://webservices.ingv.it",
    "IPGP": "https://ws.ipgp.fr",
    "IRIS": "https://service.earthscope.org",
    "IRISDMC": "https://service.earthscope.org",
    "IRISPH5": "https://service.earthscope.org",
    "ISC": "https://www.isc.ac.uk",
    "KAGSR": "http://sdis.emsd.ru",
    "KNMI": "https://rdsa.knmi.nl",
    "KOERI": "https://eida.koeri.boun.edu.tr",
    "LMU": "https://erde.geophysik.uni-muenchen.de",
    "NCEDC": "https://service.ncedc.org",
    "NIEP": "https://eida-sc3.infp.ro",
    "NOA": "https://eida.gein.noa.gr",
    "NRCAN": "https://earthquakescanada.nrcan.gc.ca",
    "ODC": "https://www.orfeus-eu.org",
    "ORFEUS": "https://www.orfeus-eu.org",
    "RASPISHAKE": "https://data.raspberryshake.org",
    "RESIF": "https://ws.resif.fr",
    "SCEDC": "https://service.scedc.caltech.edu",
    "TEXNET": "http://rtserve.beg.utexas.edu",
    "UIB-NORSAR": "https://eida.geo.uib.no",
    "USGS": "https://earthquake.usgs.gov",
    "USP": "https://sismo.iag.usp.br",
}
"""Where their FDSN web services are. Names and addresses are those of ObsPy 1.5.2, which may not be installed."""

_SEEDLINK_HOSTS = {
    "data.raspberryshake.org": None,  # Its live feed is a paid service.
    "seisdata.epos-france.fr": "rtserve.resif.fr",
    "service.earthscope.org": "rtserve.earthscope.org",
    "service.geonet.org.nz": "link.geonet.org.nz",
    "ws.ipgp.fr": "rtserver.ipgp.fr",
    "ws.resif.fr": "rtserve.resif.fr",
    "www.orfeus-eu.org": "eida.orfeus-eu.org",
}
"""By the host of the web services, where the SeedLink server is on another."""


def base_url(service: str) -> str:
    """The address of a data centre given by its address or by its usual short name."""
    if service.lower().startswith(("http://", "https://")):
        return service.partition("/fdsnws")[0].rstrip("/")
    if service.upper() not in ADDRESSES:
        raise UserError(f"the service {service!r} is neither an http(s) address nor one of {', '.join(ADDRESSES)}")
    return ADDRESSES[service.upper()]


def seedlink_server(service: str) -> tuple[str, int] | None:
    """Where a data centre's live feed is, if it has an open one. Most centres serve it from the same host."""
    web_host = urlsplit(base_url(service)).hostname or ""
    host = _SEEDLINK_HOSTS.get(web_host, web_host)
    return (host, SEEDLINK_PORT) if host else None
