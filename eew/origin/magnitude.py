"""Magnitude from the first of P, handed over to the whole wave train as it arrives."""

import math

import numpy as np
from numpy.typing import NDArray

from eew.eta.traveltimes import TravelTimes
from eew.geo import Floats
from eew.origin.event import Event, rupture_s
from eew.origin.growth import judge_growth
from eew.origin.network import Indices, Network
from eew.origin.size import Size
from eew.origin.windows import NOISE_S, Windows, sound_windows
from eew.trigger.history import SPAN_S
from eew.trigger.types import ACCELERATION, DISPLACEMENT, FRAME_S, HIGH_BAND, SIX_SECOND, WOOD_ANDERSON

MAX_SITES = 40
P_WINDOW_S = 4.0
MIN_SNR = 3.0
STATION_SCATTER = 0.35
NEAR_FIELD_KM, NEAR_FIELD_ERROR = 15.0, 0.4
"""Chosen: beside the fault, amplitudes follow the nearest slip and not the whole rupture. The error of a reading there,
and the distance at which it has halved."""
GAP_ERROR = 0.3
"""Chosen: the further error if a record has a gap, which may hide an onset and so move the location. It holds for up
to three stations, and falls quickly with more."""
CODA_ERROR = 0.35
"""Chosen: the further error of an aftershock that is read in the coda of other earthquakes."""
LOCATION_SHARE = 0.7
"""Chosen: of the error that an uncertain location brings. The location's own prior already prefers small sources."""
MAGNITUDE_PER_DECADE = 1.38
"""Published (Kuyuk and Allen 2013): how much larger a source must be if it is ten times further from its stations."""
NEAREST_KM = 7.0
"""Chosen: amplitudes stop growing at about this distance."""
SURFACE_WAVES_KM = 300.0
"""Chosen: beyond this distance the largest waves are surface waves, which fade slowly. With the absorption held at its
value there, the whole-wave magnitude follows Tsuboi's formula for regional distances."""
SATURATION = 6.5
"""Chosen: from about this magnitude, the Wood-Anderson band no longer grows with the earthquake."""
S_OVER_P = 6.0
"""Horizontal S over vertical P in a Wood-Anderson record."""
VECTOR_OVER_MEAN = 1.5
"""The three-component peak over the mean of the two horizontal peaks."""
SPREAD_KM_S = 1.0
"""A third of a rupture's speed: it may run towards a station, past it or away."""


def _log(values: Floats) -> Floats:
    return np.asarray(np.log10(np.maximum(values, 1e-15)))


def pd_magnitude(pd_m: Floats, distance_km: Floats, depth_km: float) -> Floats:
    """Kuyuk and Allen 2013. Their distance is epicentral, so above the source a share of the hypocentral stands in."""
    floored = np.maximum(distance_km, 0.7 * np.maximum(np.hypot(distance_km, depth_km), NEAREST_KM))
    return 5.39 + 1.23 * _log(pd_m * 100) + MAGNITUDE_PER_DECADE * _log(floored)


def whole_wave_magnitude(peak_m: Floats, distance_km: Floats, depth_km: float) -> Floats:
    """The Japan Meteorological Agency's, from the three-component peak of a 6 s seismometer."""
    reach = np.maximum(np.hypot(distance_km, depth_km), 3)
    absorbed = 0.0019 * np.minimum(reach, SURFACE_WAVES_KM)
    return np.asarray((_log(peak_m * 1e5) + _log(reach) + absorbed - 0.005 * min(depth_km, 90) + 0.98) / 0.87)


def local_magnitude(peak_m: Floats, distance_km: Floats, depth_km: float) -> Floats:
    """Hutton and Boore 1987, from one horizontal's ground displacement in the Wood-Anderson band."""
    reach = np.maximum(np.hypot(distance_km, depth_km), 3)
    return np.asarray(_log(peak_m * 2080e3) + 1.11 * _log(reach / 100) + 0.00189 * (reach - 100) + 3.0)


class Sizer:
    """Measures events on one network."""

    def __init__(self, network: Network, times: TravelTimes) -> None:
        self.network = network
        self._times = times

    def measure(self, event: Event, now: float) -> None:
        """Set the event's size from all that its stations have recorded."""
        windows = sound_windows(self.network, self._times, event, event.onsets[:MAX_SITES], now)
        if not len(windows.sites):
            return
        magnitudes, quality = self._read(event, windows)
        magnitudes += self.network.magnitude_correction[windows.sensors]
        # Where the first seconds have left the history, a peak once measured stands.
        old = np.array([event.readings.get(site, (np.nan, 0)) for site in windows.sites.tolist()])
        faded = (windows.p - NOISE_S < now - SPAN_S) & (old[:, 1] > 0)
        magnitudes = np.where(faded, np.where(quality > 0, np.fmax(magnitudes, old[:, 0]), old[:, 0]), magnitudes)
        quality = np.where(faded, old[:, 1], quality)

        # A short window has seen only the start of the rupture, so the stations that have listened longest lead.
        heard_s = np.maximum(windows.end - windows.p, 0)
        enough_s = min(heard_s.max(), P_WINDOW_S + 2 * rupture_s(event.magnitude))
        weights = quality * np.minimum(heard_s / max(enough_s, FRAME_S), 1) ** 2
        best = np.argsort(-weights, kind="stable")[: np.count_nonzero(weights)]
        best = best[np.unique(windows.sites[best], return_index=True)[1]]
        if not len(best):
            return
        event.readings = {int(windows.sites[i]): (float(magnitudes[i]), float(quality[i])) for i in best}
        magnitude, error = _combine(magnitudes[best], weights[best], heard_s[best], windows.cut_short[best])
        nearest = best[windows.distance_km[best].argmin()]
        if event.in_sequence and windows.end[nearest] > windows.s[nearest] + 2 and not windows.cut_short[nearest]:
            # Among crowded aftershocks a distant station's waves may be another's. The nearest one's are not.
            magnitude = min(magnitude, float(magnitudes[nearest]) + 2 * STATION_SCATTER)
        scatter = math.hypot(error, self._by_place(event, windows, best, weights), CODA_ERROR * event.minor_aftershock)
        age_s = (self.network.history.until[windows.components[:, 0]] - windows.p).max()
        event.size = Size(magnitude, scatter, float(heard_s.max()), float(age_s), judge_growth(self.network, windows))

    def _by_place(self, event: Event, windows: Windows, rows: Indices, weights: Floats) -> float:
        """The error that comes from the distances: they are uncertain, and the relations fail beside the fault."""
        source, shares = event.location, weights[rows] / weights[rows].sum()
        points = self.network.points[self.network.station_of_sensor[windows.sensors[rows]]]
        reach_km = np.hypot(source.sample_distances_km(points, every=2), source.sample_depths_km[::2])
        by_location = (shares @ np.log10(np.hypot(reach_km, NEAREST_KM))).std() * MAGNITUDE_PER_DECADE
        nearness = NEAR_FIELD_KM / (NEAR_FIELD_KM + shares @ np.hypot(windows.distance_km[rows], source.depth_km))
        by_gaps = GAP_ERROR * min(3 / len(rows), 1) ** 2 * windows.lacking[rows].any()
        return math.hypot(LOCATION_SHARE * by_location, by_gaps, NEAR_FIELD_ERROR * nearness)

    def heard(self, event: Event) -> Floats:
        """For the sensors that are measured, a row of how far their data reach, then rows of ln peaks since P."""
        network, history = self.network, self.network.history
        rows = [(sensor, onset.time) for onset in event.onsets[:MAX_SITES] for sensor in network.sensors_at[onset.site]]
        components, p = network.components[[sensor for sensor, _ in rows]], np.array([time for _, time in rows])
        until = history.until[components]
        end = np.maximum(until.max(axis=1, initial=-np.inf), p)
        peaks = [history.largest(components, kind, p, end) for kind in (SIX_SECOND, WOOD_ANDERSON, ACCELERATION)]
        peaks.append(history.largest(components[:, 0], DISPLACEMENT, p, end))
        return np.array([np.maximum(until - p[:, None], 0).sum(axis=1), *np.log(np.maximum(peaks, 1e-30))])

    def _read(self, event: Event, w: Windows) -> tuple[Floats, Floats]:
        """Each sensor's magnitude, and how far it can be trusted."""
        place, vertical = (w.distance_km, event.location.depth_km), w.components[:, 0]

        def peak(channels: Indices, kind: int, end: Floats) -> tuple[Floats, Floats]:
            signal = self.network.history.largest(channels, kind, w.p, np.minimum(end, w.end))
            noise = self.network.history.largest(channels, kind, w.p - NOISE_S, w.p - FRAME_S)
            snr = signal / np.maximum(noise, 1e-30)
            if kind in (DISPLACEMENT, SIX_SECOND):
                return signal, np.where(w.upset, 0, snr)
            return np.sqrt(np.maximum(signal**2 - noise**2, signal**2 / 9)), snr

        # From P. Where long periods are lost in noise or in an earlier earthquake's coda, shorter ones stand in.
        pd, pd_snr = peak(vertical, DISPLACEMENT, np.minimum(w.p_end, w.p + P_WINDOW_S))
        late_pd, late_snr = peak(vertical, DISPLACEMENT, w.s)
        short, short_snr = peak(vertical, WOOD_ANDERSON, w.p_end)
        shortest = peak(vertical, HIGH_BAND, w.end)[0] / (2 * np.pi * 5) ** 2
        short = np.where(short_snr >= 2, S_OVER_P * short, np.minimum(S_OVER_P * short, 2 * shortest))
        early = _blend(pd_magnitude(pd, *place), pd_snr, local_magnitude(short, *place))
        # A small earthquake's later P is reflections, and reads high. A large one's is its rupture going on.
        late = pd_magnitude(late_pd, *place)
        late -= 0.3 * np.where(w.s - w.p < P_WINDOW_S, np.clip(6.5 - late, 0, 1), 1)
        early = np.maximum(early, np.where(late_snr >= MIN_SNR, late, -np.inf))

        # From the whole train. A vertical alone records about half of the three-component peak.
        missing = np.where(w.components[:, 1] < 0, 2.0, 1.0)
        long, long_snr = peak(w.components, SIX_SECOND, w.end)
        short, whole_snr = peak(w.components, WOOD_ANDERSON, w.end)
        # Late waves come from all along a large rupture, and the largest from its nearest part.
        nearer_km = np.maximum(w.distance_km - SPREAD_KM_S * min(rupture_s(event.magnitude), 60), w.distance_km / 3)
        by_long = whole_wave_magnitude(long * missing, nearer_km, place[1])
        local = local_magnitude(short * missing / VECTOR_OVER_MEAN, *place)
        whole = np.where(whole_snr >= 2, _blend(by_long, long_snr, local), early)

        # Until S has had time to peak the whole train is a lower bound; P, once it saturates, is one too.
        arrived = np.clip((w.end - w.s - 1) / (2 + rupture_s(event.magnitude)), 0, 1) * ~w.cut_short
        p_share = np.clip((7 - whole) / 4, 0, 1 / 3) * (pd_snr >= MIN_SNR)
        settled = np.maximum(whole + p_share * (early - whole), whole - 0.3)
        growing = np.maximum(early, whole - 0.3)
        snr = np.max([late_snr, long_snr * (arrived > 0), short_snr / 2, whole_snr / 2], axis=0)
        quality = np.clip(snr / MIN_SNR, 0.2, 1) ** 2 * (pd > 0)
        reach = np.hypot(*place)
        return arrived * settled + (1 - arrived) * growing, quality * reach / (reach + NEAR_FIELD_KM)


def _combine(magnitudes: Floats, weights: Floats, heard_s: Floats, bounds: NDArray[np.bool_]) -> tuple[float, float]:
    """The network's magnitude and its standard error. Lower bounds that lie below the others count for little."""
    weights = np.where(bounds & (magnitudes < _middle(magnitudes, weights)), 0.1 * weights, weights)
    magnitude = _middle(magnitudes, weights)
    if len(magnitudes) > 1:
        # As one station cannot declare an earthquake, one with a wrong gain cannot make it large.
        magnitude = min(magnitude, np.sort(magnitudes + 0.7 + 1 / (1 + heard_s))[-2])
    count = weights.sum() ** 2 / (weights**2).sum()
    scatter = max(STATION_SCATTER, 1.3 * _middle(np.abs(magnitudes - magnitude), weights))
    return float(magnitude), float(scatter / np.sqrt(count))


def _blend(by_long: Floats, snr: Floats, local: Floats) -> Floats:
    """Magnitudes from long and short periods err apart, so their mean is better, until the short ones saturate.

    The long periods count only as they rise out of the noise, though noise and all they are an upper bound.
    """
    trust = np.clip(2 * snr / MIN_SNR - 1, 0, 1)
    share = trust * np.clip(1 + (by_long - SATURATION) / 2, 0.5, 1)
    blend = share * by_long + (1 - share) * local
    return np.where(trust < 1, np.minimum(blend, by_long + 0.3), blend)


def _middle(values: Floats, weights: Floats) -> float:
    """The weighted mean of the middle half."""
    order = np.argsort(values)
    edges = np.clip(np.concatenate([[0], np.cumsum(weights[order])]) / weights.sum(), 0.25, 0.75)
    return float(np.diff(edges) @ values[order] * 2)
