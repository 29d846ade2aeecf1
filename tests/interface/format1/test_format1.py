"""Files of format 1 open for ever. These are frozen: add to them, but never change one."""

import json
from pathlib import Path

import jsonschema
import pytest

import perishlot
from perishlot.formulations.registry import BUNDLED_MODELS
from perishlot.solvers.result import to_plain

FOLDER = Path(__file__).parent


def saved(name):
    return json.loads((FOLDER / name).read_bytes())


def as_far_as(old, new):
    """`new`, without the keys that have been added since `old` was saved."""
    if isinstance(old, dict) and isinstance(new, dict):
        return {key: as_far_as(old[key], new[key]) for key in old if key in new}
    if isinstance(old, list) and isinstance(new, list):
        return [as_far_as(*pair) for pair in zip(old, new, strict=True)]
    return new


@pytest.mark.parametrize("suffix", ["toml", "json"])
@pytest.mark.parametrize("model", BUNDLED_MODELS)
def test_an_instance_opens_whole(model, suffix):
    old = saved(f"{model}.json")
    assert as_far_as(old, to_plain(perishlot.load(FOLDER / f"{model}.{suffix}").to_dict())) == old


@pytest.mark.parametrize("model", BUNDLED_MODELS)
def test_an_instance_meets_the_schema(model):
    assert jsonschema.Draft202012Validator(perishlot.schema(model)).is_valid(saved(f"{model}.json"))


def test_an_instance_that_names_a_table_opens():
    (buyer,) = perishlot.load(FOLDER / "with-table.toml").buyers
    assert (buyer.name, buyer.demand_rate, buyer.holding_cost) == ("B1", 10_000, 1.125)


@pytest.mark.parametrize("name", [*BUNDLED_MODELS, "infeasible"])
def test_a_result_opens_whole(name):
    old = saved(f"{name}.result.json")
    assert as_far_as(old, perishlot.load_result(FOLDER / f"{name}.result.json").to_dict()) == old


@pytest.mark.parametrize("model", BUNDLED_MODELS)
def test_a_saved_policy_still_means_the_same(model):
    result = perishlot.load_result(FOLDER / f"{model}.result.json")
    again = perishlot.evaluate(result.instance, result)
    assert again.feasible
    assert again.objective == pytest.approx(result.objective, rel=1e-9)
