"""The solution procedure of Singh, Vaish and Singh (2014), section 4."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize_scalar

from perishlot.base.errors import NotApplicableError
from perishlot.formulations.three_echelon import Policy, ThreeEchelon
from perishlot.solvers.heuristics.three_echelon.closed_forms import ClosedForms
from perishlot.solvers.method import Outcome
from perishlot.solvers.problem import Problem

_SCAN_POINTS = 65


def run(problem: Problem[ThreeEchelon]) -> Outcome:
    """The best T1 on either side of the ramp's end, and the first n that the next does not beat."""
    instance, forms = problem.instance, ClosedForms(problem.instance)
    ramp_end, horizon = instance.ramp_end, instance.horizon
    try:
        sides = {"a": _lowest(forms.past_ramp, ramp_end, horizon)}
        if ramp_end > 0:
            sides["b"] = _lowest(forms.within_ramp, 0, ramp_end)
        side = min(sides, key=sides.__getitem__)
        upstream, production_time = sides[side]

        count, most = 1, instance.schedule.max_deliveries
        while count < most and forms.retail(count + 1) < forms.retail(count):
            count += 1
    except OverflowError:
        raise NotApplicableError("its closed forms overflow on this instance") from None
    return Outcome(
        policy=Policy(deliveries=count),
        claimed_objective=(upstream + forms.retail(count)) / horizon,
        details={
            "case": f"{76 if forms.ramp_ends_in_stock else 77}{side}",
            "production_time": production_time,
        },
    )


def _lowest(cost: Callable[[float], float], low: float, high: float) -> tuple[float, float]:
    """The least cost on a range, and where it is. Not every case is convex, hence the scan."""
    times = np.linspace(low, high, _SCAN_POINTS).tolist()
    best = min(range(_SCAN_POINTS), key=lambda place: cost(times[place]))
    bracket = times[max(best - 1, 0)], times[min(best + 1, _SCAN_POINTS - 1)]
    found = minimize_scalar(cost, bounds=bracket, options={"xatol": 1e-10 * high})
    return min((cost(time), time) for time in (times[best], float(found.x)))
