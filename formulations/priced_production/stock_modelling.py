"""The stock of one cycle under Weibull deterioration, as Pyomo expressions."""

import math

import numpy as np
import pyomo.environ as pyo

from perishlot.formulations.common.formulation import Expression, Model
from perishlot.formulations.modelling.definitions import define
from perishlot.formulations.modelling.notation import Call, is_on_paper, written_as
from perishlot.formulations.priced_production.equations import demand_at
from perishlot.formulations.priced_production.instance import PricedProduction
from perishlot.formulations.priced_production.quadrature import area_rule, survival_rule

# e^x is no longer a float from about here, and the evaluator gives such a policy no objective.
_LARGEST_EXPONENT = 700.0
_SURVIVING = "j(x) = the integral of e^(x (v^gamma - 1)) over v from 0 to 1"
_AREA = (
    "area(m, x, u) = the integral of e^(-alpha v S) I(v S)/(y S) over v from 0 to 1, for the stock "
    "I(t) of a stock time S with the surplus m, the decay x and the build-up share u"
)


def _j(decay: Expression) -> Expression:
    return Call("j", decay, meaning=_SURVIVING)


def add_surplus(model: Model, firm: PricedProduction, least_load: float) -> Expression:
    """Add the decay x = theta S^gamma, and m: the units made for stock per unit sold from it."""
    theta, gamma = firm.deterioration_scale, firm.deterioration_shape
    decay, most_decay = theta * model.stock_time**gamma, theta * firm.cycle_range[1] ** gamma
    finite_decay = min(most_decay, _LARGEST_EXPONENT)
    if math.isinf(firm.production_rate):
        # The stock balance is then m = j(x) e^x, which needs no variable to solve it.
        x = define(model, "decay", decay, bounds=(0, finite_decay))
        terms = survival_rule(gamma, finite_decay).pairs()
        excess = sum(weight * (pyo.exp((1 - node) * x) - 1) for node, weight in terms)
        if is_on_paper():
            return define(model, "surplus", _j(x) * pyo.exp(x), bounds=(1, None))
        return define(model, "surplus", 1 + excess, bounds=(1, None))
    define(model, "decay", decay, bounds=(0, most_decay))
    # m is at most e^x, and at most 1/rho as the line stops within the stock time.
    from_load = 1 / least_load if least_load else math.inf
    model.surplus = pyo.Var(bounds=(1, max(1.0, min(math.exp(finite_decay), from_load))))
    return model.surplus


def add_stock(model: Model, firm: PricedProduction) -> tuple[Expression, Expression | None]:
    """The discounted area under the stock per unit of y; and at a finite rate, its balance.

    In time v = t/S the line stops at u. With j(x) the share that is left of a steady output:

        balance                 m j(x u^gamma) e^(x (u^gamma - 1)) = j(x)
        stock/(y S) until u     (1/rho - 1) v j(x v^gamma)
        stock/(y S) after u     m j(x u^gamma) e^(x (u^gamma - v^gamma)) - v j(x v^gamma)
    """
    alpha, theta, gamma = firm.discount_rate, firm.deterioration_scale, firm.deterioration_shape
    longest, instant = firm.cycle_range[1], math.isinf(firm.production_rate)
    most_decay = theta * longest**gamma
    highest, lowest = demand_at(firm, firm.price_range) / firm.production_rate
    loads = np.unique(np.minimum(lowest + (highest - lowest) * np.array([0, 1e-3, 0.1, 1]), 0.99))
    terms = survival_rule(gamma, model.decay.ub).pairs()
    rule = area_rule(gamma, most_decay, alpha * longest, loads).pairs()

    @written_as(_j)
    def j(decay: Expression) -> Expression:
        return sum(weight * pyo.exp(-node * decay) for node, weight in terms)

    m, S, u = model.surplus, model.stock_time, 0 if instant else model.build_up_share
    x = model.decay
    left = define(model, "surviving_surplus", m * j(x * u**gamma), bounds=(0, m.ub))
    balance = None if instant else left * pyo.exp(x * (u**gamma - 1)) == j(x)
    if is_on_paper():
        return S**2 * Call("area", m, x, u, meaning=_AREA), balance

    def building(node: float) -> Expression:
        return node * j(node**gamma * (x * u**gamma)) * pyo.exp(-alpha * node * (u * S))

    def running_down(node: float) -> Expression:
        v = node + (1 - node) * u
        stock = left * pyo.exp(x * (u**gamma - v**gamma)) - v * j(x * v**gamma)
        return stock * pyo.exp(-alpha * (v * S))

    before = (m - u) * u * sum(weight * building(node) for node, weight in rule)
    after = (1 - u) * sum(weight * running_down(node) for node, weight in rule)
    return S**2 * (before + after), balance
