"""One way of planning, followed through the period day by day."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from perishlot.formulations.common.instance import Flags, Floats
from perishlot.formulations.daily_production.decisions import Decisions, age_entries
from perishlot.formulations.daily_production.network import Network
from perishlot.studies.replay.dispatch import Dispatcher, Outlook
from perishlot.studies.replay.periods import stocked
from perishlot.studies.replay.planning import Brief, plan_for
from perishlot.studies.replay.rationing import Rations
from perishlot.studies.replay.setup import Setup
from perishlot.studies.replay.spare_day import choose_spared, with_spare_day
from perishlot.studies.replay.steering import Steering
from perishlot.studies.replay.stocks import Moves, Stocks

_DAYS_TO_REVIEW = 56


class Run(NamedTuple):
    decisions: Decisions
    factors: Floats
    """The safety factor by product and day."""


def run(setup: Setup, leaves: Flags | None, tell: Callable[[int], object] = id) -> Run:
    """`leaves` are the only days of leaving, by buyer. `tell` hears of each day that is done."""
    period, sales = setup.period(), setup.sales()
    n, rations = Network.of(period), Rations(period)
    stocks, steering = Stocks.opening(n), Steering(setup.fill_rate, len(n.unit_cost))
    done, factors = list[Moves](), np.zeros_like(n.setup_cost)
    review_on, planned_on, planned_for = 0, 0, np.zeros(len(sales), dtype=bool)
    for day in range(setup.days):
        expected = setup.forecast(day, setup.plan_days)
        usual, spread = (n.by_product(each[:, :7].mean(axis=1)) for each in expected)
        factors[:, day] = steering.factors(usual, spread, setup.days - day)
        factor, selling = factors[n.product, day], expected.mean.sum(axis=1) > 0
        # A shop that opens, or opens again, does not wait for the next plan.
        if day % setup.every == 0 or (selling & ~planned_for).any():
            model = stocked(setup.planning_model(day, expected, factor), stocks)
            days = None if leaves is None else leaves[:, day : day + model.horizon.days]
            is_certain = not expected.spread.any()
            may_lose = 1 - setup.fill_rate if is_certain else setup.may_lose
            brief = Brief(may_lose, setup.time_limit, is_certain)
            plan_of = partial(plan_for, days=days, brief=brief)
            if day >= review_on:
                spared, plan = choose_spared(model, plan_of, expected, factor, setup.may_lose)
                # The first plan starts from other stock than any later one.
                review_on = day + (_DAYS_TO_REVIEW if day else setup.every)
            else:
                plan = plan_of(with_spare_day(model, spared))
            dispatcher = Dispatcher(n, rations, plan, stocks)
            planned_on, planned_for = day, selling
        ahead = slice(planned_on + model.horizon.days - day)
        outlook = Outlook(expected.mean[:, ahead], factor[:, None] * expected.spread[:, ahead])
        done.append(dispatcher.decide(day - planned_on, stocks, outlook))

        # Only now are the day's sales seen.
        stocks, short = stocks.after(n, done[-1], sales[:, day])
        avoidable = np.maximum(short - plan.short[:, day - planned_on], 0) * selling
        steering.observe(*map(n.by_product, (sales[:, day], short, avoidable)))
        tell(day + 1)
    made, shipped, write_offs, vendor_write_offs = (
        np.stack(x, axis=1) for x in zip(*done, strict=True)
    )
    lots = shipped.sum(axis=2)
    return Run(Decisions(made, lots, age_entries(shipped), write_offs, vendor_write_offs), factors)
