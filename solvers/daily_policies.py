"""The search's plans as policies, and a good plan for callers that want no bound."""

from collections.abc import Callable, Iterator

import numpy as np

from perishlot.formulations.common.instance import Flags
from perishlot.formulations.daily_production.decisions import Decisions
from perishlot.formulations.daily_production.instance import DailyProduction, Policy
from perishlot.formulations.daily_production.linear import Affine
from perishlot.formulations.daily_production.network import NO_EXPIRY, sum_by
from perishlot.formulations.daily_production.policies import without_early_write_offs
from perishlot.formulations.daily_production.rules import DELIVERY_COUNTS, Rules
from perishlot.solvers.checking.assessment import assess
from perishlot.solvers.daily.incumbent import Incumbent
from perishlot.solvers.daily.paths import PathPlan
from perishlot.solvers.daily.problem import DailyProblem
from perishlot.solvers.daily.search import DailySearch
from perishlot.solvers.deadline import Deadline
from perishlot.solvers.problem import DEFAULT_GAP

_PROOF_SECONDS = 10.0


def plan_for(
    instance: DailyProduction,
    deadline: Deadline,
    days: Flags | None = None,
    gap: float = 1e-4,
    *,
    may_fall_short: bool = False,
    prove: bool = False,
) -> Decisions | None:
    """A good plan, for a caller that needs no bound. None if none is found in time.

    `days`, by buyer and day of leaving, are the only deliveries. They count as paid for, though
    one that would carry nothing does not run. With `may_fall_short`, the plan comes as near as it
    can to demand and limits that cannot be met. With `prove`, a small problem gets its optimum.
    """
    limits = instance.stated_limits()
    if days is not None:  # They settle how many deliveries there are.
        limits = [limit for limit in limits if limit.quantity not in DELIVERY_COUNTS]
    rules = Rules(instance, limits)
    if days is not None:
        rules.at_most(rules.delivered, days)
        place, weight = rules.cost.place, rules.cost.weight
        rules.cost = Affine(
            place, weight * ~np.isin(place, rules.delivered.places), rules.cost.constant
        )
    for falls_short in (False, True)[: 1 + may_fall_short]:
        problem = DailyProblem(rules, may_fall_short=falls_short)
        if proves := prove and problem.suits_milp:
            deadline, gap = Deadline(min(deadline.remaining, _PROOF_SECONDS)), DEFAULT_GAP
        DailySearch(best := Incumbent(problem, deadline, gap)).run(proves=proves)
        if best.cost < np.inf:
            break
    if best.plan is None or (best.plan.penalty and not may_fall_short):
        return None

    def cost_of(policy: Policy) -> float:
        verdict = assess(instance, policy)
        return verdict.objective if len(verdict.broken) <= len(full.broken) else np.inf

    full = assess(instance, decisions_of(best.plan).policy())
    return Decisions.of(
        simplest(best.plan, cost_of, full.objective, gap * abs(full.objective) / 10)
    )


def simplest(
    plan: PathPlan, cost_of: Callable[[Policy], float], cost: float, allowance: float
) -> Policy:
    """The policy with the fewest optional keys that costs no more than the allowance extra."""
    full = decisions_of(plan)
    written_off = full._replace(lost_sales=None, carried_stock=None, vendor_carried_stock=None)

    def policies() -> Iterator[Policy]:
        yield written_off._replace(write_offs=None, vendor_write_offs=None).policy()
        yield without_early_write_offs(plan.problem.model.instance, written_off.policy(), allowance)
        yield written_off.policy()
        yield full.policy()

    for policy in policies():
        if cost_of(policy) <= cost + allowance + 1e-9 * abs(cost):
            break
    return policy


def decisions_of(plan: PathPlan) -> Decisions:
    """What carries a plan out. Selling the oldest first then gives the same flows."""
    problem, paths, v = plan.problem, plan.paths, plan.v
    n, m, case = problem.network, problem.model, problem.case_size[:, None]
    lots = v[m.lots.places]
    whole = np.where(case > 0, case * np.round(lots / np.where(case > 0, case, 1)), lots)
    shipped = plan.units * paths.surviving(problem)[0]
    shipped *= (whole / np.where(lots > 0, lots, 1))[paths.row, paths.leaves]
    aged = (paths.leaves >= 0) & (shipped > 0) & (n.shelf_life[paths.product] < NO_EXPIRY)
    shape, age = (*lots.shape, n.ages), paths.leaves - paths.made_on(problem)
    cells = np.ravel_multi_index((paths.row[aged], paths.leaves[aged], age[aged]), shape)
    cells, cell = np.unique(cells, return_inverse=True)
    units = sum_by(cell, shipped[aged], len(cells))
    at_vendor = v[m.vendor_stock.places[:, -1]] * n.vendor_survival
    return Decisions(
        production=v[m.production.places],
        lots=whole,
        lot_ages=np.column_stack([*np.unravel_index(cells, shape), units]),
        write_offs=v[m.write_offs.places],
        vendor_write_offs=v[m.vendor_write_offs.places],
        lost_sales=np.minimum(v[m.lost_sales.places], n.demand) * n.may_lose[:, None],
        carried_stock=v[m.buyer_stock.places[:, -1]] * n.survival if n.repeat else None,
        vendor_carried_stock=at_vendor if n.repeat else None,
        empty_deliveries=np.argwhere(plan.delivered & ~plan.in_use[1]),
        empty_setups=np.argwhere(plan.set_up & ~plan.in_use[0]),
    )
