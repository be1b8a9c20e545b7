"""When each packet reached a live service, so that its archive can be played again just as it came."""

import io
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from eew.errors import InputError
from eew.geo import Floats
from eew.stations.formats.traces import EARLIEST, LATEST

FILE_NAME = "arrival_times.npz"
MAX_BYTES = 2**30
"""Of the file once unpacked: about 50 million packets."""

PACKET = np.dtype([("step", "<i4"), ("channel", "<i4"), ("start", "<f8"), ("samples", "<i4")])
"""``step`` and ``channel`` count from 0 in the other two arrays. A one-second summary has no ``samples``."""

_DAMAGE = (ValueError, KeyError, EOFError, MemoryError, RuntimeError, zipfile.BadZipFile, zlib.error)


@dataclass(frozen=True, slots=True, eq=False)
class ArrivalTimes:
    """Every step that the engine took, and the packets that it was given in each."""

    steps: Floats
    """The service's clock at each step, including those that brought no data."""
    channels: tuple[str, ...]
    packets: NDArray[np.void]
    """Rows of ``PACKET``, with each channel's in the order that they came."""


def write_arrival_times(times: ArrivalTimes, path: Path) -> None:
    """As three compressed NumPy arrays. A table of text would be too slow for a large network's million packets."""
    np.savez_compressed(path, steps=times.steps, channels=np.array(times.channels, np.str_), packets=times.packets)


def read_arrival_times(path: Path) -> ArrivalTimes:
    """Raises ``InputError`` for a file that is damaged or too large."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise InputError(path, f"unpacks to more than the limit of {MAX_BYTES // 2**20} MB")
            steps, channels, packets = (
                np.lib.format.read_array(io.BytesIO(archive.read(f"{name}.npy")), allow_pickle=False)
                for name in ("steps", "channels", "packets")
            )
    except OSError as error:
        raise InputError(path, f"cannot be read ({error.strerror})") from None
    except _DAMAGE:
        raise InputError(path, "is damaged or cut off") from None
    shaped = steps.ndim == channels.ndim == packets.ndim == 1
    if not (shaped and steps.dtype == np.float64 and channels.dtype.kind == "U" and packets.dtype == PACKET):
        raise InputError(path, "does not hold the arrays that eew writes")
    limits = (
        (steps, EARLIEST, LATEST),
        (packets["start"], EARLIEST, LATEST),
        (packets["step"], 0, len(steps)),
        (packets["channel"], 0, len(channels)),
        (packets["samples"], 0, np.inf),
    )
    if not (len(packets) and all(((low <= values) & (values < high)).all() for values, low, high in limits)):
        raise InputError(path, "is damaged: it has no packets, or a time or number that is out of range")
    return ArrivalTimes(steps, tuple(channels.tolist()), packets)
