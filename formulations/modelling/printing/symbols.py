"""The manual's symbols, and an instance whose numbers remember theirs through arithmetic."""

import operator
import re
from collections.abc import Callable
from typing import Any, Self

from pydantic import BaseModel
from pyomo.common.numeric_types import RegisterNumericType

from perishlot.formulations.common.instance import Instance

# A field or quantity gives its symbol at the start of its description.
_SYMBOL = re.compile(r"((?:[A-Za-z]\d?|alpha|beta|mu|pi|theta)(?:_\w)?): ")


def symbol_in(description: str | None) -> str | None:
    found = _SYMBOL.match(description or "")
    return found[1].removesuffix("_i") if found else None


def _recording(sign: str, operation: Callable[[float, float], Any], *, swap: bool = False) -> Any:
    def method(self: "Datum", other: object) -> Any:
        if not isinstance(other, int | float):
            return NotImplemented
        left, right = (other, self) if swap else (self, other)
        value = operation(float(left), float(right))
        return Datum(value, sign, (left, right)) if isinstance(value, float) else value

    return method


class Datum(float):
    """A field's value, with its symbol and row; or an operation's, with its sign and operands."""

    symbol: str
    operands: tuple[float, ...]
    row: str | None

    def __new__(
        cls, value: float, symbol: str, operands: tuple[float, ...] = (), row: str | None = None
    ) -> Self:
        datum = super().__new__(cls, value)
        datum.symbol, datum.operands, datum.row = symbol, operands, row
        return datum

    __add__, __radd__ = _recording("+", operator.add), _recording("+", operator.add, swap=True)
    __sub__, __rsub__ = _recording("-", operator.sub), _recording("-", operator.sub, swap=True)
    __mul__, __rmul__ = _recording("*", operator.mul), _recording("*", operator.mul, swap=True)
    __truediv__ = _recording("/", operator.truediv)
    __rtruediv__ = _recording("/", operator.truediv, swap=True)
    __pow__ = _recording("^", operator.pow)

    def __neg__(self) -> "Datum":
        return Datum(-float(self), "*", (-1, self))


RegisterNumericType(Datum)


def with_symbols(instance: Instance, keys: dict[str, str]) -> Instance:
    """A copy that holds a `Datum` for each real number. `keys` gets the field of each symbol."""

    def named(record: Any, prefix: str, row: str | None = None) -> Any:
        update: dict[str, Any] = {}
        for name, field in type(record).model_fields.items():
            value = getattr(record, name)
            if type(value) is float:
                symbol = symbol_in(field.description) or (name if row else prefix + name)
                is_free = keys.setdefault(symbol, prefix + name) == prefix + name
                symbol = symbol if is_free else prefix + name
                update[name] = Datum(value, symbol, row=row)
            elif isinstance(value, BaseModel) and name not in ("limits", "schedule"):
                update[name] = named(value, f"{prefix}{name}.", row)
        return record.model_copy(update=update)

    copy: Instance = named(instance, "")
    if not instance.member_field or instance.other_tables:
        return copy
    rows = tuple(named(row, f"{instance.member_field}.*.", row.name) for row in instance.members)
    return copy.model_copy(update={instance.member_field: rows})
