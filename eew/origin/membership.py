"""Which picks belong to an earthquake that is already known: as its P, or as its later waves."""

from collections.abc import Sequence

import numpy as np

from eew.origin.event import Event, expected_amplitude, passage, rupture_s
from eew.origin.fitting import FIT_SIGMAS, MAX_PICKS, Fitter, sigma_s
from eew.origin.onsets import PRECURSOR, Onset
from eew.trigger.types import FRAME_S, Note

SETTLED = 6
"""With this many picks a location is no longer reopened for one that does not fit it."""
DOUBT_S = 4.0
"""How far a pick may miss an unsettled location and still be tried against the others."""
TOO_STRONG = 12.0
"""Neither S nor a site's ground makes a wave this much stronger than what came before it."""
TOO_WEAK = 100.0
GROWTH_S = 3.0
"""A stronger onset this soon after P is taken as the same rupture, growing."""


def claim(fitter: Fitter, event: Event, onsets: Sequence[Onset], notes: list[Note], now: float, *, moved: bool) -> None:
    """Offer picks to an event as its P. It is located again if it takes one, or if other evidence has ``moved``."""
    for onset in event.onsets:
        if onset.objection == PRECURSOR and len(event.members) > 2:
            del event.members[onset.site]
            onset.owner, moved = "", True
    offered = _offers(fitter, event, [o for o in onsets if not o.owner and o.site not in event.members])
    members = event.onsets
    if not moved and len(members) >= MAX_PICKS and all(o.time > members[MAX_PICKS - 1].time for o in offered):
        join(event, offered, notes)
    elif offered or moved:
        relocate(fitter, event, offered, notes, now)


def relocate(fitter: Fitter, event: Event, extra: Sequence[Onset], notes: list[Note], now: float) -> None:
    """Locate an event from its members and some more picks, and keep those that fit."""
    by_site = {onset.site: onset for onset in (*extra, *event.members.values())}
    fit = fitter.fit(sorted(by_site.values(), key=lambda o: (o.time, o.channel)), event.s_times, event.location)
    event.located_at = now
    if len(fit.kept) < 2:
        return
    event.location = fit.location
    for onset, residual_s in fit.dropped:
        if event.members.pop(onset.site, None):
            onset.owner = ""
            event.s_times.pop(onset.site, None)
            notes.append(Note(onset.time, onset.pick.channel_id, "dropped", f"{residual_s:+.1f} s off P of {event.id}"))
    join(event, [onset for onset in fit.kept if not onset.owner], notes)


def join(event: Event, onsets: Sequence[Onset], notes: list[Note]) -> None:
    """Make picks an event's P."""
    for onset in onsets:
        event.members[onset.site], onset.owner, onset.echo_of = onset, event.id, ""
        notes.append(Note(onset.time, onset.pick.channel_id, "accepted", f"it fits P of {event.id}"))


def _offers(fitter: Fitter, event: Event, onsets: list[Onset]) -> list[Onset]:
    """The pick at each site that could best be this event's P."""
    onsets = [onset for onset in onsets if onset.objection != PRECURSOR]
    if not onsets:
        return []
    misfit_s = np.abs(fitter.misfits_s(event.location, onsets))
    allowed_s = FIT_SIGMAS * sigma_s(onsets, event.onsets[0].time)
    if len(event.members) < SETTLED:
        allowed_s += DOUBT_S * np.array([not (onset.echo_of not in ("", event.id) or onset.snr < 3) for onset in onsets])
    distance = fitter.network.distances_km(event.location.point, [onset.station for onset in onsets])
    excess = np.array([onset.amplitude for onset in onsets]) / expected_amplitude(fitter.network, event, distance)
    young = np.array([onset.seen_s < 1 for onset in onsets])
    plausible = (misfit_s <= allowed_s) & (excess < TOO_WEAK) & ((excess > 1 / TOO_WEAK) | young & (excess > 1e-3))
    best: dict[int, Onset] = {}
    for index in sorted(np.flatnonzero(plausible), key=lambda i: (misfit_s[i] // 1, onsets[i].time)):
        best.setdefault(onsets[index].site, onsets[index])
    return list(best.values())


def later_waves(fitter: Fitter, event: Event, onsets: Sequence[Onset]) -> list[Onset]:
    """The picks that lie in the event's wave train, and are no stronger than it could make them."""
    network = fitter.network
    waves = passage(network, fitter.times, event, [onset.station for onset in onsets])
    picked = np.array([onset.time for onset in onsets])
    early_s = 2 + 0.08 * (waves.p - event.location.origin_time) + min(event.location.uncertainty_km, 50) / 10
    inside = (picked >= waves.p - early_s) & (picked <= waves.over)
    if not inside.any():
        return []
    scale = np.array([onset.scale for onset in onsets])
    so_far = network.band([onset.channel for onset in onsets], waves.p - early_s, picked - FRAME_S) * scale
    could = TOO_STRONG * np.maximum(so_far, expected_amplitude(network, event, waves.distance_km))
    reached = np.array([onset.site in event.members for onset in onsets])
    growing = reached & (picked - waves.p < GROWTH_S + rupture_s(event.magnitude))
    explained = inside & (growing | (np.array([onset.amplitude for onset in onsets]) < could))
    return [onset for onset, yes in zip(onsets, explained, strict=True) if yes]
