"""Ghiami's methods, and the slip behind the tables of his chapter 2."""

import json

import numpy as np
import pytest

import perishlot
from perishlot.data.figures import published_figures
from perishlot.formulations.common.overrides import parse_settings
from perishlot.formulations.two_warehouse.equations import account
from tests.formulations.two_warehouse.samples import random_instance, scan
from tests.support import optima


@pytest.mark.parametrize("optimum", optima("two-warehouse"), ids=str)
def test_grid_and_genetic_agree_and_come_close(optimum):
    grid, genetic = (perishlot.solve(optimum.load(), name) for name in ("grid", "genetic"))
    assert grid.status == genetic.status == "feasible"
    assert grid.policy == genetic.policy
    assert grid.objective == pytest.approx(optimum.objective, rel=0.002)


@pytest.mark.parametrize("method", ["grid", "genetic"])
def test_the_searches_keep_to_stated_limits(method):
    limits = {"limits.max_deterioration_share": 0.03}
    assert perishlot.solve(perishlot.load("ghiami-2-1", limits), method).status == "feasible"


@pytest.mark.parametrize("method", ["grid", "genetic"])
def test_the_searches_refuse_a_warehouse_that_outlasts_the_cycle(method):
    instance = perishlot.load("ghiami-2-1", {"schedule.max_cycle_time": 0.5})
    with pytest.raises(perishlot.NotApplicableError, match="fills the own warehouse"):
        perishlot.solve(instance, method)


def test_a_seed_repeats_the_genetic_algorithm():
    instance = perishlot.load("ghiami-5-1")
    runs = [perishlot.solve(instance, "genetic", seed=seed).details for seed in [*range(5)] * 2]
    assert runs[:5] == runs[5:]
    assert len({run["generations"] for run in runs}) > 1


def test_the_sequential_plan_of_table_5_1():
    result = perishlot.solve(perishlot.load("ghiami-5-1"), "sequential")
    assert -sum(result.costs["retailer"].values()) == pytest.approx(580.73, abs=0.005)
    assert -sum(result.costs["wholesaler"].values()) == pytest.approx(356.6, abs=0.05)


@pytest.mark.parametrize("seed", range(12))
def test_neither_party_can_do_better_alone_than_in_the_sequential_plan(seed):
    instance = random_instance(np.random.default_rng(seed))
    result = perishlot.solve(instance, "sequential")
    paid = {party: sum(costs.values()) for party, costs in result.costs.items()}
    assert result.feasible
    assert paid["retailer"] <= sum(scan(instance).costs["retailer"].values()).min() + 1e-7

    plan = result.policy
    others = account(instance, plan.rented_time, plan.shortage_time, range(1, 366), plan.own_stock)
    fits = others.quantities["cycle_time"] <= instance.cycle_range[1] * (1 + 1e-9)
    assert paid["wholesaler"] == pytest.approx(sum(others.costs["wholesaler"].values())[fits].min())


def cost_with_the_slip(instance, t_r, t_s, k):
    """(2.36), with the price missing from two terms of (2.27)."""
    retailer, own = instance.retailer, instance.own_warehouse
    a, b = own.deterioration_rate, instance.rented_warehouse.deterioration_rate
    displayed = b * retailer.stock_sensitivity * own.capacity * -np.expm1(-a * t_r) / (a * (b - a))
    priced = account(instance, t_r, t_s, k, own.capacity)
    slip = (retailer.unit_price - 1) * (retailer.demand_rate * t_r + displayed)
    return priced.net_cost + slip / priced.quantities["interval"]


def test_the_slip_gives_every_integrated_cost_of_chapter_2():
    figures = [
        each
        for each in published_figures("two-warehouse")
        if each.where.startswith("Table 2")
        and (each.method, each.field) == ("evaluate", "objective")
    ]
    assert len(figures) == 34
    for figure in figures:
        instance = perishlot.load(figure.instance, parse_settings(figure.settings.split()))
        cost = cost_with_the_slip(instance, *json.loads(figure.policy).values())
        assert cost == pytest.approx(float(figure.published), abs=0.51)


@pytest.mark.parametrize(
    ("name", "published"), [("ghiami-2-1", (0, 1.9, 3)), ("ghiami-2-2", (2.0, 2.6, 2))]
)
def test_the_slip_gives_the_published_policies(name, published):
    times = np.arange(51) / 10
    points = [axis.ravel() for axis in np.meshgrid(times, times, np.arange(1, 8))]
    best = cost_with_the_slip(perishlot.load(name), *points).argmin()
    assert tuple(axis[best] for axis in points) == published
