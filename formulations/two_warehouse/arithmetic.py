"""The few functions that the equations need, in forms that stay accurate at equal and zero rates.

Every stock, area and present value of the model is a nested integral of exponentials::

    G(t; a)    = e^(a t)
    G(t; a, b) = integral of e^(a u) e^(b (t - u)) for u from 0 to t

and so on for more rates. That is the divided difference of e^(x t) over the rates, so their
order does not matter, and G(t; a, ..., c) = (G(t; ..., c) - G(t; a, ...))/(c - a).
"""

import math
from collections.abc import Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np

from perishlot.formulations.cyclic.series import SERIES_RADIUS

Value: TypeAlias = Any
"""A number, an array of numbers, or a Pyomo expression."""

_SERIES_LENGTH = 14
# Changes nothing over any time that a field can hold, and would overflow as a divisor.
_NO_RATE = 1e-100


class Arithmetic(Protocol):
    """What lets one set of equations be computed by NumPy and be stated in Pyomo."""

    def integral(self, time: Value, *rates: float) -> Value:
        """G(time; rates)."""

    def time_to_empty(self, cover: Value, rate: float) -> Value:
        """ln(1 + rate cover)/rate: how long a stock of `cover` times the demand lasts."""

    def name(self, name: str, formula: Value, low: float | None = None) -> Value:
        """Record a quantity, which is never below `low`, and return what stands for it."""


def series_of(rates: Sequence[float], centre: float, unit: float) -> tuple[float, ...]:
    """The terms of G(t; rates)/(t^m e^(centre t)) in powers of t/unit, for m + 1 rates."""
    sums = [1.0] + [0.0] * (_SERIES_LENGTH - 1)
    for rate in rates:
        for power in range(1, _SERIES_LENGTH):
            sums[power] += (rate - centre) * unit * sums[power - 1]
    return tuple(each / math.factorial(power + len(rates) - 1) for power, each in enumerate(sums))


class Numbers:
    """The arithmetic of floats and arrays. It collects the named quantities in `named`."""

    def __init__(self) -> None:
        self.named: dict[str, Value] = {}

    def integral(self, time: Value, *rates: float) -> Value:
        """G(time; rates).

        >>> float(Numbers().integral(3.0, 0, 0, 0)), round(float(Numbers().integral(1.0, 0, 1)), 6)
        (4.5, 1.718282)
        """
        ordered, highest = sorted(rates), max(rates)
        spread, order = highest - ordered[0], len(rates) - 1
        if spread < _NO_RATE:
            return np.exp(highest * time) * time**order / math.factorial(order)
        if order == 1:
            return np.exp(highest * time) * -np.expm1(-spread * time) / spread
        series = np.polyval(series_of(rates, highest, 1 / spread)[::-1], spread * time)
        difference = self.integral(time, *ordered[1:]) - self.integral(time, *ordered[:-1])
        return np.where(
            spread * time <= SERIES_RADIUS,
            np.exp(highest * time) * time**order * series,
            difference / spread,
        )

    def time_to_empty(self, cover: Value, rate: float) -> Value:
        return cover if rate < _NO_RATE else np.log1p(rate * cover) / rate

    def name(self, name: str, formula: Value, low: float | None = None) -> Value:
        self.named[name] = formula
        return formula
