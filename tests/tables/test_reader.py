import pytest
from hypothesis import given
from hypothesis import strategies as st

from eew.errors import InputError
from eew.tables import format_table, parse_table, read_table
from eew.tables.text import decode, read_bytes

COLUMNS = ("name", "latitude", "longitude")
CLEAN = "name,latitude,longitude\nΑθήνα,37.984,23.728\n"


def places(data):
    table = parse_table(data if isinstance(data, bytes) else data.encode(), "t.csv", COLUMNS)
    return [(row.text("name"), *row.position()) for row in table]


@pytest.mark.parametrize(
    "data",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1253")),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "   "),
        "sep=;\r\nNAME;Lat;Lon\r\nΑθήνα;37,984;23,728\r\n;;\r\n",
        'Cities, with latitude\n\n Longitude (°),Name ,Latitude (deg),\n"23,728", "Αθήνα",37.984,\n# the end\n',
        "# name, latitude, longitude of each\nname,latitude,longitude\nΑθήνα,37°59'2.4\"N,23.728 E\n",
        "Όνομα;Πλάτος;Μήκος\n\u200fΑθήνα\xa0;٣٧٫٩٨٤;+23,728\n",
    ],
)
def test_every_way_of_saving_gives_the_same_row(data):
    assert places(data) == [("Αθήνα", pytest.approx(37.984), 23.728)]


@pytest.mark.parametrize(
    ("names", "encoding"),
    [
        ("Αθήνα Πάτρα", "cp1253"),
        ("ΑΘΗΝΑ ΠΑΤΡΑ", "cp1253"),
        ("Ζάκυνθος", "cp1253"),
        ("الرياض جدة", "cp1256"),
        ("دبي", "cp1256"),
        ("İzmir Kahramanmaraş Elazığ", "cp1254"),
        ("México Cañete Zürich", "cp1252"),
        ("L’Aquila Forlì", "cp1252"),
        ("Москва Сочи", "cp1251"),
        ("서울 부산", "cp949"),
        ("Łódź Gdańsk", "cp1250"),
        ("東京 大阪 仙台 ひたちなか", "cp932"),
    ],
)
def test_a_code_page_is_guessed_aloud(names, encoding, caplog):
    text = "name,lat,lon\n" + "".join(f"{name},1,2\n" for name in names.split())
    assert decode(text.encode(encoding), "t.csv") == text
    assert "t.csv, line 2: not UTF-8" in caplog.text
    assert "EEW_ENCODING" in caplog.text


def test_a_code_page_can_be_named(monkeypatch, caplog):
    assert places(f"# encoding: cp737\n{CLEAN}".encode("cp737"))[0][0] == "Αθήνα"
    monkeypatch.setenv("EEW_ENCODING", "cp869")
    assert places(CLEAN.encode("cp869"))[0][0] == "Αθήνα"
    assert not caplog.text


@pytest.mark.parametrize(
    ("cell", "other", "value"),
    [
        ("1,234", "2,5", 1.234),
        ("1,234", "2.5", 1234),
        ("1.234", "2,5", 1234),
        ("1.234", "2", 1.234),
        ("−1,5E+3", "2", -1500),
        ("1.234.567", "2", 1234567),
        ("1 234,5", "2", 1234.5),
        ("1,234.5", "2", 1234.5),
        ("12,34,567", "2", 1234567),
    ],
)
def test_the_rest_of_the_table_settles_a_number(cell, other, value):
    (row,) = parse_table(f"a;b\n{cell};{other}".encode(), "t.csv", ("a", "b"))
    assert row.number("a") == value


def test_an_ambiguous_number_is_refused_unless_its_limits_settle_it():
    (row,) = parse_table(b"a;b\n1,234;2", "t.csv", ("a", "b"))
    with pytest.raises(InputError, match=r"line 2: a '1,234' is ambiguous: write 1234 or 1\.2340"):
        row.number("a")
    assert (row.number("a", 50, 5000), row.number("a", 0, 10)) == (1234, 1.234)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("Athens,38,23", "has no header"),
        ("name,latitude\nA,1", "line 1: no column longitude"),
        ("name,latitude,longitude,Latitude\nA,1,2,3", "latitude appears twice"),
        ("name,lat,lon\n\nA,-117.6,35.7", "line 3: .*look swapped"),
        ("name,lat,lon\nA,23E,38N", "look swapped"),
        ("name,lat,lon\nA,37,9,23,7", "line 2: has 5 cells under 3 headings"),
        ('name,lat,lon\n"A,1,2\nB,3,4\n', "line 2: a quotation mark"),
        ("name,lat,lon\nA,nan,2", "not a number"),
        ("PK\x03\x04", "workbook"),
    ],
)
def test_a_fault_is_named_with_its_line(text, message):
    with pytest.raises(InputError, match=message):
        places(text)


def test_a_misspelt_column_is_pointed_out(caplog):
    parse_table(b"a,sensitivty\n1,2", "t.csv", ["a"], ["sensitivity"])
    assert "did you mean sensitivity?" in caplog.text


def test_missing_and_oversized_files_are_refused(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_table(tmp_path / "none.csv", COLUMNS)
    (tmp_path / "big").write_bytes(b"x" * 11)
    with pytest.raises(InputError, match="larger than the limit"):
        read_bytes(tmp_path / "big", 10)


def test_formulas_are_written_as_text():
    assert format_table(["a", "b"], [["=1+1", -2.5]]) == "a,b\n'=1+1,-2.5\n"


@given(
    st.text("ab=+-@',;\"# 1Ω", min_size=1).map(str.strip).filter(bool), st.floats(allow_nan=False, allow_infinity=False)
)
def test_what_is_written_is_read_back(text, number):
    (row,) = parse_table(format_table(["text", "number"], [[text, number]]).encode(), "t.csv", ["text", "number"])
    assert (row.text("text"), row.number("number")) == (text, number)


@pytest.mark.parametrize("cell", ["#REF!", "#DIV/0!", "#N/A", "#NAME?", "#ΑΝΑΦ!", "########"])
@pytest.mark.parametrize("getter", ["text", "number"])
def test_a_spreadsheet_error_in_the_first_cell_is_a_fault_and_not_a_comment(cell, getter):
    (row,) = parse_table(f"a,b\n{cell},2\n".encode(), "t.csv", ("a", "b"))
    with pytest.raises(InputError, match=r"t\.csv, line 2: a .*#"):
        getattr(row, getter)("a")


@pytest.mark.parametrize(("cell", "name"), [("#1 School", "#1 School"), ('"#A"', "#A"), ("'# A", "# A")])
def test_a_name_may_begin_with_a_hash(cell, name):
    assert places(f"name,latitude,longitude\n{cell},38,23\n") == [(name, 38, 23)]


def test_a_row_that_is_commented_out_is_logged_and_prose_is_not(caplog):
    caplog.set_level("INFO")
    assert len(places(f'{CLEAN}#Patras,38,22\n# north, then south\n"# a, b",,\n########\n### notes, here\n')) == 1
    assert [record.getMessage().split(": ")[0][-6:] for record in caplog.records] == ["line 3"]
