"""Values from Python: labelled ones, sets, and those of NumPy and pandas."""

from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest

import perishlot
from perishlot import InputError, PerishlotWarning

pytestmark = pytest.mark.filterwarnings("error")

COSTS = ("name", "demand_rate", "ordering_cost", "holding_cost", "deterioration_cost")
SHOP = perishlot.BatchProduction(
    time_unit="day",
    deterioration_rate=0.02,
    schedule={"calendar": "days", "max_cycle_time": 60},
    vendor={"production_rate": 600, "setup_cost": 900, "holding_cost": 0.01}
    | {"deterioration_cost": 1},
    buyers=[
        dict(zip(COSTS, row, strict=True))
        for row in (("A", 100, 40, 0.02, 2), ("B", 35, 55, 0.03, 2))
    ],
)


def priced(deliveries, shop=SHOP):
    return perishlot.evaluate(shop, {"cycle_time": 24, "deliveries": deliveries})


@pytest.mark.parametrize(
    "deliveries",
    [
        pd.Series({"B": 3, "A": 6}),
        pd.Series({"B": 3, "A": 6}, dtype="Int8"),
        {"B": 3, "A": 6},
        pd.Series([6, 3]),
        np.array([6, 3], dtype=np.float32),
    ],
)
def test_labelled_values_go_by_label(deliveries):
    result = priced(deliveries)
    assert result.policy.deliveries == (6, 3)
    assert result.objective == pytest.approx(112.956, abs=5e-4)


def test_numbers_are_labels_only_where_they_are_the_names():
    numbered = SHOP.with_values({"buyers.A.name": "1", "buyers.B.name": "0"})
    assert priced(pd.Series([3, 6]), numbered).policy.deliveries == (6, 3)
    with pytest.warns(PerishlotWarning, match="taken in their order"):
        assert priced(pd.Series([6, 3], index=[1, 0])).policy.deliveries == (6, 3)


@pytest.mark.parametrize(
    ("deliveries", "cause"),
    [
        ({6, 3}, "should be a list, not a set"),
        ({"A": 6}, "has no value for B"),
        ({"A": 6, "C": 3}, "no row is named C"),
        (pd.Series([6, 3, 3], index=["A", "B", "B"]), "more than one value for B"),
        (np.array([True, True]), "not True"),
    ],
)
def test_values_that_fit_no_order_are_refused(deliveries, cause):
    with pytest.raises(InputError, match=f"deliveries.*{cause}"):
        priced(deliveries)


def test_a_policy_on_its_own_cannot_follow_labels():
    with pytest.raises(InputError, match="deliveries: has labels"):
        type(priced([6, 3]).policy)(cycle_time=24, deliveries=pd.Series({"B": 3, "A": 6}))


@pytest.mark.parametrize("kind", [dict, pd.Series])
def test_a_field_of_every_row_is_set_by_label(kind):
    shop = SHOP.with_values({"buyers.*.demand_rate": kind({"B": 1, "A": 2})})
    assert list(shop.column("demand_rate")) == [2, 1]


@pytest.mark.parametrize("value", [True, np.True_, np.array(True), np.timedelta64(2, "ns")])
@pytest.mark.parametrize("key", ["vendor.setup_cost", "vendor.production_rate"])
def test_what_is_no_number_is_refused(key, value):
    with pytest.raises(InputError, match=key):
        SHOP.with_values({key: value})


def test_numpy_numbers_are_taken():
    values = {"setup_cost": np.float32(0.1), "production_rate": np.array([500, 700])}
    vendor = SHOP.with_values({f"vendor.{key}": value for key, value in values.items()}).vendor
    assert (vendor.setup_cost, vendor.production_rate) == (0.1, (500, 700))


@pytest.mark.parametrize(
    "duration",
    [timedelta(days=14), pd.Timedelta("14D"), np.timedelta64(2, "W"), np.timedelta64(336, "h")],
)
def test_a_duration_is_a_time(duration):
    shop = SHOP.with_values({"time_unit": "week", "limits.max_interval": duration})
    assert shop.limits.max_interval == 2


def test_options_take_numpy_numbers_and_durations(tmp_path):
    for limit in (np.float32(3), np.int64(3), timedelta(seconds=3)):
        result = perishlot.solve(SHOP, time_limit=limit, gap=np.float32(1e-4), seed=np.int8(1))
        assert result.status == "optimal"
    study = perishlot.frontier(SHOP, points=np.int64(2), heuristics=(), jobs=np.int64(1))
    assert len(study) == 2
    study = perishlot.sensitivity(SHOP, {"vendor.setup_cost": np.array([800])})
    assert type(study[0]["value"]) in (int, float)


@pytest.mark.parametrize("option", ["time_limit", "gap", "seed"])
@pytest.mark.parametrize("value", [True, np.True_])
def test_an_option_is_no_boolean(option, value):
    with pytest.raises(InputError, match=option):
        perishlot.solve(SHOP, **{option: value})


@pytest.mark.parametrize(
    "start",
    [np.datetime64("2027-03-01"), np.datetime64("2027-03-01", "ns"), pd.Timestamp("2027-03-01")],
)
def test_a_plan_starts_on_any_kind_of_date(start):
    plan = perishlot.dated_plan(priced([6, 3]), start, cycles=np.int64(1))
    assert list(plan) == list(perishlot.dated_plan(priced([6, 3]), datetime(2027, 3, 1)))


@pytest.mark.parametrize("start", [pd.NaT, np.datetime64("NaT", "D")])
def test_a_missing_date_is_refused(start):
    with pytest.raises(InputError, match="start: should be a date"):
        perishlot.dated_plan(priced([6, 3]), start)


@pytest.mark.parametrize("rate", ["2% per day", "2 %/d", "0.02 a day", "2% daily", "14% per week"])
def test_a_rate_may_state_its_period(rate):
    shop = SHOP.with_values({"time_unit": "Weeks", "deterioration_rate": rate})
    assert (shop.time_unit, shop.deterioration_rate) == ("week", pytest.approx(0.14))


def test_a_switch_says_how_it_is_spelt():
    with pytest.raises(InputError, match="common_deliveries: should be true or false, not 'no'"):
        perishlot.load("wong-s1", {"schedule.common_deliveries": "no"})
