"""Results and studies to show, each computed once."""

from functools import cache

import numpy as np

import perishlot
from perishlot.formulations.registry import formulation_of

AWKWARD_NAMES = (
    "<script>alert(1)</script>",
    "=HYPERLINK(1+1)",
    r"$\frac{1}{$ & 5$",
    "[bold red]Ann[/] :smile:",
    "red\x1b[31m\nline",
    "Müller 東京",
    "_@" + "long name " * 20,
)

ONE_OF_EACH_MODEL = ("wong-s1", "wong-5-4", "wong-7-4", "ghiami-5-1", "ghiami-4-1", "singh-1")


def chain(names, **fields):
    rng = np.random.default_rng(1)
    buyers = [
        {
            "name": name,
            "demand_rate": float(rng.integers(5000, 50_000)),
            "ordering_cost": float(rng.integers(50, 300)),
            "holding_cost": 1.5,
            "deterioration_cost": 12,
        }
        for name in names
    ]
    vendor = {
        "production_rate": 2 * sum(buyer["demand_rate"] for buyer in buyers),
        "setup_cost": 500 * len(buyers),
        "holding_cost": 1,
        "deterioration_cost": 10,
    }
    return perishlot.BatchProduction(
        deterioration_rate=0.1,
        vendor=vendor,
        buyers=buyers,
        schedule={"calendar": "days"},
        **fields,
    )


@cache
def awkward():
    """Its limit has every name stand in the table of limits too."""
    return perishlot.solve(chain(AWKWARD_NAMES, source="<b>Own</b>", limits={"max_deliveries": 9}))


@cache
def thousand():
    names = [f"Outlet {number}" for number in range(1, 1001)]
    return perishlot.solve(chain(names, limits={"max_deliveries": 3}))


@cache
def started(example):
    """A model's starting policy, priced: a result that takes no solve."""
    instance = perishlot.load(example)
    return perishlot.evaluate(instance, formulation_of(instance).start(instance))


@cache
def study(kind):
    plain = perishlot.load("wong-s1")
    limited = plain.with_values({"limits.max_deterioration_share": 0.005})
    settings = {"vendor.setup_cost": ["-10%", 3000], "schedule.calendar": ["days", "continuous"]}
    return {
        "compare": lambda: perishlot.compare(limited, ["two-stage", "greedy-waste", "auto"]),
        "sensitivity": lambda: perishlot.sensitivity(plain, settings),
        "tornado": lambda: perishlot.sensitivity(plain),
        "frontier": lambda: perishlot.frontier(
            plain, values=[0.004, 0.005], heuristics=["greedy-waste"]
        ),
        "limit_prices": lambda: perishlot.limit_prices(limited),
        "gains": lambda: perishlot.gains(plain),
        "dated_plan": lambda: perishlot.dated_plan(perishlot.solve(plain), "2027-03-01"),
    }[kind]()


STUDIES = ("compare", "sensitivity", "tornado", "frontier", "limit_prices", "gains", "dated_plan")
