"""The colours of intensity, for every map and page.

Each level is darker than the one below it, so the order holds for colour-blind readers and on grey paper.
"""

from eew.shaking.intensity import LEVELS, level_of

COLOURS = ("#ffffff", "#fefcee", "#fdf6d3", "#fde9a2", "#fdc65f", "#f8933e", "#e55a35", "#bd2c44", "#821a56", "#3d1150")
"""For intensities I to X."""

_FIRST_DARK = 8


def colour_of(mmi: float) -> str:
    """The colour of the nearest whole intensity."""
    return COLOURS[level_of(mmi).number - 1]


def ink_on(mmi: float) -> str:
    """A colour for text on :func:`colour_of`."""
    return "#ffffff" if level_of(mmi).number >= _FIRST_DARK else "#111111"


def describe(mmi: float) -> dict[str, object]:
    """An intensity's numeral, words and colours, as JSON."""
    level = level_of(mmi)
    words = {"intensity": level.roman, "shaking": level.shaking, "damage": level.damage}
    return {**words, "colour": colour_of(mmi), "ink": ink_on(mmi)}


def legend() -> list[dict[str, object]]:
    """Every level, as JSON."""
    return [{"mmi": level.number, **describe(level.number)} for level in LEVELS]
