"""Making and improving plans, without the tree."""

import numpy as np
import pyomo.environ as pyo
import pytest

import perishlot
from benchmarks.daily_chains import random_shops
from perishlot.formulations.daily_production.decisions import Decisions
from perishlot.formulations.daily_production.policies import start
from perishlot.formulations.daily_production.rules import Rules
from perishlot.solvers.daily.fix_and_optimise import PlanPool
from perishlot.solvers.daily.incumbent import Incumbent
from perishlot.solvers.daily.parameters import DailyParameters
from perishlot.solvers.daily.problem import DailyProblem
from perishlot.solvers.daily.relaxation import Relaxation
from perishlot.solvers.daily.search import DailySearch
from perishlot.solvers.daily.surrogates import sample_of
from perishlot.solvers.daily.volume import Volume
from perishlot.solvers.daily_policies import decisions_of
from perishlot.solvers.deadline import Deadline
from tests.solvers.daily.samples import by_tree

FOREVER = Deadline(None)
UNHURRIED = DailyParameters(milp_seconds=(60, 60), longest_seconds=60)


def checked_cost(instance, plan):
    result = perishlot.evaluate(instance, decisions_of(plan).policy())
    assert result.feasible
    assert result.objective == pytest.approx(plan.cost)
    return plan.cost


@pytest.mark.parametrize(
    "changes",
    [
        {"products.*.opening_stock": 300},
        {"products.*.case_size": 6, "limits.max_load": 400},
        {"limits.max_day_deliveries": 20, "limits.max_deterioration_share": 0.04},
    ],
    ids=["stock", "cases", "docks"],
)
def test_many_buyers_are_planned_from_a_sample_and_in_blocks(changes):
    shops = random_shops(30, 2, 7).with_values(changes)
    problem = DailyProblem(
        Rules(shops),
        DailyParameters(block_sales=150, sample_sales=100, least_sample=5, few_paths=0),
    )
    assert len(sample_of(problem).model.instance.buyers) == 7
    search = DailySearch(best := Incumbent(problem, FOREVER, 0.12))
    search.run()
    assert search.bound <= checked_cost(shops, best.plan) <= search.bound / 0.88


def daily_deliveries(shops):
    problem = DailyProblem(Rules(shops), UNHURRIED)
    daily = problem.domain.fixed(problem.model.set_up.places, 1)
    settled = Volume(Relaxation(problem)).moved_to(daily, as_leaf=True).ascend(FOREVER)
    best = Incumbent(problem, FOREVER, 1e-6)
    best.start_from(Decisions.of(start(shops)), settled)
    return best, settled, best.plan


def test_the_pool_moves_many_buyers_at_once():
    shops = random_shops(8, 2, 5).with_values({"products.*.case_size": 6})
    _, settled, plan = daily_deliveries(shops)
    pool = PlanPool(settled, np.ones(8, dtype=bool), np.random.default_rng(0))
    better = pool.improved(plan, FOREVER)
    assert checked_cost(shops, better) < 0.9 * checked_cost(shops, plan)
    assert (better.delivered != plan.delivered).any(axis=1).sum() > 4


def test_a_start_that_breaks_a_rule_is_repaired():
    shops = random_shops(6, 2, 5).with_values({"limits.max_day_deliveries": 3})
    best, _, plan = daily_deliveries(shops)
    assert plan.penalty
    for _ in range(4):
        best.improve()
    assert checked_cost(shops, best.plan) < plan.cost


def least_lot(m):
    m.ordered = pyo.Var(lots := m.lots.index_set(), within=pyo.Binary)
    m.most = pyo.Constraint(lots, rule=lambda m, *k: m.lots[k] <= 5000 * m.ordered[k])
    m.least = pyo.Constraint(lots, rule=lambda m, *k: m.lots[k] >= 100 * m.ordered[k])


def small_order_fee(m):
    m.small = pyo.Var(trips := m.load.index_set(), within=pyo.Binary)
    m.rule = pyo.Constraint(
        trips, rule=lambda m, *k: m.load[k] >= 400 * (m.delivered[k] - m.small[k])
    )
    m.objective.expr += 5 * sum(m.small.values())


@pytest.mark.parametrize("extend", [least_lot, small_order_fee])
def test_the_buyers_own_integers_are_rounded_with_their_cases(extend, monkeypatch):
    by_tree(monkeypatch)
    shops = random_shops(6, 2, 6).with_values({"products.*.case_size": 6})
    result = perishlot.solve(shops, "exact", extend=extend, gap=0.9)
    assert (result.status, result.details["nodes"]) == ("optimal", 0)


def test_set_ups_of_many_products_are_moved_a_few_at_a_time():
    shops = random_shops(1, 5, 8).with_values({"buyers.*.transit_time": 0})
    optimum = perishlot.solve(shops, time_limit=None).objective
    best, settled, plan = daily_deliveries(shops)
    root = Volume(settled.relaxation).ascend(FOREVER, rounds=4)
    for _ in range(12):
        best.improve(root)
    assert plan.cost > 1.2 * optimum
    assert checked_cost(shops, best.plan) < 1.02 * optimum
