"""Staggered first deliveries: what they save, how long a proof takes, and the gap by load.

python -m benchmarks.staggered [chains] [size] [load]
"""

import statistics
import sys
from collections.abc import Iterator
from functools import partial
from itertools import product

import perishlot
from benchmarks.chains import random_chain
from benchmarks.measuring import fastest, print_machine, print_table

CALENDARS = ("days", "continuous")
LOADS = (0.3, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95)


def both_ways(chain: perishlot.Instance, repeats: int) -> tuple[float, float, perishlot.Result]:
    """The saving, the time as a multiple of the unstaggered solve's, and the staggered result."""
    plain, together = fastest(partial(perishlot.solve, chain), repeats)
    staggered = chain.with_values({"schedule.staggered": True})
    seconds, result = fastest(partial(perishlot.solve, staggered), repeats)
    if result.objective is None or together.objective is None:
        raise SystemExit("a chain got no plan, so there is no saving to give")
    return 1 - result.objective / together.objective, seconds / plain, result


def chains() -> None:
    def rows() -> Iterator[list[object]]:
        for calendar in CALENDARS:
            examples = [
                perishlot.load(f"wong-s{number}", {"schedule.calendar": calendar})
                for number in range(1, 31)
            ]
            savings, ratios, results = zip(*(both_ways(each, 2) for each in examples), strict=True)
            yield [
                calendar,
                sum(result.status == "optimal" for result in results),
                f"{min(savings):.1%} to {max(savings):.1%}, mean {statistics.mean(savings):.1%}",
                f"{statistics.median(result.seconds for result in results) * 1e3:.0f} ms",
                f"{statistics.median(ratios):.1f}",
                sum(ratio <= 20 for ratio in ratios),
                f"{max(ratios):.0f}",
            ]

    print_table(
        "Wong's 30 chains. Target: 29 proven, each in at most 20 times the unstaggered time.",
        ["Calendar", "Proven", "Saving", "Median time", "Median ratio", "Within 20", "Worst ratio"],
        rows(),
    )


def size() -> None:
    def cell(buyers: int, calendar: str) -> str:
        result = both_ways(random_chain(buyers, 0, calendar), 1)[2]
        return f"{_gap(result)}, {result.seconds:.2f} s"

    sizes = (100, 1_000, 10_000)
    print_table(
        "The gap and the time at a load of 0.5. Target: a gap of 1e-4 for 1,000 buyers.",
        ["Calendar", *(f"{buyers:,} buyers" for buyers in sizes)],
        ([calendar, *(cell(buyers, calendar) for buyers in sizes)] for calendar in CALENDARS),
    )


def load() -> None:
    cases = [*product((5, 20, 1_000), ["days"]), (20, "continuous")]

    def row(load: float) -> list[object]:
        solves = []
        for buyers, calendar in cases:
            chain = random_chain(buyers, 0, calendar)
            rate = chain.column("demand_rate").sum() / load
            solves.append(both_ways(chain.with_values({"vendor.production_rate": rate}), 1))
        cells = (f"{_gap(result)}, {result.seconds:.2f} s" for _, _, result in solves)
        return [load, f"{solves[1][0]:.1%}", *cells]

    print_table(
        "The gap and the time by load.",
        ["Load", "Saving, 20 buyers", *(f"{buyers:,}, {calendar}" for buyers, calendar in cases)],
        map(row, LOADS),
    )


def _gap(result: perishlot.Result) -> str:
    return "proven" if result.status == "optimal" else f"{result.gap:.0e}"


if __name__ == "__main__":
    parts = {"chains": chains, "size": size, "load": load}
    print_machine()
    for name in sys.argv[1:] or parts:
        parts[name]()
