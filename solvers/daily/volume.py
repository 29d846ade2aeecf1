"""The volume algorithm of Barahona and Anbil (2000), which raises the Lagrangian bound.

From the best multipliers so far, it steps along a running mean g of the subgradients:

    multipliers + step * (target - bound) * D g / (g' D g),

where D is a diagonal preconditioner. The same mean of the relaxed solutions tends to a solution
of the LP, and so shows which set-ups and deliveries are in doubt.
"""

from copy import copy
from math import inf

import numpy as np

from perishlot.formulations.common.instance import Flags, Floats, Integers
from perishlot.formulations.daily_production.network import sum_by
from perishlot.solvers.daily.paths import PathPlan
from perishlot.solvers.daily.problem import ExplicitDomain
from perishlot.solvers.daily.relaxation import Relaxation, RelaxedSolution
from perishlot.solvers.deadline import Deadline

_TINY = 1e-300
_BY_AGREEMENT = np.array([0.6, 1, 1.2])


class SetupShares:
    """Arrays by source, day and cell, in which each batch has the sales that it could serve."""

    def __init__(self, relaxation: Relaxation) -> None:
        r, problem = relaxation.grid, relaxation.problem
        self._shape, self.count = problem.setups.may.shape, problem.setups.may.size
        self._runs = np.flatnonzero(np.diff(r.product, prepend=-1) | np.diff(r.transit, prepend=-1))
        self._lengths = np.diff(self._runs, append=len(r.product))
        leaves = np.arange(r.days)[:, None] - r.transit[self._runs]
        made_on = leaves - np.arange(r.ages)[:, None, None]
        self._batch_of_run = r.product[self._runs] * self._shape[1] + made_on % self._shape[1]
        unit = problem.unit_money[:, None]
        costs = np.abs(problem.cost[problem.model.set_up.places]) + 1e-6 * unit
        self.even = self.scaled_to(r.usable[: r.ages].take(r.kind, axis=2) * r.demand, costs)
        """Shares in proportion to demand."""

    def total(self, values: Floats) -> Floats:
        """Sum over each batch's sales, by product and day."""
        of_runs = np.add.reduceat(values, self._runs, axis=2).ravel()
        return sum_by(self._batch_of_run.ravel(), of_runs, self.count).reshape(self._shape)

    def spread(self, values: Floats) -> Floats:
        """Give each sale the value of its batch."""
        return np.repeat(values.take(self._batch_of_run), self._lengths, axis=2)

    def scaled_to(self, shares: Floats, costs: Floats) -> Floats:
        """Scale the shares, in place, to add up to these costs."""
        total = self.total(shares)
        shares *= self.spread(np.maximum(costs, 0) / np.where(total > 0, total, inf))
        return shares

    def direction(self, shares: Floats, use: Floats, undecided: Flags) -> tuple[Floats, float]:
        """Towards the sales that use a batch most, keeping each total. Also g' D g for that."""
        mean = self.total(shares * use) / np.maximum(self.total(shares), _TINY)
        is_free = (shares > 0) | (use > self.spread(np.where(undecided, mean, inf)))
        weight = (shares + self.even) * is_free
        excess = use - self.spread(self.total(weight * use) / np.maximum(self.total(weight), _TINY))
        weight *= excess
        return weight, float(np.vdot(weight, excess))


class Volume:
    """The best multipliers so far for a domain."""

    def __init__(self, relaxation: Relaxation) -> None:
        self.relaxation, self.problem = relaxation, (problem := relaxation.problem)
        self.domain = problem.domain
        self._batches, self._scale = SetupShares(relaxation), _preconditioner(relaxation)
        self._factors = np.full(len(problem.sides), 2.0)
        self._shares: Floats | None = self._batches.even.copy()
        self._use = np.zeros_like(self._batches.even)
        self.multipliers, self._subgradient = np.zeros((2, len(problem.sides)))
        # A scarce opening lot starts about as dear as a fresh batch, or every sale would take it.
        lot, rule = problem.columns[problem.drawn].nonzero()
        demand = problem.network.by_product(problem.opening.net_demand).sum(axis=1)
        fresh = problem.cost[problem.model.production.places].min(axis=1).clip(0)
        product, units = problem.opening.product[lot], problem.opening.units[lot]
        self.multipliers[rule] = (fresh + problem.unit_money)[product] * (units < demand[product])

        pays = (relaxation.cost[problem.explicit] < 0) & np.isfinite(self.domain.upper)
        self.mean: Floats = np.where(pays, inf, 0).clip(self.domain.lower, self.domain.upper)
        """The running mean of the set-ups and deliveries, and then the added variables."""
        self._first_added = len(self.mean) - len(problem.added)
        self._added = problem.columns[problem.added]
        self._of_added = problem.matrix[:, problem.added]
        self._curvature = (self._added.power(2) * np.diff(self._of_added.indptr)).tocsr()
        self.bound, self.best = -inf, self.mean
        """The bound, and the set-ups and deliveries, at the best multipliers."""
        self._ascent, self._step, self._steps, self._failures = problem.parameters.root, 0.0, 0, 0
        self._restart(1, self._ascent.step if len(problem.sides) else 1)  # Shares bear long steps.
        self.mean[: self._first_added] = self.best[: self._first_added]

    @property
    def doubts(self) -> Floats:
        """By explicit variable: f (1 - f), for a shared integer whose mean is far from whole."""
        part, shared = np.zeros(len(self.mean)), self.problem.shared_integers
        part[shared] = self.mean[shared] % 1 * (1 - self.mean[shared] % 1)
        return part * (part > self.problem.parameters.nearly_whole)

    @property
    def price(self) -> Floats:
        rules = self.multipliers[: len(self._factors)]
        return np.asarray(self.relaxation.cost + self.problem.columns @ rules)

    def margin(self, share: float) -> float:
        """A share of the bound, or of a typical cost while the bound is near 0."""
        return share * max(abs(self.bound), float(self.problem.money.sum()))

    def agreeing(self, places: Integers, values: Flags) -> ExplicitDomain:
        """The domain, with these binary variables held wherever their means agree."""
        mean, least = self.mean[places], self.problem.parameters.least_mean
        return self.domain.within(places, values & (mean > 1 - least), values | (mean > least))

    def relaxed_plan(self) -> PathPlan:
        """What the buyers choose where the set-ups are settled. It may break any rule."""
        problem, (paths, units) = self.problem, self._solve(self.multipliers, None).paths()
        v, m = paths.flows(problem, units), problem.model
        v[problem.explicit], v[m.set_up.places] = self.mean, self.domain.setups.may
        v[m.integer] = np.ceil(v[m.integer] - 1e-6)
        carries = m.network.by_buyer(v[m.lots.places]) > 0
        v[m.delivered.places] = self.domain.deliveries.must | carries
        return PathPlan(problem, paths, units, v)

    def disturbed_days(self, noise: float, random: np.random.Generator) -> Flags:
        """The buyers' deliveries if the price of each is disturbed by about this share."""
        z, extra = self.problem.model.delivered.places, np.zeros(len(self.problem.cost))
        scale = np.abs(self.price[z]).mean(axis=1) + 0.1 * self.problem.money.sum() / z.size
        extra[z] = noise * scale[:, None] * random.standard_normal(z.shape)
        prices = self.relaxation.priced(self.multipliers, extra)
        return self.relaxation.solve(self.multipliers, prices, None, self.domain).explicit[z] > 0

    def moved_to(self, domain: ExplicitDomain, *, as_leaf: bool = False) -> "Volume":
        """With these multipliers. A child keeps the means too, and a leaf may have any set-ups."""
        other, parameters = copy(self), self.problem.parameters
        if (implied := domain.propagated()) is None:
            other.domain, other.bound, other.mean = domain, inf, self.mean.copy()
            return other
        other.domain, other.mean = implied, self.mean.clip(implied.lower, implied.upper)
        other.multipliers, other._subgradient = self.multipliers.copy(), self._subgradient.copy()
        if implied.setups.undecided.any() and self._shares is not None:
            other._shares, other._use = self._shares.copy(), self._use.copy()
        else:
            other._shares, other._use = None, np.empty(0)
        other._ascent = parameters.leaf if as_leaf else parameters.node
        other._restart(1 if as_leaf else other._ascent.weight, other._ascent.step)
        return other

    def ascend(
        self, deadline: Deadline, cutoff: float = inf, guess: float = inf, rounds: int | None = None
    ) -> "Volume":
        """Step towards a guess of the best bound, for as long as it pays. It stops at `cutoff`."""
        for turn in range(rounds or self._ascent.rounds):
            before = self.bound
            aim = min(guess if guess < inf else cutoff, before + self.margin(self._ascent.target))
            for _ in range(self._ascent.steps):
                if not -inf < self.bound < cutoff or deadline.passed:
                    return self
                if not self._take_step(abs(aim - self.bound) + self.margin(0.002)):
                    if not self._steps:
                        return self
                    # The mean has cancelled out, but the best point's subgradient may not have.
                    self._restart(1, self._step)
            if turn and self.bound < before + self.margin(self._ascent.rise):
                break
        return self

    def _take_step(self, aim: float) -> bool:
        """False if the mean points nowhere."""
        parameters, rules = self.problem.parameters, len(self._factors)
        mean, of_added = self._subgradient.copy(), self._of_added @ self.mean[self._first_added :]
        mean[:rules] += of_added
        scale = self._scale[: len(mean)] * ((self.multipliers > 0) | (mean > 0))
        scale[:rules] *= self._factors
        way, shares, shift, rise = mean * scale, self._shares, np.empty(0), 0.0
        if shares is not None:
            shift, rise = self._batches.direction(shares, self._use, self.domain.setups.undecided)
        if not (rise := rise + float(way @ mean)) > 1e-12 * abs(self.bound):
            return False
        length = self._step * aim / rise
        if len(self.problem.added):
            of_added = self._choose_added(length * (steps := self._scale[:rules] * self._factors))
            way[:rules] = (self._subgradient[:rules] + of_added) * steps
        multipliers = np.maximum(self.multipliers + length * way, 0)
        shares = None if shares is None else np.maximum(shares + length * shift, 0)
        found = self._solve(multipliers, shares)
        slope = found.subgradient[: len(mean)].copy()
        slope[:rules] += of_added

        self._steps, self._failures = self._steps + 1, self._failures + 1
        if found.bound > self.bound:
            ahead = slope @ (multipliers - self.multipliers) / length
            ahead += shift.take(found.shares_paid).sum()
            self._step *= parameters.step_growth if ahead > 0 else 1
            self.bound, self.best, self._failures = found.bound, found.explicit, 0
            self.multipliers, self._shares = multipliers, shares
        elif self._failures % 2 == 0:
            self._step *= parameters.step_shrinkage
        self._step = min(max(self._step, parameters.step_range[0]), parameters.step_range[1])
        # The weight falls, and without shares it is near that which makes the new mean shortest.
        weight = min(max(6 / (self._steps + 10), parameters.least_weight), self._ascent.weight)
        if len(change := mean - slope):
            agrees = np.sign((mean * (2 * mean + slope) * np.abs(slope) * multipliers)[:rules])
            factors = self._factors * _BY_AGREEMENT[agrees.astype(np.int64) + 1]
            self._factors = factors.clip(*parameters.factor_range)
            if shares is None and (spread := change @ (scale * change)) > 0:
                weight = float(np.clip(change @ (scale * mean) / spread, 0.3 * weight, weight))
        self._blend(found, weight)
        return True

    def _choose_added(self, steps: Floats) -> Floats:
        """Give the added variables the values that their prices after the step would call for.

        This is a proximal step, by Newton's method. At either end of its range, a variable would
        instead swing the multipliers of all its rules. Returns what they add to each rule.
        """
        problem, added, values = self.problem, self.problem.added, self.mean[self._first_added :]
        start = self.multipliers[: len(steps)] + steps * self._subgradient[: len(steps)]
        ends = np.clip(self.domain.added_bounds, -1e12, 1e12)
        for _ in range(problem.parameters.proximal_rounds):
            trial = start + steps * (self._of_added @ values)
            price = self.relaxation.cost[added] + self._added @ trial.clip(0)
            slope = self._curvature @ (steps * np.where(trial > 0, 1, 0.2)) + 1e-100
            values[:] = np.clip(values - price / slope, *ends)
        return np.asarray(self._of_added @ values)

    def _restart(self, weight: float, step: float) -> None:
        found = self._solve(self.multipliers, self._shares)
        self.bound, self.best = found.bound, found.explicit
        self._blend(found, weight)
        self._step, self._steps, self._failures = step, 0, 0

    def _solve(self, multipliers: Floats, shares: Floats | None) -> RelaxedSolution:
        prices = self.relaxation.projected(multipliers, self.domain)
        if shares is not None:
            costs = prices.price[self.problem.model.set_up.places] * self.domain.setups.undecided
            self._batches.scaled_to(shares, costs)
        return self.relaxation.solve(multipliers, prices, shares, self.domain)

    def _blend(self, found: RelaxedSolution, weight: float) -> None:
        if more := len(found.subgradient) - len(self._subgradient):  # The first use of mu.
            self._subgradient = np.pad(self._subgradient, (0, more))
            self.multipliers = np.pad(self.multipliers, (0, more))
        self._use *= 1 - weight
        self._use.ravel()[found.shares_paid] += weight
        self._subgradient += weight * (found.subgradient - self._subgradient)
        change, count = (found.explicit - self.mean)[: self._first_added], self._batches.count
        change[:count] *= weight
        change[count:] *= min(weight, self.problem.parameters.delivery_weight)
        self.mean[: self._first_added] += change
        self.mean.clip(self.domain.lower, self.domain.upper, out=self.mean)


def _preconditioner(relaxation: Relaxation) -> Floats:
    """The inverse of a guess at the dual's curvature: each row's sum of a² |dv / dprice|."""
    r, problem = relaxation.grid, relaxation.problem
    n, m, unit = problem.network, problem.model, problem.unit_money
    response, sales = np.zeros(len(problem.cost)), problem.demand.mean(axis=1) / unit[n.product]
    for flows in (m.production, m.vendor_stock, m.vendor_write_offs):
        response[flows.places] = r.ages * n.by_product(sales)[:, None]
    response[problem.drawn] = r.ages * n.by_product(sales)[problem.product_of[problem.drawn]]
    response[m.lots.places] = response[m.buyer_stock.places] = r.waits * sales[:, None]
    response[problem.loss] = sales[:, None]
    response[m.write_offs.places] = (sales * (1 - n.survival) ** 2)[:, None]
    response[m.vendor_write_offs.places] *= ((1 - n.vendor_survival) ** 2)[:, None]
    at_stake = sales * unit[n.product] ** 2
    response[m.set_up.places] = 1 / (n.by_product(at_stake) + 1e-12)[:, None]
    trip = n.by_buyer(at_stake) + 2 * np.abs(problem.cost[m.delivered.places]).mean(axis=1)
    response[m.delivered.places] = 1 / (trip + 1e-12)[:, None]
    response[problem.added] = 1e-3 / (np.abs(problem.cost[problem.added]) + trip.mean() + 1e-12)
    curvature = problem.matrix.power(2) @ response
    of_rules = relaxation.is_priced / np.where(curvature > 0, curvature, inf)
    of_links = unit[r.product] / np.where(r.demand > 0, r.demand, inf) * r.may_use
    return np.concatenate([of_rules, of_links.ravel()])
