"""A synthetic day of 65 school seismographs with nothing but people around them."""

import numpy as np

from eew.replay.packets import batches
from eew.replay.simulate import simulate
from eew.stations.types import Packet
from tests.support.networks import T0, Run, network, scattered, source

RATE_HZ = 18.78
BUMPS_PER_HOUR = 4
SCHOOL_HOURS = range(8, 16)


def bump(rng):
    """A door, a class on the stairs, or a lorry outside: 5 to 300 times the noise."""
    size, kind = 10 ** rng.uniform(0.7, 2.5), rng.choice(["door", "stairs", "lorry"], p=[0.6, 0.25, 0.15])
    since = np.arange(round(12 * RATE_HZ)) / RATE_HZ
    ring = np.sin(2 * np.pi * rng.uniform(4, 7) * since)
    if kind == "door":
        return size * ring * np.exp(-since / rng.uniform(0.1, 0.8))
    if kind == "stairs":
        return size * ring * np.exp(-(since % rng.uniform(0.4, 0.7)) / 0.1) * (since < rng.uniform(2, 10))
    return size / 4 * rng.normal(0, 1, len(since)) * np.exp(-(((since - 5) / rng.uniform(1, 2.5)) ** 2))


def hour_of_packets(channels, hour, rng):
    """Packets of a second while school is on, and of a minute at night."""
    count = round(3600 * RATE_HZ)
    data = rng.standard_normal((len(channels), count), dtype=np.float32)
    for row in data if hour in SCHOOL_HOURS else ():
        for _ in range(rng.poisson(BUMPS_PER_HOUR)):
            shape = bump(rng)
            first = rng.integers(count - len(shape))
            row[first : first + len(shape)] += shape
    data = np.rint(32768 + 8 * data)
    size = round(RATE_HZ * (1 if hour in SCHOOL_HOURS else 60))
    for first in range(0, count, size):
        start = T0 + 3600 * hour + first / RATE_HZ
        packets = [
            Packet(c, start, RATE_HZ, row) for c, row in zip(channels, data[:, first : first + size], strict=True)
        ]
        yield packets[0].end, packets


def test_a_day_of_bumps_raises_no_alert_and_an_earthquake_after_it_does():
    inventory, rng = network(scattered(65, 400, 0), "tc1"), np.random.default_rng(0)
    day = Run(inventory)
    for hour in range(24):
        day.feed(hour_of_packets(list(inventory.channels), hour, rng))
    assert len(day.picks) > 65 * BUMPS_PER_HOUR * len(SCHOOL_HOURS) * 0.8
    assert day.alerts == []

    day.feed(batches(simulate([source(5.5, after_s=86_440)], inventory, duration_s=50)))
    assert day.alerts[0].solution.issued_at < T0 + 86_440 + 15
