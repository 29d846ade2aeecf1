"""Check a result by playing its policy through, with no formula of the evaluator."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from perishlot.base.errors import (
    InputError,
    NotApplicableError,
    PerishlotError,
    PerishlotWarning,
)
from perishlot.formulations.common.instance import Instance, Policy
from perishlot.formulations.common.simulation import Simulation
from perishlot.formulations.registry import formulation_of
from perishlot.solvers.checking.assessment import assess
from perishlot.solvers.result import Result, to_plain

OWN_OBJECTIVE = "objective_without_extension"
_TOLERANCE = 1e-7


def simulate(instance: Instance, policy: Policy | Mapping[str, Any] | Result) -> Simulation:
    """Integrate a policy's physical stocks and cash flows numerically, event by event.

    >>> import perishlot
    >>> policy = {"cycle_time": "120 days", "deliveries": [3, 4, 5, 6, 6]}
    >>> played = simulate(perishlot.load("wong-s1"), policy)
    >>> round(played.objective, 2), list(played.stocks)
    (56011.61, ['vendor', 'B1', 'B2', 'B3', 'B4', 'B5'])
    """
    formulation = formulation_of(instance)
    if formulation.simulate is None:
        raise NotApplicableError(f"{formulation.name} has no simulation")
    accepted = formulation.accept(instance, policy_in(policy))
    if not math.isfinite(assess(instance, accepted).objective):
        raise InputError("policy: it cannot be carried out, so it cannot be simulated")
    with np.errstate(all="ignore"):
        played: Simulation = formulation.simulate(instance, accepted)
    if not math.isfinite(played.objective + played.produced + played.deteriorated):
        raise NotApplicableError("the policy's stocks are too large to simulate")
    return played


def policy_in(given: Policy | Mapping[str, Any] | Result) -> Policy | Mapping[str, Any]:
    """A policy as it is, or the one that a result holds."""
    if not isinstance(given, Result):
        return given
    if given.policy is None:
        raise InputError(f"policy: the result holds none, as its status is {given.status}")
    return given.policy


def verify(result: Result) -> Result:
    """The result with the findings of a simulation in `details["verification"]` and in a note.

    The simulation must give the objective, less what an extension adds, keep every stock from going
    negative, and account for every unit. If not, the status becomes `unknown`, with a warning.

    >>> import perishlot
    >>> policy = {"cycle_time": "120 days", "deliveries": [3, 4, 5, 6, 6]}
    >>> result = verify(perishlot.evaluate(perishlot.load("wong-s1"), policy))
    >>> result.details["verification"]["agrees"]
    True
    """
    if not isinstance(result, Result):
        raise InputError(f"expected a result, such as perishlot.solve returns; got {result!r:.60}")
    if result.policy is None or result.objective is None:
        return _report(result, None, "Not verified: there is no plan to simulate.")
    try:
        played = simulate(result.instance, result.policy)
    except PerishlotError as error:
        if result.feasible and isinstance(error, InputError):
            return _refuted(result, [str(error).removeprefix("policy: ")], {})
        note = f"Not verified: {str(error).removeprefix('policy: ')}."
        if result.feasible:
            warnings.warn(note, PerishlotWarning, stacklevel=2)
        return _report(result, None, note)

    stated = result.details.get(OWN_OBJECTIVE, result.objective)
    # A profit may be the small difference of large sums, and is no more accurate than they are.
    turnover = sum(abs(amount) for party in result.costs.values() for amount in party.values())
    difference = abs(played.objective - stated) / (max(abs(stated), turnover) or 1.0)
    figures = {
        "objective": played.objective,
        "difference": difference,
        "produced": played.produced,
        "sold": played.sold,
        "deteriorated": played.deteriorated,
        "lowest_stock": min((each.levels.min() for each in played.stocks.values()), default=0.0),
    }
    faults = physical_faults(played)
    if difference > _TOLERANCE:
        faults.insert(0, f"it gives an objective of {played.objective:.9g}, not {stated:.9g}")
    if faults:
        return _refuted(result, faults, figures)
    scope = f", without {added_terms(result)}," if OWN_OBJECTIVE in result.details else ""
    note = (
        f"Verified by simulation: the objective{scope} agrees to {max(difference, 1e-15):.0e}, "
        "no stock goes negative, and produced = sold + deteriorated."
    )
    return _report(result, True, note, figures)


def added_terms(result: Result) -> str:
    """What the objective holds beyond the model's own."""
    invested = "investment" in result.details
    return "the investment and any added terms" if invested else "the extension's terms"


def physical_faults(played: Simulation) -> list[str]:
    """A phrase for each stock that goes negative, and one if units appear or vanish."""
    peak = max((trace.levels.max() for trace in played.stocks.values()), default=0.0)
    # Where no stock ever builds up, it is the rounding of what passes through that shows.
    allowed = max(_TOLERANCE * peak, 1e-12 * played.produced)
    faults = [
        f"the stock of {name} falls to {trace.levels.min():.6g}"
        for name, trace in played.stocks.items()
        if not trace.levels.min() >= -allowed
    ]
    used = played.sold + played.deteriorated
    if not math.isclose(played.produced, used, rel_tol=_TOLERANCE):
        faults.append(f"{played.produced:.9g} units are produced, but {used:.9g} sold or lost")
    return faults


def _refuted(result: Result, faults: list[str], figures: Mapping[str, float]) -> Result:
    note = f"VERIFICATION FAILED. The simulation contradicts this result: {'; '.join(faults[:5])}."
    warnings.warn(note, PerishlotWarning, stacklevel=3)
    return _report(replace(result, status="unknown", bound=None, gap=None), False, note, figures)


def _report(
    result: Result, agrees: bool | None, note: str, figures: Mapping[str, float] | None = None
) -> Result:
    findings = to_plain({"agrees": agrees, **(figures or {}), "summary": note})
    earlier = result.details.get("verification", {}).get("summary")
    return replace(
        result,
        details={**result.details, "verification": findings},
        notes=(*(each for each in result.notes if each != earlier), note),
    )
