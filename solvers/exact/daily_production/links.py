"""Rows that the rules imply, and that strengthen the relaxation. They cut off no optimum.

A rule may leave its other terms no room while an integer w is at one end w0 of its range. Then
u = |w - w0| is a switch: what the rule bars can take place only if u >= 1. So

    z <= u                            for each delivery or set-up z that it bars, and
    sum of u + lost / need >= 1       for a row of demand whose every lot one of these u bars,

where `need` is the demand beyond the buyer's own stock.
"""

import numpy as np

from perishlot.formulations.common.instance import Flags, Integers
from perishlot.formulations.daily_production.linear import Affine, LinearModel
from perishlot.formulations.daily_production.network import sum_by
from perishlot.solvers.search.presolve import IntegerRows, sole_values


def with_implied_rows(model: LinearModel) -> LinearModel:
    switches = _Switches(model.copy())
    switches.link_deliveries_and_setups()
    switches.cover_demand()
    _limit_least_batches(switches.model)
    return switches.model


def _limit_least_batches(m: LinearModel) -> None:
    """With least batches x >= a y, a limit on a sum of batches x also holds for that of a y.

    So the search knows, before it prices anything, which least batches do not fit in one day.
    """
    matrix, batches, setups = m.matrix(), m.production.places.ravel(), m.set_up.places.ravel()
    of_batches, of_setups = matrix[:, batches], matrix[:, setups]
    has_no_other = np.diff(matrix.indptr) == np.diff(of_batches.indptr) + np.diff(of_setups.indptr)
    pairs = np.flatnonzero((np.diff(matrix.indptr) == 2) & has_no_other & (m.sides == 0))
    x, y, least = of_batches[pairs], of_setups[pairs], np.zeros(len(batches))
    own = (x.minimum(0) * y.maximum(0)).tocoo()  # A rule c y <= b x has -b c here, and a = c / b.
    np.maximum.at(least, own.col, -own.data / (x * x).sum(axis=1)[own.row])
    limits = has_no_other & (of_batches.minimum(0).sum(axis=1) == 0) & (of_batches @ least > 0)
    rules = np.flatnonzero(limits & (np.diff(of_batches.indptr) > 1))
    terms = (of_setups[rules] + of_batches[rules] * least).tocoo()
    m.add_rows(terms.row, setups[terms.col], terms.data, m.sides[rules])


class _Switches:
    """A switch is known by the place of its w, plus the length of `v` if w0 is the upper end."""

    def __init__(self, m: LinearModel) -> None:
        self.model, self._terms, self._count = m, (terms := m.matrix().tocoo()), len(m.lower)
        lower = np.where(m.integer, np.ceil(m.lower), m.lower)
        upper = np.where(m.integer, np.floor(m.upper), m.upper)
        self._ends = np.r_[lower, upper]
        forcing = np.flatnonzero(IntegerRows(terms, m.sides, m.integer).forcing(lower, upper))
        forcing = forcing[np.argsort(np.abs(terms.data[forcing]))]
        largest = np.full(len(m.sides), -1)
        largest[terms.row[forcing]] = forcing
        of_w = largest[terms.row]
        barred = (of_w >= 0) & (terms.data > 0) & (lower[terms.col] == 0)
        barred &= terms.col != terms.col[of_w]

        # These go by barred term.
        of_w = of_w[barred]
        self._rule, self._place = (each[barred].astype(np.int64) for each in terms.coords)
        self._switch = terms.col[of_w] + np.int64(self._count) * (terms.data[of_w] > 0)
        self._is_weak = terms.data[barred] < np.abs(terms.data[of_w])
        """Whether the M exceeds the term's own weight."""
        self._carrier = np.full(self._count, -1)
        """By variable: the delivery of a lot, or the set-up of a batch."""
        self._carrier[m.lots.places] = m.delivered.places[m.network.buyer]
        self._carrier[m.production.places] = m.set_up.places

    def _u(self, switch: Integers) -> Affine:
        sign = np.where(switch < self._count, 1, -1)
        u: Affine = (Affine.of(switch % self._count) - self._ends[switch]) * sign
        return u

    def link_deliveries_and_setups(self) -> None:
        """A rule bars z if it has z as a term, or all that z carries where z has no other use."""
        count, z = self._count, self._carrier[self._place]
        _, group, size = np.unique(self._rule * count + z, return_inverse=True, return_counts=True)
        carried = np.bincount(self._carrier[self._carrier >= 0], minlength=count)
        is_emptied = (z >= 0) & (size[group] == carried[z]) & ~self._may_run_empty()[z]
        links, is_direct = self._switch * count + self._place, np.isin(self._place, self._carrier)
        found = np.r_[(self._switch * count + z)[is_emptied], links[is_direct & self._is_weak]]
        switch, z = np.divmod(np.setdiff1d(found, links[is_direct & ~self._is_weak]), count)
        is_other = switch % count != z
        self.model.at_most(Affine.of(z[is_other]), self._u(switch[is_other]))

    def _may_run_empty(self) -> Flags:
        """By variable: whether the cost, a bound or a rule could call for it to run empty."""
        m, terms = self.model, self._terms
        # A rule on one delivery and its own lots holds anyway if they are all 0.
        owner = np.where(self._carrier < 0, np.arange(self._count), self._carrier)[terms.col]
        is_own = (sole_values(terms.row, owner, len(m.sides)) >= 0) & (m.sides >= 0)
        is_wanted: Flags = (sum_by(m.cost.place, m.cost.weight, self._count) < 0) | (m.lower > 0)
        is_wanted[terms.col[(terms.data < 0) & ~is_own[terms.row]]] = True
        return is_wanted

    def cover_demand(self) -> None:
        """For one buyer's switches that bar a single lot, or several days. Others have links."""
        m, n, count, place = self.model, self.model.network, self._count, self._place
        lots, z = m.lots.places, m.delivered.places
        buyer = np.full(count, -1)
        buyer[z], buyer[lots] = np.arange(len(z))[:, None], n.buyer[:, None]

        def varies(values: Integers) -> Flags:
            """By barred term: whether those of its switch differ, or have no such value."""
            return np.asarray(sole_values(self._switch, values, 2 * count)[self._switch] < 0)

        carrier = np.where(self._carrier[place] < 0, place, self._carrier[place])
        serves = ((carrier != place) & ~varies(place)) | varies(carrier)
        serves &= ~varies(buyer[place]) & ~np.isin(self._switch % count, self._carrier)
        switch = np.full(count, -1)
        switch[place[serves]] = self._switch[serves]
        switch = np.maximum(switch[lots], switch[z[n.buyer]])
        own = n.opening_stock.sum(axis=1) + sum_by(n.inbound_row, n.inbound_units, len(lots))
        need = n.demand.sum(axis=1) - own
        is_barred = (switch >= 0) | (m.upper[z[n.buyer]] < 1)
        rows = is_barred.all(axis=1) & (switch >= 0).any(axis=1) & (need > 0)
        switch = np.sort(switch[rows], axis=1)
        is_new = np.diff(switch, prepend=-1) > 0
        switched = (self._u(switch.clip(0)) * is_new).sum(axis=1)
        m.at_least(need[rows] * switched + m.lost_sales[rows].sum(axis=1), need[rows])
