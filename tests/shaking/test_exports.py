import csv
import io
import json
from functools import cache
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import sync_playwright
from scipy.io import netcdf_file

from eew.eta.types import Target
from eew.shaking.maps.exports import geojson
from eew.shaking.maps.exports.formats import FORMATS, export, overlay
from eew.shaking.maps.shakemap import make_map, rupture_along
from eew.shaking.maps.types import Fault, Quake
from eew.shaking.predict import Predictor
from tests.support.places import program
from tests.support.shakemaps import synthetic_peaks

MARKUP = '</script><img src=x onerror="alert(1)"> $\\frac$ Αθήνα\x01'
QUAKE = Quake(-17, 179.8, 12, 7, "scenario", id="fiji", origin_time=0, name=MARKUP)


@cache
def fiji():
    """Lopsided, and across the date line."""
    return make_map(
        QUAKE,
        Predictor(),
        synthetic_peaks(QUAKE, 12),
        rupture=rupture_along(QUAKE, 60, 120),
        size=80,
        faults=[Fault(MARKUP, np.array([[179.5, -17.5], [-179.5, -17.3]]))],
        towns=[Target(MARKUP, -16.8, -179.9, vs30=250)],
    )


@cache
def exported(name):
    return export(fiji(), name)


@pytest.mark.parametrize("name", FORMATS)
def test_every_export_says_that_it_is_a_scenario(name):
    assert b"scenario" in exported(name).lower() or "SCENARIO" in Image.open(io.BytesIO(exported(name))).text["Title"]


def test_only_a_picture_of_a_scenario_bears_the_banner():
    def banner_pixels(png):
        return (np.array(Image.open(io.BytesIO(png)).convert("RGB")) == (0x0B, 0x4F, 0x9C)).all(axis=-1).sum()

    open_sea = make_map(Quake(-50, -130, 10, 2, "actual"), Predictor(), size=20)
    assert banner_pixels(exported("shakemap.png")) > 5000
    assert banner_pixels(export(open_sea, "shakemap.png")) == 0


def test_grid_xml_has_the_order_and_units_of_shakemap():
    root = ElementTree.fromstring(exported("grid.xml"))
    assert root.tag == "{http://earthquake.usgs.gov/eqcenter/shakemap}shakemap_grid"
    tags = list(dict.fromkeys(child.tag.split("}")[1] for child in root))
    assert tags == ["event", "grid_specification", "event_specific_uncertainty", "grid_field", "grid_data"]
    assert root[0].get("event_timestamp") == "1970-01-01T00:00:00Z"
    table = np.loadtxt(io.StringIO(root[-1].text))
    column = {f.get("name"): table[:, int(f.get("index")) - 1] for f in root.findall("{*}grid_field")}
    corner = float(root[1].get("lon_min")), float(root[1].get("lat_max"))
    assert (column["LON"][0], column["LAT"][0]) == pytest.approx(corner, abs=1e-5)
    assert column["LON"][1] - column["LON"][0] == pytest.approx(float(root[1].get("nominal_lon_spacing")), abs=2e-5)
    point = fiji().at(column["LAT"][2500], column["LON"][2500])
    found = [column[name][2500] for name in ("PGA", "PGV", "MMI")]
    assert found == pytest.approx([100 * point.pga_g, point.pgv_cms, point.mmi], rel=2e-3)


def test_csv_and_netcdf_hold_the_values_of_their_coordinates():
    rows = list(csv.DictReader(io.StringIO(exported("grid.csv").decode())))
    assert len(rows) == 80 * 80
    assert all(abs(float(row["longitude"])) <= 180 for row in rows)
    row = rows[2470]
    point = fiji().at(float(row["latitude"]), float(row["longitude"]))
    assert (float(row["pga_g"]), float(row["sigma_ln_pga"])) == pytest.approx((point.pga_g, point.sigma), rel=2e-3)
    with netcdf_file(io.BytesIO(exported("grid.nc"))) as file:
        point = fiji().at(file.variables["lat"][30], file.variables["lon"][55])
        assert file.variables["pgv"][30, 55] == pytest.approx(point.pgv_cms, rel=1e-4)
        assert "Αθήνα" in file.title.decode()


def lines_of(collection):
    return [
        (feature["properties"], np.array(line))
        for feature in collection["features"]
        if feature["geometry"]["type"] == "MultiLineString"
        for line in feature["geometry"]["coordinates"]
    ]


def test_contours_lie_on_their_level_and_are_cut_at_the_date_line():
    contours = lines_of(json.loads(exported("contours.geojson")))
    for properties, line in contours:
        mmi = fiji().field.shaking(line[:, 1], line[:, 0], 500).mmi
        assert np.median(mmi) == pytest.approx(properties["value"], abs=0.2)
    for _, line in contours + lines_of(json.loads(exported("features.geojson"))):
        assert np.abs(line[:, 0]).max() <= 180
        assert np.abs(np.diff(line[:, 0])).max() < 1
    assert {-180, 180} <= {line[0, 0] for _, line in contours}
    assert max(line[:, 0].max() for _, line in lines_of(geojson.contours(fiji(), unwrapped=True))) > 181


def test_the_overlay_puts_the_epicentre_where_web_mercator_does():
    picture = overlay(make_map(Quake(70, 20, 10, 6), Predictor(), radius_km=1000, size=400))
    pixels = np.array(Image.open(io.BytesIO(picture.png)).convert("RGBA")).astype(int)
    (south, _), (north, _) = picture.bounds
    top, epicentre, bottom = np.log(np.tan(np.pi / 4 + np.radians([north, 70, south]) / 2))
    darkest_row = pixels[..., :3].sum(axis=-1).min(axis=1).argmin()
    assert darkest_row == pytest.approx(len(pixels) * (top - epicentre) / (top - bottom), abs=3)
    assert (pixels[0, 0, 3], pixels[darkest_row, len(pixels) // 2, 3]) == (0, 255)


def test_the_page_works_alone_on_a_phone_and_keeps_names_as_text(tmp_path):
    file = tmp_path / "shakemap.html"
    file.write_bytes(exported("shakemap.html"))
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program("chromium"))
        page, faults, requests = browser.new_page(viewport={"width": 380, "height": 800}), [], []
        page.on("pageerror", lambda error: faults.append(error))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(file.as_uri())
        assert MARKUP[:-1] in page.inner_text("#towns")
        assert page.evaluate("document.documentElement.scrollWidth") <= 380
        page.fill("#where", "-16.2, -179.5")
        page.press("#where", "Enter")
        point = fiji().at(-16.2, -179.5).to_json()
        assert page.inner_text("output .level") == point["intensity"]
        shown_gal = float(page.inner_text("output").split("PGA ")[1].split()[0])
        assert shown_gal == pytest.approx(point["pga_gal"], rel=0.05)
        size = page.locator("#map").bounding_box()
        page.click("#map", position={"x": 0.5125 * size["width"], "y": 0.45 * size["height"]})
        assert [float(x) for x in page.input_value("#where").split(",")] == pytest.approx([-17, 179.8], abs=0.05)
        browser.close()
    assert not faults
    assert [url for url in requests if not url.startswith("data:")] == [file.as_uri()]
