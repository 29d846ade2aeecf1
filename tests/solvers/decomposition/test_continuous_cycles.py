"""HiGHS on a continuous calendar."""

import numpy as np
import pyomo.environ as pyo
import pytest

import perishlot
from benchmarks.chains import random_chain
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


@pytest.fixture
def chain():
    return perishlot.load("wong-s1", {"schedule.calendar": "continuous"})


@pytest.mark.parametrize(
    "name",
    [
        "wong-s1 schedule.calendar=continuous limits.max_deterioration_share=0.004",
        "wong-s1 schedule.calendar=continuous schedule.common_deliveries=true",
        "wee-2008 deterioration_rate=0",
        "wee-2008 deterioration_rate=20",
        "wong-7-4",
    ],
)
def test_it_proves_the_references(name):
    result = perishlot.solve(ROWS[name].load(), "highs")
    assert result.status == "optimal"
    assert result.objective == pytest.approx(ROWS[name].objective, rel=1e-6)


@pytest.mark.parametrize("seed", range(16))
def test_it_agrees_with_the_exact_search(seed):
    rng = np.random.default_rng(seed)
    chain = with_random_limits(small_chain(rng, "continuous"), rng)
    exact, highs = perishlot.solve(chain, "exact"), perishlot.solve(chain, "highs")
    assert highs.status == exact.status
    if exact.feasible:
        assert highs.bound <= exact.objective * (1 + 1e-7)
        assert highs.objective <= exact.objective * (1 + 1e-6)


@pytest.mark.parametrize("method", ["highs", "auto"])
@pytest.mark.parametrize("seed", range(20, 28))
def test_no_listed_policy_beats_its_bound_under_a_shared_truck(seed, method):
    rng = np.random.default_rng(seed)
    chain = small_chain(rng, "continuous")
    chain = with_random_limits(chain, rng, WHOLE_CHAIN + PER_BUYER + BEYOND_EXACT)
    assessments = feasible_policies(chain)
    loads = [assessment.evaluation.quantities["lot_size"][:2].sum() for assessment in assessments]
    truck = float(np.quantile(loads or [1], 0.25)) * 1.001

    def extend(model):
        model.truck = pyo.Constraint(expr=model.lot_size["B1"] + model.lot_size["B2"] <= truck)

    result = perishlot.solve(chain, method, extend=extend)
    costs = [each.objective for each, load in zip(assessments, loads, strict=True) if load <= truck]
    assert result.status in (("optimal",) if costs else ("optimal", "infeasible"))
    assert all(result.bound <= cost * (1 + 1e-7) for cost in costs)


def test_it_agrees_with_scip_on_added_variables_and_objective_terms(chain):
    def pay_for_trucks(model):
        model.trucks = pyo.Var(domain=pyo.NonNegativeIntegers, bounds=(0, 50))
        model.fits = pyo.Constraint(expr=sum(model.lot_size.values()) <= 2000 * model.trucks)
        model.objective.expr += 900 * model.trucks + 0.1 * model.batch_size

    highs, scip = (perishlot.solve(chain, m, extend=pay_for_trucks) for m in ("highs", "scip"))
    assert highs.status == scip.status == "optimal"
    assert highs.objective == pytest.approx(scip.objective, rel=1e-6)
    assert highs.variables == scip.variables


def test_it_meets_an_equation_that_only_one_cycle_time_solves(chain):
    def full_truck(model):
        model.full = pyo.Constraint(expr=model.lot_size["B1"] + model.lot_size["B2"] == 2000)

    few = chain.with_values({"schedule.max_deliveries": 8})
    result = perishlot.solve(few, "highs", extend=full_truck)
    assert result.status == "optimal"
    assert sum(result.quantities["lot_size"][:2]) == pytest.approx(2000, rel=1e-7)


def test_auto_proves_a_binding_limit_beyond_the_exact_search_for_many_buyers():
    chain = random_chain(60, 0, "continuous")
    most = 0.8 * perishlot.solve(chain).quantities["delivery_rate"]
    result = perishlot.solve(chain.with_values({"limits.max_delivery_rate": most}))
    assert (result.status, result.solver) == ("optimal", "highs")


def test_it_follows_a_wave(chain):
    def wavy(model):
        model.objective.expr += 500 * pyo.sin(40 * model.cycle_time)

    result, cycles = perishlot.solve(chain, "highs", extend=wavy), np.linspace(0.08, 0.2, 25)
    held = [{f"limits.{side}_cycle_time": each for side in ("min", "max")} for each in cycles]
    costs = [perishlot.solve(chain.with_values(each)).objective for each in held]
    assert result.status == "optimal"
    assert 0 <= min(costs + 500 * np.sin(40 * cycles)) - result.bound < 5


def test_a_count_at_which_a_constraint_is_undefined_is_barred():
    chain = perishlot.load("wee-2008", {"schedule.max_deliveries": 12})

    def undefined_at_first(model):
        model.root = pyo.Constraint(expr=pyo.sqrt(model.deliveries["B1"] - 9.5) >= 0.5)

    result = perishlot.solve(chain, "highs", extend=undefined_at_first)
    assert result.status == "optimal"
    assert result.policy.deliveries == (10,)
