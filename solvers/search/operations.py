"""The operations of a graph, each at points and over boxes.

Operands come end to end along the first axis, so that one call serves many nodes of a kind.

A step lies within a tolerance of where it is stated: see `formulations.modelling.steps`. An
enclosure allows for either side there. A point there has no value, so no plan relies on it.
"""

import numpy as np

from perishlot.formulations.common.instance import Floats
from perishlot.solvers.search import forms
from perishlot.solvers.search.forms import Curve, Forms

TIE_BY_ROUNDING = 2e-11
"""A value this close to a step is on it beyond doubt."""

CURVES = {
    "exp": Curve(lambda x, _: np.exp(x), lambda x, _: np.exp(x)),
    "expm1": Curve(lambda x, _: np.expm1(x), lambda x, _: np.exp(x)),
    "log": Curve(lambda x, _: np.log(x), lambda x, _: 1 / x, least_argument=0),
    "abs": Curve(lambda x, _: np.abs(x), lambda x, _: np.sign(x)),
    "positive part": Curve(lambda x, _: np.maximum(x, 0), lambda x, _: np.heaviside(x, 0)),
    "reciprocal": Curve(lambda x, _: 1 / x, lambda x, _: -1 / x**2, has_pole=True),
    "even power": Curve(lambda x, p: np.abs(x) ** p, lambda x, p: p * x * np.abs(x) ** (p - 2)),
    "real power": Curve(lambda x, p: x**p, lambda x, p: p * x ** (p - 1), least_argument=0),
}
WAVES = {
    "sin": Curve(lambda x, _: np.sin(x), lambda x, _: np.cos(x)),
    "tanh": Curve(lambda x, _: np.tanh(x), lambda x, _: 1 - np.tanh(x) ** 2),
}


def value_of(kind: str, x: Floats, constants: Floats) -> Floats:
    """`holds(margin, size)` is 1 where the margin is not negative, and `choose` is if-then-else."""
    if kind == "product":
        return x[::2] * x[1::2]
    if kind == "clip":
        return x
    if kind == "ceil":
        least, most = _ceil(x, constants), _ceil(x, TIE_BY_ROUNDING)
        return np.where(least == most, most, np.nan)
    if kind == "holds":
        margin, size = x[::2], x[1::2]
        fails = np.where(margin < -constants * size, 0.0, np.nan)
        return np.where(margin >= -TIE_BY_ROUNDING * size, 1.0, fails)
    if kind == "choose":
        return np.where(x[::3] > 0.5, x[1::3], np.where(x[::3] < 0.5, x[2::3], np.nan))
    return (CURVES.get(kind) or WAVES[kind]).value(x, constants)


def enclosure_of(kind: str, x: Forms, constants: Floats) -> Forms:
    def operands(count: int) -> list[Forms]:
        return [x.rows(slice(place, None, count)) for place in range(count)]

    if kind == "product":
        return forms.products(*operands(2))
    if kind == "clip":
        return forms.clipped(x, constants[::2], constants[1::2])
    if kind == "ceil":
        return forms.rounded_up(x, _ceil(x.low, constants), _ceil(x.high, TIE_BY_ROUNDING))
    if kind == "holds":
        margin, size = operands(2)
        surely = margin.low >= -TIE_BY_ROUNDING * size.low
        return forms.indicator(margin, surely, ~(margin.high < -constants * size.high))
    if kind == "choose":
        return forms.either(*operands(3))
    return forms.along(CURVES[kind], x, constants) if kind in CURVES else forms.wave(WAVES[kind], x)


def _ceil(x: Floats, tolerance: Floats | float) -> Floats:
    nearest = np.round(x)
    return nearest + (x - nearest > tolerance * np.maximum(np.abs(x), 1))
