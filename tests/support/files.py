"""Small synthetic files, and ways to damage them."""

import numpy as np
from hypothesis import strategies as st

from eew.stations.types import Packet

START = 1_600_000_000.0


def trace(channel_id="XX.A..HHZ", start=START, rate=100.0, count=1000, dtype=np.int32):
    return Packet(channel_id, start, rate, np.random.default_rng(count).normal(0, 5000, count).astype(dtype))


def channel_xml(
    code="HHZ", gain=1e9, units="M/S", frequency=5, dates="", dip="", extra="", poles=(), zeros=0, rate=100
):
    roots = "<Zero><Real>0</Real><Imaginary>0</Imaginary></Zero>" * zeros + "".join(
        f"<Pole><Real>{pole.real}</Real><Imaginary>{pole.imag}</Imaginary></Pole>" for pole in poles
    )
    return f"""<Channel code="{code}" locationCode="" {dates}><Dip>{dip}</Dip><SampleRate>{rate}</SampleRate>{extra}
    <Response><InstrumentSensitivity><Value>{gain}</Value><Frequency>{frequency}</Frequency>
    <InputUnits><Name>{units}</Name></InputUnits></InstrumentSensitivity>
    <Stage><PolesZeros>{roots}</PolesZeros></Stage></Response></Channel>"""


def station_xml(*channels, code="A", place="<Latitude>38</Latitude><Longitude>23</Longitude>"):
    return f'<Station code="{code}">{place}{"".join(channels)}</Station>\n'


def inventory_xml(*stations, network="XX"):
    return f"""<?xml version="1.0" encoding="UTF-8"?>
<FDSNStationXML xmlns="http://www.fdsn.org/xml/station/1"><Network code="{network}">
{"".join(stations)}</Network></FDSNStationXML>""".encode()


_INSERTS = [
    b"",
    b"nan",
    b"inf",
    b"-",
    b"1e999",
    b"9" * 30,
    b"0",
    b'"',
    b"\0",
    b"\xff",
    b"\n",
    b",",
    b"null",
    b"[]",
    b".",
]


@st.composite
def damaged(draw, data):
    """``data`` with a few stretches replaced, and perhaps cut short."""
    data = bytearray(data)
    for _ in range(draw(st.integers(1, 4))):
        at = draw(st.integers(0, len(data)))
        new = draw(st.sampled_from(_INSERTS) | st.binary(max_size=4))
        data[at : at + draw(st.just(len(new)) | st.integers(0, 12))] = new
    return bytes(data[: draw(st.none() | st.integers(0, len(data)))])
