"""A replay's review as one HTML page that needs no network and no other file."""

import base64
from collections.abc import Callable
from pathlib import Path

from matplotlib.axes import Axes

from eew import __version__
from eew.errors import InputError
from eew.pages import templates
from eew.replay import figures, wording
from eew.replay.leads import THRESHOLDS_MMI
from eew.replay.review import Review
from eew.shaking.intensity import level_of

_TEMPLATES = templates("eew.replay")


def write_report(review: Review, path: Path, *, explain: bool = False) -> None:
    """Write the page."""
    page = render(review, explain=explain)
    try:
        path.write_text(page, encoding="utf-8", errors="replace")
    except OSError as error:
        raise InputError(path, f"cannot be written ({error.strerror})") from None


def render(review: Review, *, explain: bool = False) -> str:
    """The page. With ``explain``, it ends with the engine's reasons."""
    main, pictures = review.main, {}
    if rows := len(figures.shown_stations(review)):
        pictures["section"] = _picture(lambda axes: figures.record_section(axes, review), 1.1 + max(0.32 * rows, 2.2))
    if main:
        pictures["map"] = _picture(lambda axes: figures.warning_map(axes, review, main), 6.0)
        if any(solution.magnitude is not None for solution in main.event.solutions):
            pictures["magnitude"] = _picture(lambda axes: figures.magnitude_history(axes, review, main), 3.0)
    return _TEMPLATES.get_template("report.html").render(
        review=review,
        main=main,
        pictures=pictures,
        notes=review.result.notes if explain else (),
        say=wording,
        level_of=level_of,
        thresholds=THRESHOLDS_MMI,
        version=__version__,
    )


def _picture(draw: Callable[[Axes], None], height_in: float) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(figures.svg(draw, 9.2, height_in)).decode()
