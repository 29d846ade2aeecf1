"""How a function is written on paper, where the model computes it by a series or a Gauss sum."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import Any, ParamSpec

from pyomo.core.expr import NumericExpression

from perishlot.formulations.common.formulation import Expression

_Arguments = ParamSpec("_Arguments")
_on_paper = ContextVar("on_paper", default=False)

MEANINGS = {
    "phi1": "phi1(x) = (e^x - 1)/x",
    "phi2": "phi2(x) = (e^x - 1 - x)/x^2",
    "psi": "psi(x) = (x - ln(1 + x))/x^2",
}


class Call(NumericExpression):  # type: ignore[misc]
    """A function by its name alone. It can be printed, but has no value."""

    __slots__ = ("_arguments", "_name", "meaning")

    def __init__(self, name: str, *arguments: Expression, meaning: str = "") -> None:
        self._arguments = arguments
        self._name, self.meaning = name, meaning or MEANINGS.get(name, "")

    @property
    def args(self) -> tuple[Expression, ...]:
        return self._arguments

    def nargs(self) -> int:
        return len(self._arguments)

    def getname(self, *_: Any, **__: Any) -> str:
        return self._name


class Let(Call):
    __slots__ = ()


@contextmanager
def on_paper() -> Iterator[None]:
    """A model that is built in this block is for printing only."""
    token = _on_paper.set(True)
    try:
        yield
    finally:
        _on_paper.reset(token)


def is_on_paper() -> bool:
    return _on_paper.get()


def let(symbol: str, formula: Expression) -> Expression:
    """The formula itself; on paper, a symbol that is explained after the equation."""
    return Let(symbol, formula) if _on_paper.get() else formula


def written_as(
    form: Callable[..., Expression],
) -> Callable[[Callable[_Arguments, Expression]], Callable[_Arguments, Expression]]:
    """A decorator: on paper, `form` takes the function's place and its arguments."""

    def decorate(function: Callable[_Arguments, Expression]) -> Callable[_Arguments, Expression]:
        @wraps(function)
        def either(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> Expression:
            return (form if _on_paper.get() else function)(*arguments, **options)

        return either

    return decorate
