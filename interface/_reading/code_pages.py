"""Guess the Windows code page of a file that is not Unicode."""

import re

from charset_normalizer import from_bytes

# A table has too few words for statistics to tell the Latin pages apart, but the accents in
# one word come from one language. The commonest page is first, and wins a tie.
_ALPHABETS = {
    "cp1252": "àâæçéèêëîïôœùûüÿ äöüßé áéíñóúüç àáâãçéêíóôõú æøåäöé àèéìòù šžäö",
    "cp1254": "çğıİöşüâ",
    "cp1250": "ąćęłńóśźż áäčďéěíĺľňóôřšťúůýž áéíóöőúüű ăâîşţ čćđšž",
    "cp1257": "āčēģīķļņšūž ąčęėįšųūž šžäöõü",
}
# What those languages never write, but a word from another page turns into.
_MISPLACED = re.compile(r"[^\W\d][£¥]|[£¥ºìò][^\W\d]|õ[^e]|^[^\x00-\x7f]{3,}\d*$")
_OTHER_SCRIPTS = ["cp1251", "cp932", "gbk", "cp949", "cp950", "cp1253", "cp1256", "cp1255", "cp874"]
_PUNCTUATION = "€£¥\u00a0\u2013\u2014\u2018\u2019\u201c\u201d\u201e\u2026«»®©°·ºª™\u00d7"
_WORD = re.compile(rb"[A-Za-z0-9@-~]{0,30}[\x80-\xff][A-Za-z0-9@-~\x80-\xff]*")
_MOST_WORDS = 500
_SAMPLED_BYTES = 2**18


def likeliest_code_page(content: bytes) -> str | None:
    """None for a file that none fits, or that is damaged UTF-8."""
    start = max(0, _first_high_byte(content) - 30)
    sample = content[start : start + _SAMPLED_BYTES]
    words = list(
        dict.fromkeys(_WORD.findall(sample)[: -1 if len(sample) == _SAMPLED_BYTES else None])
    )
    words = words[:_MOST_WORDS]
    if not words or sum(map(_is_utf8, words)) * 2 >= len(words):
        return None
    odd = {page: sum(not _is_spelt_in(word, page) for word in words) for page in _ALPHABETS}
    latin = min(odd, key=odd.__getitem__)
    if odd[latin] * 2 < len(words):
        return latin
    # Below some length, the detector does not look at the language at all.
    other = from_bytes(
        b" ".join(words * (1 + 20 // len(words))), cp_isolation=_OTHER_SCRIPTS
    ).best()
    foreign = sum(_is_mostly_high(word) for word in words) * 2 >= len(words)
    return other.encoding if other and foreign else latin


def _first_high_byte(content: bytes) -> int:
    found = re.search(rb"[\x80-\xff]", content)
    return found.start() if found else 0


def _is_utf8(word: bytes) -> bool:
    return "\ufffd" not in word.decode(errors="replace")


def _is_mostly_high(word: bytes) -> bool:
    return re.search(rb"[\x80-\xff]{2}|^(?:[\x80-\xff].)+$", word) is not None


def _is_spelt_in(word: bytes, page: str) -> bool:
    text = word.decode(page, errors="replace")
    if _MISPLACED.search(text):
        return False
    accents = {each for each in text if not each.isascii() and each not in _PUNCTUATION}
    return any(accents <= {*letters, *letters.upper()} for letters in _ALPHABETS[page].split())
