"""How a text is cut into SMS segments, and how to keep it in the alphabet that holds most."""

import math
import unicodedata

_BASIC = frozenset(
    "@£$¥èéùìòÇ\nØø\rÅåΔ_ΦΓΛΩΠΨΣΘΞÆæßÉ !\"#¤%&'()*+,-./0123456789:;<=>?"
    "¡ABCDEFGHIJKLMNOPQRSTUVWXYZÄÖÑÜ§¿abcdefghijklmnopqrstuvwxyzäöñüà"
)
_DOUBLE = frozenset("^{}[]~|\\€\f")
_GSM = _BASIC | _DOUBLE
_LOOKALIKES = str.maketrans("ΑΒΕΖΗΙΚΜΝΟΡΤΥΧıłŁđĐ‘’ʻ“”–—·", "ABEZHIKMNOPTYXilLdD'''\"\"--.")


def count(text: str) -> int:
    """Segments: of 160 characters in GSM-7 (153 when there are several), and otherwise of 70 (67)."""
    if _GSM.issuperset(text):
        length, alone, joined = len(text) + sum(c in _DOUBLE for c in text), 160, 153
    else:
        length, alone, joined = len(text.encode("utf-16-le", "replace")) // 2, 70, 67
    return 1 if length <= alone else math.ceil(length / joined)


def compact(text: str) -> str:
    """The text in GSM-7 if it can be had by dropping accents and writing Greek in capitals; otherwise unchanged."""
    if _GSM.issuperset(text):
        return text
    is_greek = any("α" <= c <= "ω" for c in text)
    plain = "".join(c if c in _GSM else _bare(c) for c in (text.upper() if is_greek else text))
    return plain if _GSM.issuperset(plain) else text


def _bare(character: str) -> str:
    letters = "".join(c for c in unicodedata.normalize("NFKD", character) if not unicodedata.combining(c))
    return letters.translate(_LOOKALIKES)
