"""What earthquakes close in time mean for one another."""

from collections.abc import Sequence

import numpy as np

from eew.origin import membership
from eew.origin.chance import BUDGET
from eew.origin.event import Event, expected_amplitude, passage, rupture_s
from eew.origin.fitting import Fitter
from eew.origin.magnitude import MAX_SITES
from eew.origin.network import Network
from eew.origin.onsets import Onset, in_order
from eew.origin.prior import Zone
from eew.trigger.types import FRAME_S

RUPTURE_KM_S = 3.0
SEQUENCE_KM = 100.0
RIVALS_S = 60.0
"""Events that begin further apart than this do not take each other's picks."""
FALSE_SHARE = 0.02
"""Of the aftershocks declared, this share may be noise."""


def _apart_km(one: Event, other: Event) -> float:
    return float(np.linalg.norm(one.location.point - other.location.point))


def same_rupture(new: Event, known: Event) -> bool:
    """Whether a new source may be a known earthquake's own rupture going on."""
    lasts_s, later_s = rupture_s(known.magnitude), new.location.origin_time - known.location.origin_time
    doubt_km = min(new.location.uncertainty_km + known.location.uncertainty_km, 60)
    if not known.members:
        return _apart_km(new, known) < 50 + doubt_km and abs(later_s) < 30
    # A rupture that is already large may jump to another fault, and its size is still underrated.
    large = (known.magnitude or 0) >= 5 and not known.minor_aftershock
    reach_km, pause_s = (50, 10.0) if large else (20, membership.GROWTH_S)
    return (
        _apart_km(new, known) < reach_km + doubt_km / 2 + RUPTURE_KM_S * lasts_s
        and -5 < later_s < pause_s + 1.5 * lasts_s
    )


def breaks_on(network: Network, new: Event, known: Event) -> bool:
    """Whether a new source is a large rupture breaking its next segment, and so larger than it was taken to be.

    An aftershock is far weaker than what its stations have just been through; the next segment is not.
    """
    if (known.magnitude or 0) < 6:
        return False
    lasts_s, later_s = rupture_s((known.magnitude or 0) + 1), new.location.origin_time - known.location.origin_time
    if not 0 < later_s < 10 + 1.5 * lasts_s or _apart_km(new, known) > 50 + RUPTURE_KM_S * later_s:
        return False
    onsets = new.onsets
    so_far = network.band([o.channel for o in onsets], known.began, [o.time - FRAME_S for o in onsets])
    return bool(np.median([o.peak for o in onsets] / np.maximum(so_far, 1e-30)) > 0.5)


def one_source(fitter: Fitter, new: Event, known: Event, max_km: float) -> bool:
    """Whether a doubtfully placed earthquake's picks share one source with the new ones."""
    if not known.members or membership.settled(known) or abs(new.began - known.began) > 30:
        return False
    if _apart_km(new, known) > max_km:
        return False
    union = in_order([*known.onsets, *new.onsets])
    fit = fitter.fit(union)
    return len(fit.kept) > max(0.75 * len(union), len(known.members) + 1) and fit.location.misses < 1


def converged(one: Event, other: Event) -> bool:
    """Whether two events have been revised onto the same source."""
    near = _apart_km(one, other) < 10 + min(one.location.uncertainty_km + other.location.uncertainty_km, 30)
    return near and abs(one.location.origin_time - other.location.origin_time) < membership.GROWTH_S


def feeds_on(fitter: Fitter, minor: Event, major: Event) -> bool:
    """Whether an event stands on another's waves: fewer than two of its picks are more than that one explains.

    Noise, or a small earthquake just before a great one, goes on to take the great one's picks and then its size.
    """
    if abs(major.began - minor.began) > RIVALS_S:
        return False
    onsets = minor.onsets
    own, others = (sum(onset.clear for onset in picks) for picks in (onsets, major.onsets))
    if others <= max(own, 1) or (own > 1 and not membership.settled(major)):
        return False
    explained = membership.later_waves(fitter, major, onsets)
    return bool(explained) and sum(onset.clear and onset not in explained for onset in onsets) < 2


def aftershock_budget(network: Network, events: Sequence[Event], seed: Onset) -> float:
    """How often noise may pass for an earthquake here. Aftershocks are common, by Omori's law, and need less proof."""
    budget = BUDGET
    for event in events:
        if event.magnitude is not None and len(event.members) >= 4 and event.state != "cancelled":
            near = network.distances_km(event.location.point, [seed.station])[0] < SEQUENCE_KM
            budget += (
                near * FALSE_SHARE * min(1.0, 10 ** (event.magnitude - 6.5)) / (abs(seed.time - event.began) + 100)
            )
    return budget


def aftershock_zones(events: Sequence[Event], now: float) -> list[Zone]:
    """Around the largest recent earthquake, once its own rupture is over."""
    large = [e for e in events if (e.magnitude or 0) >= 5.5 and len(e.members) >= 4 and e.state != "cancelled"]
    over = [event for event in large if now - event.began > 2 * rupture_s(event.magnitude) + 10]
    if not over:
        return []
    event = max(over, key=lambda event: event.magnitude or 0)
    source = event.location
    return [Zone(source.latitude, source.longitude, 15 + 1.5 * rupture_s(event.magnitude) + source.uncertainty_km)]


def cuts(fitter: Fitter, event: Event, events: Sequence[Event], pending: Sequence[Onset]) -> dict[int, float]:
    """By site, when waves arrive that must not be measured as this earthquake's.

    They are another's P or S, where that is the stronger, or a ``pending`` pick that nothing explains.
    """
    network, onsets = fitter.network, event.onsets[:MAX_SITES]
    stations, picked = [onset.station for onset in onsets], np.array([onset.time for onset in onsets])
    ends = np.full(len(onsets), np.inf)
    for other in events:
        smaller = None not in (other.magnitude, event.magnitude) and (other.magnitude or 0) < (event.magnitude or 0) - 1
        if other is event or other.state == "cancelled" or not other.members or abs(other.began - event.began) > 150:
            continue
        if smaller and max(onset.seen_s for onset in other.members.values()) > 2:
            continue
        waves = passage(network, fitter.times, other, stations)
        own = expected_amplitude(network, event, network.distances_km(event.location.point, stations))
        excess = expected_amplitude(network, other, waves.distance_km) / own
        for arrival, limit in ((waves.p - 0.5, 1.5), (waves.s - 0.5, 0.5)):
            ends = np.minimum(ends, np.where((excess > limit) & (arrival > picked - 3), arrival, np.inf))
    found = {onset.site: float(end) for onset, end in zip(onsets, ends, strict=True)}
    for onset in pending:
        if onset.site in found and onset.time > event.members[onset.site].time:
            found[onset.site] = min(found[onset.site], onset.time - 0.25)
    return found
