"""Each set-up's cost, shared out among the sales that its batch could serve.

A sale pays its share only if it uses the batch. Shares go by age, day and cell.
"""

import numpy as np

from perishlot.formulations.common.instance import Flags, Floats
from perishlot.solvers.daily.limits import totals
from perishlot.solvers.daily.tariff import Tariff

_TINY = 1e-300


class BatchShares:
    def __init__(self, tariff: Tariff) -> None:
        t, n = tariff, tariff.setting.network
        self._shape = n.setup_cost.shape
        self._runs = np.flatnonzero(np.diff(t.product, prepend=-1))
        self._lengths = np.diff(self._runs, append=len(t.product))
        self._batch_of_run = t.product[self._runs] * n.days + t.made_on[..., None]
        self.demand: Floats = t.usable[: t.ages].take(t.kind, axis=2) * t.demand
        self.even = self.scaled_to(self.demand.copy(), n.setup_cost + 1e-6 * t.unit_money[:, None])
        """Shares in proportion to demand."""

    def total(self, values: Floats) -> Floats:
        """Sum over each batch's sales, by product and day."""
        of_runs = np.add.reduceat(values, self._runs, axis=2).ravel()
        count = self._shape[0] * self._shape[1]
        return totals(self._batch_of_run.ravel(), of_runs, count).reshape(self._shape)

    def spread(self, values: Floats | Flags) -> Floats:
        """Give each sale the value of its batch."""
        spread: Floats = values.take(self._batch_of_run).repeat(self._lengths, axis=2)
        return spread

    def scaled_to(self, shares: Floats, costs: Floats) -> Floats:
        """Scale the shares, in place, to add up to these costs."""
        total = self.total(shares)
        shares *= self.spread(np.maximum(costs, 0) / np.where(total > 0, total, np.inf))
        return shares

    def direction(self, shares: Floats, use: Floats, even: Floats) -> tuple[Floats, float]:
        """Move shares towards the sales that use a batch most. Also the slope along that way."""
        mean = self.total(shares * use) / np.maximum(self.total(shares), _TINY)
        weight = (shares + even) * ((shares > 0) | (use > self.spread(mean)))
        excess = use - self.spread(self.total(weight * use) / np.maximum(self.total(weight), _TINY))
        weight *= excess
        return weight, float(np.vdot(weight, excess))
