"""What `extend=` takes: one function of the model, or several."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

from perishlot.base.errors import InputError
from perishlot.formulations.common.formulation import Model

Addition: TypeAlias = Callable[[Model], object]
"""A function that adds variables, constraints or objective terms to a Pyomo model."""
Extend: TypeAlias = Addition | Sequence[Addition]
"""One such function, or a list of them that are applied in turn."""


def functions_of(extend: Extend | None) -> list[Addition]:
    if extend is None:
        return []
    if callable(extend):
        return [extend]
    # A set has no order, and an iterator would serve only the first solve of a study.
    if not isinstance(extend, list | tuple):
        raise InputError(
            f"extend: should be a function of the model, or a list of them, not {extend!r:.60}"
        )
    return [function for each in extend for function in functions_of(_not_none(each))]


def _not_none(entry: Addition | None) -> Addition:
    if entry is None:
        raise InputError("extend: the list holds None; pass each function without calling it")
    return entry
