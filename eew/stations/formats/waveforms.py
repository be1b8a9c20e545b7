"""Reads a waveform file of any format."""

import logging
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from eew.errors import InputError
from eew.stations.formats.detect import MSEED_HEADER, UNREAD, WAVEFORMS, Format, detect
from eew.stations.formats.dumps import parse_openeew_dump, parse_shake_dump
from eew.stations.formats.epochs import is_seismic
from eew.stations.formats.long_mseed import first_data_record
from eew.stations.formats.mseed import parse_mseed
from eew.stations.formats.obspy_waveforms import other_waveform_format, read_with_obspy
from eew.stations.formats.selfdescribing import parse_esm, parse_knet, parse_sac
from eew.stations.formats.traces import EARLIEST, LATEST, Waveforms, finite_parts
from eew.stations.types import MAX_RATE_HZ, MIN_RATE_HZ, Packet
from eew.tables.swaps import some
from eew.tables.text import read_bytes

log = logging.getLogger(__name__)

MAX_WAVEFORM_BYTES = 2**30
UNKNOWN_FORMAT = "is not in a format that eew or ObsPy knows, or has lost its first bytes"

_PARSERS: dict[Format | None, Callable[[bytes, Path | str], Waveforms]] = {
    Format.MSEED: parse_mseed,
    Format.SAC: parse_sac,
    Format.KNET: parse_knet,
    Format.ESM: parse_esm,
    Format.SHAKE: parse_shake_dump,
    Format.OPENEEW: parse_openeew_dump,
}


class NotSeismicError(InputError):
    """A sound file that holds only pressure, logs, slow channels and the like."""


def read_waveforms(path: Path, name: Path | str | None = None) -> Waveforms:
    """The seismic traces in a file, with finite samples. Raises ``InputError`` if there are none.

    ``name`` is what messages call the file.
    """
    name = name or path
    data = read_bytes(path, MAX_WAVEFORM_BYTES)
    kind = detect(data)
    if data and kind in (None, Format.OTHER_WAVEFORMS) and (other := _other_format(path, name, data)):
        return seismic_part(read_with_obspy(path, name, other), name)
    if kind == Format.DATALESS and (offset := first_data_record(path)):
        data = data[offset:]
    return parse_waveforms(data, name)


def _other_format(path: Path, name: Path | str, data: bytes) -> str | None:
    """miniSEED that has lost its first header must not need ObsPy."""
    records = sum(bool(MSEED_HEADER.match(data, at)) for at in range(512, min(len(data), 2**14), 512))
    return None if records > 2 else other_waveform_format(path, name)


def parse_waveforms(data: bytes, file: Path | str) -> Waveforms:
    """As :func:`read_waveforms`, from bytes, for the formats that eew reads by itself."""
    if not data:
        raise InputError(file, "is empty")
    kind = detect(data)
    if parse := _PARSERS.get(kind):
        return seismic_part(parse(data, file), file)
    if kind in UNREAD:
        raise InputError(file, why_unread(kind))
    if kind and kind not in WAVEFORMS:
        raise InputError(file, f"is {kind.value}, which holds no waveforms")
    # A file whose first record is damaged shows no format, but may hold sound miniSEED further on.
    try:
        found = parse_mseed(data, file)
    except InputError:
        raise InputError(file, UNKNOWN_FORMAT) from None
    return seismic_part(found, file)


def why_unread(kind: Format) -> str:
    """What a sound file is, and what to do about it."""
    return f"is {kind.value}, which eew does not read; {UNREAD[kind]}"


def seismic_part(found: Waveforms, file: Path | str) -> Waveforms:
    """Without the channels that are not ground motion, and the samples that are not numbers."""
    seismic = [t for t in found.traces if is_seismic(t.channel_id.rpartition(".")[2], t.sample_rate)]
    if not seismic:
        held = some(sorted({f"{t.channel_id} at {t.sample_rate:g} Hz" for t in found.traces})) or "no samples"
        raise NotSeismicError(file, f"has no ground motion sampled at {MIN_RATE_HZ:g} Hz or more; it holds {held}")
    return replace(found, traces=_usable(seismic, file))


def _usable(traces: list[Packet], file: Path | str) -> list[Packet]:
    usable: list[Packet] = []
    faults: list[str] = []
    for trace in traces:
        if not MIN_RATE_HZ <= trace.sample_rate <= MAX_RATE_HZ:
            faults.append(f"{trace.channel_id} is at {trace.sample_rate:g} Hz, not {MIN_RATE_HZ:g} to {MAX_RATE_HZ:g}")
        elif not EARLIEST < trace.start < LATEST:
            faults.append(f"{trace.channel_id} has an impossible time")
        elif len(trace.samples):
            parts = finite_parts(trace)
            usable += parts
            if missing := len(trace.samples) - sum(len(part.samples) for part in parts):
                faults.append(f"{trace.channel_id} has {missing} samples that are NaN or infinite")
    if not usable:
        raise InputError(file, some(faults) or "holds no samples")
    if faults:
        log.warning("%s: %s; left as gaps", file, some(faults))
    return usable
