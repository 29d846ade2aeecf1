"""Whether one name is likely to stand for another: misspelt, cut short, or in other words."""

import re
from collections.abc import Iterable
from difflib import SequenceMatcher

# What planners say, in the words of the fields.
_OTHER_WORDS = {
    r"moq": "min lot size",
    r"minimum": "min",
    r"maximum": "max",
    r"(order|drop|delivery|lot|shipment) (qty|quantity|size|amount|volume)": "lot size",
    r"(?<=min |max )(order|drop|lot)$": "lot size",
    r"(lead|travel|transport) ?time": "transit time",
    r"(carrying|storage) cost": "holding cost",
    r"(waste|spoilage|decay|disposal) (?=cost|rate|share)": "deterioration ",
    r"(freight|transport)( cost)?$": "shipping cost",
    r"(changeover|set up) (?=cost|time)": "setup ",
    r"(pack|crate|case) (size|qty|quantity)|case pack": "case size",
}


def is_misspelt(given: str, known: str) -> bool:
    """Whether two names differ by slips alone, or by whole words that only one of them has.

    Letters in common are not enough.

    >>> is_misspelt("demand_rte", "demand_rate"), is_misspelt("lead_time", "demand_rate")
    (True, False)
    """
    ours, theirs = _words(known), _words(given)
    if _ratio("".join(theirs), "".join(ours)) >= 0.9:
        return True
    fewer, more = sorted((theirs, ours), key=len)
    return bool(fewer) and all(any(_is_slip(word, other) for other in more) for word in fewer)


def meant_by(given: str, known: Iterable[str]) -> str | None:
    """The name that says the same in other words.

    >>> meant_by("Min Order Qty", ["min_interval", "min_lot_size"])
    'min_lot_size'
    """
    text = " ".join(_words(given))
    for theirs, ours in _OTHER_WORDS.items():
        text = re.sub(rf"\b(?:{theirs})\b", ours, text)
    return next((name for name in known if _words(name) == text.split()), None)


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:200]).casefold())


def _is_slip(one: str, other: str) -> bool:
    short, long = sorted((one, other), key=len)
    return (len(short) > 2 and long.startswith(short)) or _ratio(one, other) >= 0.75


def _ratio(one: str, other: str) -> float:
    return SequenceMatcher(None, one, other).ratio()
