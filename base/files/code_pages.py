"""Guess the Windows code page of a file that is not Unicode.

A table has too few words for statistics alone, so spelling rules narrow the choice first.
"""

import re

from charset_normalizer import from_bytes

# The accents in one word come from one language. The commonest page is first, and wins a tie.
_ALPHABETS = {
    "cp1252": "àâæçéèêëîïôœùûüÿ äöüßé áéíñóúüç àáâãçéêíóôõú æøåäöé àèéìòù šžäö",
    "cp1254": "çğıİöşüâ",
    "cp1250": "ąćęłńóśźż áäčďéěíĺľňóôřšťúůýž áéíóöőúüű ăâîşţ čćđšž",
    "cp1257": "āčēģīķļņšūž ąčęėįšųūž šžäöõü",
}
# What those languages never write, but a word from another page turns into.
_MISPLACED = re.compile(r"[^\W\d][£¥]|[£¥ºìò][^\W\d]|õ[^e]|^[^\x00-\x7f]{3,}\d*$")
_PUNCTUATION = "€£¥\u00a0\u2013\u2014\u2018\u2019\u201c\u201d\u201e\u2026«»®©°·ºª™№\u00d7"
_OTHER_SCRIPTS = ("cp1251", "cp932", "gbk", "cp949", "cp950", "cp1253", "cp1256", "cp1255", "cp874")
# No final consonant, or one of the seven that nearly all Korean names end their syllables with.
_USUAL_FINALS = (0, 1, 4, 8, 16, 17, 19, 21)

_HIGH_BYTE = re.compile(rb"[\x80-\xff]")
_WORD = re.compile(rb"[0-9@-~]{0,30}[\x80-\xff][0-9@-~\x80-\xff]*")
_MOST_WORDS = 500
_SAMPLED_BYTES = 2**18


def likeliest_code_page(content: bytes) -> str | None:
    """None for a file that is damaged UTF-8."""
    words = _sample(content)
    if sum("\ufffd" not in word.decode(errors="replace") for word in words) * 2 >= len(words):
        return None
    odd = {page: sum(not _is_spelt_in(word, page) for word in words) for page in _ALPHABETS}
    latin = min(odd, key=odd.__getitem__)
    if odd[latin] * 2 < len(words) or sum(map(_is_foreign, words)) * 2 < len(words):
        return latin
    return _other_script(b" ".join(words)) or latin


def _sample(content: bytes) -> list[bytes]:
    """The first distinct words that are not ASCII."""
    first = _HIGH_BYTE.search(content)
    start = max(0, first.start() - 30) if first else 0
    words = _WORD.findall(content, start, start + _SAMPLED_BYTES)
    if len(content) > start + _SAMPLED_BYTES and len(words) > 1:
        words.pop()  # It may be cut within a character.
    return list(dict.fromkeys(words))[:_MOST_WORDS]


def _is_spelt_in(word: bytes, page: str) -> bool:
    text = word.decode(page, errors="replace")
    if _MISPLACED.search(text):
        return False
    accents = {each for each in text if not each.isascii() and each not in _PUNCTUATION}
    return any(accents <= {*letters, *letters.upper()} for letters in _ALPHABETS[page].split())


def _is_foreign(word: bytes) -> bool:
    return re.search(rb"[\x80-\xff]{2}|^(?:[\x80-\xff].)+$", word) is not None


def _other_script(sample: bytes) -> str | None:
    runs = {
        page: [
            run.strip(_PUNCTUATION)
            for run in re.findall(r"[^\x00-\x7f\xa0]+", sample.decode(page, errors="replace"))
            if run.strip(_PUNCTUATION)
        ]
        for page in _OTHER_SCRIPTS
    }
    possible = [page for page in _OTHER_SCRIPTS if _could_be(runs[page], page)]
    # Nothing but a script with capitals has them at the start of its words alone.
    for page in ("cp1251", "cp1253"):
        if page in possible and any(len(run) > 3 and run.istitle() for run in runs[page]):
            return page
    if not possible:
        return None
    # Below some length, the detector does not look at the language at all.
    best = from_bytes((sample + b" ") * (1 + 200 // len(sample)), cp_isolation=possible).best()
    return best.encoding if best else possible[0]


def _could_be(runs: list[str], page: str) -> bool:
    letters = "".join(runs)
    if "\ufffd" in letters:
        return False
    if page in ("cp1251", "cp1253"):
        usual = [
            run.isalpha() and (run.istitle() or run.islower() or run.isupper()) for run in runs
        ]
    elif page == "cp949":
        usual = [
            "가" <= each <= "힣" and (ord(each) - ord("가")) % 28 in _USUAL_FINALS
            for each in letters
        ]
    else:
        return True
    return sum(usual) >= 0.9 * len(usual)
