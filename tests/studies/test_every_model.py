"""The studies assume nothing about a model."""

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
