"""Real earthquakes as a few Shakes would send them, with places to warn."""

from dataclasses import replace

import numpy as np

from eew.eta.types import Target
from eew.geo import distance_km, from_plane
from eew.replay.record import open_record
from eew.service.feed import excerpt
from eew.stations.types import Inventory

LEAD_IN_S = 9
STATIONS = 6
AWAY_KM = (15, 40, 70, 110)
_FULL_SCALE = 2**23


def as_shakes(folder, lasts_s):
    """The nearest stations that recorded all of the time, one sensor each and in whole counts, and four targets."""
    whole = open_record(folder, with_targets=False)
    event = whole.event

    def away_km(station):
        return float(distance_km(event.latitude, event.longitude, station.latitude, station.longitude))

    by_distance = sorted(whole.inventory.stations.values(), key=away_km)
    start = event.time + away_km(by_distance[0]) / 7 - LEAD_IN_S
    traces = {t.channel_id: t for t in excerpt(whole, start=start, until=event.time + lasts_s).traces}
    complete = {name for name, t in traces.items() if t.start < start + 1 and t.end > event.time + lasts_s - 1}
    sensors = []
    for station in by_distance:
        usable = [c for c in station.channels if c.id in complete and c.sensitivity]
        best = min((c for c in usable if c.vertical), key=lambda c: c.motion != "acceleration", default=None)
        sensors += [[c for c in usable if c.id[:-1] == best.id[:-1]]] if best else []
    channels, scaled = [], []
    for channel in (channel for sensor in sensors[:STATIONS] for channel in sensor):
        trace = traces[channel.id]
        gain = 1 if trace.samples.dtype.kind == "i" else _FULL_SCALE / 2 / float(np.abs(trace.samples).max())
        channels.append(replace(channel, sensitivity=channel.sensitivity * gain, sample_rate=trace.sample_rate))
        scaled.append(trace._replace(samples=np.round(trace.samples * gain).astype(np.int32)))
    places = (from_plane(event.latitude, event.longitude, 0.0, km) for km in AWAY_KM)
    targets = tuple(Target(f"km{km}", *map(float, place)) for km, place in zip(AWAY_KM, places, strict=True))
    return replace(whole, inventory=Inventory(channels), traces=tuple(scaled), summaries=(), targets=targets)
