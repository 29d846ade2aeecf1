import math

import numpy as np
import pytest

import perishlot
from tests.formulations.batch_production.samples import random_instance


def chain(production_rate, deterioration_rate=0.0):
    costs = {"holding_cost": 1, "deterioration_cost": 0}
    return perishlot.BatchProduction(
        deterioration_rate=deterioration_rate,
        vendor={"production_rate": production_rate, "setup_cost": 0, **costs},
        buyers=[{"name": "shop", "demand_rate": 100, "ordering_cost": 0, **costs}],
    )


def levels_at(trace, time):
    return trace.levels[np.isclose(trace.times, time)].tolist()


def test_stocks_follow_the_textbook_saw_tooth():
    stocks = perishlot.simulate(chain(400), {"cycle_time": 1, "deliveries": [2]}).stocks
    assert levels_at(stocks["shop"], 0.5) == pytest.approx([0, 50])
    assert levels_at(stocks["vendor"], 0) == pytest.approx([50, 0])
    assert levels_at(stocks["vendor"], 0.0625) == pytest.approx([25])
    assert levels_at(stocks["vendor"], 0.5) == pytest.approx([50, 0])
    assert levels_at(stocks["vendor"], 0.75) == pytest.approx([0])
    assert levels_at(stocks["vendor"], 1) == pytest.approx([50])


def test_instant_production_makes_the_whole_batch_at_the_start():
    played = perishlot.simulate(chain(math.inf, 2), {"cycle_time": 1, "deliveries": [4]})
    batch = 100 * math.expm1(2) / 2
    assert played.produced == pytest.approx(batch, rel=1e-10)
    assert played.stocks["vendor"].levels[0] == pytest.approx(batch, rel=1e-10)


def test_a_line_that_is_exactly_full_never_stops():
    speed = 100 * math.exp(0.5)
    played = perishlot.simulate(chain(speed, 2), {"cycle_time": 1, "deliveries": [4]})
    assert played.produced == pytest.approx(speed, rel=1e-9)


def test_a_batch_that_outlasts_its_cycle_is_refused():
    with pytest.raises(perishlot.InputError, match="cannot make the batch"):
        perishlot.simulate(chain(150, 2), {"cycle_time": 1, "deliveries": [4]})


def test_too_many_shipments_are_refused():
    with pytest.raises(perishlot.NotApplicableError, match="shipping times"):
        perishlot.simulate(chain(400), {"cycle_time": 1, "deliveries": [10**6]})


def test_a_thousand_buyers():
    rng = np.random.default_rng(0)
    changes = {"deterioration_rate": 0.1, "vendor.production_rate": 2e7, "schedule": {}}
    instance = random_instance(rng, buyers=1000).with_values(changes)
    policy = {"cycle_time": 0.3, "deliveries": rng.integers(1, 100, 1000).tolist()}
    played = perishlot.simulate(instance, policy)
    assert len(played.stocks) == 1001
    assert played.objective == pytest.approx(perishlot.evaluate(instance, policy).objective, 1e-10)
