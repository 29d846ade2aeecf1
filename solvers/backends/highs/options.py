"""The options that HiGHS knows."""

from functools import cache
from typing import Any

import highspy


@cache
def defaults() -> dict[str, Any]:
    highs = _quiet()
    answers = {name: highs.getOptionValue(name) for name in dir(highs.getOptions())}
    return {name: it for name, (status, it) in answers.items() if status == highspy.HighsStatus.kOk}


def accept(name: str, value: Any) -> Any:
    """Raises `KeyError` for an unknown name, and `ValueError` for a value that it cannot have."""
    highs = _quiet()
    if highs.getOptionType(name)[0] != highspy.HighsStatus.kOk:
        raise KeyError(name)
    if highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
        raise ValueError(value)
    return value


def _quiet() -> Any:
    highs: Any = highspy.Highs()
    highs.silent()
    return highs
