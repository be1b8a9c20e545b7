"""The peak motion at each station of a record, for a shake map."""

import numpy as np
from scipy import signal

from eew.geo import distance_km
from eew.replay.measure import Waveforms, acceleration_g, clipped, high_pass, horizontal_sensors
from eew.replay.record import Record
from eew.shaking.intensity import GAL_PER_G
from eew.shaking.maps.types import Observation, Quake
from eew.shaking.rupture import rupture_length_km
from eew.stations.types import Channel, Motion, Packet, Station

_BEFORE_S = 30.0  # for filters to settle, and for clocks that run early
_AFTER_S = 90.0  # for a long rupture, and for clocks that run late
_SLOWEST_KM_S = 2.5
_SHEAR_KM_S = 3.5
_CORNER_HZ = 0.1
_LEAST_PIECE_S = 5.0
_TAIL_S, _TAIL_SHARE = 2.0, 0.6


def recorded_peaks(record: Record, quake: Quake) -> list[Observation]:
    """PGA and PGV on the stronger horizontal, during the earthquake or, if its time is unknown, the whole record.

    A peak that is only a lower bound would drag the map down. So a station is left out if it clipped, or if its
    data stop before the S waves have passed or while it still shakes near its peak. So is one with no calibrated
    horizontal.
    """
    waveforms = Waveforms(record)
    found = []
    for station in record.inventory.stations.values():
        start, strongest, end = record.start, record.start, record.end
        if quake.origin_time is not None:
            reach_km = float(distance_km(quake.latitude, quake.longitude, station.latitude, station.longitude))
            start, end = quake.origin_time - _BEFORE_S, quake.origin_time + reach_km / _SLOWEST_KM_S + _AFTER_S
            strongest = quake.origin_time + (reach_km + float(rupture_length_km(quake.magnitude))) / _SHEAR_KM_S
        if observation := _observe(waveforms, station, start, strongest, end):
            found.append(observation)
    return found


def _observe(waveforms: Waveforms, station: Station, start: float, strongest: float, end: float) -> Observation | None:
    """``strongest`` is when S from the far end of the rupture has passed."""
    for channels in horizontal_sensors(station):
        pieces = [
            (channel, piece)
            for channel in channels
            for piece in waveforms.between(channel.id, start, end)
            if piece.end - piece.start >= _LEAST_PIECE_S
        ]
        if not pieces or any(clipped(channel, piece) for channel, piece in pieces):
            continue
        sizes_g = [np.abs(acceleration_g(channel, piece)) for channel, piece in pieces]
        pga_g = max(float(size.max()) for size in sizes_g)
        last = max(range(len(pieces)), key=lambda i: pieces[i][1].end)
        tail_g = sizes_g[last][-round(_TAIL_S * pieces[last][1].sample_rate) :].max()
        if pieces[last][1].end >= strongest and tail_g < _TAIL_SHARE * pga_g:
            pgv_cms = max(_peak_velocity_cms(channel, piece) for channel, piece in pieces)
            return Observation(station.id, station.latitude, station.longitude, pga_g, pgv_cms)
    return None


def _peak_velocity_cms(channel: Channel, piece: Packet) -> float:
    if channel.motion is Motion.VELOCITY:
        return 100 * float(np.abs(high_pass(piece, _CORNER_HZ)).max()) / (channel.sensitivity or 1.0)
    # A tilt leaves an offset in acceleration, and so a drift in velocity.
    velocity = signal.detrend(np.cumsum(acceleration_g(channel, piece))) * GAL_PER_G / piece.sample_rate
    return float(np.abs(velocity).max())
