"""Three functions that keep the stock equations accurate down to a deterioration rate of 0.

Their closed forms cancel near 0, so there each is summed from its power series.
"""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Real = TypeVar("Real", float, NDArray[np.float64])

SERIES_RADIUS = 0.25

# Enough terms for full double precision within the radius.
PHI1_TERMS = tuple(1 / math.factorial(power + 1) for power in range(13))
PHI2_TERMS = tuple(1 / math.factorial(power + 2) for power in range(13))
PSI_TERMS = tuple((-1) ** power / (power + 2) for power in range(28))


def phi1(x: Real) -> Real:
    """(e^x - 1)/x, which is 1 at 0.

    >>> phi1(0.0), round(phi1(1.0), 6)
    (1.0, 1.718282)
    """
    return _evaluate(x, PHI1_TERMS, lambda x: np.expm1(x) / x)


def phi2(x: Real) -> Real:
    """(e^x - 1 - x)/x^2, which is 1/2 at 0."""
    return _evaluate(x, PHI2_TERMS, lambda x: (np.expm1(x) - x) / x**2)


def psi(x: Real) -> Real:
    """(x - ln(1 + x))/x^2, which is 1/2 at 0."""
    return _evaluate(x, PSI_TERMS, lambda x: (1 - np.log1p(x) / x) / x)


def needed_terms(terms: tuple[float, ...], reach: float, error: float) -> tuple[float, ...]:
    """The leading terms of a series, up to the first that is below `error` at |x| = reach."""
    power = 1.0
    for count, term in enumerate(terms):
        if abs(term) * power < error:
            return terms[:count]
        power *= reach
    return terms


def _evaluate(x: Real, terms: tuple[float, ...], closed_form: Callable[[Any], Any]) -> Real:
    if not isinstance(x, np.ndarray):
        if abs(x) <= SERIES_RADIUS:
            return horner(terms, float(x))  # type: ignore[no-any-return]
        with np.errstate(all="ignore"):
            return float(closed_form(np.float64(x)))
    size = np.abs(x)
    reach = float(size.max(initial=0.0))
    if reach <= SERIES_RADIUS:
        return horner(needed_terms(terms, reach, 1e-17), x)  # type: ignore[no-any-return]
    with np.errstate(all="ignore"):
        near = size <= SERIES_RADIUS
        return np.where(near, horner(terms, x), closed_form(x))  # type: ignore[no-any-return]


def horner(terms: tuple[float, ...], x: Any) -> Any:
    """The sum of terms[p] x^p."""
    total = x * 0.0 + terms[-1]
    for term in terms[-2::-1]:
        total *= x
        total += term
    return total
