"""The assessment of one policy: its exact objective, and every limit and constraint checked."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from perishlot.formulations.common.evaluation import Evaluation, check_stated_limits
from perishlot.formulations.common.instance import Instance, Policy
from perishlot.formulations.common.limits import LimitCheck
from perishlot.formulations.registry import formulation_of


@dataclass(frozen=True)
class Assessment:
    policy: Policy
    evaluation: Evaluation
    objective: float
    """The evaluator's, plus whatever an extension adds. Not finite if the policy cannot be run."""
    checks: Sequence[LimitCheck]
    variables: Mapping[str, float] = field(default_factory=dict)
    """The values of an extension's own variables, by name."""

    @property
    def broken(self) -> list[LimitCheck]:
        return [check for check in self.checks if not check.met]

    @property
    def feasible(self) -> bool:
        return math.isfinite(self.objective) and not self.broken


def assess(instance: Instance, policy: Policy) -> Assessment:
    """Price an accepted policy, and check it against the instance."""
    # An extreme policy may overflow; its objective is then not finite, and the result says so.
    with np.errstate(all="ignore"):
        evaluation = formulation_of(instance).evaluate(instance, policy)
        checks = [*evaluation.checks, *check_stated_limits(instance, evaluation)]
    return Assessment(policy, evaluation, float(evaluation.objective), checks)
