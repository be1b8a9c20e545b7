"""The sensors that the data show to be out of order, for the operator."""

from collections.abc import Iterator

import numpy as np

from eew.origin.network import Network
from eew.stations.types import SensorFault

RAILED_S = 30.0
"""Chosen. A channel that has clipped in every frame for this long is stuck, though its last digits may move."""
LATELY_S = 1.0


def sensor_faults(network: Network) -> Iterator[SensorFault]:
    """Flat and railed channels, then sensors with a wrong gain."""
    history, count = network.history, len(network.channel_ids)
    clipping, flat = (history.clipped_at > history.until - LATELY_S)[:count], history.flat[:count]
    railed = clipping & (flat | (history.clipped_at - history.clipped_since > RAILED_S)[:count])
    for channel in np.flatnonzero(flat | railed).tolist():
        station_id = network.station_ids[network.station_of_channel[channel]]
        yield SensorFault(station_id, network.channel_ids[channel], "railed" if railed[channel] else "flat")
    for sensor in np.flatnonzero(np.isfinite(network.gain_error)).tolist():
        station_id, factor = network.station_ids[network.station_of_sensor[sensor]], float(network.gain_error[sensor])
        yield SensorFault(station_id, network.sensor_ids[sensor], "wrong gain", factor)
