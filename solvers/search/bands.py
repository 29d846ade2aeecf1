"""What is known of a formula across a slice of cycle times: a straight line, give or take an error.

The error shrinks with the square of the slice. A value that is not finite says nothing.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from perishlot.base.errors import NotApplicableError
from perishlot.formulations.common.instance import Floats

# Each is convex or concave wherever it is defined.
_DERIVATIVES: dict[Any, Callable[[Floats], Floats]] = {
    np.absolute: np.sign,
    np.exp: np.exp,
    np.log: np.reciprocal,
    np.log10: lambda x: 1 / (x * np.log(10)),
    np.sqrt: lambda x: 0.5 / np.sqrt(x),
}


class NoBandError(NotApplicableError):
    """A function has no band, as it is not known to bend one way only."""


class Band:
    """Arrays of values within `error` of `centre + slope * s`, as s crosses a slice from -1 to 1.

    NumPy's functions and the arithmetic operators work on it.
    """

    def __init__(self, centre: Any, slope: Any = 0.0, error: Any = 0.0) -> None:
        self.centre, self.slope, self.error = centre, slope, error

    @property
    def radius(self) -> Any:
        return np.abs(self.slope) + self.error

    @property
    def low(self) -> Any:
        return np.fmax(self.centre - self.radius, -np.inf)

    @property
    def high(self) -> Any:
        return np.fmin(self.centre + self.radius, np.inf)

    @property
    def is_exact(self) -> bool:
        """Whether it is the same throughout each slice."""
        return not np.any(self.radius)

    def each(self, change: Callable[[Any], Any]) -> "Band":
        """The band with its three arrays rearranged alike."""
        return Band(*map(change, np.broadcast_arrays(self.centre, self.slope, self.error)))

    def __getitem__(self, index: Any) -> "Band":
        return self.each(lambda values: values[index])

    def __array_ufunc__(self, function: Any, _: str, *operands: Any) -> "Band":
        return _result(function, *operands)

    def __add__(self, other: Any) -> "Band":
        return _result(np.add, self, other)

    def __mul__(self, other: Any) -> "Band":
        return _result(np.multiply, self, other)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Band":
        return self * -1.0

    def __sub__(self, other: Any) -> "Band":
        return _result(np.add, self, -other)

    def __truediv__(self, other: Any) -> "Band":
        return _result(np.multiply, self, np.reciprocal(other))

    def __rtruediv__(self, other: Any) -> "Band":
        return _result(np.multiply, _result(np.reciprocal, self), other)

    def __pow__(self, exponent: float) -> "Band":
        return _result(np.power, self, exponent)


def as_band(values: Any) -> Band:
    return values if isinstance(values, Band) else Band(values)


def _result(function: Any, *operands: Any) -> Band:
    if any(isinstance(operand, np.ndarray) for operand in operands):
        return _compute(function, *operands)
    return _remembered(function, *operands)


def _compute(function: Any, *operands: Any) -> Band:
    a, b = as_band(operands[0]), as_band(operands[-1])
    if function is np.add:
        return Band(a.centre + b.centre, a.slope + b.slope, a.error + b.error)
    if function is np.multiply:
        return _product(*operands)
    if function is np.divide:
        return a / b
    if a.is_exact and b.is_exact:
        return Band(function(*(as_band(operand).centre for operand in operands)))
    if function is np.reciprocal:
        return _power(a, -1.0)
    if function is np.power and isinstance(operands[1], float):
        return _power(a, operands[1])
    if function not in _DERIVATIVES:
        raise NoBandError(f"takes {function.__name__} of a quantity that moves with the cycle time")
    return _along(function, _DERIVATIVES[function], a)


# The rows of a model repeat the same steps on the same bands, up to a last factor of their own.
_remembered = lru_cache(maxsize=128)(_compute)


def _product(a: Any, b: Any) -> Band:
    if not isinstance(a, Band):
        a, b = b, a
    if not isinstance(b, Band):
        return Band(a.centre * b, a.slope * b, a.error * np.abs(b))
    # The term in s^2 has one sign, so half of it goes to the centre.
    square = a.slope * b.slope / 2
    from_errors = (np.abs(a.centre) + a.radius) * b.error + (
        np.abs(b.centre) + np.abs(b.slope)
    ) * a.error
    slope = a.centre * b.slope + b.centre * a.slope
    return Band(a.centre * b.centre + square, slope, np.abs(square) + from_errors)


def _power(x: Band, exponent: float) -> Band:
    band = _along(lambda base: base**exponent, lambda base: exponent * base ** (exponent - 1), x)
    if exponent < 0 or exponent % 2:
        # Across 0 there is a pole or a change of bend.
        band.error = np.where((x.low < 0) & (x.high > 0), np.inf, band.error)
    return band


def _along(function: Callable[[Any], Any], derivative: Callable[[Any], Any], x: Band) -> Band:
    """The tangent at the centre, from which a curve that bends one way strays most at an end."""
    value, slope, radius = function(x.centre), derivative(x.centre), x.radius
    left = function(x.centre - radius) - value + slope * radius
    right = function(x.centre + radius) - value - slope * radius
    below, above = np.minimum(np.minimum(left, right), 0), np.maximum(np.maximum(left, right), 0)
    error = np.abs(slope) * x.error + (above - below) / 2
    return Band(value + (above + below) / 2, slope * x.slope, error)
