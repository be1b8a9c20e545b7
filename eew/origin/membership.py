"""Which picks belong to an earthquake that is already known: as its P, or as its later waves."""

from collections.abc import Sequence
from itertools import islice

import numpy as np

from eew.origin.event import Event, expected_amplitude, passage, rupture_s
from eew.origin.fitting import FIT_SIGMAS, MAX_PICKS, Fitter
from eew.origin.onsets import PRECURSOR, Onset, in_order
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


def claim(fitter: Fitter, event: Event, onsets: Sequence[Onset], notes: list[Note], *, moved: bool) -> None:
    """Offer picks to an event as its P. It is located again if it takes one, or if other evidence has ``moved``."""
    offered = _offers(fitter, event, [o for o in onsets if not o.owner and _improves(o, event.members.get(o.site))])
    members = event.onsets if offered else []
    if not moved and len(members) >= MAX_PICKS and all(o.time > members[MAX_PICKS - 1].time for o in offered):
        join(event, offered, notes)
        for onset in offered:
            onset.spare = True
    elif offered or moved:
        relocate(fitter, event, offered, notes)


def settled(event: Event) -> bool:
    """Whether enough clear picks hold the location for it to judge the next one, and not the other way round."""
    clear = (onset for onset in islice(event.members.values(), 2 * MAX_PICKS) if onset.clear)
    return next(islice(clear, SETTLED - 1, None), None) is not None


def weed(event: Event, notes: list[Note]) -> bool:
    """Drop the picks that the others have since shown to be noise. Tells whether there were any."""
    members = event.onsets[:MAX_PICKS]
    weeds = [o for o in members if o.objection == PRECURSOR or _outshone(o, members)]
    for onset in weeds:
        _drop(event, onset, "far too weak to be", notes)
    return bool(weeds)


def relocate(fitter: Fitter, event: Event, extra: Sequence[Onset], notes: list[Note]) -> None:
    """Locate an event from its members and some more picks, and keep those that fit."""
    onsets = in_order({*extra, *event.members.values()})
    fit = fitter.fit(onsets, event)
    if len(fit.kept) < 2:
        return
    event.location = fit.location
    for onset, residual_s in fit.dropped:
        if onset.owner:
            _drop(event, onset, f"{residual_s:+.1f} s off", notes)
    join(event, [onset for onset in fit.kept if not onset.owner], notes)


def _drop(event: Event, onset: Onset, how: str, notes: list[Note]) -> None:
    del event.members[onset.site]
    event.s_times.pop(onset.site, None)
    onset.owner = ""
    notes.append(Note(onset.time, onset.pick.channel_id, "dropped", f"{how} P of {event.id}"))


def _outshone(onset: Onset, members: Sequence[Onset]) -> bool:
    """By most of the later picks, so that one station with a wrong gain does not drive out the others."""
    others = [other for other in members if other is not onset and other.clear]
    later = [other for other in others if other.time > onset.time - 0.5]
    brighter = sum(onset.outshone_by(other) for other in later)
    if onset.clear:
        # A small earthquake's P among a great one's: a later pick and an earlier one are both far stronger.
        earlier = (other.amplitude for other in others if other.time < onset.time)
        return brighter > 0 and max(earlier, default=0) > TOO_WEAK * onset.amplitude
    return 2 * brighter > len(later)


def _improves(onset: Onset, member: Onset | None) -> bool:
    """A faint pick just before a clear one may be noise. A clear one much later is more likely S."""
    return member is None or (not member.clear and onset.clear and 0.5 < onset.time - member.time < GROWTH_S)


def join(event: Event, onsets: Sequence[Onset], notes: list[Note]) -> None:
    """Make picks an event's P."""
    for onset in onsets:
        if onset.site in event.members:
            event.members[onset.site].owner = ""
        event.members[onset.site], onset.owner, onset.echo_of = onset, event.id, ""
        notes.append(Note(onset.time, onset.pick.channel_id, "accepted", f"it fits P of {event.id}"))


def _offers(fitter: Fitter, event: Event, onsets: list[Onset]) -> list[Onset]:
    """The pick at each site that could best be this event's P."""
    members = event.onsets[:MAX_PICKS] if onsets else []
    onsets = [
        o for o in onsets if o.objection != PRECURSOR and (o.clear or o.time > members[0].time or not o.objection)
    ]
    onsets = [onset for onset in onsets if not _outshone(onset, members)]
    if not onsets:
        return []
    misfit_s = np.abs(fitter.misfits_s(event.location, onsets))
    allowed_s = FIT_SIGMAS * fitter.errors_s(event.location, onsets, members[0])
    distance = fitter.network.distances_km(event.location.point, [onset.station for onset in onsets])
    excess = np.array([onset.amplitude for onset in onsets]) / expected_amplitude(fitter.network, event, distance)
    weakest = np.array([1e-3 if onset.seen_s < 1 else 1 / TOO_WEAK for onset in onsets])
    plausible = (misfit_s <= allowed_s) & (excess > weakest) & (excess < TOO_WEAK)
    clear, foreign, sooner = np.array(
        [(o.clear, o.echo_of not in ("", event.id), o.time < members[0].time) for o in onsets]
    ).T
    if not settled(event):
        # A loose location fits many a pick, so it is wary of those that another earthquake explains.
        reopens = clear & ~foreign & (misfit_s <= allowed_s + DOUBT_S) & (excess > weakest)
        plausible = (plausible | reopens) & (~foreign | (clear & ~sooner & (excess > 0.2))) & (excess < 2 * TOO_STRONG)
    # A pick before the first would lie nearer the source, and be no weaker by much.
    plausible &= ~sooner | np.array([onset.amplitude > members[0].amplitude / 5 for onset in onsets])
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
    if event.minor_aftershock:
        near_s = np.abs(picked - waves.s - 0.5) < 1.5 + 0.1 * (waves.s - event.location.origin_time)
        inside &= near_s | (picked < waves.p + GROWTH_S)
    if not inside.any():
        return []
    scale = np.array([onset.scale for onset in onsets])
    so_far = network.band([onset.channel for onset in onsets], waves.p - early_s, picked - FRAME_S) * scale
    could = TOO_STRONG * np.maximum(so_far, expected_amplitude(network, event, waves.distance_km))
    reached = np.array([onset.site in event.members for onset in onsets])
    growing = reached & (picked - waves.p < GROWTH_S + rupture_s(event.magnitude))
    explained = inside & (growing | (np.array([onset.amplitude for onset in onsets]) < could))
    return [onset for onset, yes in zip(onsets, explained, strict=True) if yes]
