"""What the tests of the exact searches share."""

import numpy as np

import perishlot
from perishlot.solvers.problem import Problem
from perishlot.solvers.solve import solve_problem
from tests.formulations.sampling import samples_of

CALENDARS = ["days", "continuous"]


def exact(instance, **options):
    """The search alone, with no diagnosis of an infeasible instance."""
    return solve_problem(Problem(instance, **options), "exact")


def assert_no_policy_beats_the_bound(instance, quantities, rng):
    """With no limits, and then with limits on three of `quantities`."""
    best = exact(instance)
    policies = [samples_of(instance.model).random_policy(instance, rng) for _ in range(12)]
    results = (perishlot.evaluate(instance, each) for each in policies)
    witness = min(results, key=lambda result: result.objective)
    assert best.status == "optimal"
    assert best.bound <= witness.objective

    # Limits that the witness just meets, each on the side that cuts off the free optimum.
    settings, first_row = {}, f"{instance.member_field}.{instance.member_names[0]}"
    for quantity in rng.choice(quantities, 3, replace=False):
        met, free = (np.ravel(each.quantities[quantity.name])[0] for each in (witness, best))
        owner = first_row if quantity.per_member else "limits"
        settings[f"{owner}.{'max' if met <= free else 'min'}_{quantity.name}"] = float(met)
    limited = exact(instance.with_values(settings))
    assert limited.status == "optimal"
    assert best.bound <= limited.objective <= witness.objective * (1 + 1e-6)
