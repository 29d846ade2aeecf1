import numpy as np
import pyomo.environ as pyo
import pytest

import perishlot
from tests.formulations.three_echelon.samples import random_instance
from tests.solvers.exact.searching import exact


def chain(values=None):
    return perishlot.load("singh-1", {"schedule.max_deliveries": 40, **(values or {})})


def every_count(instance):
    counts = range(1, instance.schedule.max_deliveries + 1)
    results = (perishlot.evaluate(instance, {"deliveries": count}) for count in counts)
    return [result for result in results if result.feasible]


@pytest.mark.parametrize("seed", range(5))
def test_scip_proves_the_same_optimum(seed):
    instance = random_instance(np.random.default_rng(seed))
    own, scip = (perishlot.solve(instance, method) for method in ("exact", "scip"))
    assert (own.status, scip.status) == ("optimal", "optimal")
    assert scip.objective == pytest.approx(own.objective, rel=1e-6)


@pytest.mark.parametrize(
    "values",
    [
        {"limits.max_deterioration_share": 0.47},
        {"limits.min_fill_rate": 0.8315},
        {"retailer.ordering_cost": 5000},
    ],
    ids=str,
)
def test_the_optimum_is_the_best_of_every_feasible_count(values):
    instance = chain(values)
    result = perishlot.solve(instance)
    assert result.status == "optimal"
    assert result.policy == min(every_count(instance), key=lambda each: each.objective).policy
    assert result.policy.deliveries != 22


def test_an_added_constraint_and_cost_are_honoured():
    def truck(model):
        model.truck = pyo.Constraint(expr=model.largest_lot <= 12)
        model.objective.expr += 20 * model.deliveries

    result = perishlot.solve(chain(), "exact", extend=truck)
    fitting = [each for each in every_count(chain()) if each.quantities["largest_lot"] <= 12]
    best = min(each.objective + 20 * each.policy.deliveries for each in fitting)
    assert (result.status, result.objective) == ("optimal", pytest.approx(best))


@pytest.mark.parametrize(
    "values", [{"manufacturer.production_multiple": 1}, {"limits.max_deterioration_share": 0.1}]
)
def test_infeasibility_is_proven(values):
    assert exact(chain(values)).status == "infeasible"


def test_overflow_is_not_called_infeasible():
    result = perishlot.solve(chain({"raw_material.deterioration_rate": 100}))
    assert result.status == "unknown"
    assert "too large for floating point" in " ".join(result.notes)


def test_a_search_that_is_cut_short_claims_no_proof():
    result = perishlot.solve(chain({"manufacturer.production_multiple": 9}), time_limit=1e-9)
    assert (result.status, result.policy.deliveries) == ("feasible", 1)
    assert result.bound == pytest.approx((100 + 90 + 50) / 20)


@pytest.mark.parametrize(
    ("values", "phrase"),
    [
        ({"retailer.ordering_cost": 0}, "sits on schedule.max_deliveries (40)"),
        ({"retailer.ordering_cost": 1e6, "manufacturer.production_multiple": 9}, "one delivery"),
    ],
)
def test_a_degenerate_optimum_is_described(values, phrase):
    assert phrase in " ".join(perishlot.solve(chain(values)).notes)
