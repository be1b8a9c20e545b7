import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import netcdf_file

from eew.errors import InputError
from eew.shaking.borehole import parse_borehole
from eew.shaking.predict import Predictor
from eew.shaking.settings import ShakingSettings
from eew.shaking.sites import SitePoint, site_class

ESRI = "ncols 3\nnrows 2\nxllcorner 179\nyllcorner 10\ncellsize 1\nNODATA_value -1\n200 300 -1\n700 800 900\n"


def ground(tmp_path, content):
    path = tmp_path / "sites"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return Predictor(ShakingSettings(sites=path))


def test_nehrp_classes_start_above_their_floors():
    assert [site_class(v) for v in (1501, 1500, 761, 760, 361, 360, 181, 180)] == list("ABBCCDDE")


def test_points_hold_nearby_and_fade_into_the_default(tmp_path):
    predictor = ground(tmp_path, "Lat;Lon;Vs30;NEHRP\n38,0;23,0;760;\n39,0;23,0;;d\n")
    at, near, fading, beyond, classed = predictor.vs30_at([38, 38.02, 38.035, 38.05, 39], 23)
    assert (at, near, beyond, classed) == (760, 760, 500, 270)
    assert 500 < fading < 760


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_an_esri_grid_runs_from_the_north_and_over_the_date_line(tmp_path, encoding):
    predictor = ground(tmp_path, ESRI.replace("\n", "\r\n").encode(encoding))
    found = predictor.vs30_at([11.9, 11.5, 11.5, 10.1, 12.1, 11], [179.1, -179.5, -178.5, -178.1, 179.5, 178.9])
    assert found.tolist() == [200, 300, 500, 900, 500, 500]


def test_evenly_spaced_rows_are_a_grid_with_no_holes_between_them(tmp_path):
    rows = [f"{38 + i / 2},{23 + j / 2},{200 + 100 * i + j}" for i in range(4) for j in range(5)]
    assert ground(tmp_path, "\n".join(["latitude,longitude,vs30", *rows])).vs30_at(38.7, 24.2) == 302


def test_a_netcdf_grid_may_run_southwards(tmp_path):
    with netcdf_file(tmp_path / "vs30.grd", "w") as file:
        for name, values in (("y", [39, 38]), ("x", [23, 24, 25])):
            file.createDimension(name, len(values))
            file.createVariable(name, "d", (name,))[:] = values
        file.createVariable("z", "f", ("y", "x"))[:] = [[200, 300, np.nan], [700, 800, 900]]
    predictor = ground(tmp_path, (tmp_path / "vs30.grd").read_bytes())
    assert predictor.vs30_at([39, 39, 38], [24, 25, 23]).tolist() == [300, 500, 700]


def test_a_borehole_overrides_the_grid_without_changing_the_first_predictor(tmp_path):
    predictor = ground(tmp_path, ESRI)
    assert predictor.with_sites([SitePoint(10.5, 179.5, 190)]).vs30_at([10.5, 10.9], 179.5).tolist() == [190, 700]
    assert predictor.vs30_at(10.5, 179.5) == 700


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("latitude,longitude\n38,23\n", "needs a column vs30"),
        ("latitude,longitude,vs30\n38,23,0.4\n", "line 2: vs30 is 0.4"),
        ("latitude,longitude,class\n38,23,F\n", "line 2: class F ground needs a site study"),
        (ESRI.replace(" 900", ""), "holds 5 values"),
        (ESRI.replace("900", "0.9"), "Vs30 of 0.9"),
        (ESRI.replace("179", "500000"), "reproject"),
        (ESRI.replace("cellsize 1\n", ""), "lacks cellsize"),
        (b"\x89HDF\r\n", "NetCDF-4"),
        (b"CDF\x01\0\0", "not a NetCDF grid"),
    ],
)
def test_a_bad_site_file_is_explained(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        ground(tmp_path, content)


@pytest.mark.parametrize(
    "table",
    [
        b"thickness_m,vs_m_s\n5,150\n10,300\n40,450\n",
        b"top_m,bottom_m,vs\n0,5,150\n5,15,300\n15,30,450\n30,60,2000\n",
        "Borehole 7\r\nDepth (m);Vs (m/s);Soil\r\n5,0;150;άργιλος\r\n15,0;300;\r\n31,5;450;\r\n".encode("utf-16"),
        b"depth\tvs\n0\t150\n5\t300\n15\t450\n",
    ],
)
def test_vs30_is_the_travel_time_average_however_the_layers_are_written(table):
    borehole = parse_borehole(table, "upload.csv")
    assert (borehole.vs30, borehole.site_class) == (300, "D")  # 30 / (5/150 + 10/300 + 15/450)


def test_an_approver_is_told_what_was_assumed():
    borehole = parse_borehole(b"lat,lon,thickness,vs,spt_n\n16.5,80.6,6,900,\n,,6,,10\n", "upload.csv")
    assert borehole.position == (16.5, 80.6)
    assert borehole.layers[1].vs_m_s == pytest.approx(200, abs=1)
    assert [note.split()[1] for note in borehole.notes] == ["profile", "are", "speed"]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (b"top,bottom,vs\n0,5,150\n7,30,300\n", "line 3: the layer leaves a gap"),
        (b"top,bottom,vs\n0,9,150\n7,30,300\n", "line 3: the layer overlaps"),
        (b"depth,vs\n30,400\n10,200\n", "line 3: .* from the surface down"),
        (b"thickness,vs\n30,0.35\n", "line 2: vs_m_s is 0.35"),
        (b"thickness,vs\n30,\n", "line 2: has neither"),
        (b"thickness,vs\n4,200\n", "must reach 10 m"),
        (b"thickness_ft,vs\n100,600\n", "needs a column thickness_m"),
        (b"thickness,vs\n", "has 0 layers"),
        pytest.param(b"x" * (2**20 + 1), "larger than the limit", id="large"),
    ],
)
def test_a_bad_profile_is_refused_whole(table, message):
    with pytest.raises(InputError, match=message):
        parse_borehole(table, "upload.csv")


@given(st.sampled_from(["depth,vs", "top,bottom,vs", "thickness,spt_n"]), st.text('0123459,.-e\n"', max_size=40))
def test_any_profile_is_refused_or_gives_a_speed_within_its_layers(header, body):
    with contextlib.suppress(InputError):
        borehole = parse_borehole(f"{header}\n{body}".encode(), "upload.csv")
        speeds = [layer.vs_m_s for layer in borehole.layers]
        assert min(speeds) - 0.1 <= borehole.vs30 <= max(speeds) + 0.1
