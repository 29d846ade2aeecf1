"""Complete a plan from each buyer's days of delivery."""

from perishlot.formulations.common.instance import Flags
from perishlot.formulations.daily_production.instance import DailyProduction, Policy
from perishlot.solvers.daily.limits import DELIVERY_COUNTS
from perishlot.solvers.daily.planner import Planner
from perishlot.solvers.daily.setting import Setting
from perishlot.solvers.deadline import Deadline

_GAP = 1e-4


def plan_for_days(instance: DailyProduction, days: Flags, deadline: Deadline) -> Policy | None:
    """Cheap batches and lots for these deliveries, by buyer and day of leaving.

    A delivery that the calendar forbids, or that would carry nothing, does not run. If the days
    cannot meet all demand and limits, the plan comes close, and evaluating it says what it breaks.
    None means that the time ran out.
    """
    # The days settle how many deliveries there are.
    limits = [each for each in instance.stated_limits() if each.quantity not in DELIVERY_COUNTS]
    for stated, may_fall_short in ((limits, False), (limits, True), ([], True)):
        setting = Setting(instance, stated, days, may_fall_short=may_fall_short)
        planner = Planner(setting, deadline, _GAP)
        planner.begin()
        planner.finish_briefly()
        if plan := planner.incumbent.plan:
            return plan.decisions().policy()
    return None
