"""Small synthetic files, and ways to damage them."""

import io
import math
import tarfile
import zipfile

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


def pole_zero(gain=4e8, corner_hz=2.0, *, comments=True, stated=None):
    """A geophone at XX.A..HHZ, against displacement in metres."""
    real = -2 * math.pi * corner_hz * math.sqrt(0.5)
    lines = ["NETWORK : XX", "STATION : A", "LOCATION : --", "CHANNEL : HHZ", "START : 2020-01-01T00:00:00"]
    lines += ["LATITUDE : 38", "LONGITUDE : 23", "INPUT UNIT : M", f"SENSITIVITY : {stated or gain} (M/S)"]
    head = "".join(f"* {line}\n" for line in lines if comments)
    return f"{head}ZEROS 3\nPOLES 2\n{real} {real}\n{real} {-real}\nCONSTANT {gain}\n"


def zipped(files):
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for name, data in files.items():
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)
    return packed.getvalue()


def tarred(files):
    """A text in place of a file's bytes makes a link to that path."""
    with tarfile.open(fileobj=(packed := io.BytesIO()), mode="w") as archive:
        for name, data in files.items():
            member = tarfile.TarInfo(name)
            if isinstance(data, str):
                member.type, member.linkname = tarfile.SYMTYPE, data
                archive.addfile(member)
            else:
                member.size = len(data)
                archive.addfile(member, io.BytesIO(data))
    return packed.getvalue()


def lay_out(folder, files):
    for name, data in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(data.encode() if isinstance(data, str) else data)
    return folder


def sac(samples, after_s=0.0, **header):
    """XX.A..HNZ at 100 Hz, from ``after_s`` past START."""
    from obspy import UTCDateTime
    from obspy.io.sac import SACTrace

    fields = {"delta": 0.01, "stla": 38.0, "stlo": 23.0, "knetwk": "XX", "kstnm": "A", "kcmpnm": "HNZ"} | header
    made = SACTrace(data=np.asarray(samples, np.float32), **{k: v for k, v in fields.items() if v is not None})
    made.reftime = UTCDateTime(START)
    made.b = after_s
    made.write(file := io.BytesIO())
    return file.getvalue()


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
