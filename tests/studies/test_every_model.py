"""The studies assume nothing about a model."""

from inspect import signature

import pandas as pd
import pytest

import perishlot
from perishlot.studies.parameters import can_scale, real_parameters, scaled, values_at

EXAMPLES = ["wong-s1", "wong-5-4", "wong-7-4", "ghiami-5-1", "ghiami-4-1", "singh-1"]


@pytest.mark.parametrize("example", EXAMPLES)
def test_every_parameter_can_be_moved(example):
    instance = perishlot.load(example)
    keys = [key for key in real_parameters(instance) if can_scale(instance, key)]
    assert len(keys) >= 8
    for key in keys:
        moved = scaled(instance, key, 0.9)
        assert [k for k in keys if values_at(moved, k) != values_at(instance, k)] == [key]


@pytest.mark.parametrize("example", EXAMPLES)
def test_less_waste_has_a_price(example):
    instance = perishlot.load(example)
    free = perishlot.solve(instance, gap=1e-3)
    cut = 0.01 if example == "singh-1" else 0.1  # Most of its waste is beyond any plan's reach.
    limit = (1 - cut) * free.quantities["deterioration_share"]
    [point] = perishlot.frontier(instance, values=limit, heuristics=(), gap=1e-3)
    assert point["value"] <= limit * (1 + 1e-7)
    assert point["cost_per_unit_avoided"] > 0
    assert point["extra_cost"] == pytest.approx(abs(point["objective"] - free.objective))


@pytest.mark.parametrize("example", EXAMPLES)
def test_a_sensitivity_table_and_the_price_of_a_limit_drop_into_a_data_frame(example):
    instance = perishlot.load(example, {"limits.max_deterioration_share": 0.9})
    varied = perishlot.sensitivity(instance, {"limits.max_deterioration_share": 0.8}, gap=1e-2)
    prices = perishlot.limit_prices(instance, "limits.max_deterioration_share", gap=1e-2)
    assert pd.DataFrame(varied)["objective_change"].tolist() == pytest.approx([0], abs=1e-2)
    assert pd.DataFrame(prices)["price_share"].tolist() == pytest.approx([0], abs=1e-2)
    assert "limits.max_deterioration_share" in str(varied)


@pytest.mark.parametrize(
    "name", ["sensitivity", "frontier", "limit_prices", "gains", "production_modes", "batch"]
)
def test_every_study_takes_the_options_of_solve_and_runs_in_parallel(name):
    def defaults(function):
        return {key: each.default for key, each in signature(function).parameters.items()}

    shared = defaults(perishlot.solve) | {"jobs": 1, "executor": None}
    # A start is a plan of one instance, and a fill rate rewrites one instance's demand.
    del shared["instance"], shared["start"], shared["fill_rate"]
    assert shared.items() <= defaults(getattr(perishlot, name)).items()
