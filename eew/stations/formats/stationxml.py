"""FDSN StationXML. Read directly: ObsPy refuses a whole file for one station without coordinates, and is slow."""

import logging
import math
from pathlib import Path
from xml.etree.ElementTree import Element

from eew.errors import InputError
from eew.stations.formats.epochs import Epoch, EpochList, is_vertical
from eew.stations.formats.response import Response
from eew.stations.formats.xml import completed, number_at, text_at
from eew.stations.types import Channel
from eew.times import parse_time

log = logging.getLogger(__name__)


def parse_stationxml(text: str, file: Path | str) -> list[Epoch]:
    """Every epoch of every seismic channel."""
    epochs = EpochList(file)
    stations = 0
    try:
        for station, network in completed(text, file, "Station"):
            stations += 1
            _add_station(epochs, _code(network, "code"), station)
    except InputError as error:
        if not stations:
            raise
        log.warning("%s; only the %d stations before it are read", error, stations)
    return epochs.finish()


def _code(element: Element | None, attribute: str) -> str:
    return "" if element is None else element.get(attribute, "").strip().removeprefix("--")


def _add_station(epochs: EpochList, network: str, station: Element) -> None:
    for channel in station.findall("Channel"):
        try:
            start = max(_date(element, "startDate", -math.inf) for element in (station, channel))
            end = min(_date(element, "endDate", math.inf) for element in (station, channel))
            epochs.add(_site(network, station, channel), _response(channel), start, end)
        except (ValueError, OverflowError) as error:
            epochs.leave_out(f"{network}.{_code(station, 'code')} {_code(channel, 'code')}", str(error))


def _date(element: Element, attribute: str, default: float) -> float:
    text = element.get(attribute, "").strip()
    return parse_time(text) if text else default


def _site(network: str, station: Element, channel: Element) -> Channel:
    place = channel if number_at(channel, "Latitude") or number_at(channel, "Longitude") else station
    latitude, longitude = (number_at(place, tag) for tag in ("Latitude", "Longitude"))
    code = _code(channel, "code")
    return Channel(
        network,
        _code(station, "code"),
        _code(channel, "locationCode"),
        code,
        math.nan if latitude is None else latitude,
        math.nan if longitude is None else longitude,
        number_at(place, "Elevation") or 0.0,
        number_at(channel, "SampleRate") or None,
        vertical=is_vertical(code, number_at(channel, "Dip")),
    )


def _response(channel: Element) -> Response:
    sensor_names = (text_at(channel, "Sensor", tag) for tag in ("Description", "Type", "Model"))
    description = " ".join([text_at(channel, "Description"), *sensor_names])
    response = channel.find("Response")
    if response is None:
        return Response(description=description)
    stages, overall = response.findall("Stage"), response.find("InstrumentSensitivity")
    sensor = stages[0].find("PolesZeros") if stages else None
    gain, frequency_hz = number_at(overall, "Value"), number_at(overall, "Frequency")
    gains = [number_at(stage, "StageGain", "Value") or 0.0 for stage in stages]
    # One stage alone is the sensor without its digitiser.
    if not gain and len(gains) > 1:
        gain, frequency_hz = math.prod(gains), number_at(stages[0], "StageGain", "Frequency")
    units = text_at(overall, "InputUnits", "Name") or text_at(sensor, "InputUnits", "Name")
    return Response(gain, units, frequency_hz, _roots(sensor, "Pole"), _roots(sensor, "Zero").count(0), description)


def _roots(sensor: Element | None, tag: str) -> tuple[complex, ...]:
    kind = text_at(sensor, "PzTransferFunctionType").upper()
    if sensor is None or "DIGITAL" in kind:
        return ()
    scale = 2 * math.pi if "HERTZ" in kind else 1.0
    return tuple(
        scale * complex(number_at(root, "Real") or 0, number_at(root, "Imaginary") or 0) for root in sensor.findall(tag)
    )
