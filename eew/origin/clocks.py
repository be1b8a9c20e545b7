"""Stations whose clocks an earthquake shows to be wrong."""

from collections.abc import Iterator, Sequence

import numpy as np

from eew.origin.event import Event, expected_amplitude, passage
from eew.origin.fitting import Fitter
from eew.origin.onsets import Onset, follow

MIN_STATIONS = 4
MAX_OFFSET_S = 45.0
MIN_SNR = 5.0


def wrong_clocks(fitter: Fitter, event: Event, onsets: Sequence[Onset]) -> Iterator[tuple[int, float]]:
    """Stations, with how late they are, whose first clear onset has the strength of the event's P but not its time."""
    network = fitter.network
    timely = {site for site, onset in event.members.items() if onset.clear}
    strangers = [o for o in onsets if not o.owner and o.site not in timely and o.snr >= MIN_SNR]
    for onset in strangers:
        follow(network, onset)
    strangers = [onset for onset in strangers if not onset.objection]
    if len(event.members) < MIN_STATIONS or not strangers:
        return
    waves = passage(network, fitter.times, event, [onset.station for onset in strangers])
    expected = expected_amplitude(network, event, waves.distance_km)
    clear = np.array([o.lasted_s >= 2 for o in strangers])
    # A station too noisy to have seen P picks S instead, which is no fault of its clock.
    clear &= expected > 2 * MIN_SNR * np.array([o.noise * o.scale for o in strangers])
    excess = np.array([onset.amplitude for onset in strangers]) / expected
    late_s = fitter.residuals_s(event.location, strangers)
    seen: set[int] = set()
    for index in np.flatnonzero(clear & (excess > 0.1) & (excess < 10) & (np.abs(late_s) < MAX_OFFSET_S)):
        station = strangers[index].station
        if station not in seen and abs(late_s[index]) > 1 + 0.1 * (waves.p[index] - event.location.origin_time):
            yield station, float(late_s[index])
        seen.add(station)
