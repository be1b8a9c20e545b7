import pytest
from hypothesis import given
from hypothesis import strategies as st

from eew.config import load_config
from eew.errors import InputError
from scripts import write_settings_page
from tests.support.places import ROOT

CONTRACT = """\
inventory = "stations.csv"
targets = "targets.csv"
data_dir = "data"

[http]
port = 8000

[mqtt]                      # leave out for the embedded broker
host = "127.0.0.1"
port = 1883

[[source]]
kind = "shake-udp"
port = 8888
station = "AM.R1234"

[[recipient]]
name = "πολιτική-προστασία"
channel = "webhook"
address = "http://127.0.0.1:9000/hook"
targets = [
    "Athens",
]
min_mmi = 4
"""


def load(folder, text, encoding="utf-8"):
    (folder / "eew.toml").write_bytes(text.encode(encoding))
    return load_config(folder / "eew.toml")


def fault(folder, text):
    with pytest.raises(InputError) as raised:
        load(folder, text)
    assert raised.value.file == folder / "eew.toml"
    return raised.value


def test_paths_are_relative_to_the_file(tmp_path):
    config = load(tmp_path, CONTRACT)
    assert (config.inventory, config.data_dir) == (tmp_path / "stations.csv", tmp_path / "data")
    assert (config.source[0].station, config.recipient[0].min_mmi) == ("AM.R1234", 4)


def test_engine_settings_alone_are_a_configuration(tmp_path):
    config = load(tmp_path, "[trigger]\nwindow_s = 5\n")
    assert (config.trigger.window_s, config.data_dir) == (5, tmp_path / "data")
    assert load_config(None).source == ()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_it_reads_as_editors_save_it(tmp_path, encoding, line_end):
    assert load(tmp_path, CONTRACT.replace("\n", line_end), encoding) == load(tmp_path, CONTRACT)


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("inventory", "inventroy", 1, "unknown setting 'inventroy'; did you mean 'inventory'?"),
        ("[http]", "[HTTP]", 5, "did you mean 'http'?"),
        ("min_mmi", "minmmi", 24, "unknown setting 'recipient.minmmi'; did you mean 'min_mmi'?"),
        ("station =", "staton =", 15, "did you mean 'station'?"),
        ("port = 8000", 'data_dir = "x"', 6, "belongs at the top of the file"),
        ('data_dir = "data"', "velocity_model = 'saudi'", 3, "it belongs under [eta]"),
        ("port = 8000", "colour = 1", 6, "the settings here are host, port"),
        ("port = 8000", "port = 80000", 6, "http.port: must be less than or equal to 65535, not 80000"),
        ("min_mmi = 4", "min_mmi = nan", 24, "recipient.min_mmi"),
        ('"shake-udp"', '"shake"', 13, "'kind' is 'shake'; it must be one of 'seedlink', 'shake-udp'"),
        ('kind = "shake-udp"', "", 12, "needs the setting 'kind'"),
        ('channel = "webhook"', "", 17, "recipient needs the setting 'channel'"),
        ('"Athens",', "7,", 21, "recipient.targets: must be a valid string"),
        ("[[source]]", "[source]", 12, "write [[source]], with double brackets"),
        ("[http]", "[[http]]", 5, "must be one table, [http]"),
        ('"data"', "“data”", 3, "straight quotes"),
        ('"data"', '"C:\\data"', 3, "single quotes"),
        ('"127.0.0.1"', "127.0.0.1", 9, "text goes in quotes"),
        ("min_mmi = 4", "min_mmi = 4,5", 24, "decimals with a point"),
        ("port = 8000", "port = 8000\nport = 8001", 7, "already set above"),
    ],
)
def test_a_fault_is_named_with_its_line(tmp_path, old, new, line, words):
    error = fault(tmp_path, CONTRACT.replace(old, new))
    assert words in error.cause
    assert error.line == line
    assert "\n" not in error.cause


def test_the_line_is_that_of_the_table_at_fault(tmp_path):
    tables = [f'[[source]]\nkind = "dss"\nport = {port}\n' for port in (1, 2, 0, 4)]
    assert fault(tmp_path, "".join(tables)).line == 9


def test_several_faults_are_told_at_once(tmp_path):
    text = str(fault(tmp_path, CONTRACT.replace("inventory", "invent").replace("8000", "-1")))
    assert [line.split(": ")[0].split(", ")[1] for line in text.split("\n")] == ["line 1", "line 6"]


@pytest.mark.parametrize(
    "text",
    [
        '[mqtt]\npasword = "hunter2"',
        "[mqtt]\npassword = hunter2",
        "[mqtt]\npassword = 22222",
        '[mqtt]\npassword = ["hunter2"]',
        '[[operator]]\nname = "a"\ntoken = "hunter2"',
        '[smtp]\npassword = "hunter2"',
        '[[recipient]]\nname = "a"\nchannel = "webhook"\naddress = "ftp://a:hunter2@b"',
    ],
)
def test_no_fault_repeats_a_secret(tmp_path, text):
    message = fault(tmp_path, text).cause
    assert "hunter2" not in message
    assert "22222" not in message


def test_a_secret_can_come_from_the_environment(tmp_path, monkeypatch):
    text = '[mqtt]\npassword = "env:BROKER_PASSWORD"'
    assert "BROKER_PASSWORD is not set" in fault(tmp_path, text).cause
    monkeypatch.setenv("BROKER_PASSWORD", "hunter2")
    config = load(tmp_path, text)
    assert config.mqtt.password.get_secret_value() == "hunter2"
    assert "hunter2" not in repr(config)


def test_operators_cannot_share_a_token(tmp_path):
    text = "".join(f'[[operator]]\nname = "{name}"\ntoken = "{"x" * 20}"\n' for name in "ab")
    assert "of their own" in fault(tmp_path, text).cause


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"nothing\.toml: no such file"):
        load_config(tmp_path / "nothing.toml")


@given(st.integers(0, len(CONTRACT)), st.integers(0, 12), st.text("[]\"'=.,\n#{}a1 -", max_size=4))
def test_any_slip_of_the_hand_loads_or_is_explained(tmp_path_factory, at, removed, typed):
    text = CONTRACT[:at] + typed + CONTRACT[at + removed :]
    try:
        lines = load(tmp_path_factory.mktemp("slip"), text) and 1
    except InputError as error:
        lines = error.line
    assert 1 <= lines <= text.count("\n") + 1


def test_the_settings_page_is_current():
    page = write_settings_page.page()
    assert (ROOT / "docs" / "settings.md").read_text(encoding="utf-8") == page, "run scripts/write_settings_page.py"
    assert "|  |\n" not in page, "every setting needs a docstring"


@pytest.mark.parametrize("form", ["{} = 1", "[{}]", "x = {{ {} = 1 }}"])
@pytest.mark.parametrize("part", ["a", '"a#" ', " 'a'"])
def test_a_key_of_very_many_parts_is_refused_before_it_is_parsed(tmp_path, form, part):
    path = tmp_path / "eew.toml"
    path.write_text('y = """\n"one" \\"""\n"""\n' + form.format(".".join([part] * 200_000)))
    with pytest.raises(InputError, match=r"line 4: .* more than 16 dotted parts"):
        load_config(path)


def test_dots_in_text_and_comments_are_no_key_and_a_long_key_is_cut_short(tmp_path):
    dotted, path = "a." * 40, tmp_path / "eew.toml"
    path.write_text(f"# {dotted}\ntargets = '{dotted}'\nconsole.title = \"{dotted}\"\n")
    assert load_config(path).console.title == dotted
    path.write_text("a" * 400_000 + " = 1")
    with pytest.raises(InputError, match="unknown setting") as raised:
        load_config(path)
    assert len(str(raised.value)) < 1000
