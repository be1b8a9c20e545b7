"""Who is owed what. Pure: the same bulletin, record and time give the same message, with the same id, anywhere.

Nothing is planned as a queue of past revisions. The question is always what a recipient is owed *now*, and it is
asked again at the moment of sending. That is how a newer revision replaces a queued one, a warning turns into a notice
when it expires, and a restart, or another process, carries on from the record alone.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from eew.engine.alerts import stated_or_unknown, stated_pga
from eew.engine.types import DEFAULT_CHANCE, Forecast
from eew.notify.bulletin import Bulletin, Interest
from eew.notify.messages import Kind, Message, Place, Reference
from eew.notify.settings import DEFAULT_MMI, DEFAULT_SHUTDOWN_MMI, AlertSettings, Recipient
from eew.notify.told import NOTHING, Told

Role = Literal["trigger", "machine", "cap", "feed", "person"]
TOPICS, FEED = "eew/alert", "eew/cap"

MATERIAL_MMI = 1.0
URGENT_RISE_MMI = 2.0
MATERIAL_SHIFT_S = 10.0
SPACING_S = 5.0
MAX_UPDATES = 3


@dataclass(frozen=True, slots=True)
class Member:
    """A recipient, with what planning and dispatch need to know about it."""

    recipient: Recipient
    role: Role
    lane: str
    interest: Interest
    summary: bool
    source: Literal["config", "file", "api", "public"] = "config"
    since: float = 0.0
    """When it joined a running service. Nobody has missed an earthquake that was over by then."""


def member_of(recipient: Recipient, source: Literal["config", "file", "api"] = "config", since: float = 0.0) -> Member:
    """A listed recipient."""
    r = recipient
    roles: dict[str, Role] = {"mqtt": "trigger", "webhook": "cap" if r.format == "cap" else "machine"}
    role = roles.get(r.channel, "person")
    min_mmi = r.min_mmi
    if min_mmi is None and r.min_pga_g is None:
        min_mmi = DEFAULT_SHUTDOWN_MMI if role == "trigger" else DEFAULT_MMI
    thresholds = min_mmi, r.min_pga_g, r.min_confidence, r.min_stations, r.unknown_size
    interest = Interest(frozenset(r.targets), *thresholds, even_if_covered=role == "trigger", min_chance=r.min_chance)
    summary = role != "machine" if r.summary is None else r.summary
    return Member(r, role, "trigger" if role == "trigger" else r.channel, interest, summary, source, since)


def public_members(settings: AlertSettings) -> tuple[Member, Member]:
    """The alert topics and the CAP feed, which are planned like any recipient."""
    interest = Interest(min_mmi=settings.min_mmi, unknown_size=settings.unknown_size, min_chance=settings.min_chance)
    topics = Recipient.model_construct(name=TOPICS, channel="mqtt", exercises=True)
    feed = Recipient.model_construct(name=FEED, channel="webhook", format="cap", exercises=True)
    return (
        Member(topics, "machine", "mqtt", interest, False, "public"),
        Member(feed, "feed", "feed", interest, True, "public"),
    )


def threads(member: Member, bulletin: Bulletin, known: Iterable[str] = ()) -> Iterable[str]:
    """The separate runs of messages to a recipient: one per target for a machine, else one (named ``""``) for all."""
    return {*bulletin.reached(member.interest), *known} if member.role == "machine" else ("",)


def due(member: Member, target: str, bulletin: Bulletin, told: Told, now: float) -> Message | None:
    """The message that a recipient is owed at this moment in one of its :func:`threads`, if any."""
    recipient = member.recipient
    if not recipient.alerts or (bulletin.status != "actual" and not recipient.exercises):
        return None
    if told.kind == "cancel" or told.refused >= bulletin.solution.revision:
        return None
    if bulletin.update.state == "cancelled":
        message = _cancellation(member, bulletin, told)
    elif member.role == "trigger":
        message = _trigger(member, bulletin, told, now)
    elif member.role == "person" and told.refused:
        message = None  # A wrong number stays wrong, and each try may cost money.
    else:
        message = _news(member, target, bulletin, told, now)
    if message is None or now >= message.expires_at:
        return None
    return None if message.kind == "missed" and member.since > message.issued_at else message


def trigger_terms(member: Member, message: Message) -> dict[str, object]:
    """What a trigger adds to the alert: whom it is for, its thresholds, and the chance on which it fired.

    Its ``mmi`` and ``pga_g`` are those reached at ``min_chance``. They never lie under the threshold that fired, so a
    subscriber that tests them again does not drop the trigger.
    """
    terms: dict[str, object] = {"recipient": member.recipient.name}
    if message.kind == "cancel":
        return terms
    interest, forecast = member.interest, message.forecasts[0]
    return terms | {
        "mmi": stated_or_unknown(forecast.mmi_at(interest.min_chance)),
        "pga_g": stated_pga(forecast.pga_at(interest.min_chance)),
        "mmi_median": stated_or_unknown(forecast.mmi),
        "pga_median_g": stated_pga(forecast.pga_g),
        "chance": None if forecast.mmi is None else round(interest.chance_in(forecast), 3),
        "min_chance": interest.min_chance,
        "min_mmi": interest.min_mmi,
        "min_pga_g": interest.min_pga_g,
    }


def gives_way(member: Member, message: Message) -> bool:
    """Whether a message must keep clear of an actual warning: a person under a table reads whatever comes last."""
    return member.role == "person" and (message.kind in ("summary", "missed") or message.status != "actual")


def standing_mmi(bulletin: Bulletin, places: Iterable[Place], now: float) -> float | None:
    """The strongest actual shaking that is not yet over at places that someone is warned of; ``None`` if none."""
    if bulletin.status != "actual" or bulletin.update.state == "cancelled":
        return None
    forecasts = (bulletin.forecasts.get(place.name) for place in places)
    return max((f.mmi or 0 for f in forecasts if f and now < f.shaking_ends), default=None)


def is_superfluous(message: Message, standing: float) -> bool:
    """Whether one that gives way is dropped, not held: an exercise, or word of lesser shaking than that to come."""
    weaker = all((forecast.mmi or 0) <= standing for forecast in message.forecasts)
    return message.kind != "cancel" and (message.status != "actual" or weaker)


def presumed(member: Member, target: str, history: Sequence[Bulletin], told: Told) -> Told:
    """The record after a crash, when a warning may have left without its outcome being written."""
    if told.kind or told.refused or told.withdrawn:
        return told
    for bulletin in history:
        if warning := due(member, target, bulletin, NOTHING, bulletin.solution.issued_at):
            # To a process that missed the first revisions, what left under a machine's id is of unknown age.
            unknown = member.role == "machine" and history[0].solution.revision > 1
            return told.perhaps(Reference(warning.id, 0.0 if unknown else warning.issued_at), warning.places)
    return told


def _references(member: Member, chain: tuple[Reference, ...]) -> tuple[Reference, ...]:
    return tuple(dict.fromkeys(chain)) if member.role in ("cap", "feed") else ()


def _cancellation(member: Member, bulletin: Bulletin, told: Told) -> Message | None:
    warned = told.maybe_targets.union(place.name for place in told.places)
    names = frozenset(name for name in warned if name in bulletin.forecasts)
    once = (member.recipient.name,) if member.role == "trigger" else ()
    references = _references(member, told.chain + told.maybe_chain)
    return bulletin.message("cancel", names, references, once) if names else None


def _trigger(member: Member, bulletin: Bulletin, told: Told, now: float) -> Message | None:
    if told.kind:
        return None
    names = frozenset(name for name, f in bulletin.reached(member.interest).items() if now < f.shaking_ends)
    return bulletin.message("shutdown", names, once=(member.recipient.name,)) if names else None


def _news(member: Member, target: str, bulletin: Bulletin, told: Told, now: float) -> Message | None:
    concerned = bulletin.reached(member.interest)
    if target:
        concerned = {target: concerned[target]} if target in concerned else {}
    if told.places:
        concerned = concerned | {
            p.name: bulletin.forecasts[p.name] for p in told.places if p.name in bulletin.forecasts
        }
    if not concerned:
        return None
    references = _references(member, told.chain)
    coming = frozenset(name for name, f in concerned.items() if now < f.shaking_ends)
    if not coming:
        after = _afterwards(bulletin, told, concerned, now) if member.summary else None
        return bulletin.message(after, frozenset(concerned), references) if after else None
    if not told.kind:
        return bulletin.message("warning", coming, once=(target, *_thresholds(member.interest)) if target else ())
    worth_it = _is_update_due(member.role, bulletin, told, coming, now)
    return bulletin.message("update", coming, references) if worth_it else None


@lru_cache(maxsize=4096)
def _thresholds(interest: Interest) -> tuple[str, ...]:
    """A receiver that is listed twice, to act otherwise on stronger shaking, must not drop that warning as a repeat."""
    own = interest._replace(targets=frozenset())
    if own == Interest(min_mmi=DEFAULT_MMI):
        return ()
    # The default chance adds nothing, so an id is the same in a release that has no chances.
    terms = own[1:-1] if own.min_chance == DEFAULT_CHANCE else own[1:]
    return tuple(f"{float(value or 0)}" for value in terms)


def _afterwards(bulletin: Bulletin, told: Told, concerned: dict[str, Forecast], now: float) -> Kind | None:
    if not told.kind:
        return "missed"
    if told.kind == "summary" or now < bulletin.final_at:
        return None
    if told.kind != "missed":
        return "summary"
    changed = any(abs(_rise(p, concerned[p.name])) >= MATERIAL_MMI for p in told.places if p.name in concerned)
    return "summary" if changed else None


def _rise(said: Place, forecast: Forecast) -> float:
    """How much stronger the forecast is than what was said. Learning the size counts as a material rise."""
    if forecast.mmi is None:
        return 0.0
    return MATERIAL_MMI if said.mmi is None else round(forecast.mmi - said.mmi, 6)


def _is_update_due(role: Role, bulletin: Bulletin, told: Told, coming: frozenset[str], now: float) -> bool:
    # The revision that ends an earthquake repeats the one before it.
    if told.revision >= bulletin.solution.revision - (bulletin.update.state == "ended"):
        return False
    if role in ("machine", "cap"):
        return True
    pairs = [(said, bulletin.forecasts[said.name]) for said in told.places if said.name in coming]
    if any(_rise(*pair) >= URGENT_RISE_MMI for pair in pairs):
        return True
    if role == "person" and now < told.at + SPACING_S:
        return False
    if len(pairs) < len(coming):
        # A place not yet warned. Those who follow dozens would otherwise be told of each in turn.
        return role != "person" or told.messages <= 2 * MAX_UPDATES
    material = any(_is_material(said, forecast, now) for said, forecast in pairs)
    return material and (role != "person" or told.messages <= MAX_UPDATES)


def _is_material(said: Place, forecast: Forecast, now: float) -> bool:
    moved = abs(forecast.s_arrival - said.s_arrival) >= MATERIAL_SHIFT_S
    return abs(_rise(said, forecast)) >= MATERIAL_MMI or (moved and now < max(forecast.s_arrival, said.s_arrival))
