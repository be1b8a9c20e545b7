"""Every model against tables made by OpenQuake and by the USGS's shakelib."""

import csv

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eew.shaking.intensity import WORDEN_PGA, WORDEN_PGV
from eew.shaking.models import allen2012, raghukanth2007
from eew.shaking.models.base import Case
from eew.shaking.models.registry import MODELS
from eew.shaking.predict import Predictor
from eew.shaking.settings import ShakingSettings


def rows_of(shared, name):
    with (shared / "reference" / f"{name}.csv").open() as file:
        return list(csv.DictReader(file))


def column(rows, name, default="nan"):
    return np.array([float(row.get(name) or default) for row in rows])


def assert_matches(values, rows, name):
    np.testing.assert_allclose(values, column(rows, name), rtol=1e-5)


def predictor(model, **settings):
    return Predictor(ShakingSettings(model=model, **settings))


@pytest.mark.parametrize(
    ("model", "table", "distance", "mechanism"),
    [
        ("akkar2014", "akkar2014_rhyp", "rhypo_km", "strike-slip"),
        ("akkar2014", "akkar2014_rhyp", "rhypo_km", "normal"),
        ("akkar2014", "akkar2014_rhyp", "rhypo_km", "reverse"),
        ("bssa2014", "bssa14_global_unspecified", "rjb_km", "unspecified"),
        ("megawati2010", "megawati_pan2010", "rhypo_km", "unspecified"),
    ],
)
def test_models_with_pgv_match_their_tables(shared, model, table, distance, mechanism):
    rows = [row for row in rows_of(shared, table) if row.get("mechanism", mechanism) == mechanism]
    assert rows
    depth_km = 4.0
    surface_km = np.sqrt(column(rows, distance) ** 2 - (distance == "rhypo_km") * depth_km**2)
    shaking = predictor(model, mechanism=mechanism).predict(
        column(rows, "mag"), surface_km, depth_km, column(rows, "vs30_mps")
    )
    assert_matches(shaking.pga_g, rows, "pga_g")
    assert_matches(shaking.pgv_cms, rows, "pgv_cms")
    assert_matches(shaking.sigma, rows, "sigma_ln_pga")
    assert_matches(shaking.sigma_pgv, rows, "sigma_ln_pgv")


@pytest.mark.parametrize("kind", ["interface", "intraslab"])
def test_youngs_matches_its_tables(shared, kind):
    rows = rows_of(shared, f"youngs1997_{kind}")
    case = Case(*(column(rows, name) for name in ("mag", "rrup_km", "hypo_depth_km", "vs30_mps")))
    pga, _ = MODELS[f"youngs1997-{kind}"].peaks(case)
    assert_matches(np.exp(pga.ln_median), rows, "pga_g")
    assert_matches(pga.sigma, rows, "sigma_ln_pga")


@pytest.mark.parametrize("vs30", [400, 1000])
def test_a_very_deep_earthquake_shakes_less_the_deeper_it_is(vs30):
    pga_g = predictor("youngs1997-intraslab").predict(7, 100, [230, 300, 450, 600, 700], vs30).pga_g
    assert (np.diff(pga_g) < 0).all()


def test_raghukanth_matches_its_table_and_the_guard_acts_only_past_the_turning_point(shared):
    rows = rows_of(shared, "raghukanth_iyengar2007_southern")
    case = Case(column(rows, "mag"), column(rows, "rhypo_km"), np.array(0.0), column(rows, "vs30_mps"))
    raw = raghukanth2007.pga(case, guarded=False)
    assert_matches(np.exp(raw.ln_median), rows, "pga_g")
    assert_matches(raw.sigma, rows, "sigma_ln_pga")

    bedrock_g = np.exp(raghukanth2007.pga(case._replace(vs30=np.array(3700.0))).ln_median)
    turned = bedrock_g > np.array([{"C": 1 / 0.89, "D": 1 / 2.61}.get(row["site"], np.inf) for row in rows])
    guarded = raghukanth2007.pga(case).ln_median
    assert turned.any()
    assert (guarded[turned] > raw.ln_median[turned]).all()
    assert (guarded[~turned] == raw.ln_median[~turned]).all()


def test_allen_matches_its_table_and_survives_the_trip_through_pga(shared):
    rows = rows_of(shared, "allen2012_rhypo_mmi")
    magnitude, distance = column(rows, "mag"), column(rows, "rhypo_km")
    mmi, sigma = allen2012.intensity(magnitude, distance)
    assert_matches(mmi, rows, "mmi")
    assert_matches(sigma, rows, "sigma_mmi")
    for sigmas in (0, 1):
        predicted = predictor("allen2012").predict(magnitude, distance, 0, sigmas=sigmas).mmi
        np.testing.assert_allclose(predicted, np.clip(mmi + sigmas * sigma, 1, 10), rtol=1e-9)


@pytest.mark.parametrize(("measure", "relation"), [("PGA", WORDEN_PGA), ("PGV", WORDEN_PGV)])
def test_worden_matches_its_table(shared, measure, relation):
    rows = [row for row in rows_of(shared, "worden2012_gmice") if row["imt"] == measure]
    plain, sourced = [row for row in rows if not row["mag"]], [row for row in rows if row["mag"]]
    assert_matches(relation.mmi(column(plain, "amplitude")), plain, "mmi")
    arguments = (column(sourced, name) for name in ("amplitude", "mag", "dist_km"))
    assert_matches(relation.mmi_for_source(*arguments), sourced, "mmi")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("model", MODELS)
@given(magnitude=st.floats(0, 10), depth_km=st.floats(0, 700), vs30=st.floats(180, 5000))
def test_shaking_is_finite_everywhere_and_never_grows_with_distance(model, magnitude, depth_km, vs30):
    shaking = predictor(model).predict(magnitude, [0, 1, 3, 10, 30, 100, 1000, 20000], depth_km, vs30)
    assert np.isfinite([shaking.pga_g, shaking.pgv_cms, shaking.mmi, shaking.sigma, shaking.sigma_pgv]).all()
    assert (np.diff(shaking.pga_g) <= 1e-12).all()


@pytest.mark.parametrize("model", MODELS)
def test_arguments_broadcast_whether_or_not_the_model_uses_them(model):
    shaking = predictor(model).predict(6, 30, [[5], [10]], [300, np.nan, 500])
    assert shaking.pga_g.shape == shaking.sigma.shape == shaking.mmi.shape == (2, 3)
    assert shaking.pga_g[0, 1] == shaking.pga_g[0, 2]


def test_a_model_without_pgv_gets_the_pgv_of_the_same_intensity():
    shaking = predictor("youngs1997-interface").predict(8, [20, 60, 120], 25)
    np.testing.assert_allclose(WORDEN_PGV.mmi(shaking.pgv_cms), shaking.mmi, atol=1e-6)


def test_warnings_name_what_is_out_of_range():
    assert predictor("akkar2014").warnings(6, [0, 150], 10, 500) == []
    assert predictor("akkar2014").warnings(8.5, 400, 0, 100) == [
        "magnitude 8.5 is outside the range of akkar2014 (4 to 8)",
        "distance 400 km is outside the range of akkar2014 (0 to 200 km)",
        "Vs30 100 m/s is outside the range of akkar2014 (150 to 1200 m/s)",
    ]
    assert "depth 90 km" in predictor("bssa2014").warnings(6, 10, 90, 500)[0]
    assert "from 180 m/s" in predictor("raghukanth2007").warnings(6, 50, 10, 150)[0]
