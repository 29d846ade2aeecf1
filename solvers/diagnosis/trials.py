"""Small solves of variants of an infeasible problem, all within its deadline."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from perishlot.base.errors import NotApplicableError
from perishlot.formulations.common.formulation import Expression, Model
from perishlot.formulations.common.instance import Instance, Policy
from perishlot.formulations.common.limits import Limit
from perishlot.solvers.auto import AUTO_METHOD
from perishlot.solvers.checking.assessment import Assessment
from perishlot.solvers.deadline import Deadline, building_by
from perishlot.solvers.diagnosis.conditions import Addition, Condition, transplant, with_only
from perishlot.solvers.problem import Problem
from perishlot.solvers.registry import methods_for
from perishlot.solvers.running import run_method

Aim = Callable[[Model, Callable[[Expression], Expression]], None]
"""Gives a model a new objective, with the means to copy an expression of the extension to it."""

# An explanation that takes longer than this is not worth the wait.
_MOST_SECONDS = 20.0
_ANY_POLICY = 0.5
_GOOD_POLICY = 1e-3
_REMEMBERED = 4


class Trial(NamedTuple):
    """A feasible policy, or a proof of none, or neither."""

    found: Assessment | None = None
    infeasible: bool = False
    optimal: bool = False


class Trials:
    def __init__(self, problem: Problem[Any]) -> None:
        self.instance: Instance = problem.instance
        self.deadline = Deadline(min(problem.deadline.remaining, _MOST_SECONDS))
        self._problem = problem
        self._policies: list[Policy] = []

    def meet(
        self,
        conditions: Sequence[Condition],
        *,
        instance: Instance | None = None,
        quickly: bool = False,
    ) -> Trial:
        """Seek any policy that meets the conditions; `quickly` does without the back ends."""
        if self.deadline.passed:
            return Trial()
        problem = self._variant(instance or self.instance, conditions, _ANY_POLICY)
        earlier = self._policies[-_REMEMBERED:] if instance is None else []
        for policy in (problem.formulation.start(problem.instance), *earlier):
            problem.offer(policy)
        trial = Trial(problem.best) if problem.best else self._solve(problem, quickly)
        if trial.found and instance is None and trial.found.policy not in earlier:
            self._policies.append(trial.found.policy)
        return trial

    def optimise(
        self, conditions: Sequence[Condition], aim: Aim | None, start: Policy, gap: float
    ) -> Trial:
        """Optimise the model's own objective, or the one that `aim` gives it."""
        if self.deadline.passed:
            return Trial()
        problem = self._variant(self.instance, conditions, gap, aim)
        problem.offer(start)
        return self._solve(problem, quickly=False)

    def best_policy(self, instance: Instance) -> Policy | None:
        """A good policy for another instance of the model, within that instance's own limits."""
        problem = self._variant(instance, instance.stated_limits(), _GOOD_POLICY)
        found = None if self.deadline.passed else self._solve(problem, quickly=False).found
        return found.policy if found else None

    def _variant(
        self,
        instance: Instance,
        conditions: Sequence[Condition],
        gap: float,
        aim: Aim | None = None,
    ) -> Problem[Any]:
        self._problem.report("explaining the infeasibility")
        variant = with_only(instance, [each for each in conditions if isinstance(each, Limit)])
        additions = [each for each in conditions if isinstance(each, Addition)]
        extension = None
        if additions or aim:
            from perishlot.solvers.extension.building import admitted, build_model

            with building_by(self.deadline):
                model = build_model(variant)
                original = self._problem.extension
                copy = transplant(model, additions, original.edits.defined if original else [])
                if aim:
                    aim(model, copy)
                extension = admitted(model)
        # No one trial may use up the time of those that follow.
        share = Deadline(self.deadline.remaining / 3)
        return Problem(variant, extension=extension, deadline=share, gap=gap)

    def _solve(self, problem: Problem[Any], quickly: bool) -> Trial:
        methods = methods_for(self.instance.model, "exact") if quickly else [AUTO_METHOD]
        try:
            outcome = run_method(methods[0], problem) if methods else None
        except NotApplicableError:
            outcome = None
        if outcome and outcome.policy is not None:
            problem.offer(outcome.policy)
        if problem.best is None:
            return Trial(infeasible=bool(outcome and outcome.infeasible))
        return Trial(problem.best, optimal=bool(outcome and problem.proves(outcome.bound)))
