"""A small shop, and additions that the global solvers are slow to find a good plan for."""

import pyomo.environ as pyo

import perishlot

SHOP = perishlot.BatchProduction(
    time_unit="day",
    deterioration_rate=0.02,
    schedule={"calendar": "days", "max_cycle_time": 60},
    vendor={
        "production_rate": 600,
        "setup_cost": 900,
        "holding_cost": 0.01,
        "deterioration_cost": 1,
    },
    buyers=[
        {
            "name": name,
            "demand_rate": demand,
            "ordering_cost": ordering,
            "holding_cost": holding,
            "deterioration_cost": 2,
        }
        for name, demand, ordering, holding in [("A", 100, 40, 0.02), ("B", 35, 55, 0.03)]
    ],
)


def case_pack(model):
    model.cases = pyo.Var(domain=pyo.PositiveIntegers, bounds=(1, 200))
    model.pack = pyo.Constraint(expr=model.lot_size["A"] == 24 * model.cases)


def unit_discount(model):
    """A pays 1 a unit, or 0.9 on lots of 800 or more."""
    model.earned = pyo.Var(domain=pyo.Binary)
    model.large = pyo.Constraint(expr=model.lot_size["A"] >= 800 * model.earned)
    model.objective.expr += (1 - 0.1 * model.earned) * model.lot_size["A"] / model.interval["A"]
