"""The examples in the manual work as written."""

import re
import tomllib

import pytest
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from eew.notify.settings import NotifySettings
from eew.notify.signing import public_text, sign
from tests.support.places import ROOT


def examples(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.S)


@pytest.mark.parametrize("page", ["alerts.md", "utilities.md", "cap.md"])
def test_settings_are_valid(page):
    tables = [tomllib.loads(text.replace("env:", "")) for text in examples(page, "toml")]
    assert tables
    for table in tables:
        assert NotifySettings.model_validate(table).model_fields_set == set(table)


def test_signature_can_be_checked_as_described():
    key, names = Ed25519PrivateKey.generate(), {}
    exec(examples("utilities.md", "python")[0], names)
    payload = sign(key, b'{"mmi":6.2}')
    assert names["verified"](public_text(key), payload) == {"mmi": 6.2}
    with pytest.raises(InvalidSignature):
        names["verified"](public_text(key), payload.replace(b"6.2", b"9.2"))
