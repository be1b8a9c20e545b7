from dataclasses import replace

import pytest
from pydantic import ValidationError

from eew.errors import InputError, UserError
from eew.eta.models import SHIPPED
from eew.eta.settings import EtaSettings
from eew.eta.traveltimes import travel_times
from eew.eta.velocity import load_velocity_model


def test_the_settings_reference_names_every_shipped_model():
    assert all(name in EtaSettings.model_fields["velocity_model"].description for name in SHIPPED)


def test_names_are_forgiving():
    assert load_velocity_model("Western Greece") == load_velocity_model("western_greece")


@pytest.mark.parametrize(
    "text",
    [
        "depth_km,vp_km_s\n0,4\n4,6.2\n20,6.4\n40,8.1\n",
        "\ufeffMy crust\r\nTop (km);Vp (km/s);Vs (km/s)\r\n0;4,000;\r\n4;6,200;\r\n\r\n20;6,400;\r\n40;8,100;\r\n",
        "# depth vp\n0   4.0\n4   6.2\n20  6.4\n40  8.1\n",
    ],
)
def test_a_users_own_model(tmp_path, text):
    path = tmp_path / "crust.csv"
    path.write_text(text, encoding="utf-8")
    assert load_velocity_model(path) == replace(load_velocity_model("saudi"), name="crust")


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("", "has 0 layers"),
        ("2,6,3\n", "line 2: the first layer's top is at 2 km"),
        ("0,6,3\n20,7,4\n20,8,4\n", "line 4: depth_km is 20, but must be more than"),
        ("0,6000,3500\n", "line 2: vp_km_s is 6000, but must be from 0.1 to 15"),
        ("0,3.5,6\n", "line 2: vs_km_s is 6, but must be less than"),
        ("0,6,3\n10,fast,4\n", "line 3: vp_km_s 'fast' is not a number"),
    ],
)
def test_a_bad_model_is_refused_with_its_line(tmp_path, rows, message):
    path = tmp_path / "crust.csv"
    path.write_text("depth_km,vp_km_s,vs_km_s\n" + rows)
    with pytest.raises(InputError, match=message):
        load_velocity_model(path)


def test_an_unknown_name_lists_the_known_ones():
    with pytest.raises(UserError, match=r"'mars' is neither.*arabian-shield"):
        load_velocity_model("mars")
    with pytest.raises(ValidationError, match=r"'mars' is neither.*arabian-shield"):
        EtaSettings(velocity_model="mars")


def test_the_file_lies_beside_the_configuration_and_edits_are_seen(tmp_path):
    path = tmp_path / "crust.csv"
    path.write_text("depth_km,vp_km_s,vs_km_s\n0,5,2.5\n")
    settings = EtaSettings.model_validate({"velocity_model": "crust.csv"}, context={"folder": tmp_path})
    assert travel_times(settings).s(100, 0) == pytest.approx(40)
    path.write_text("depth_km,vp_km_s,vs_km_s\n0,5,4\n")
    assert travel_times(settings).s(100, 0) == pytest.approx(25)
