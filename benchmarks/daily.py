"""Daily production: `auto` beside a peer, with added rules, and on ever more buyers.

python -m benchmarks.daily INSTANCE ...
python -m benchmarks.daily INSTANCE [RULE.py ...] [--rules]

An instance may be a folder of JSON instances, and a `values.csv` beside them, with the columns
`instance` and `cost`, gives known costs. The peer is the textbook model where that applies, and
otherwise `highs`. A rule is a file that defines `extend`. `--rules` adds those of daily_rules.py.
With no argument, it solves seeded chains of up to 1,000 buyers. Times are of `perishlot.solve`,
with imports done beforehand. Memory needs POSIX.
"""

import csv
import logging
import resource
import runpy
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import highspy
import numpy as np
import pyomo.environ as pyo

import perishlot
from benchmarks.daily_chains import random_shops
from benchmarks.daily_rules import RULES
from benchmarks.measuring import fastest, print_machine, print_table
from perishlot.formulations.daily_production import DailyProduction
from perishlot.formulations.daily_production.network import Network
from perishlot.solvers.logs import SEARCH
from perishlot.solvers.problem import DEFAULT_GAP, DEFAULT_TIME_LIMIT

_ANY_GAP, _LEAST_BATCH = 0.99, 30_000


def is_lot_sizing(instance: DailyProduction) -> bool:
    """One market that is served every day at no cost, by goods that keep."""
    n = Network.of(instance)
    is_free = n.may_leave.all() and not (n.ordering_cost.any() or n.shipping_cost.any())
    keeps = (n.survival == 1).all() and (n.shelf_life > n.days).all()
    return bool(len(instance.buyers) == 1 and is_free and keeps and not n.may_lose.any())


def textbook(instance: DailyProduction) -> str:
    """The facility-location model of lot sizing with set-up times, in HiGHS.

    w[p, s, t] is the share of day t's demand that is made on day s.
    """
    n, highs = Network.of(instance), highspy.Highs()  # type: ignore[no-untyped-call]
    highs.silent()
    highs.setOptionValue("time_limit", DEFAULT_TIME_LIMIT)
    highs.setOptionValue("mip_rel_gap", DEFAULT_GAP)
    y = {at: highs.addBinary(obj=cost) for at, cost in np.ndenumerate(n.setup_cost)}
    line = [sum(hours * y[p, s] for p, hours in enumerate(n.setup_time)) for s in range(n.days)]
    for row, t in np.argwhere(n.demand):
        p, units = n.product[row], n.demand[row, t]
        w = [highs.addVariable(obj=units * n.holding_cost[row] * (t - s)) for s in range(t + 1)]
        highs.addConstr(sum(w) == 1)
        for s, share in enumerate(w):
            highs.addConstr(share <= y[p, s])
            line[s] += n.unit_time[p] * units * share
    for busy in line:
        highs.addConstr(busy <= 1)
    highs.run()
    report = highs.getInfo()
    gap = "proven" if report.mip_gap <= DEFAULT_GAP else f"gap {report.mip_gap:.2%}"
    return f"{report.objective_function_value:,.2f}, {gap}"


def timed(instance: Any, method: str = "auto", **options: Any) -> tuple[float, perishlot.Result]:
    return fastest(partial(perishlot.solve, instance, method, **options), 1)


def standing(result: perishlot.Result) -> str:
    if result.objective is None:
        return "infeasible" if result.status == "infeasible" else "no plan"
    gap = "no bound" if result.gap is None else f"gap {result.gap:.2%}"
    return f"{result.objective:,.2f}, {'proven' if result.status == 'optimal' else gap}"


def known_cost(path: Path) -> str:
    values = path.with_name("values.csv")
    lines = values.read_text(encoding="utf-8").splitlines() if values.exists() else []
    return next((row["cost"] for row in csv.DictReader(lines) if row["instance"] == path.stem), "")


def against_peers(paths: list[Path]) -> None:
    def rows() -> Iterator[list[object]]:
        for path in paths:
            instance: Any = perishlot.load(path)
            ours, result = timed(instance)
            if is_lot_sizing(instance):
                peer, (theirs, rival) = "textbook", fastest(partial(textbook, instance), 1)
            else:
                peer, (theirs, found) = "highs", timed(instance, "highs")
                rival = standing(found)
            cells = [standing(result), f"{ours:.2f}", peer, rival, f"{theirs:.2f}"]
            yield [path.stem, known_cost(path), *cells, f"{theirs / ours:.1f}"]

    headings = ["Instance", "Known", "auto", "Seconds", "Peer", "Its plan", "Seconds", "Ratio"]
    title = (
        "The default time limit. Target: auto is no slower than its peer, and has no worse a plan."
    )
    print_table(title, headings, rows())


class _PlanTimes(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.times: list[float] = []

    def emit(self, record: logging.LogRecord) -> None:
        if ", plan" in record.getMessage():
            self.times.append(time.perf_counter())


def with_rules(path: Path, rules: dict[str, Callable[[Any], object]]) -> None:
    def rows() -> Iterator[list[object]]:
        SEARCH.addHandler(plans := _PlanTimes())
        SEARCH.setLevel(logging.INFO)
        for name, extend in rules.items():
            plans.times, began = [], time.perf_counter()
            result = perishlot.solve(instance, extend=extend)
            first = f"{plans.times[0] - began:.1f}" if result.feasible else ""
            yield [name, first, standing(result)]

    instance = perishlot.load(path)
    title = f"{path.stem} with added rules. Targets: a plan in 10 s, and a gap of at most 5%."
    print_table(title, ["Rule", "Seconds to a plan", "auto"], rows())


def growth() -> None:
    def rows() -> Iterator[list[object]]:
        for buyers in (125, 250, 500, 1000):
            seconds, result = timed(random_shops(buyers, 10, 14), gap=_ANY_GAP)
            yield [f"{buyers:,}", f"{seconds:.1f}", f"{result.objective:,.0f}"]

    title = "10 products and 14 days. Target: the time grows no faster than the buyers."
    print_table(title, ["Buyers", "Seconds to the first plan", "Cost"], rows())

    def drop_tax(m: Any) -> None:
        m.objective.expr += 5 * m.total_deliveries

    def least_batch(m: Any) -> None:
        m.least = pyo.Constraint(
            m.products, m.days, rule=lambda m, *k: m.production[k] >= _LEAST_BATCH * m.set_up[k]
        )

    def ways() -> Iterator[list[object]]:
        shops = random_shops(1000, 10, 14)
        for way, instance, extend in (
            (
                "A tax on each drop, as data",
                shops.with_values({"buyers.*.ordering_cost": 10}),
                None,
            ),
            ("The same, added", shops, drop_tax),
            (
                "A least batch, as a limit",
                shops.with_values({"limits.min_batch_size": _LEAST_BATCH}),
                None,
            ),
            ("The same, added", shops, least_batch),
        ):
            seconds, result = timed(instance, extend=extend)
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
            megabytes = peak / (2**20 if sys.platform == "darwin" else 2**10)
            yield [way, standing(result), f"{seconds:.1f}", f"{megabytes:.0f} MB"]

    title = "1,000 buyers. Targets: within 1% whichever way a rule is given, and under 4 GB."
    print_table(title, ["Rule", "auto", "Seconds", "Peak memory so far"], ways())


if __name__ == "__main__":
    print_machine()
    for method in ("auto", "highs"):
        perishlot.solve(random_shops(2, 1, 3), method)
    given = [Path(argument) for argument in sys.argv[1:] if argument != "--rules"]
    files = [
        x for path in given for x in (sorted(path.glob("*.json")) if path.is_dir() else [path])
    ]
    rules = {x.stem: runpy.run_path(str(x))["extend"] for x in files if x.suffix == ".py"}
    if rules := rules | (RULES if "--rules" in sys.argv else {}):
        with_rules(files[0], rules)
    elif files:
        against_peers(files)
    else:
        growth()
