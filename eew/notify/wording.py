"""Messages in words, from the templates in ``texts/``."""

import string
from collections.abc import Iterator
from datetime import UTC, datetime
from functools import lru_cache
from pathlib import Path
from typing import Literal, NamedTuple, get_args
from zoneinfo import ZoneInfo

from eew.engine.types import Forecast
from eew.errors import InputError
from eew.notify import segments
from eew.notify.messages import Message, Notice
from eew.notify.settings import AlertSettings, Language, Recipient
from eew.shaking.intensity import level_of
from eew.tomlfile import parse_toml

Texts = dict[str, str]
SHIPPED = Path(__file__).with_name("texts")
ALWAYS_NAMED = 3
"""An SMS names this many targets even at the cost of another segment."""
MOST_NAMED = 10
Style = Literal["both", "words", "upper", "numerals"]
"""From ``moderate (V), maybe strong (VI)`` through ``moderate, maybe strong`` and ``maybe strong`` to ``V-VI``."""
_ROMAN = ("I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X")
_SHAKING = ("weak", "weak", "weak", "light", "moderate", "strong", "very_strong", "severe", "violent", "extreme")


class Letter(NamedTuple):
    """A message in full, for email, push and CAP."""

    subject: str
    action: str
    details: str

    @property
    def text(self) -> str:
        """The action first."""
        return f"{self.action}\n\n{self.details}".strip()


def level(forecast: Forecast) -> int | None:
    """The whole intensity nearest to the median, as on the maps: from 1 to 10."""
    return None if forecast.mmi is None else level_of(forecast.mmi).number


def _blanks(template: str) -> set[tuple[str, str | None, str | None]]:
    return {(name, spec, how) for _, name, spec, how in string.Formatter().parse(template) if name is not None}


def _read(path: Path) -> Texts:
    try:
        return parse_toml(path.read_text("utf-8-sig"), path)
    except (OSError, ValueError) as error:
        raise InputError(path, f"cannot be read as TOML in UTF-8: {error}") from None


def load_texts(language: str, folder: Path | None) -> Texts:
    """The shipped templates, with the user's in their place where there are any."""
    texts = _read(SHIPPED / f"{language}.toml")
    if folder and not folder.is_dir():
        raise InputError(folder, "is not a folder of texts")
    path = folder / f"{language}.toml" if folder else None
    for key, template in (_read(path) if path and path.exists() else {}).items():
        if key not in texts:
            raise InputError(str(path), f"there is no text named {key}; the names are {', '.join(texts)}")
        allowed = _blanks(texts[key])
        try:
            sound = isinstance(template, str) and template.strip() and _blanks(template) <= allowed
        except ValueError:
            sound = False
        if not sound:
            blanks = " ".join(sorted(f"{{{blank[0]}}}" for blank in allowed)) or "none"
            raise InputError(str(path), f"{key} must be text that is not empty; the blanks it may have are: {blanks}")
        texts[key] = template
    return texts


class Wording:
    """Words for each recipient, made once for all who share a language and zone."""

    def __init__(self, settings: AlertSettings) -> None:
        self.settings = settings
        self._texts = {language: load_texts(language, settings.texts) for language in get_args(Language)}
        self._draft = lru_cache(maxsize=1024)(self._new_draft)

    def adopt(self, other: "Wording") -> None:
        """Take over reloaded settings and texts."""
        self.settings, self._texts = other.settings, other._texts
        self._draft.cache_clear()

    def sms(self, recipient: Recipient, message: Message | Notice, now: float) -> str:
        """The fullest text that takes no more segments than the barest would."""
        if isinstance(message, Notice):
            return segments.compact(f"{message.subject}. {message.text}")[:306]
        return self.draft(message, now, recipient.language, recipient.timezone).sms()

    def letter(self, recipient: Recipient, message: Message | Notice, now: float) -> Letter:
        """The message in full."""
        if isinstance(message, Notice):
            return Letter(message.subject, message.text, "")
        return self.draft(message, now, recipient.language, recipient.timezone).letter()

    def draft(self, message: Message, now: float, language: str | None = None, zone: str | None = None) -> "Draft":
        """The words as of ``now``, which decides where shaking has begun."""
        begun = sum(f.s_arrival <= now for f in message.forecasts)
        return self._draft(message, begun, language or self.settings.language, zone)

    def _new_draft(self, message: Message, begun: int, language: str, zone: str | None) -> "Draft":
        return Draft(message, message.forecasts[:begun], self._texts[language], zone, self.settings.timezone)


class Draft:
    """One message in one language."""

    def __init__(
        self, message: Message, begun: tuple[Forecast, ...], texts: Texts, zone: str | None, default_zone: str | None
    ) -> None:
        self._message = message
        self._begun = {f.target.name for f in begun}
        self._texts = texts
        self._zone = zone
        self._default_zone = default_zone
        self._afterwards = message.kind in ("summary", "missed")
        self._sms: str | None = None
        self._letter: Letter | None = None

    def say(self, key: str, **blanks: object) -> str:
        """One template, filled in."""
        return self._texts[key].format(**blanks)

    def sms(self) -> str:
        """See :meth:`Wording.sms`."""
        if self._sms is None:
            self._sms = min(map(segments.compact, self._short_forms()), key=segments.count)[:1600]
        return self._sms

    def letter(self) -> Letter:
        """See :meth:`Wording.letter`."""
        if self._letter is None:
            self._letter = self.letter_about(self._message.forecasts)
        return self._letter

    def subject(self, forecasts: tuple[Forecast, ...]) -> str:
        """The action, and the first few places."""
        return self._marked(f"{self._lead()} {self._names(forecasts, ALWAYS_NAMED)}")

    def letter_about(self, forecasts: tuple[Forecast, ...]) -> Letter:
        """The message in full, for some of its targets."""
        message, kind = self._message, self._message.kind
        subject, action = self.subject(forecasts), self.say(f"{kind}_action")
        if message.status != "actual":
            action = f"{self.say('exercise')} {self.say('exercise_note')}\n\n{action}"
        if kind == "cancel":
            reason = [self.say("reason", reason=message.reason)] if message.reason else []
            return Letter(subject, action, "\n".join([self._names(forecasts, len(forecasts)), *reason]))
        places = "\n".join(self._place(f, full=True) for f in forecasts)
        odds = [self.say("odds")] if not self._afterwards and any(f.sigma and f.mmi for f in forecasts) else []
        return Letter(subject, action, "\n\n".join([places, *odds, self._source()]))

    def _lead(self) -> str:
        """A cancellation gives the origin time, lest it be taken for that of another warning, which is real."""
        message, origin_time = self._message, self._message.solution.origin_time
        time = self._clock(message.forecasts[0], origin_time, origin_time, labelled=False)
        return self.say(f"{message.kind}_lead", time=time)

    def _marked(self, text: str) -> str:
        return text if self._message.status == "actual" else f"{self.say('exercise')} {text}"

    def _short_forms(self) -> Iterator[str]:
        """From the fullest to the barest."""
        message, forecasts = self._message, self._message.forecasts
        lead = self._marked(self._lead())
        counts = range(min(len(forecasts), MOST_NAMED), min(len(forecasts), ALWAYS_NAMED) - 1, -1)
        if message.kind == "cancel":
            for advice in (f" {self.say('cancel_advice')}", ""):
                yield from (f"{lead} {self._names(forecasts, n).removesuffix('.')}.{advice}" for n in counts)
            return
        size = "" if message.solution.magnitude is None else f" M{message.solution.magnitude:.1f}"
        # Where not all fit, the hardest hit are named.
        strongest = sorted(forecasts, key=lambda f: -(f.mmi or 0))
        for count in counts:
            named, rest = sorted(strongest[:count], key=lambda f: f.s_arrival), len(forecasts) - count
            more = f" {self.say('more', count=rest)}" if rest else ""
            forms: list[tuple[Style, bool, str]] = [("both", True, size), ("both", True, ""), ("both", False, "")]
            forms.append(("words", False, ""))
            # The barest forms tell people too little to be used just to name one more place.
            if count <= ALWAYS_NAMED:
                forms += [("upper", False, ""), ("numerals", False, "")]
            for style, ranges, tail in forms:
                places = " ".join(self._place(f, style=style, ranges=ranges) for f in named)
                yield f"{lead} {places}{more}{tail}"

    def _names(self, forecasts: tuple[Forecast, ...], count: int) -> str:
        names, rest = ", ".join(f.target.name for f in forecasts[:count]), len(forecasts) - count
        return f"{names} {self.say('more', count=rest)}" if rest > 0 else names

    def _place(self, forecast: Forecast, *, full: bool = False, style: Style = "both", ranges: bool = True) -> str:
        name, shaking = forecast.target.name, self._shaking(forecast, style)
        if self._afterwards:
            time = self._clock(forecast, forecast.s_arrival, forecast.s_arrival, labelled=full)
            return self.say("place_past", place=name, shaking=shaking, time=time)
        if name in self._begun:
            return self.say("place_begun", place=name, shaking=shaking)
        latest = forecast.s_latest if ranges else forecast.s_earliest
        time = self._clock(forecast, forecast.s_earliest, latest, labelled=full)
        return self.say("place_coming", place=name, shaking=shaking, time=time)

    def _shaking(self, forecast: Forecast, style: Style) -> str:
        """The median and, before the shaking, the 90th percentile: that may be why the recipient is warned at all."""
        whole = level(forecast)
        if whole is None:
            return "?" if style == "numerals" else self.say("unknown")
        high = whole if self._afterwards else max(whole, level_of(forecast.mmi_high or 0).number)
        numerals = _ROMAN[whole - 1] if high == whole else f"{_ROMAN[whole - 1]}-{_ROMAN[high - 1]}"
        likely, possible = self.say(_SHAKING[whole - 1]), self.say(_SHAKING[high - 1])
        if style == "numerals":
            return numerals
        if likely == possible:
            return f"{likely} ({numerals})" if style == "both" else likely
        if style == "upper":
            return self.say("possible", shaking=possible)
        if style == "both":
            likely, possible = f"{likely} ({_ROMAN[whole - 1]})", f"{possible} ({_ROMAN[high - 1]})"
        return self.say("range", likely=likely, possible=possible)

    def _clock(self, forecast: Forecast, earliest: float, latest: float, *, labelled: bool) -> str:
        """``14:03:20-26``. The zone is added wherever a reader could doubt that it is their own."""
        zone = self._zone_of(forecast)
        first, last = _local(earliest, zone), _local(latest, zone)
        text, end = f"{first:%H:%M:%S}", f"{last:%H:%M:%S}"
        if end != text:
            text += "-" + (end[-2:] if end[:5] == text[:5] else end)
        label = first.tzname() or "UTC"
        label = label if label[0].isalpha() else f"UTC{label}"
        return f"{text} {label}" if labelled or zone is None or label == "UTC" else text

    def _zone_of(self, forecast: Forecast) -> str | None:
        return self._zone or forecast.target.timezone or self._default_zone

    def _source(self) -> str:
        s, nearest = self._message.solution, self._message.forecasts[0]
        source = self.say(
            "source",
            magnitude=self.say("unknown_magnitude") if s.magnitude is None else f"{s.magnitude:.1f}",
            time=self._clock(nearest, s.origin_time, s.origin_time, labelled=True),
            date=f"{_local(s.origin_time, self._zone_of(nearest)):%Y-%m-%d}",
            latitude=f"{abs(s.latitude):.2f}{'N' if s.latitude >= 0 else 'S'}",
            longitude=f"{abs(s.longitude):.2f}{'E' if s.longitude >= 0 else 'W'}",
            depth_km=f"{s.depth_km:.0f}",
        )
        return f"{source} {self.say('manual' if s.method == 'manual' else 'automatic')}"


def _local(time: float, zone: str | None) -> datetime:
    moment = datetime.fromtimestamp(time, UTC)
    try:
        return moment.astimezone(ZoneInfo(zone) if zone else None)
    except (KeyError, ValueError, OSError):
        return moment
