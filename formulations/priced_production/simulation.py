"""One cycle of priced production, played through from its stock and cash equations."""

import math

import numpy as np
from scipy.optimize import brentq

from perishlot.base.fields import span
from perishlot.formulations.common.instance import Floats
from perishlot.formulations.common.simulation import Simulation, Trace, integrate
from perishlot.formulations.priced_production.instance import Policy, PricedProduction


def simulate(instance: PricedProduction, policy: Policy) -> Simulation:
    """Integrate the four phases in turn. The line stops so that stock lasts just as planned."""
    cycle = _Cycle(instance, span(instance.price)[1] if policy.price is None else policy.price)
    rate, stock_out = instance.production_rate, policy.stock_time
    if math.isinf(rate):
        cycle.buy(cycle.left_at(0.0, 0.0, stock_out, 0.0))
    else:

        def left_over(stop: float) -> float:
            return cycle.left_at(stock_out, cycle.left_at(stop, 0.0, 0.0, rate), stop, 0.0)

        has_slack = stock_out > 0 and left_over(stock_out) > 0
        stop = brentq(left_over, 0, stock_out, xtol=1e-300, rtol=1e-13) if has_slack else stock_out
        cycle.sell_from_stock(stop, rate)
    cycle.sell_from_stock(stock_out, 0.0)
    cycle.run_short(policy.idle_shortage_time, 0.0)

    cycle.cash -= instance.setup_cost * cycle.discount(cycle.now)
    if math.isinf(rate):
        cycle.cash += cycle.backlog * cycle.balance_due * cycle.discount(cycle.now)
        cycle.sold += cycle.backlog
        cycle.buy(cycle.backlog)
    elif cycle.backlog > 0:
        cycle.run_short(cycle.backlog / (rate - cycle.waiting), rate)

    # A present value in every cycle is worth as much as this steady stream; the first set-up, at
    # time 0, is the one payment that no cycle repeats.
    steady = integrate(lambda time, _: [cycle.discount(time)], [0.0], 0.0, cycle.now)[1][0, -1]
    return Simulation(
        objective=float(cycle.cash / steady - instance.discount_rate * instance.setup_cost),
        stocks={"firm": Trace(np.array(cycle.times), np.array(cycle.levels))},
        produced=cycle.produced / cycle.now,
        sold=cycle.sold / cycle.now,
        deteriorated=cycle.deteriorated / cycle.now,
    )


class _Cycle:
    """The firm's stock, backlog, totals and discounted cash as the cycle goes on."""

    def __init__(self, firm: PricedProduction, price: float) -> None:
        self.firm, self.price = firm, price
        self.demand = max(firm.demand_intercept - firm.demand_slope * price, 0.0)
        self.waiting = firm.backlog_share * self.demand
        self.balance_due = price - firm.deposit - firm.backlog_discount
        self.now = self.stock = self.backlog = self.cash = 0.0
        self.produced = self.sold = self.deteriorated = 0.0
        self.times, self.levels = [0.0], [0.0]
        # With stock the clock is t^(1/power), on which the rate of deterioration is finite at 0.
        self._power = 1.0 if firm.deterioration_shape == 1 else max(2, 4 / firm.deterioration_shape)

    def discount(self, time: float) -> float:
        return math.exp(-self.firm.discount_rate * time)

    def left_at(self, time: float, stock: float, since: float, rate: float) -> float:
        """The level at `time`, earlier or later, of a stock that is fed at `rate`."""

        def slope(clock: float, state: Floats) -> list[float]:
            _, pace, decay = self._read_clock(clock)
            return [(rate - self.demand) * pace - decay * state[0]]

        return float(integrate(slope, [stock], *self._clocks(since, time), samples=2)[1][0, -1])

    def buy(self, units: float) -> None:
        """Have units made at once. They go to the backlog first."""
        self.cash -= self.firm.unit_cost * units * self.discount(self.now)
        self.produced += units
        self.stock, self.backlog = units - self.backlog, 0.0
        self.times.append(self.now)
        self.levels.append(self.stock)

    def sell_from_stock(self, until: float, rate: float) -> None:
        firm = self.firm

        def slope(clock: float, state: Floats) -> list[float]:
            time, pace, decay = self._read_clock(clock)
            spoilt = decay * state[0]
            cash = self.price * self.demand - firm.unit_cost * rate - firm.holding_cost * state[0]
            return [
                (rate - self.demand) * pace - spoilt,
                spoilt,
                (cash * pace - firm.disposal_cost * spoilt) * self.discount(time - self.now),
            ]

        first = [self.stock, 0.0, 0.0]
        clocks, states = integrate(slope, first, *self._clocks(self.now, until), samples=65)
        self.stock, spoilt, cash = states[:, -1].tolist()
        self.times += (clocks**self._power).clip(self.now, until).tolist()
        self.levels += states[0].tolist()
        self.cash += cash * self.discount(self.now)
        self.deteriorated += spoilt
        self.produced += rate * (until - self.now)
        self.sold += self.demand * (until - self.now)
        self.now = until

    def run_short(self, duration: float, rate: float) -> None:
        """While the line runs, it serves new customers at the full price and then the backlog."""
        firm, waiting = self.firm, self.waiting
        if rate:
            takings = self.price * waiting + self.balance_due * (rate - waiting)
            change = waiting - rate
        else:
            takings, change = firm.deposit * waiting, waiting
        outlay = firm.unit_cost * rate + firm.lost_sale_cost * (self.demand - waiting)

        def slope(time: float, state: Floats) -> list[float]:
            return [
                change,
                (takings - outlay - firm.backlog_cost * state[0]) * self.discount(time - self.now),
            ]

        _, states = integrate(slope, [self.backlog, 0.0], self.now, self.now + duration)
        self.backlog, cash = states[:, -1].tolist()
        self.cash += cash * self.discount(self.now)
        self.produced += rate * duration
        self.sold += rate * duration
        self.now += duration
        self.times.append(self.now)
        self.levels.append(self.stock)

    def _clocks(self, start: float, end: float) -> tuple[float, float]:
        return start ** (1 / self._power), end ** (1 / self._power)

    def _read_clock(self, clock: float) -> tuple[float, float, float]:
        """The time; and per tick of the clock, the time that passes and the share that spoils."""
        clock, power = max(clock, 0.0), self._power
        exponent = power * self.firm.deterioration_shape
        decay = self.firm.deterioration_scale * exponent * clock ** (exponent - 1)
        return clock**power, power * clock ** (power - 1), decay
