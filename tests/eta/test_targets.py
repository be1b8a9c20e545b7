import pytest

from eew.errors import InputError
from eew.eta.targets import read_targets, write_targets
from eew.eta.types import Target


@pytest.fixture
def read(tmp_path):
    def read(rows, header="name,lat,lon", **options):
        (tmp_path / "targets.csv").write_text(f"{header}\n{rows}")
        return read_targets(tmp_path / "targets.csv", **options)

    return read


def test_every_field_survives_writing(tmp_path):
    targets = (Target("=Αθήνα, port", 37.98, 23.73, 450.0, "HL.ATH", 3.1e6, "Europe/Athens"), Target("#B", -1.5, 179.0))
    write_targets(targets, tmp_path / "t.csv")
    assert read_targets(tmp_path / "t.csv") == targets


def test_bad_and_duplicate_rows_are_named_and_the_rest_used(read, caplog):
    assert [t.latitude for t in read("A,38,23\nA,38,23\nA,39,22\nB,,\nC,37,22")] == [38, 37]
    for message in ("line 3: 'A' is a duplicate", "line 4: the name 'A' is already used on line 2", "line 5: latitude"):
        assert message in caplog.text


def test_strict_reading_loses_no_target(read):
    with pytest.raises(InputError, match="line 3"):
        read("A,38,23\nB,,", strict=True)


def test_a_file_without_a_usable_target_raises(read):
    with pytest.raises(InputError, match="lists no targets"):
        read("")
    with pytest.raises(InputError, match="look swapped"):
        read("LA,-118.2,34.0")


def test_a_swap_within_range_is_noticed_but_a_distant_city_is_not(read, caplog):
    read("Athens,37.98,23.73\nPatras,38.25,21.73\nVolos,22.94,39.36\nCorinth,37.94,22.93\nParis,48.86,2.35")
    assert "look swapped for Volos," in caplog.text
    assert "Paris" not in caplog.text


def test_a_wrong_timezone_does_not_cost_the_target(read, caplog):
    assert read("A,38,23,Athens", "name,lat,lon,timezone") == (Target("A", 38, 23),)
    assert "IANA" in caplog.text
