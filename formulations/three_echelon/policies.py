"""A first policy for solvers."""

import math

import numpy as np

from perishlot.formulations.three_echelon.evaluation import evaluate
from perishlot.formulations.three_echelon.instance import Policy, ThreeEchelon


def start(instance: ThreeEchelon) -> Policy:
    """The cheapest of a few counts that the line can supply; the most frequent if there is none."""
    counts = np.geomspace(instance.schedule.max_deliveries, 1, 10).round().astype(int).tolist()

    def cost(policy: Policy) -> float:
        with np.errstate(all="ignore"):
            objective = evaluate(instance, policy).objective
        return objective if math.isfinite(objective) else math.inf

    return min((Policy(deliveries=count) for count in dict.fromkeys(counts)), key=cost)
