import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eew.shaking.colours import COLOURS, ink_on
from eew.shaking.intensity import SCALES, level_of, mmi_from_pga
from eew.shaking.predict import Predictor
from eew.shaking.settings import ShakingSettings

ROWS = [
    ("II", 0.0017, 0.1, "weak", "none"),
    ("IV", 0.014, 1.1, "light", "none"),
    ("V", 0.039, 3.4, "moderate", "very light"),
    ("VI", 0.092, 8.1, "strong", "light"),
    ("VII", 0.18, 16, "very strong", "moderate"),
    ("VIII", 0.34, 31, "severe", "moderate to heavy"),
    ("IX", 0.65, 60, "violent", "heavy"),
    ("X+", 1.24, 116, "extreme", "very heavy"),
]
# Machado, Oliveira and Fernandes 2009, at full severity, on linear RGB.
EYES = {
    "usual": np.eye(3),
    "protanopia": [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
    "deuteranopia": [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
    "tritanopia": [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]],
}


@pytest.mark.parametrize(("roman", "pga_g", "pgv_cms", "shaking", "damage"), ROWS)
def test_each_row_of_the_table_starts_exactly_at_its_threshold(roman, pga_g, pgv_cms, shaking, damage):
    for measure, peak in (("pga", pga_g), ("pgv", pgv_cms)):
        at, under = (level_of(mmi) for mmi in SCALES["table"][measure].mmi([peak, 0.999 * peak]))
        assert (at.roman, at.shaking, at.damage) == (roman, shaking, damage)
        assert under.number == at.number - 1


@given(st.floats(1, 10), st.sampled_from(list(SCALES)), st.sampled_from(["pga", "pgv"]))
def test_a_scale_can_be_inverted(mmi, scale, measure):
    relation = SCALES[scale][measure]
    assert relation.mmi(relation.peak(mmi)) == pytest.approx(mmi, abs=0.01)  # Worden's lines do not quite meet


@pytest.mark.filterwarnings("error")
@given(st.floats(0, 1e4), st.sampled_from(["pga", "pgv"]))
def test_one_peak_gives_the_same_as_an_array_of_them(peak, measure):
    relation = SCALES["worden2012"][measure]
    assert relation.mmi(peak) == pytest.approx(relation.mmi([peak])[0], abs=1e-9)


def test_no_motion_is_not_felt_and_unknown_stays_unknown():
    np.testing.assert_array_equal(mmi_from_pga([0, np.nan, 100]), [1, np.nan, 10])


def test_intensity_can_follow_pgv():
    shaking = Predictor(ShakingSettings(scale="table", intensity_from="pgv")).predict(7, 40, 10)
    assert shaking.mmi == SCALES["table"]["pgv"].mmi(shaking.pgv_cms)


def luminance(colour, eye="usual"):
    rgb = np.array(list(bytes.fromhex(colour[1:]))) / 255
    linear = np.where(rgb <= 0.04045, rgb / 12.92, ((rgb + 0.055) / 1.055) ** 2.4)
    return np.clip(np.array(EYES[eye]) @ linear, 0, 1) @ (0.2126, 0.7152, 0.0722)


@pytest.mark.parametrize("eye", EYES)
def test_stronger_is_darker_to_every_eye(eye):
    steps = -np.diff([116 * luminance(colour, eye) ** (1 / 3) for colour in COLOURS])
    assert (steps > 0).all()
    assert (steps[3:] > 7).all()  # from IV up, where it matters, each step of CIE lightness is plain


def test_text_on_each_colour_meets_wcag_aa():
    for level, colour in enumerate(COLOURS, 1):
        dark, light = sorted((luminance(colour), luminance(ink_on(level))))
        assert (light + 0.05) / (dark + 0.05) >= 4.5
