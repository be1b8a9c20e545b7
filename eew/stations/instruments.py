"""Nominal channels of low-cost instruments, for stations that come without a response file.

Gains differ between board versions, so a station's own StationXML is better wherever there is one.
"""

import re
from dataclasses import dataclass, replace

from eew.stations.types import Channel, Motion

SHAKE_CORNER_HZ = 0.77
"""Where a Raspberry Shake's geophone is 3 dB down."""
SHAKE_CLIP_COUNTS = float(2**23)


@dataclass(frozen=True, slots=True)
class Sensor:
    """The channels of an instrument that share one response."""

    codes: tuple[str, ...]
    sample_rate: float
    motion: Motion = Motion.VELOCITY
    sensitivity: float | None = None
    corner_hz: float | None = None
    clip_counts: float | None = None


@dataclass(frozen=True, slots=True)
class Instrument:
    """A model of seismograph."""

    name: str
    sensors: tuple[Sensor, ...]
    location: str = ""

    def sensor(self, code: str) -> Sensor | None:
        """The sensor behind a channel code, which may be in another band than the usual one."""
        if len(self.sensors) == 1 and not self.name.startswith("RS"):
            return self.sensors[0]
        for sensor in self.sensors:
            if code in sensor.codes:
                return sensor
        return next((sensor for sensor in self.sensors if sensor.motion == motion_of(code)), None)


def _geophone(codes: tuple[str, ...], sensitivity: float, sample_rate: float = 100.0) -> Sensor:
    return Sensor(codes, sample_rate, Motion.VELOCITY, sensitivity, SHAKE_CORNER_HZ, SHAKE_CLIP_COUNTS)


_SHAKE_1D = _geophone(("EHZ",), 3.9965e8)
_SHAKE_50_HZ = _geophone(("SHZ",), 4.69118e8, 50.0)
_SHAKE_MEMS = Sensor(("ENZ", "ENN", "ENE"), 100.0, Motion.ACCELERATION, 3.845e5, clip_counts=SHAKE_CLIP_COUNTS)
# OpenEEW sends gal, from an accelerometer whose range is 2 g.
_OPENEEW = Sensor(("BNZ", "BNN", "BNE"), 31.25, Motion.ACCELERATION, 100.0, clip_counts=1961.0)

INSTRUMENTS = (
    Instrument("RS1D", (_SHAKE_1D,), "00"),
    Instrument("RS1D-V4", (_SHAKE_50_HZ,), "00"),
    Instrument("RS1D-V6", (_geophone(("EHZ",), 3.81407e8),), "00"),
    Instrument("RS3D", (_geophone(("EHZ", "EHN", "EHE"), 3.6e8),), "00"),
    Instrument("RS4D", (_SHAKE_1D, _SHAKE_MEMS), "00"),
    Instrument("RSBOOM", (_SHAKE_1D,), "00"),
    Instrument("OpenEEW", (_OPENEEW,)),
    # The school instruments are uncalibrated, and their counts are unsigned: full scale is about the mid-point.
    Instrument("TC1", (Sensor(("BHZ",), 18.78, clip_counts=32767.0),)),
    Instrument("AS-1", (Sensor(("MHZ",), 6.2, clip_counts=2047.0),)),
)


def _key(model: str) -> str:
    letters = re.sub(r"[^a-z0-9]", "", model.casefold())
    return re.sub(r"^(raspberry)?shake(rs)?", "rs", letters).replace("andboom", "boom")


_BY_KEY = {_key(instrument.name): instrument for instrument in INSTRUMENTS}
_BY_KEY |= {"rs1dv7": _BY_KEY["rs1d"], "rs3dv5": _BY_KEY["rs3d"]}

# Short-period sensors by the description in a station file, with their natural frequencies.
_NATURAL_HZ = tuple(
    (re.compile(pattern, re.I), corner_hz)
    for pattern, corner_hz in (
        (r"raspberry ?shake|\bRS[134]D\b", SHAKE_CORNER_HZ),
        (r"\bL-?22", 2.0),
        (r"\bL-?28|\bGS-?11", 4.5),
        (r"\bL-?4(C|-?3D)?\b|\bG?S-?13J?\b|\bSS-1\b", 1.0),
        (r"\bLE-?3D[-/ ]?(lite|1 ?s)", 1.0),
        (r"\bLE-?3D[-/ ]?5 ?s", 0.2),
    )
)


def motion_of(code: str) -> Motion:
    """What a SEED channel code says that it measures. Italian networks use ``L`` and ``G`` for accelerometers."""
    return Motion.ACCELERATION if len(code) == 3 and code[1] in "NLG" else Motion.VELOCITY


def find_instrument(model: str) -> Instrument | None:
    """An instrument by its name, however that is spaced or capitalised."""
    return _BY_KEY.get(_key(model))


def shake_by_codes(network: str, code: str) -> Instrument | None:
    """The likeliest Shake to have a channel. Only Shakes are in network AM, and their geophones agree within 11%."""
    names = ("rs4d", "rs3d", "rs1dv4") if network.upper() == "AM" else ()
    return next((_BY_KEY[name] for name in names if any(code in s.codes for s in _BY_KEY[name].sensors)), None)


def model_names() -> str:
    """The known models, for messages."""
    return ", ".join(instrument.name for instrument in INSTRUMENTS)


def natural_frequency_hz(description: str) -> float | None:
    """The corner of a well-known short-period sensor that a description names."""
    return next((corner_hz for pattern, corner_hz in _NATURAL_HZ if pattern.search(description)), None)


def with_nominal_response(channel: Channel, instrument: Instrument) -> Channel:
    """The channel as that instrument records it. Raises ``ValueError`` if the instrument has no such channel."""
    sensor = instrument.sensor(channel.code)
    if sensor is None:
        codes = ", ".join(code for sensor in instrument.sensors for code in sensor.codes)
        raise ValueError(f"model {instrument.name} has no channel {channel.code}, only {codes}")
    if instrument.name == "RS1D" and channel.code in _SHAKE_50_HZ.codes:
        sensor = _SHAKE_50_HZ
    return replace(
        channel,
        sample_rate=sensor.sample_rate,
        motion=sensor.motion,
        sensitivity=sensor.sensitivity,
        corner_hz=sensor.corner_hz,
        clip_counts=sensor.clip_counts,
        model=instrument.name,
    )


def nominal_channels(
    model: str, station_id: str, latitude: float, longitude: float, elevation_m: float = 0.0
) -> tuple[Channel, ...]:
    """Every channel of a ``model`` installed as ``NET.STA``. Raises ``ValueError`` for an unknown model."""
    instrument = find_instrument(model)
    if instrument is None:
        raise ValueError(f"model {model!r} is not one of {model_names()}")
    network, _, station = station_id.rpartition(".")
    return tuple(
        with_nominal_response(
            Channel(
                network, station, instrument.location, code, latitude, longitude, elevation_m, vertical=code[-1] == "Z"
            ),
            instrument,
        )
        for sensor in instrument.sensors
        for code in sensor.codes
    )
