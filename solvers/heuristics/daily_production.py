"""Planners' rules for the days of delivery. The vendor then makes the best of those days."""

import math

import numpy as np

from perishlot.formulations.batch_production.instance import BatchProduction
from perishlot.formulations.common.instance import Flags, Floats, Integers
from perishlot.formulations.daily_production.instance import DailyProduction, Policy
from perishlot.formulations.daily_production.network import Network
from perishlot.solvers.deadline import Deadline
from perishlot.solvers.heuristics import heuristics
from perishlot.solvers.heuristics.batch_production.whole_days import two_stage
from perishlot.solvers.method import Outcome
from perishlot.solvers.problem import Problem
from perishlot.solvers.search.wagner_whitin import cheapest_days


def plan_for_days(
    instance: DailyProduction, days: Flags, deadline: Deadline, gap: float = 1e-4
) -> Policy | None:
    """Cheap batches and lots for these deliveries, by buyer and day of leaving.

    A delivery that the calendar forbids, or that would carry nothing, does not run. If the days
    cannot meet all demand and limits, the plan comes close, and evaluating it says what it breaks.
    None means that the time ran out.
    """
    from perishlot.solvers.daily_policies import plan_for

    decisions = plan_for(instance, deadline, days, gap, may_fall_short=True)
    return decisions.policy() if decisions else None


def every_day(problem: Problem[DailyProduction]) -> Outcome:
    days = Network.of(problem.instance).may_leave
    return Outcome(policy=plan_for_days(problem.instance, days, problem.deadline))


def wagner_whitin(problem: Problem[DailyProduction]) -> Outcome:
    days = _own_best_days(problem.instance)
    return Outcome(policy=plan_for_days(problem.instance, days, problem.deadline))


def _own_best_days(instance: DailyProduction) -> Flags:
    """A buyer counts only the costs that it pays itself, and expects every lot to be fresh."""
    from perishlot.formulations.daily_production.rules import Rules
    from perishlot.solvers.daily.problem import DailyProblem

    problem = DailyProblem(Rules(instance, ()), may_fall_short=True)
    n, demand = problem.network, problem.opening.net_demand
    waits = np.arange(max(problem.reach.max(), 1) + 2)
    night = problem.cost[problem.model.buyer_stock.places[:, 0]]
    nights = np.minimum(waits, problem.reach[:, None])
    by_night = night[:, None] * (nights > 0) * n.survival[:, None].clip(1e-9) ** -nights
    keeping = by_night.cumsum(axis=1)
    keeping[nights == problem.reach[:, None]] = np.inf
    unit = np.minimum(keeping[:, None], problem.cost[problem.loss][..., None])
    costs = n.by_buyer(unit * demand[..., None]).transpose(1, 2, 0)

    buyer, leaves = np.nonzero(n.may_leave)
    arrives, ordering = n.arrival_day[buyer, leaves], np.full(costs[:, 0].shape, np.inf)
    ordering[arrives, buyer] = n.ordering_cost[buyer, leaves]
    costs[:, 0] += ordering
    _, state = cheapest_days(costs, np.zeros(ordering.shape), repeat=n.repeat)
    days = np.zeros_like(n.may_leave)
    days[buyer, leaves] = state[arrives, buyer] == 0
    return days


def rounded_cycle(problem: Problem[DailyProduction]) -> Outcome:
    """While the plan breaks a limit, the cycle is made shorter."""
    instance, deadline, first = problem.instance, problem.deadline, None
    network = Network.of(instance)
    longest = _longest_cycle(network)
    while longest and not deadline.passed:
        intervals = _intervals(network, longest, deadline)
        policy = plan_for_days(instance, _on_calendar(network, intervals), deadline)
        if policy and problem.offer(policy).feasible:
            return Outcome(policy=policy)
        first, longest = first or policy, int(intervals.max()) - 1
    return Outcome(policy=first)


def _on_calendar(n: Network, intervals: Integers) -> Flags:
    """A delivery that is due on a closed day leaves on the open day before it, or else after."""
    days = np.zeros_like(n.may_leave)
    for buyer, interval in enumerate(intervals):
        if len(open_days := np.flatnonzero(n.may_leave[buyer])):
            before = np.searchsorted(open_days, np.arange(0, n.days, interval), "right") - 1
            days[buyer, open_days[before if n.repeat else np.maximum(before, 0)]] = True
            _close_gaps(days[buyer], open_days, interval, n.repeat)
    return days


def _close_gaps(days: Flags, open_days: Integers, interval: int, repeat: bool) -> None:
    """Where moving a delivery forward leaves more than an interval to the next, add one."""
    last = np.flatnonzero(days)[-1] - len(days) if repeat else -math.inf
    for day, following in zip(
        open_days, [*open_days[1:], open_days[0] * repeat + len(days)], strict=True
    ):
        if days[day] or following - last > interval:
            days[day], last = True, day


def _longest_cycle(n: Network) -> int:
    """A batch must last through its cycle, and the line must make it in a day."""
    lasting = n.oldest_leaving[n.demand.any(axis=1)].min(initial=n.days) + 1
    work = n.unit_time @ n.by_product(n.demand.mean(axis=1))
    return int(np.clip(min(lasting, (1 - n.setup_time.sum()) / max(work, 1e-9)), 1, n.days))


def _intervals(n: Network, longest: int, deadline: Deadline) -> Integers:
    """Each buyer's days between deliveries. The products count as one, weighted by demand."""
    demand = n.demand.mean(axis=1)
    rate, intervals = n.by_buyer(demand), np.ones(len(n.transit_time), dtype=np.int64)
    if not (served := np.flatnonzero(rate)).size:
        return intervals

    def overall(by_product: Floats) -> float:
        return float(by_product[n.product] @ demand / demand.sum())

    def own(by_row: Floats) -> Floats:
        return n.by_buyer(by_row * demand)[served] / rate[served]

    columns = {
        "demand_rate": rate[served],
        "ordering_cost": n.ordering_cost.mean(axis=1)[served],
        "shipping_cost": n.shipping_cost[served],
        "holding_cost": own(n.holding_cost),
        "deterioration_cost": own(n.deterioration_cost),
    }
    decay = -np.log(np.maximum(n.survival, 1e-9)) @ demand / demand.sum()
    vendor = {
        "production_rate": math.inf,
        "setup_cost": float(n.setup_cost.mean(axis=1) @ (n.by_product(demand) > 0)),
        "holding_cost": overall(n.vendor_holding_cost),
        "deterioration_cost": overall(n.vendor_deterioration_cost),
    }
    chain = BatchProduction.from_dict(
        {
            "time_unit": "day",
            "deterioration_rate": float(decay),
            "schedule": {"calendar": "days", "max_cycle_time": longest},
            "vendor": vendor,
            "buyers": [
                {"name": f"B{place}", **dict(zip(columns, values, strict=True))}
                for place, values in enumerate(np.column_stack(list(columns.values())).tolist())
            ],
        }
    )
    cyclic = Problem(chain, deadline=deadline)
    if policy := two_stage(cyclic).policy:
        cyclic.offer(policy)
    if cyclic.best:
        intervals[served] = np.round(cyclic.best.evaluation.quantities["interval"])
    return intervals


PLAN_FOR_DAYS = plan_for_days
METHODS = heuristics(
    __name__,
    {
        "every-day": "Deliver to each buyer on every day that the calendar allows.",
        "wagner-whitin": "Each buyer picks the days that keep its own costs lowest.",
        "rounded-cycle": "The best cycle for mean demand, with each delivery moved to an open day.",
    },
)
