"""What it costs that a cycle of whole days divides in few ways, as a week does."""

from dataclasses import replace

from perishlot.formulations.cyclic.cycle import CyclicInstance, divisors
from perishlot.solvers.auto import AUTO_METHOD
from perishlot.solvers.deadline import Deadline
from perishlot.solvers.problem import Problem
from perishlot.solvers.result import Result

_FEW = 4
_WORTH_SAYING = 1e-3
_MOST_SECONDS = 1.0


def with_cost_of_few_divisors(result: Result, deadline: Deadline) -> Result:
    """Add a note, if other counts of deliveries in the same cycle would be clearly cheaper."""
    instance, policy, cost = result.instance, result.policy, result.objective
    if not (isinstance(instance, CyclicInstance) and instance.whole_days):
        return result
    if not (result.status == "optimal" and policy and cost) or instance.maximises:
        return result
    cycle_time = policy["cycle_time"]
    days = round(cycle_time / instance.day)
    counts = divisors(days, days)
    if len(counts) > _FEW or len(counts) == days or deadline.passed:
        return result

    # More than one delivery a day is no matter of divisors, so the counts stop at the days.
    freed = {
        "calendar": "continuous",
        "min_cycle_time": cycle_time,
        "max_cycle_time": cycle_time,
        "max_deliveries": min(days, instance.schedule.max_deliveries),
    }
    variant = instance.model_copy(update={"schedule": instance.schedule.model_copy(update=freed)})
    problem = Problem(variant, deadline=Deadline(min(deadline.remaining, _MOST_SECONDS)))
    try:
        outcome = AUTO_METHOD.run(problem)
    except KeyboardInterrupt:
        return result
    if outcome.policy is not None:
        problem.offer(outcome.policy)
    if problem.best is None or (extra := cost - problem.best.objective) < _WORTH_SAYING * cost:
        return result

    proven = outcome.bound is not None and problem.proves(outcome.bound)
    note = (
        f"A cycle of {days} days divides into whole days only with "
        f"{', '.join(map(str, counts[:-1]))} or {days} deliveries. Other counts in that cycle "
        f"would save {'' if proven else 'at least '}{extra:,.2f} per {instance.time_unit} "
        f"({extra / cost:.1%}). The model daily-production allows uneven intervals, such as "
        "Monday, Wednesday and Friday."
    )
    return replace(result, notes=(*result.notes, note))
