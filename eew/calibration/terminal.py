"""A calibration, laid out for 80 columns."""

from collections.abc import Iterator
from pathlib import Path

from rich.console import Console
from rich.table import Table

from eew.calibration.gain import MEASURES, Pair
from eew.calibration.run import Calibration
from eew.replay.scorecard import EARLY_S
from eew.replay.terminal import plain, table
from eew.replay.wording import NOTHING, count, listed

_MEANINGS = dict(zip(MEASURES, ("early magnitude", "final magnitude", "ln PGA before S"), strict=True))
_KEY = (
    "Each earthquake was replayed without > with the corrections learned from the others. The early magnitude is that "
    f"of {EARLY_S:g} s after P reached the second station. ln PGA is the RMS error of the last forecast before S."
)


def show(calibration: Calibration, file: Path, console: Console) -> None:
    """The errors by earthquake and pooled, then what was not used, and whether the file is worth using."""
    if calibration.tests:
        for part in (plain(_KEY, "dim"), _earthquakes(calibration), _pooled(calibration)):
            console.print(part)
            console.print()
    for remark in _remarks(calibration):
        console.print(plain(remark, "yellow"))
    for error in calibration.failed.values():
        console.print(plain(f"Not read: {error}", "red"))
    stations, earthquakes = len(calibration.learned.rows()) - 1, len(calibration.lessons)
    console.print(plain(f"Wrote {file}: {count(stations, 'station')}, from {count(earthquakes, 'earthquake')}."))
    console.print(plain(advice(calibration), "bold"))


def advice(calibration: Calibration) -> str:
    """Whether to use the corrections."""
    verdicts = {meaning: calibration.gain(measure).verdict for measure, meaning in _MEANINGS.items()}
    gained, unproven, none = (
        listed([meaning for meaning, verdict in verdicts.items() if verdict == kind])
        for kind in ("gain", "unproven", "no gain")
    )
    if not (gained or unproven or none):
        return "The corrections could not be tested on another earthquake. Collect more before you use them."
    if not (gained or unproven):
        return "There is no gain on the earthquakes left out. Do not use these corrections."
    sentences = (
        gained and f"There is a gain in {gained}.",
        unproven and f"The error fell in {unproven}, but that may be chance.",
        none and f"There is no gain in {none}.",
        "To use the file, name it as corrections under [forecast]." if gained else "More earthquakes would tell.",
    )
    return " ".join(filter(None, sentences))


def _remarks(calibration: Calibration) -> Iterator[str]:
    learned = calibration.learned
    if calibration.lessons[0].synthetic:
        yield "These records are synthetic, so the corrections say nothing of real stations."
    if own := sum(not lesson.catalogued for lesson in calibration.lessons):
        yield f"{count(own, 'earthquake')} had no catalogue magnitude. The network's own (~) was used, and not tested."
    if learned.moved:
        yield f"{listed(learned.moved)}: moved, so only the records from the newest place were used."
    if learned.beyond_limits:
        yield f"{listed(learned.beyond_limits)}: cut to the largest correction allowed. Check the gains."
    for record, reason in calibration.passed_over.items():
        yield f"Not used: {record}: {reason}."


def _change(pair: Pair | None, form: str) -> str:
    return NOTHING if pair is None else f"{pair.before:{form}} > {pair.after:{form}}"


def _earthquakes(calibration: Calibration) -> Table:
    rows = table("left out", "M", "early M error", "final M error", "ln PGA", "sites")
    for lesson in calibration.lessons:
        early, final, pga = (calibration.gain(measure, lesson.record) for measure in MEASURES)
        size = f"{'' if lesson.catalogued else '~'}{lesson.magnitude:.1f}"
        errors = _change(early.bias, "+.2f"), _change(final.bias, "+.2f"), _change(pga.rms, ".2f")
        rows.add_row(plain(Path(lesson.record).name or lesson.record), size, *errors, str(len(pga.errors)))
    return rows


def _pooled(calibration: Calibration) -> Table:
    rows = table("pooled", "RMS error", "mean error", "better in", "verdict", left=(0, 4))
    for measure, meaning in _MEANINGS.items():
        gain = calibration.gain(measure)
        better = f"{gain.improved} of {len(gain.falls)}" if gain.falls else NOTHING
        rows.add_row(meaning, _change(gain.rms, ".2f"), _change(gain.bias, "+.2f"), better, gain.verdict)
    return rows
