"""`exact` for daily production: it hands solvers/daily the rules, and offers what that finds."""

import math
from collections.abc import Callable
from copy import copy
from typing import TYPE_CHECKING, cast

import numpy as np

from perishlot.formulations.daily_production import caps
from perishlot.formulations.daily_production.decisions import Decisions, age_entries
from perishlot.formulations.daily_production.instance import DailyProduction, Policy
from perishlot.formulations.daily_production.linear import LinearModel
from perishlot.formulations.daily_production.network import Network
from perishlot.formulations.daily_production.policies import start
from perishlot.formulations.daily_production.rules import Rules
from perishlot.solvers.daily.incumbent import Incumbent
from perishlot.solvers.daily.paths import PathPlan
from perishlot.solvers.daily.pricing import PathPrices, SalesGrid
from perishlot.solvers.daily.problem import DailyProblem
from perishlot.solvers.daily.search import DailySearch
from perishlot.solvers.daily_policies import decisions_of, simplest
from perishlot.solvers.deadline import Deadline
from perishlot.solvers.exact.daily_production.links import with_implied_rows
from perishlot.solvers.method import Outcome
from perishlot.solvers.problem import Problem

if TYPE_CHECKING:
    from perishlot.solvers.exact.daily_production.additions import Additions

# Checking plans may take this share of the time.
_CHECKING = 0.15
# Where an addition is not linear, each linear model has this share of the time, up to a most. In
# the first half of the time, it is solved only to a loose gap.
_ROUND, _MOST_ROUND_SECONDS, _MOST_ROUNDS, _LOOSE_GAP = 0.12, 20.0, 30, 0.04


def run(
    problem: Problem[DailyProduction],
    amended: Callable[[LinearModel], LinearModel] = copy,
    *,
    proves: bool = True,
) -> Outcome:
    """A caller with further rows or costs states them in `amended`, and may do without a proof."""
    instance, additions = problem.instance, None
    given = problem.start and Decisions.of(cast(Policy, problem.start.policy))
    if not problem.offer(first := start(instance)).feasible and not problem.extension:
        problem.offer(_cut_to_capacity(Network.of(instance), Decisions.of(first)).policy())
    rules = Rules(instance)
    if problem.extension:
        from perishlot.solvers.exact.daily_production.additions import Additions

        additions = Additions(rules, problem.extension)
    seconds = problem.deadline.remaining
    if additions and not additions.is_linear:
        seconds = min(_ROUND * seconds, _MOST_ROUND_SECONDS)
    as_stated = additions is None and amended is copy
    latest = relaxed = _OfferingSearch(problem, additions, amended(rules), seconds, as_stated)
    relaxed.run(given, proves=proves)
    if relaxed.search.bound == math.inf:
        return Outcome(infeasible=True, solver_status="infeasible")
    is_bounded = relaxed.search.bound > -math.inf and (additions is None or additions.is_bounded)
    bound = problem.sign * relaxed.search.bound if is_bounded else None

    # SCIP can prove a small problem, and so has most of the time.
    is_small, model = relaxed.best.problem.suits_milp, cast(LinearModel, rules)
    until = Deadline(seconds if is_small else problem.deadline.remaining)
    for turn in range(_MOST_ROUNDS):
        plan = latest.best.plan
        if not (additions and plan) or additions.is_linear or until.passed or problem.proves(bound):
            break
        if (closer := additions.approximated(plan.v)) is None and is_small:
            break
        model, time = closer or model, min(seconds, until.remaining)
        latest = _OfferingSearch(problem, additions, amended(model), time, turn=turn + 1)
        if closer and until.elapsed < until.remaining and not is_small:
            latest.best.gap = max(problem.gap, _LOOSE_GAP)
        latest.run(decisions_of(plan), proves=not is_small)
    unfinished = "time limit" if problem.deadline.passed else "gap not closed"
    return Outcome(
        policy=None if problem.best else latest.refused,
        bound=bound,
        solver_status="optimal" if problem.proves(bound) else unfinished,
        details={"nodes": relaxed.search.tree.nodes},
    )


class _OfferingSearch:
    """One search. It offers its plans, but not so often that checking them takes up the time."""

    def __init__(
        self,
        problem: Problem[DailyProduction],
        additions: "Additions | None",
        model: LinearModel,
        seconds: float,
        as_stated: bool = False,
        turn: int = 0,
    ) -> None:
        self._problem, self._additions = problem, additions
        daily = DailyProblem(with_implied_rows(model))
        deadline = Deadline(min(seconds, problem.deadline.remaining))
        self.best = Incumbent(daily, deadline, problem.gap, problem.seed + turn)
        if daily.fits_milp:
            self.best.milp_ceiling = _milp_ceiling(daily, as_stated)
        self.search = DailySearch(self.best, problem.seed + turn)
        self.best.on_step = self._on_step
        self._offered: PathPlan | None = None
        self._due, self._allowed = 0.0, math.inf
        self.refused: Policy | None = None
        """The latest plan, if it breaks an addition that the search cannot follow."""

    def run(self, given: Decisions | None, *, proves: bool = True) -> None:
        try:
            self.search.run(given, proves=proves)
        finally:
            if self.best.plan is not self._offered or self._allowance() < self._allowed:
                self._offer()

    def _on_step(self, nodes: int | None) -> None:
        if nodes is not None:
            self._problem.report("exact", nodes)
        if self.best.plan is not self._offered and self._problem.deadline.elapsed >= self._due:
            self._offer()

    def _allowance(self) -> float:
        """No shop is told to bin stock that is in date to save a trifle beside the gap."""
        return min(0.05 * (self.best.cost - self.search.bound), 1e-3 * abs(self.best.cost))

    def _offer(self) -> None:
        problem, began, plan = self._problem, self._problem.deadline.elapsed, self.best.plan
        if plan is None or plan.penalty:
            return
        variables = self._additions.variables_at(plan.v) if self._additions else None

        def cost_of(policy: Policy) -> float:
            verdict = problem.offer(policy, variables)
            self.refused = None if verdict.feasible else policy
            return problem.sign * verdict.objective if verdict.feasible else math.inf

        self._offered, self._allowed = plan, self._allowance()
        simplest(plan, cost_of, plan.cost, self._allowed)
        self._due = began + (problem.deadline.elapsed - began) / _CHECKING


def _milp_ceiling(daily: DailyProblem, as_stated: bool) -> float:
    """The least cost of a plan so large that the search's MILP may leave it out.

    The instance's own costs tell that only `as_stated`, with nothing added or amended.
    """
    instance, cost, known = daily.model.instance, daily.cost, math.inf if as_stated else -math.inf
    steep = caps.cost_past_steep_decay(instance)
    ceiling = math.inf if steep == math.inf else min(steep, known)
    if not (daily.rewards_surplus and (beyond := caps.caps(instance, not as_stated))):
        return ceiling
    with_surplus = -math.inf
    if (cost[daily.is_flow] >= 0).all():
        least = np.where(cost > 0, daily.lower, np.where(cost < 0, daily.upper, 0)) @ cost
        unsold = PathPrices(SalesGrid(daily), cost).rays[0].min()
        with_surplus = daily.constant + least + caps.largest_amounts(instance)[0].max() * unsold
    return min(ceiling, max(with_surplus, min(beyond.least_cost, known)))


def _cut_to_capacity(n: Network, daily: Decisions) -> Decisions:
    """Shrink the lots of each day on which a line cannot make them: a plan for the least time."""
    work = n.by_line(n.unit_time[:, None] * daily.production)
    room = 1 - n.by_line(n.setup_time[:, None] * (daily.production > 0))
    lots = daily.lots * np.clip(room / np.maximum(work, 1e-9), 0, 1)[n.line[n.product]]
    case = n.case_size[n.product, None]
    lots = np.where(case > 0, case * np.floor(lots / np.where(case > 0, case, 1) + 1e-9), lots)
    return Decisions(n.by_product(lots), lots, age_entries(lots[..., None]), daily.write_offs)
