"""The stocks of raw material and of the manufacturer, as Pyomo expressions of the run's length."""

import math

import numpy as np
import pyomo.environ as pyo

from perishlot.formulations.common.formulation import Expression
from perishlot.formulations.cyclic.series import SERIES_RADIUS, phi1
from perishlot.formulations.modelling.notation import Call, is_on_paper
from perishlot.formulations.modelling.series import gauss_rule, growth, phi2
from perishlot.formulations.three_echelon.equations import Deliveries
from perishlot.formulations.three_echelon.instance import ThreeEchelon

_MADE = "made(x, s) = the integral of k d(t) e^(x (t - s)) over t from 0 to T1"


class Production:
    """Integrals of the production rate k d(t) over the run."""

    def __init__(self, instance: ThreeEchelon, ramp_run: Expression, level_run: Expression) -> None:
        b, mu = instance.demand.growth_rate, instance.ramp_end
        self.horizon, self.discount = instance.horizon, instance.discount_rate
        self.first_rate = instance.manufacturer.production_multiple * instance.demand.initial_rate
        # Each piece: its start, its length, its greatest length, and its rate of growth.
        pieces = [(0.0, ramp_run, mu, b), (mu, level_run, self.horizon - mu, 0.0)]
        self.pieces = [piece for piece in pieces if piece[2] > 0]
        self.growth_rate = b

    def units(self, rate: float, at: float = 0.0) -> Expression:
        """The integral of k d(t) e^(rate (t - at))."""
        if is_on_paper():
            return Call("made", rate, at, meaning=_MADE)
        total = 0
        for start, length, longest, own in self.pieces:
            first, slope = self.growth_rate * start + rate * (start - at), own + rate
            if abs(slope) * longest <= SERIES_RADIUS:
                total += math.exp(first) * growth(slope, length, longest)
            else:
                total += (pyo.exp(first + slope * length) - pyo.exp(first)) / slope
        return self.first_rate * total

    def drawn_stock(self, decay: float) -> Expression:
        """The discounted area under a stock from time 0 that production and `decay` use up."""
        spread = decay + self.discount
        if spread * self.horizon > SERIES_RADIUS or (spread and is_on_paper()):
            return (self.units(decay) - self.units(-self.discount)) / spread
        # That quotient cancels here. It is the mean slope of `units` between the two rates.
        rule = gauss_rule(3) if spread else ((0.0, 1.0),)
        return sum(weight * self._moment(node * spread - self.discount) for node, weight in rule)

    def _moment(self, rate: float) -> Expression:
        """The integral of t k d(t) e^(rate t)."""
        total = 0
        for start, length, longest, own in self.pieces:
            slope = own + rate
            grown = growth(slope, length, longest)
            if abs(slope) * longest <= SERIES_RADIUS:
                wedge = length**2 * phi2(slope * length, abs(slope) * longest)
            else:
                wedge = (grown - length) / slope
            level = math.exp((self.growth_rate + rate) * start)
            total += level * ((start + length) * grown - wedge)
        return self.first_rate * total


def stock_for_lots(plan: Deliveries, decay: float, discount: float) -> float:
    """The discounted area under a stock that would supply every lot from time 0."""
    times = plan.ends
    return float(plan.lots @ (np.exp(decay * times) * times * phi1(-(decay + discount) * times)))
