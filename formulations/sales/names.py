"""Match the names in a sales table, which come from another system, to those of an instance."""

import re
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from perishlot.base.likeness import as_seen
from perishlot.tables.coded import Coded

_CODE = re.compile(r"\D*0*(\d+)")


def matched(names: Sequence[str], known: Sequence[str]) -> dict[str, str]:
    """The known name for each of `names` that has one.

    Case and spacing may differ, and a bare number may stand for the one name that ends in it.

    >>> matched(["deli", "7", "8", "Hill"], ["Deli", "S7", "S8", "T8"])
    {'deli': 'Deli', '7': 'S7'}
    """
    exact, alike, coded = set(known), _by(_loosely, known), _by(_number_in, known)
    found = {name: name if name in exact else alike.get(_loosely(name)) for name in names}
    taken = set(found.values())
    for name in names:
        if not found[name] and name.isdecimal() and coded.get(_number_in(name)) not in taken:
            found[name] = coded.get(_number_in(name))
    return {name: own for name, own in found.items() if own}


def merged(names: Coded[str]) -> Coded[str]:
    """With one name, the first, for all that differ only in case or spacing."""
    firsts: dict[str, str] = {}
    own = [firsts.setdefault(_loosely(name), name) for name in names.values]
    places = {name: place for place, name in enumerate(firsts.values())}
    return Coded(list(places), np.array([places[name] for name in own])[names.codes])


def _by(key: Callable[[str], str], known: Sequence[str]) -> dict[str, str]:
    """The names by key, without those that share one."""
    counts = Counter(map(key, known))
    return {key(name): name for name in known if counts[key(name)] == 1}


def _loosely(name: str) -> str:
    return " ".join(as_seen(name).casefold().split())


def _number_in(name: str) -> str:
    found = _CODE.fullmatch(name)
    return found[1] if found else ""
