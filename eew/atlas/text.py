"""Names reduced to what a search should care about."""

import re
import unicodedata

# Latin and Greek accents, Arabic vowel marks and tatweel, and the apostrophes of transliteration.
_IGNORED = re.compile("[\u0300-\u036f\u064b-\u065f\u0640'`.‘’ʻʼʿʾ]")
_UNDECOMPOSED = {"ø": "o", "ł": "l", "đ": "d", "ð": "d", "ı": "i", "æ": "ae", "œ": "oe", "þ": "th", "ة": "ه", "-": " "}


def fold(text: str) -> str:
    """Lower case, without accents or punctuation. Tabs and line ends stay."""
    folded = _IGNORED.sub("", unicodedata.normalize("NFKD", text)).casefold()
    for letter, plain in _UNDECOMPOSED.items():
        folded = folded.replace(letter, plain)
    return folded


def search_key(text: str) -> str:
    """What a user typed, folded and with single spaces."""
    return " ".join(fold(text).split())
