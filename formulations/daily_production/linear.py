"""Linear rows over a daily plan, written as arrays: the form in which the search takes every rule.

A plan is one vector `v`, with a place for each set-up, batch, delivery, lot, stock, write-off and
lost sale, and for each variable that a rule adds. The problem is

    minimise  cost(v)  subject to  A v <= b,  lower <= v <= upper,  some of v whole,

and to what the search knows by itself: stocks balance, decay and expire, a batch needs its set-up,
a lot needs its delivery, and lots are whole cases. rules.py states all else.
"""

from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from perishlot.formulations.common.instance import Flags, Floats, Integers
from perishlot.formulations.daily_production.instance import DailyProduction
from perishlot.formulations.daily_production.network import Network


@dataclass(frozen=True)
class Affine:
    """An array of expressions `constant + sum(weight * v[place])`, summed over a last axis.

    It is indexed and broadcast as a NumPy array is, but takes no `...`.

    >>> x = Affine.of(np.arange(6).reshape(2, 3))
    >>> (np.array([[1], [10]]) * x + 1).sum(axis=0).at(np.arange(6.0)).tolist()
    [32.0, 43.0, 54.0]
    """

    place: Integers
    weight: Floats
    constant: Floats

    __array_ufunc__ = None  # An array on the left then leaves the arithmetic to this class.

    @classmethod
    def of(cls, places: Integers) -> Self:
        """The variables at these places."""
        shape = np.shape(places)
        ones = np.broadcast_to(1.0, (*shape, 1))
        return cls(np.reshape(places, (*shape, 1)), ones, np.broadcast_to(0.0, shape))

    @property
    def shape(self) -> tuple[int, ...]:
        return np.shape(self.constant)

    @property
    def places(self) -> Integers:
        """Where each entry of an array of variables stands in `v`."""
        return self.place[..., 0]

    def __getitem__(self, index: Any) -> "Affine":
        return Affine(self.place[index], self.weight[index], self.constant[index])

    def __add__(self, other: "Affine | ArrayLike") -> "Affine":
        if not isinstance(other, Affine):
            return self._with_constant(self.constant + np.asarray(other))
        constant = self.constant + other.constant
        left, right = self._with_constant(constant), other._with_constant(constant)
        place = np.concatenate([left.place, right.place], axis=-1)
        return Affine(place, np.concatenate([left.weight, right.weight], axis=-1), constant)

    def __mul__(self, factor: ArrayLike) -> "Affine":
        factor = np.asarray(factor, dtype=np.float64)
        weight = self.weight * factor[..., None]
        return Affine(np.broadcast_to(self.place, weight.shape), weight, self.constant * factor)

    def __sub__(self, other: "Affine | ArrayLike") -> "Affine":
        return self + (other * -1 if isinstance(other, Affine) else -np.asarray(other, np.float64))

    def __rsub__(self, other: ArrayLike) -> "Affine":
        return self * -1 + other

    __radd__, __rmul__ = __add__, __mul__

    def sum(self, axis: int | None = None) -> "Affine":
        if axis is None:
            return Affine(self.place.ravel(), self.weight.ravel(), np.asarray(self.constant.sum()))
        constant = self.constant.sum(axis=axis)
        shape = (*constant.shape, self.shape[axis] * self.place.shape[-1])
        place, weight = (np.moveaxis(x, axis, -2).reshape(shape) for x in (self.place, self.weight))
        return Affine(place, weight, constant)

    def sum_by(self, group: Integers, groups: int) -> "Affine":
        """The sum along the first axis for each group. Group -1 is left out."""
        order = np.flatnonzero(group >= 0)
        order = order[np.argsort(group[order], kind="stable")]
        rank = rank_in_group(group[order])
        members = np.full((groups, rank.max(initial=-1) + 1), -1)
        members[group[order], rank] = order
        exists = (members >= 0).reshape(*members.shape, *[1] * (len(self.shape) - 1))
        return (self[members] * exists).sum(axis=1)

    def at(self, v: Floats) -> Floats:
        values: Floats = (self.weight * v[self.place]).sum(axis=-1) + self.constant
        return values

    def entries(self) -> tuple[Integers, Integers, Floats]:
        """Each term's expression, counted in flat order, its place and its weight."""
        terms = np.flatnonzero(self.weight)
        row = terms // max(self.place.shape[-1], 1)
        return row, self.place.ravel()[terms], self.weight.ravel()[terms]

    def _with_constant(self, constant: Floats) -> "Affine":
        shape = (*np.shape(constant), self.place.shape[-1])
        place, weight = np.broadcast_to(self.place, shape), np.broadcast_to(self.weight, shape)
        return Affine(place, weight, constant)


class LinearModel:
    """The variables of a plan, named and indexed as in the Pyomo model, with a cost and rows."""

    def __init__(self, instance: DailyProduction) -> None:
        self.instance = instance
        self.network = n = Network.of(instance)
        self.lower: Floats = np.zeros(0)
        self.upper: Floats = np.zeros(0)
        self.integer: Flags = np.zeros(0, dtype=bool)
        self.entries: list[tuple[Integers, Integers, Floats]] = []
        """The row, place and weight of the terms of `A`. Terms at one place add up."""
        self.sides: Floats = np.zeros(0)

        by_product, by_row = n.setup_cost.shape, n.demand.shape
        self.set_up = self.add_variables(by_product, upper=n.working, integer=True)
        self.delivered = self.add_variables(n.may_leave.shape, upper=n.may_leave, integer=True)
        self.production = self.add_variables(by_product)
        self.vendor_stock = self.add_variables(by_product)
        self.vendor_write_offs = self.add_variables(by_product)
        self.lots = self.add_variables(by_row)
        self.buyer_stock = self.add_variables(by_row)
        self.write_offs = self.add_variables(by_row)
        self.lost_sales = self.add_variables(by_row, upper=n.demand)
        self.closing_shortage = self.add_variables(by_row[:1])
        self.first_added = len(self.lower)
        self.cost = self.set_up[:0].sum()

    @cached_property
    def shipped(self) -> Affine:
        """The lots by age. Plans keep to rows on these, but the bound does not see them."""
        return self.add_variables((*self.lots.shape, self.network.ages))

    def copy(self) -> Self:
        """One to which variables and rows can be added, while this one stays as it is."""
        other = copy(self)
        other.entries = list(self.entries)
        return other

    def add_variables(
        self,
        shape: tuple[int, ...],
        lower: ArrayLike = 0.0,
        upper: ArrayLike = np.inf,
        integer: ArrayLike = False,
    ) -> Affine:
        places = len(self.lower) + np.arange(np.prod(shape, dtype=np.int64)).reshape(shape)
        self.lower = np.append(self.lower, np.broadcast_to(lower, shape))
        self.upper = np.append(self.upper, np.broadcast_to(upper, shape))
        self.integer = np.append(self.integer, np.broadcast_to(integer, shape).astype(bool))
        return Affine.of(places)

    def at_most(self, left: Affine, right: Affine | ArrayLike) -> None:
        """Require `left <= right` in each entry. An infinite `right` requires nothing."""
        excess = left - right
        excess = excess[np.isfinite(excess.constant)]
        self.add_rows(*excess.entries(), -excess.constant)

    def at_least(self, left: Affine, right: Affine | ArrayLike) -> None:
        self.at_most(
            0 - left, 0 - right if isinstance(right, Affine) else -np.asarray(right, float)
        )

    def equal(self, left: Affine, right: Affine | ArrayLike) -> None:
        self.at_most(left, right)
        self.at_least(left, right)

    def matrix(self) -> Any:
        """`A`, as a SciPy CSR array."""
        from scipy import sparse

        row, place, weight = map(np.concatenate, zip(*self.entries, strict=True))
        matrix = sparse.csr_array((weight, (row, place)), (len(self.sides), len(self.lower)))
        matrix.eliminate_zeros()
        return matrix

    def add_rows(self, row: Integers, place: Integers, weight: Floats, sides: Floats) -> None:
        """Rows of `A v <= b` by their terms, with `row` counted from 0."""
        self.entries.append((len(self.sides) + row, place, weight))
        self.sides = np.append(self.sides, sides)


def rank_in_group(groups: Integers) -> Integers:
    """For sorted groups, each entry's place within its own."""
    rank: Integers = np.arange(len(groups)) - np.searchsorted(groups, groups)
    return rank
