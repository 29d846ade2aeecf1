"""Weekdays as people type them: "Mon-Sat", "Mon/Wed/Fri", "daily except Sunday"."""

import re
from collections.abc import Iterable
from typing import Literal, get_args

Weekday = Literal["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]
WEEKDAYS: tuple[Weekday, ...] = get_args(Weekday)

_ENGLISH = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_OTHERS = (
    "m montag lundi lunes maandag",
    "di dienstag mardi martes dinsdag",
    "w weds mi mittwoch mercredi miércoles woensdag",
    "do donnerstag jeudi jueves donderdag",
    "f freitag vendredi viernes vrijdag",
    "samstag samedi sábado zaterdag",
    "so sonntag dimanche domingo zondag",
)
_PLACES = {
    **{name: place for place, names in enumerate(_OTHERS) for name in names.split()},
    **{
        f"{name}s"[:length]: place
        for place, name in enumerate(_ENGLISH)
        for length in range(2, len(name) + 2)
    },
}
_GROUPS = {
    **dict.fromkeys(("daily", "all", "any", "everyday", "täglich"), range(7)),
    **dict.fromkeys(("weekday", "weekdays"), range(5)),
    **dict.fromkeys(("weekend", "weekends"), range(5, 7)),
    "never": range(0),
}
_EXCEPT = re.compile(r"\b(?:except|but not|but|not|no|excluding|closed)\b")
_THROUGH = re.compile(
    r"\s*+(?:[-\u2010-\u2015]++|\.\.++|\b(?:to|through|thru|till|until|bis)\b)\s*+"
)
_FILLERS = re.compile(r"\b(?:and|und|only|on|from|every|each)\b")
# A lone T is Tuesday only in a run such as MTWThF.
_RUN = re.compile(r"(m)?(tu|t(?=w|th))?(w)?(th)?(f)?(sa)?(su)?")


def weekday_named(word: str) -> int | None:
    """A weekday's place, from 0 for Monday."""
    return _PLACES.get(word.strip(" .,").lower())


def read_weekdays(value: object) -> object:
    """Turn text, or a list of texts, into weekdays in their order.

    >>> read_weekdays("Fri-Sun, Wednesdays"), read_weekdays("MWF")
    (('Wed', 'Fri', 'Sat', 'Sun'), ('Mon', 'Wed', 'Fri'))
    """
    texts = [value] if isinstance(value, str) else value
    places: set[int] = set()
    for text in texts if isinstance(texts, list | tuple | set | frozenset) else [texts]:
        own = _places(text) if isinstance(text, str) and len(text) < 200 else None
        if own is None:
            raise ValueError(
                'should be weekdays such as "Mon-Sat", "Mon/Wed/Fri", "daily" or "never", '
                f"not {text!r:.60}"
            )
        places |= own
    return tuple(WEEKDAYS[place] for place in sorted(places))


def spell_weekdays(names: Iterable[str]) -> str:
    """Weekdays as `read_weekdays` takes them.

    >>> spell_weekdays(WEEKDAYS[:6]), spell_weekdays(["Mon", "Thu"])
    ('Mon-Sat', 'Mon/Thu')
    """
    days = [day for day in WEEKDAYS if day in set(names)]
    is_run = len(days) > 2 and " ".join(days) in " ".join(WEEKDAYS)
    return f"{days[0]}-{days[-1]}" if is_run else "/".join(days) or "never"


def _places(text: str) -> set[int] | None:
    text = re.sub(r"\b(?:every|each|any|all) (?:days?|week)\b|\b7 days\b", "daily", text.lower())
    wanted, *barred = _EXCEPT.split(_FILLERS.sub(" ", text))
    if barred and not wanted.strip(" (,"):
        wanted = "daily"
    parts = [_listed(part) for part in (wanted, *barred)]
    known = [part for part in parts if part is not None]
    return known[0].difference(*known[1:]) if len(known) == len(parts) else None


def _listed(text: str) -> set[int] | None:
    places: set[int] = set()
    items = re.findall(r"[^\s,;/&+|.()\[\]\"']+", re.sub(r"\.?-", "-", _THROUGH.sub("-", text)))
    for item in items:
        ends = [_PLACES.get(word) for word in item.split("-")]
        known = [end for end in ends if end is not None]
        if len(known) == len(ends) == 2:
            places |= {(known[0] + step) % 7 for step in range((known[1] - known[0]) % 7 + 1)}
        elif len(known) == len(ends):  # Mon-Wed-Fri is a list.
            places.update(known)
        elif item in _GROUPS:
            places.update(_GROUPS[item])
        elif run := _RUN.fullmatch(item):
            places |= {place for place, part in enumerate(run.groups()) if part}
        else:
            return None
    return places if items else None
