"""Waveforms in the many formats that only ObsPy reads: GCF, SEISAN, GSE, Kinemetrics EVT, REF TEK, WIN and more."""

import glob
import io
import math
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from eew.stations.formats.epochs import is_vertical
from eew.stations.formats.foreign import obspy_reading
from eew.stations.formats.selfdescribing import clean_code, component_code, parse_sac
from eew.stations.formats.traces import Waveforms
from eew.stations.instruments import motion_of
from eew.stations.types import Channel, Packet

_NEVER = ("PICKLE",)
"""Reading a pickle, or only asking whether a file is one, runs whatever code it holds."""
_OUR_OWN = ("MSEED", "SAC", "KNET")


def obspy_format(path: Path, file: Path | str, group: str, exclude: tuple[str, ...] = ()) -> str | None:
    """ObsPy's name for the format of a file, among its readers of ``waveform``, ``inventory`` or ``event``."""
    with obspy_reading(file, "in no format that eew reads by itself"):
        from obspy.core.util.base import ENTRY_POINTS
        from obspy.core.util.misc import buffered_load_entry_point

        for name, entry in ENTRY_POINTS[group].items():
            if name not in _NEVER + exclude:
                with suppress(Exception):  # A test for one format may fail in any way on a file of another.
                    if buffered_load_entry_point(entry.dist.name, f"obspy.plugin.{group}.{name}", "isFormat")(
                        str(path)
                    ):
                        return str(name)
    return None


def other_waveform_format(path: Path, file: Path | str) -> str | None:
    """ObsPy's name for the format of a waveform file that eew has no reader of its own for."""
    return obspy_format(path, file, "waveform", _OUR_OWN)


def read_with_obspy(path: Path, file: Path | str, kind: str) -> Waveforms:
    """The traces of a file in ObsPy's format ``kind``. They are taken as counts, for a station file to calibrate."""
    with obspy_reading(file, kind) as obspy:
        # Absolute, so that it is never taken for an address.
        stream = obspy.read(glob.escape(str(path.resolve())), format=kind, check_compression=False)
        if kind == "SACXY":
            stream.write(binary := io.BytesIO(), format="SAC")
            return parse_sac(binary.getvalue(), file)
        traces, headers = [], {}
        for number, trace in enumerate(stream.split(), 1):
            if trace.data.dtype.kind in "iuf":
                channel = _channel(trace.stats, clean_code(Path(file).stem).upper(), number)
                samples = np.asarray(trace.data, np.int32 if np.can_cast(trace.data.dtype, np.int32) else np.float64)
                traces.append(Packet(channel.id, trace.stats.starttime.timestamp, trace.stats.sampling_rate, samples))
                headers[channel.id] = channel
    return Waveforms(traces, list(headers.values()), named_by_file=not any(trace.stats.station for trace in stream))


def _channel(stats: Any, file_stem: str, number: int) -> Channel:
    code = component_code(stats.channel) or str(number)
    place = stats.get("kinemetrics_evt") or stats.get("ah", {}).get("station") or {}
    return Channel(
        *(clean_code(stats.network), clean_code(stats.station) or file_stem, clean_code(stats.location), code),
        *(float(place.get("latitude", math.nan)), float(place.get("longitude", math.nan))),
        sample_rate=float(stats.sampling_rate),
        motion=motion_of(code),
        vertical=is_vertical(code),
    )
