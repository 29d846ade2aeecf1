import numpy as np
import pyomo.environ as pyo
import pytest

import perishlot
from tests.formulations.continuous_production.samples import random_instance
from tests.solvers.small_chains import (
    BEYOND_EXACT,
    PER_BUYER,
    WHOLE_CHAIN,
    feasible_policies,
    small_chain,
    with_random_limits,
)
from tests.support import optima

ROWS = {str(row): row for row in optima("batch-production") + optima("shared-line")}


def assert_proves(result, objective):
    assert result.status == "optimal"
    assert result.objective == pytest.approx(objective, rel=1e-6)


@pytest.mark.parametrize("row", [row for row in ROWS.values() if row.load().whole_days], ids=str)
def test_highs_proves_every_whole_day_reference(row):
    assert_proves(perishlot.solve(row.load(), "highs"), row.objective)


@pytest.mark.parametrize(
    "name",
    [
        *(f"wong-s{number}" for number in (1, 2, *range(8, 18))),
        "wong-s1 schedule.calendar=continuous limits.max_deterioration_share=0.004",
        "wong-s1 schedule.calendar=continuous schedule.common_deliveries=true",
        "wee-2008 deterioration_rate=0",
        "wee-2008 deterioration_rate=20",
        "wong-7-4",
        "wong-7-4 schedule.calendar=days",
    ],
)
def test_scip_proves_the_small_references(name):
    assert_proves(perishlot.solve(ROWS[name].load(), "scip", time_limit=300), ROWS[name].objective)


@pytest.mark.parametrize("with_truck", [False, True])
@pytest.mark.parametrize("seed", range(10))
def test_each_agrees_with_brute_force(seed, with_truck):
    rng = np.random.default_rng(seed)
    chain = small_chain(rng, "days")
    chain = with_random_limits(chain, rng, WHOLE_CHAIN + PER_BUYER + BEYOND_EXACT)
    assessments, extend = feasible_policies(chain), None
    if with_truck:
        loads = [
            assessment.evaluation.quantities["lot_size"][:2].sum() for assessment in assessments
        ]
        truck = float(np.quantile(loads or [1], 0.25)) * 1.001
        assessments = [
            assessment for assessment, load in zip(assessments, loads, strict=True) if load <= truck
        ]

        def extend(model):
            model.truck = pyo.Constraint(expr=model.lot_size["B1"] + model.lot_size["B2"] <= truck)

    for method in ("highs", "scip", "auto"):
        result = perishlot.solve(chain, method, extend=extend)
        if assessments:
            assert_proves(result, min(assessment.objective for assessment in assessments))
        else:
            assert result.status == "infeasible"


def test_highs_takes_any_function_of_one_buyer_and_a_product_of_two():
    chain = perishlot.load("wong-s1", {"limits.max_cycle_time": "60 days"})

    def of_one(model):
        model.wear = pyo.Constraint(expr=sum(pyo.sqrt(q) for q in model.lot_size.values()) <= 180)

    def of_two(model):
        model.pair = pyo.Constraint(expr=model.lot_size["B1"] * model.lot_size["B5"] <= 2e6)

    linear = perishlot.solve(chain, "highs", extend=of_one)
    assert_proves(linear, perishlot.solve(chain, "scip", extend=of_one).objective)
    assert np.sqrt(linear.quantities["lot_size"]).sum() <= 180
    paired = perishlot.solve(chain, "highs", extend=of_two)
    assert_proves(paired, perishlot.solve(chain, "scip", extend=of_two).objective)


def test_highs_follows_an_objective_that_rewards_stock():
    chain = small_chain(np.random.default_rng(3), "days").with_values({"deterioration_rate": 5})

    def reward(model):
        model.objective.expr = -model.deterioration_share

    most = max(v.evaluation.quantities["deterioration_share"] for v in feasible_policies(chain))
    assert_proves(perishlot.solve(chain, "highs", extend=reward), -most)


def test_scip_outlives_more_solves_than_it_can_count_threads():
    instance = perishlot.load("wong-3-1")
    assert {perishlot.solve(instance, "scip").status for _ in range(70)} == {"optimal"}


def test_scip_with_its_own_defaults_solves_the_plain_model():
    model = perishlot.build(perishlot.load("wee-2008", {"schedule.calendar": "days"}))
    pyo.SolverFactory("scip_direct").solve(
        model, options={"limits/gap": 1e-6, "display/verblevel": 0}
    )
    assert pyo.value(model.objective) == pytest.approx(2699.8265, rel=1e-6)


@pytest.mark.parametrize("seed", [34, 49, 50, 70, 84])
def test_scip_keeps_the_optimum_where_its_own_reductions_lose_it(seed):
    rng = np.random.default_rng(seed)
    instance = random_instance(rng)
    best = perishlot.solve(instance, "exact")
    if rng.random() < 0.5:
        share = best.quantities["deterioration_share"] * rng.uniform(0.7, 1)
        instance = instance.with_values({"limits.max_deterioration_share": share})
        best = perishlot.solve(instance, "exact")
    assert_proves(perishlot.solve(instance, "scip"), best.objective)


def test_scip_is_not_misled_by_a_start_at_which_the_vendor_holds_nothing():
    rng = np.random.default_rng(229)
    chain = with_random_limits(small_chain(rng, "continuous"), rng)
    assert_proves(perishlot.solve(chain, "scip"), perishlot.solve(chain, "exact").objective)
