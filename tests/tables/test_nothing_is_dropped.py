"""Whatever the reader cannot use in a table, it names."""

import pytest

from eew.errors import InputError
from eew.eta.targets import read_targets
from eew.notify.recipients import listed_members
from eew.notify.settings import NotifySettings
from eew.tables import parse_table
from eew.tables.text import decode


def members(tmp_path, header, cells):
    path = tmp_path / "recipients.csv"
    path.write_text(f"name,channel,address,{header}\nSchool,webhook,http://127.0.0.1:9/,{cells}\n")
    return listed_members(NotifySettings(recipients=path), ["Athens"])


def test_the_unknown_columns_of_a_recipients_file_are_named(shared, tmp_path, caplog):
    header, row = (shared / "cases/recipients-unknown-column/recipients.csv").read_text().splitlines()
    members(tmp_path, header.split(",", 3)[3], row.split(",", 3)[3])
    assert "line 1: the columns cities, threshold are not known" in caplog.text
    assert "min_mmi" in caplog.text


def test_a_column_without_a_heading_is_named_but_an_empty_or_expected_one_is_not(caplog):
    parse_table(b"name,,spare,Azimuth,vs30\nA,1,,90,400\n", "f", ["name"], ["vs30"], ignored=["azimuth"])
    assert caplog.messages == ["f, line 1: the column number 2 (no heading) is not known, and not used"]


@pytest.mark.parametrize("cell", ["n/a", "#N/A", "none", "NaN", "strong"])
def test_an_unreadable_threshold_is_refused(tmp_path, cell):
    with pytest.raises(InputError, match=r"line 2: min_mmi .* is not a number"):
        members(tmp_path, "min_mmi", cell)


def test_a_threshold_that_does_not_apply_is_named_beside_one_that_does(tmp_path, caplog):
    assert members(tmp_path, "min_mmi,min_pga_g", "n/a,0.1")["School"].recipient.min_pga_g == 0.1
    assert "line 2: min_mmi 'n/a' is not a number" in caplog.text


def test_one_stray_byte_costs_no_other_name(shared, caplog):
    targets = read_targets(shared / "cases/stray-byte/targets.csv")
    assert [target.name for target in targets] == ["Besançon", "Zürich", "Genève", "Nîmes"]
    assert "line 5: not UTF-8" in caplog.text


@pytest.mark.parametrize(
    ("line", "read"),
    [("Πάτρα".encode()[:-1], "Πάτρ\ufffd"), ("Θεσσαλονίκη".encode("cp1253"), "Θεσσαλονίκη")],
    ids=["a character cut in half", "a row added in a code page"],
)
def test_only_the_line_that_is_not_utf8_is_in_doubt(line, read, caplog):
    assert decode("name\r\nΑθήνα\r\n".encode() + line + b"\r\n", "f") == f"name\nΑθήνα\n{read}\n"
    assert "f, line 3: not UTF-8" in caplog.text
