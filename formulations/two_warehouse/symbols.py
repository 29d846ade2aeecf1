"""The arithmetic of the equations in Pyomo: closed forms, or series where those would cancel."""

import pyomo.environ as pyo

from perishlot.formulations.common.formulation import Expression, Model
from perishlot.formulations.cyclic.series import SERIES_RADIUS, needed_terms
from perishlot.formulations.modelling.definitions import define
from perishlot.formulations.modelling.notation import Call, written_as
from perishlot.formulations.modelling.series import TRUNCATION, psi
from perishlot.formulations.two_warehouse.arithmetic import series_of
from perishlot.formulations.two_warehouse.instance import TwoWarehouse

# ln(1 + x) keeps 13 digits from here up.
_LEAST_LOG_REACH = 1e-3
_INTEGRAL = "G(t, a, ..., c) = the divided difference of e^(x t) at the rates x = a, ..., c"


class Symbols:
    """States each named quantity as a variable of `model` with its defining equation."""

    def __init__(self, model: Model, instance: TwoWarehouse) -> None:
        self._model = model
        self._longest = instance.cycle_range[1]
        self._most_cover = instance.own_warehouse.capacity / instance.retailer.demand_rate

    @written_as(lambda _, time, *rates: Call("G", time, *rates, meaning=_INTEGRAL))
    def integral(self, time: Expression, *rates: float) -> Expression:
        ordered = sorted(rates)
        spread = ordered[-1] - ordered[0]
        if spread * self._longest > SERIES_RADIUS:
            return (self.integral(time, *ordered[1:]) - self.integral(time, *ordered[:-1])) / spread
        centre, order = min(rates, key=abs), len(rates) - 1
        terms = series_of(rates, centre, self._longest)
        # A term may vanish by symmetry, so their number is taken from the worst case.
        worst = series_of([0.0, *[spread] * order], 0.0, self._longest)
        count = len(needed_terms(worst, 1.0, TRUNCATION))
        progress = time / self._longest
        series = terms[0] + sum(terms[power] * progress**power for power in range(1, count))
        return (pyo.exp(centre * time) if centre else 1) * (time**order if order else 1) * series

    def time_to_empty(self, cover: Expression, rate: float) -> Expression:
        reach = rate * self._most_cover
        if reach > _LEAST_LOG_REACH:
            return pyo.log(1 + rate * cover) / rate
        return cover * (1 - rate * cover * psi(rate * cover, reach))

    def name(self, name: str, formula: Expression, low: float | None = None) -> Expression:
        is_time = name == "interval" or name.endswith("_time")
        return define(self._model, name, formula, bounds=(low, self._longest if is_time else None))
