"""Sensors whose gain an earthquake shows to be wrong.

Each sensor is compared with the stations that P reached at about the same time, over equal times after P. No location
is used, since a wrong gain pulls the location towards itself. The limits here are all chosen.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from eew.geo import Floats
from eew.origin.event import Event
from eew.origin.fitting import Fitter
from eew.origin.locate import spreading
from eew.origin.network import Indices, Network
from eew.origin.onsets import FOLLOW_S, Onset
from eew.origin.windows import MOSTLY_THERE
from eew.trigger.types import FRAME_S, LOW_BAND, Note

WITNESSES = 4
TOO_HIGH, TOO_LOW = 10.0, 25.0
"""A sensor is in doubt if it reads this many times more, or less, than its witnesses, whatever the distances."""
NOISY, TOO_HIGH_IF_NOISY = 20.0, 2.5
"""A wrong gain raises the background too. One that is this many times a like sensor's lowers the limit to that."""
SURE_S, SURE = 3.0, 15.0
"""It is reported once this many seconds of record show a factor this large."""
DOUBT_S, DISTRUST_S = 60.0, 86400.0
"""How long a sensor stays unused: while in doubt, and once it is reported on the word of two witnesses or more."""
NEAREST_KM, P_KM_S = 5.0, 7.0
"""The earlier of two stations is taken to be no nearer the source than this, and P to be no faster than this."""
VECTOR_OVER_VERTICAL = 2.0
MIN_SNR, NOISE_S = 3.0, 5.0
P_WITHIN_S = 2.0
FIRST_S = 2.0
FIRST_SITES, NEWEST_PICKS = 12, 60
"""The sites that are compared: an earthquake's first, and those of the network's newest picks."""


class _Comparison(NamedTuple):
    """Each sensor, by rows, against its witnesses, by columns. NaN where there is none."""

    witnesses: Indices
    ratio: Floats
    least: Floats
    """The ratio after the most that distance could add to it."""
    most: Floats
    span_s: Floats
    noisy: NDArray[np.bool_]
    """By sensor: its background is far above that of every witness, and they are instruments of its kind."""
    clear: NDArray[np.bool_]
    """By sensor: it stands out from its own noise."""


def check_gains(fitter: Fitter, event: Event, onsets: Sequence[Onset], now: float) -> Iterator[Note]:
    """Set ``doubted_until`` and ``gain_error`` of the network, given all recent ``onsets``. Gives what to report."""
    network, picks = fitter.network, _p_picks(fitter, event, onsets)
    rows = [(s, onset) for onset in picks for s in network.sensors_at[onset.site] if network.calibrated[s]]
    if len(rows) < 2:
        return
    sensors = np.array([sensor for sensor, _ in rows])
    seen = _compare(network, sensors, np.array([onset.time for _, onset in rows]))
    count, span_s = np.isfinite(seen.ratio).sum(axis=1), np.fmin.reduce(seen.span_s, axis=1)
    # Of a full set of witnesses one may disagree: it may stand on soft ground, or be in S already.
    least = np.sort(seen.least, axis=1)[np.arange(len(rows)), (count == WITNESSES).astype(np.intp)]
    most, long_enough = np.fmax.reduce(seen.most, axis=1), np.fmax.reduce(seen.span_s, axis=1) >= SURE_S
    high = seen.clear & (least > np.where(seen.noisy, TOO_HIGH_IF_NOISY, TOO_HIGH))
    wrong = high | ((most < 1 / TOO_LOW) & (count > 1) & (span_s >= SURE_S))
    reported = np.isfinite(network.gain_error[sensors])
    cleared = ~wrong & (count > 0) & (~reported | (long_enough & (least < TOO_HIGH_IF_NOISY) & (most > 2 / TOO_LOW)))
    cleared &= ~((network.doubted_until[sensors] > now) & _upheld(seen))
    network.doubted_until[sensors[cleared]], network.gain_error[sensors[cleared]] = -np.inf, np.nan

    for row in np.flatnonzero(wrong).tolist():
        sensor, factor = sensors[row], float(np.exp(np.nanmedian(np.log(seen.ratio[row]))))
        sure = long_enough[row] and (least[row] > SURE or not high[row] or (seen.noisy[row] and factor > SURE))
        lasts_s = DISTRUST_S if sure and count[row] > 1 else DOUBT_S
        network.doubted_until[sensor] = max(network.doubted_until[sensor], now + lasts_s)
        if sure:
            network.gain_error[sensor] = factor
        if sure and not reported[row]:
            others = sensors[seen.witnesses[row, np.isfinite(seen.ratio[row])]]
            yield _report(network, sensor, others, factor, event, now)
        if count[row] > 1 and rows[row][1].sensor == sensor:
            rows[row][1].scale = 1 / factor  # so that it no longer draws the location, or keeps other picks out
    for row in np.flatnonzero(cleared).tolist():
        if rows[row][1].sensor == sensors[row]:
            rows[row][1].scale = 1.0
    for station in network.station_of_sensor[sensors[high]].tolist():
        event.shaken.pop(station, None)


def _upheld(seen: _Comparison) -> NDArray[np.bool_]:
    """Whether a sensor reads too high by every witness but those that have only just picked, and know too little."""
    return np.asarray(np.fmin.reduce(np.where(seen.span_s >= FRAME_S, seen.least, np.nan), axis=1) > TOO_HIGH)


def _report(network: Network, sensor: int, witnesses: Indices, factor: float, event: Event, now: float) -> Note:
    names = ", ".join(dict.fromkeys(network.station_ids[s] for s in network.station_of_sensor[witnesses]))
    how = f"{factor:.0f} times more" if factor > 1 else f"{1 / factor:.0f} times less"
    reason = f"{network.sensor_ids[sensor]} reads about {how} than {names} in {event.id}; check its sensitivity"
    return Note(now, network.station_ids[network.station_of_sensor[sensor]], "wrong gain", reason)


def _p_picks(fitter: Fitter, event: Event, onsets: Sequence[Onset]) -> list[Onset]:
    """The event's own, and those that have the time of its P and may have been kept out by their size."""
    by_site = {onset.site: onset for onset in event.onsets[:FIRST_SITES]}
    newest = onsets[-NEWEST_PICKS:]
    by_site |= {onset.site: event.members[onset.site] for onset in newest if onset.site in event.members}
    strangers = [onset for onset in newest if not onset.owner and onset.clear and onset.site not in by_site]
    if strangers:
        for onset, late_s in zip(strangers, fitter.misfits_s(event.location, strangers).tolist(), strict=True):
            if abs(late_s) < P_WITHIN_S:
                by_site.setdefault(onset.site, onset)
    return list(by_site.values())


def _compare(network: Network, sensors: Indices, p: Floats) -> _Comparison:
    history, components, stations = network.history, network.components[sensors], network.station_of_sensor[sensors]
    until = np.where(components >= 0, history.until[components], np.inf).min(axis=1)
    heard_s = np.minimum(until - p, FOLLOW_S)
    # A reading that is clipped or lacks data is a lower bound. It can be too high, but never too low, nor a witness.
    sound_s = history.unclipped_until(components, p - NOISE_S, p + heard_s) - p
    usable = (sound_s > 0) & (history.lacking(components, p, p + sound_s) <= 2 * MOSTLY_THERE)
    apart_s = np.where(usable & (stations != stations[:, None]), np.abs(p - p[:, None]), np.inf)
    witnesses = np.argsort(apart_s, axis=1, kind="stable")[:, :WITNESSES]
    own = np.broadcast_to(np.arange(len(p))[:, None], witnesses.shape)
    span_s = np.minimum(heard_s[own], sound_s[witnesses])

    def peak(rows: Indices, seconds: Floats) -> Floats:
        flat = rows.ravel()
        found = history.largest(components[flat], LOW_BAND, p[flat], p[flat] + seconds.ravel())
        return (found * np.where(components[flat, 1] < 0, VECTOR_OVER_VERTICAL, 1)).reshape(rows.shape)

    # A wrong gain is wrong from the first seconds on, and a later earthquake that has reached only some stations is
    # not. Frames do not begin at the picks, so a witness is given one more.
    spans_s = span_s, np.minimum(span_s, FIRST_S)
    mine = np.array([peak(own, seconds) for seconds in spans_s])
    theirs = np.array([peak(witnesses, seconds + FRAME_S) for seconds in spans_s])
    known = np.isfinite(apart_s[own, witnesses]) & (span_s > 0) & ((mine > 0) & (theirs > 0)).all(axis=0)
    ratios = np.divide(mine, theirs, out=np.full(mine.shape, np.nan), where=known)
    lead_s = p[witnesses] - p[own]
    falls = spreading(NEAREST_KM, 0.0) / spreading(NEAREST_KM + P_KM_S * np.abs(lead_s), 0.0)
    noise = history.largest(components, LOW_BAND, p - NOISE_S, p - FRAME_S)
    clear = history.largest(components, LOW_BAND, p, p + np.maximum(heard_s, 0)) > MIN_SNR * noise
    least = ratios.min(axis=0) / np.where(lead_s > 0, falls, 1)
    most = np.where(
        clear[witnesses] & (usable & (sound_s >= heard_s - FRAME_S))[own],
        ratios.max(axis=0) * np.where(lead_s < 0, falls, 1),
        np.inf,
    )
    kind = 2 * network.accelerometer[sensors] + network.school_grade[sensors]
    louder = (kind[own] == kind[witnesses]) & (noise[own] > NOISY * noise[witnesses]) & (noise[witnesses] > 0)
    most, span_s = np.where(known, most, np.nan), np.where(known, span_s, np.nan)
    return _Comparison(witnesses, ratios[0], least, most, span_s, (louder | ~known).all(axis=1), clear)
