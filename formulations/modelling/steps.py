"""Comparisons and rounding in which a value that is on a step but for rounding errors is on it.

Fifteen days, computed as a cycle over its deliveries, may fall short of 15/365 in the last digit.
These take numbers or arrays.
"""

from typing import Any

import numpy as np

from perishlot.formulations.common.limits import FEASIBILITY_TOLERANCE

TIE = FEASIBILITY_TOLERANCE
"""As for a constraint, so that a step and its formulation with a binary agree."""


def at_most(a: Any, b: Any, size: Any = 0.0) -> Any:
    """a <= b, where either is a sum with a term of `size`. For a < b, negate `at_most(b, a)`.

    >>> bool(at_most(0.1 + 0.2, 0.3)), bool(at_most(0.301, 0.3))
    (True, False)
    """
    largest = np.maximum(np.maximum(abs(a), abs(b)), size)
    # Nothing is relative to 0 or to infinity.
    absolute = (((a == 0) | (b == 0)) & (size == 0)) | np.isinf(largest)
    return a <= b + TIE * np.where(absolute, 1.0, largest)


def ceil(x: Any) -> Any:
    """The least whole number that is at least x.

    >>> float(ceil((0.1 + 0.2) * 10)), float(ceil(3.001))
    (3.0, 4.0)
    """
    nearest = np.round(x)
    return nearest + (x - nearest > TIE * np.maximum(abs(x), 1))


def floor(x: Any) -> Any:
    """The greatest whole number that is at most x."""
    return 0.0 - ceil(-x)
