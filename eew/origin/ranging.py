"""What the first stations' own records say about the distance, where arrival times leave it open.

Verticals suffice. Each result is ln likelihood at ``REACHES_KM``, the straight-line distances from the first station.
"""

from collections.abc import Sequence

import numpy as np

from eew.geo import Floats
from eew.origin.event import Event, rupture_s
from eew.origin.locate import REACHES_KM, telling_km
from eew.origin.magnitude import S_OVER_P, local_magnitude
from eew.origin.network import Network
from eew.origin.onsets import Onset
from eew.origin.quantiles import median
from eew.origin.windows import outline_ends
from eew.trigger.types import FRAME_S, HIGH_BAND, LOW_BAND, WOOD_ANDERSON

STATIONS = 4
MIN_SNR = 3.0
LISTEN_S = 60.0

SPECTRUM_S = 3.0
USUAL_LN_RATIO = -6.5
"""ln of P's Wood-Anderson displacement over its acceleration, in s². It is that of a wave of 4 Hz. Fitted."""
SPECTRUM_SLOPE, MAX_SPECTRUM_SLOPE = 2.3, 2.5
"""Likelihood grows as distance to a power: this much for each unit of that ratio (fitted), up to a limit (chosen)."""
EARLY_MAGNITUDE, EARLY_MAGNITUDE_WIDTH = 5.3, 0.28
"""The local magnitude of P's first seconds saturates. Above this one it is rarer by e for each width. Fitted."""

S_LAG_KM_S = 8.2
"""Distance over the time from P to S."""
LAGS, RUPTURES, RINGING_S = 1.8, 1.5, 3.0
"""Shaking stays above half of its peak for about this many times the lag of S, this many times the length of the
rupture, and these seconds more. Fitted."""
DURATION_SCATTER, DURATION_DOUBT = 0.2, 0.02
"""The logistic scale of ln duration, and how often shaking lasts far longer for another reason."""
WITNESSES = 2
"""Stations share the source and much of the path, so all their durations count as only this many."""
MAGNITUDE_PER_DECADE = 1.6
"""The same amplitudes from ten times as far mean a magnitude that is larger by this much."""
UNKNOWN_MAGNITUDE = 7.0
"""Without a calibrated station, long shaking may be that of a large rupture nearby."""

_BANDS = slice(LOW_BAND, HIGH_BAND + 1)
_LN_REACHES, _LAGS_S = np.log(telling_km(REACHES_KM)), REACHES_KM / S_LAG_KM_S
_ML_OF_ONE_METRE = local_magnitude(np.array(S_OVER_P), telling_km(REACHES_KM), 0)


def ln_by_reach(network: Network, onsets: Sequence[Onset], event: Event | None) -> Floats:
    """From the first P picks of an earthquake, in order of time."""
    first, history = onsets[0], network.history
    onsets = [onset for onset in onsets if network.doubted_until[onset.sensor] < onset.time][:STATIONS]
    cuts = event.cuts if event else {}
    starts, ends = [o.time for o in onsets], [min(o.time + LISTEN_S, cuts.get(o.site, np.inf)) for o in onsets]
    sound = outline_ends(history, [onset.channel for onset in onsets], starts, ends).tolist()
    records = [(o, history.series(o.channel, o.time, end)) for o, end in zip(onsets, sound, strict=True)]
    records = [(onset, rows) for onset, rows in records if len(rows) > 1]
    if event is None:
        return _by_first_seconds(records)
    return _by_first_seconds(records) + _by_duration(network, records, first, event)


def _by_first_seconds(records: Sequence[tuple[Onset, Floats]]) -> Floats:
    """A low-pitched P is that of a large earthquake or of a long path. If it is also weak, it has come far.

    It has not come so far that its source would have begun more strongly than great earthquakes do.
    """
    readings = []
    for onset, rows in records:
        peaks = rows[: round(SPECTRUM_S / FRAME_S)].max(axis=0)
        if peaks[WOOD_ANDERSON] > 0 and peaks[_BANDS].max() >= MIN_SNR * onset.noise:
            readings.append((min(len(rows) * FRAME_S, 1.0), peaks[WOOD_ANDERSON], peaks[_BANDS].max()))
    if not readings:
        return np.zeros(len(REACHES_KM))
    weights, displacements, accelerations = np.array(readings).T
    # Weighed as if one more station had recorded the usual ratio.
    lowness = weights @ (np.log(displacements / accelerations) - USUAL_LN_RATIO) / (weights.sum() + 1)
    power = min(max(SPECTRUM_SLOPE * lowness, -MAX_SPECTRUM_SLOPE), MAX_SPECTRUM_SLOPE)
    magnitudes = _ML_OF_ONE_METRE + weights @ np.log10(displacements) / weights.sum()
    too_large = np.logaddexp(0, (magnitudes - EARLY_MAGNITUDE) / EARLY_MAGNITUDE_WIDTH)
    return np.asarray(power * _LN_REACHES - too_large)


def _by_duration(network: Network, records: Sequence[tuple[Onset, Floats]], first: Onset, event: Event) -> Floats:
    """Near a source S comes soon, and the shaking then dies away. While it does not, the source is not near."""
    source, sizes = event.location, np.full(len(REACHES_KM), UNKNOWN_MAGNITUDE)
    if event.magnitude is not None:
        sized_km = np.hypot(network.distances_km(source.point, [first.station])[0], source.depth_km)
        sizes = event.magnitude + MAGNITUDE_PER_DECADE * np.log10(np.hypot(REACHES_KM, 10) / np.hypot(sized_km, 10))
    expected_s = LAGS * _LAGS_S + RUPTURES * np.array([*map(rupture_s, sizes.tolist())]) + RINGING_S
    excess = []
    for onset, rows in records:
        envelope = rows[:, _BANDS].max(axis=1)
        strong = np.flatnonzero(envelope > max(envelope.max() / 2, 2 * onset.noise))
        if len(strong):
            further_s = LAGS * 0.73 * (onset.time - first.time)  # S lags by 0.73 of P's travel time
            excess.append(np.log((strong[-1] + 0.5) * FRAME_S / (expected_s + further_s)))
    if not excess:
        return np.zeros(len(REACHES_KM))
    lasts_so_long = 1 / (1 + np.exp(median(np.transpose(excess)) / DURATION_SCATTER))
    return np.asarray(min(len(excess), WITNESSES) * np.log(DURATION_DOUBT + lasts_so_long))
