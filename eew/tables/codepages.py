"""Which legacy code page a table was saved in.

General detectors want running prose, and a table may hold only two place names. So each reading is scored by how
much its words look like words of one language, and a general detector is asked only when none does.
"""

import math
import re
from itertools import pairwise

# The letters beyond ASCII that each language uses, the commonest first. Earlier entries win ties.
_LATIN = (
    ("cp1252", "áéíóñúü"),
    ("cp1252", "éèàêçôîâûëïùœ"),
    ("cp1252", "ãáéçíóúâêôõà"),
    ("cp1252", "üöäß"),
    ("cp1252", "àèìòùé"),
    ("cp1252", "åøäöæé"),
    ("cp1254", "ıüşçğöİâî"),
    ("cp1252", "íáðóöæúþýé"),
    ("cp1250", "łóąężśćńź"),
    ("cp1250", "áíéčšěžřýůúňťď"),
    ("cp1250", "ăşţâî"),
    ("cp1250", "čšćžđ"),
    ("cp1250", "éáöóőüíúű"),
)
_OTHER_SCRIPTS = (
    ("cp1253", "αοιετνρκςλσηάπμίυόέγήδωθύχφβώξζψϊϋΐΰ"),
    ("cp1256", "اليمنرةوبدعتسهقجحكفطصأشخزضإغىثذئظءآؤپچگکژ"),
    ("cp1251", "аоеинрсктвлмдупбгячзыьйхшжцюфщэёъіїє"),
    ("cp1255", "יוהלארתבמנשעקדחפםסןכגצטזףךץ"),
    ("iso8859_7", "αοιετνρκςλσηάπμίυόέγήδωθύχφβώξζψϊϋΐΰ"),
)
_SIGNS = "\xa0°º²³µ–—‘’“”«»…·€£×±´،؛"
_WORD = re.compile(rb"[A-Za-z\x80-\xff]+")
_KOREAN = re.compile(rb"(?:[\xb0-\xc8][\xa1-\xfe]|[A-Za-z ])+")
"""The common Hangul syllables fill one narrow block of byte pairs, which other scripts soon leave."""
_FOREIGN = -8.0
"""Score of a letter that the language lacks, or of a word that it could not spell."""
_LEAST_SCORE = -4.0
"""Mean score per letter below which a reading is not believed."""


def guess_code_page(data: bytes) -> str | None:
    """The likeliest encoding of text that is not UTF-8, or ``None`` if none is likely."""
    words = [word[:60] for word in _WORD.findall(data[:500_000]) if not word.isascii()][:500]
    if not words:
        return None
    if _KOREAN.fullmatch(b" ".join(words)) and max(map(len, words)) >= 4:
        return "cp949"
    letters = sum(byte > 127 for word in words for byte in word)
    scores = [(_score(words, page, alphabet, latin=True), page) for page, alphabet in _LATIN]
    scores += [(_score(words, page, alphabet, latin=False), page) for page, alphabet in _OTHER_SCRIPTS]
    # Names from several Western languages may share one list.
    western = "".join(dict.fromkeys("".join(alphabet for page, alphabet in _LATIN if page == "cp1252")))
    scores.append((_score(words, "cp1252", western, latin=True) - letters / 2, "cp1252"))
    score, page = max(scores, key=lambda entry: entry[0])
    return page if score / letters >= _LEAST_SCORE else _ask_general_detector(data)


def _score(words: list[bytes], page: str, alphabet: str, *, latin: bool) -> float:
    # Letter frequencies fall roughly as one over rank.
    weights = {letter: -math.log(3 + rank) for rank, letter in enumerate(alphabet)} | dict.fromkeys(_SIGNS, -3.0)
    total = 0.0
    for raw in words:
        word = raw.decode(page, errors="replace")
        total += sum(weights.get(c, weights.get(c.lower(), _FOREIGN)) for c in word if not c.isascii())
        total += _FOREIGN * sum(_oddities(part, latin=latin) for part in re.split(f"[{_SIGNS}]", word))
    return total


def _oddities(word: str, *, latin: bool) -> float:
    plain = sum(c.isascii() for c in word)
    mixed_case = any(a.islower() and b.isupper() for a, b in pairwise(word))
    if latin:
        return mixed_case + (len(word) / 2 if not plain and len(word) > 2 else 0)
    final_form_inside = any(c in "ςةםןףךץ" for c in word[:-1]) or word.endswith("σ")
    accents = sum(c in "άέήίόύώΐΰ" for c in word.lower())
    wrong_accents = accents > 1 or (not accents and len(word) > 4 and "α" <= word[-1] <= "ω")
    # Names begin with a capital, in the scripts that have them.
    return mixed_case + (0 < plain < len(word)) + final_form_inside + wrong_accents + word[:1].islower() / 8


def _ask_general_detector(data: bytes) -> str | None:
    from charset_normalizer import from_bytes

    best = from_bytes(data[:500_000], cp_isolation=["cp932", "gb18030", "cp949", "cp950", "cp874"]).best()
    return best.encoding if best else None
