"""Calibrates on an archive: studies each record, learns from all, and tests with each earthquake left out."""

import logging
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from eew.calibration.gain import MEASURES, Gain, Pair, pairs
from eew.calibration.learn import Learned, learn
from eew.calibration.lessons import Lesson, NothingToLearnError, study
from eew.engine.settings import EngineSettings
from eew.errors import UserError
from eew.geo import distance_km
from eew.replay.truth import MATCH_KM
from eew.shaking.predict import Predictor

log = logging.getLogger(__name__)

SAME_EARTHQUAKE_S = 10.0
"""Chosen: two records whose origins are this close, and near each other, hold one earthquake."""

Progress = Callable[[Sequence[str], str], Iterable[str]]
"""Gives back the records one by one, and may show what is being done with them."""


@dataclass(frozen=True, slots=True)
class Calibration:
    """The corrections from the whole archive, and how the same method did on each earthquake without it."""

    learned: Learned
    lessons: Sequence[Lesson]
    tests: Mapping[str, Mapping[str, Sequence[Pair]]]
    """By record and measure."""
    passed_over: Mapping[str, str]
    """Sound records that teach nothing, and why."""
    failed: Mapping[str, str]

    def gain(self, measure: str, record: str | None = None) -> Gain:
        """On one record, or pooled over all."""
        return Gain(tuple(test[measure] for name, test in self.tests.items() if record in (None, name)))

    def to_json(self) -> dict[str, object]:
        """The public form."""
        earthquakes = [
            {"record": each.record, "magnitude": round(each.magnitude, 2), "catalogued": each.catalogued}
            | {measure: self.gain(measure, each.record).to_json() for measure in MEASURES}
            for each in self.lessons
        ]
        pooled = {
            measure: gain.to_json()
            | {"earthquakes": len(gain.falls), "improved": gain.improved, "verdict": gain.verdict}
            for measure, gain in zip(MEASURES, map(self.gain, MEASURES), strict=True)
        }
        return {
            "synthetic": self.lessons[0].synthetic,
            "corrections": self.learned.rows(),
            "earthquakes": earthquakes,
            "pooled": pooled,
            "moved": self.learned.moved,
            "beyond_limits": self.learned.beyond_limits,
            "passed_over": self.passed_over,
            "failed": self.failed,
        }


def calibrate(
    records: Sequence[str], settings: EngineSettings, progress: Progress = lambda records, _: records
) -> Calibration:
    """Any corrections that ``settings`` name are ignored. A record that fails does not stop the rest."""
    lessons: dict[str, Lesson] = {}
    passed_over: dict[str, str] = {}
    failed: dict[str, str] = {}
    for record in progress(records, "Measuring"):
        try:
            lessons[record] = _unless_repeated(study(record, _with_corrections(settings, None)), lessons.values())
        except NothingToLearnError as reason:
            passed_over[record] = str(reason)
        except UserError as error:
            failed[record] = str(error)
        except Exception as error:
            log.debug("%s failed", record, exc_info=True)
            failed[record] = f"{record}: eew failed on it ({error!r}); eew -v calibrate shows where"
    if not all(lesson.synthetic for lesson in lessons.values()):
        passed_over |= {name: "it is synthetic, among real ones" for name, each in lessons.items() if each.synthetic}
        lessons = {name: each for name, each in lessons.items() if not each.synthetic}
    if not lessons:
        reasons = [*failed.values(), *(f"{record}: {reason}" for record, reason in passed_over.items())]
        raise UserError("; ".join(["no record has an earthquake to learn from", *reasons[:3]]))

    predictor, tests = Predictor(settings.shaking), {}
    with TemporaryDirectory(prefix="eew-") as folder:
        file = Path(folder) / "corrections.csv"  # The engine is tested on just what it would read in service.
        for record in progress([*lessons] if len(lessons) > 1 else [], "Leaving each out"):
            learn([each for name, each in lessons.items() if name != record], predictor).write(file)
            corrected = lessons[record].errors_under(_with_corrections(settings, file))
            tests[record] = pairs(lessons[record].uncorrected, corrected)
    return Calibration(learn([*lessons.values()], predictor), [*lessons.values()], tests, passed_over, failed)


def _with_corrections(settings: EngineSettings, file: Path | None) -> EngineSettings:
    return settings.model_copy(update={"forecast": settings.forecast.model_copy(update={"corrections": file})})


def _unless_repeated(lesson: Lesson, earlier: Iterable[Lesson]) -> Lesson:
    """A second copy would count twice, and would stay in when the first is left out."""
    this = lesson.earthquake
    for other in earlier:
        that = other.earthquake
        if (
            other.synthetic == lesson.synthetic
            and abs(this.time - that.time) <= SAME_EARTHQUAKE_S
            and distance_km(this.latitude, this.longitude, that.latitude, that.longitude) <= MATCH_KM
        ):
            raise NothingToLearnError(f"it holds the same earthquake as {other.record}")
    return lesson
