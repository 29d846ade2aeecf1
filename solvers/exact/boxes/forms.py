"""Affine forms: what is known of an expression over a box of decisions, for many of each at once.

With the box scaled to -1 <= e_i <= 1, the expression lies within `error` of
`centre + sum(slopes_i e_i)`, and between `low` and `high`. The error shrinks with the square of
the box; the range is the better guide on a large one.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from perishlot.formulations.common.instance import Floats, Integers

# Every result is widened by this share of its size, in place of directed rounding.
_ROUNDING = 4 * np.finfo(np.float64).eps
_LARGEST = 1e300
_HEAVIEST = 1e60


class Forms(NamedTuple):
    """Arrays over expressions and boxes. `slopes` and `blame` have a first axis over decisions."""

    low: Floats
    high: Floats
    centre: Floats
    error: Floats
    slopes: Floats
    blame: Floats
    """Each decision's part in the error. It guides the splitting, and no bound rests on it."""

    def rows(self, chosen: Integers | slice) -> "Forms":
        return Forms(*(part[..., chosen, :] for part in self))


class Curve(NamedTuple):
    """A function of x and a constant: convex or concave, and monotone on each side of 0."""

    value: Callable[[Floats, Floats], Floats]
    slope: Callable[[Floats, Floats], Floats]
    least_argument: float = -np.inf
    has_pole: bool = False


CURVES = {
    "exp": Curve(lambda x, _: np.exp(x), lambda x, _: np.exp(x)),
    "log": Curve(lambda x, _: np.log(x), lambda x, _: 1 / x, least_argument=0),
    "abs": Curve(lambda x, _: np.abs(x), lambda x, _: np.sign(x)),
    "reciprocal": Curve(lambda x, _: 1 / x, lambda x, _: -1 / x**2, has_pole=True),
    "even power": Curve(lambda x, p: np.abs(x) ** p, lambda x, p: p * x * np.abs(x) ** (p - 2)),
    "real power": Curve(lambda x, p: x**p, lambda x, p: p * x ** (p - 1), least_argument=0),
}


def of_decisions(low: Floats, high: Floats) -> Forms:
    """The constant 1, and then each decision. The corners are arrays over decisions and boxes."""
    count, boxes = low.shape
    slopes = np.eye(count, count + 1, 1)[:, :, None] * ((high - low) / 2)[:, None, :]
    low, high = (np.vstack([np.ones(boxes), corner]) for corner in (low, high))
    return _settled(low, high, (low + high) / 2, np.zeros_like(low), slopes, np.zeros_like(slopes))


def weighted_sums(terms: Forms, weights: Floats, starts: Integers) -> Forms:
    """Sums of consecutive weighted terms, each beginning at one of `starts`."""

    def total(parts: Floats) -> Floats:
        return np.add.reduceat(parts, starts, axis=-2)

    ends, size = (weights * terms.low, weights * terms.high), np.abs(weights)
    return _settled(
        total(np.minimum(*ends)),
        total(np.maximum(*ends)),
        total(weights * terms.centre),
        total(size * terms.error),
        total(weights * terms.slopes),
        total(size * terms.blame),
    )


def products(a: Forms, b: Forms) -> Forms:
    # fmin and fmax pass over 0 * inf, for which the other corners stand in.
    corners = np.array([a.low * b.low, a.low * b.high, a.high * b.low, a.high * b.high])
    a_swing, b_swing = np.abs(a.slopes), np.abs(b.slopes)
    a_reach, b_reach = a_swing.sum(axis=0) + a.error, b_swing.sum(axis=0) + b.error
    a_size, b_size = np.abs(a.centre), np.abs(b.centre)
    # The terms in e_i^2 have one sign, so half of them goes to the centre.
    squares = a.slopes * b.slopes / 2
    return _settled(
        np.fmin.reduce(corners),
        np.fmax.reduce(corners),
        a.centre * b.centre + squares.sum(axis=0),
        a_size * b.error + b_size * a.error + a_reach * b_reach - np.abs(squares).sum(axis=0),
        a.centre * b.slopes + b.centre * a.slopes,
        _finite(a_size + a_reach / 2) * b.blame
        + _finite(b_size + b_reach / 2) * a.blame
        + (a_swing * _finite(b_reach) + b_swing * _finite(a_reach)) / 2,
    )


def along(curve: Curve, x: Forms, constant: Floats) -> Forms:
    """The curve's tangent at the middle of the range, from which it strays most at an end."""
    low, high = (np.maximum(end, curve.least_argument) for end in (x.low, x.high))
    middle = (low + high) / 2
    first, last, level = (curve.value(at, constant) for at in (low, high, middle))
    turn = curve.value(np.clip(0, low, high), constant)
    slope = curve.slope(middle, constant)
    strays = (first - level - slope * (low - middle), last - level - slope * (high - middle))
    below, above = np.minimum(np.minimum(*strays), 0), np.maximum(np.maximum(*strays), 0)
    least = np.minimum(np.minimum(first, last), turn)
    most = np.maximum(np.maximum(first, last), turn)
    bend = (above - below) / 2
    if curve.has_pole:
        crosses = (low <= 0) & (high >= 0)
        least = np.where(crosses, np.where(low == 0, last, -np.inf), least)
        most, bend = np.where(crosses, np.inf, most), np.where(crosses, np.inf, bend)
    return _settled(
        least,
        most,
        level + slope * (x.centre - middle) + (above + below) / 2,
        np.abs(slope) * x.error + bend,
        slope * x.slopes,
        _finite(np.abs(slope)) * x.blame + _finite(bend) * shares(np.abs(x.slopes) + x.blame),
    )


def clipped(x: Forms, low: Floats, high: Floats) -> Forms:
    """The same expressions, at the points where they keep within the given bounds."""
    return _settled(np.clip(x.low, low, high), np.clip(x.high, low, high), *x[2:])


def shares(parts: Floats) -> Floats:
    """Each entry over the sum along the first axis, or 0 where that sum is."""
    result: Floats = parts / np.maximum(parts.sum(axis=0), 1 / _LARGEST)
    return result


def _finite(weight: Floats) -> Floats:
    """A weight for blame, which should keep its proportions where the error overflows."""
    return np.fmin(weight, _HEAVIEST)


def _settled(*parts: Any) -> Forms:
    """Let the range and the form improve each other, and allow for rounding and overflow."""
    low, high, centre, error, slopes, blame = parts
    swing = np.abs(slopes).sum(axis=0)
    error = error + _ROUNDING * (np.abs(centre) + swing + error)
    # Where a form has overflowed, its ends are NaN and fmax and fmin pass over them.
    low = np.minimum(np.fmax(np.fmax(low, centre - swing - error), -np.inf), _LARGEST)
    high = np.maximum(np.fmin(np.fmin(high, centre + swing + error), np.inf), -_LARGEST)
    low, high = np.minimum(low, high), np.maximum(low, high)
    low, high = low - _ROUNDING * np.abs(low), high + _ROUNDING * np.abs(high)
    half = (high - low) / 2
    useless = ~(error < half)
    if useless.any():
        causes = np.where(np.isfinite(swing), np.abs(slopes), 0) + blame
        blame = np.where(useless, _finite(half) * shares(causes), blame)
        centre = np.where(useless, low + half, centre)
        error = np.where(useless, half + _ROUNDING * (np.abs(centre) + half), error)
        slopes = np.where(useless, 0, slopes)
    return Forms(low, high, centre, error, slopes, blame)
