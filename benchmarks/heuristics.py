"""How often, and by how much, each heuristic misses the proven optimum of batch production.

python -m benchmarks.heuristics [INSTANCES]
"""

import statistics
import sys
from collections.abc import Callable, Iterator

import perishlot
from benchmarks.chains import random_chain, with_binding_waste_limit
from benchmarks.measuring import print_table

SIZES = (5, 10, 20)


def whole_days(seed: int) -> perishlot.Instance:
    return random_chain(SIZES[seed % len(SIZES)], seed)


def limited(seed: int) -> perishlot.Instance:
    return with_binding_waste_limit(whole_days(seed))


def continuous(seed: int) -> perishlot.Instance:
    return whole_days(seed).with_values({"schedule.calendar": "continuous"})


def one_buyer(seed: int) -> perishlot.Instance:
    return random_chain(1, seed, "continuous")


def rate_range(seed: int) -> perishlot.Instance:
    chain = one_buyer(seed)
    demand = chain.column("demand_rate").sum()
    return chain.with_values({"vendor.production_rate": [1.2 * demand, 3.2 * demand]})


FAMILIES: dict[str, tuple[Callable[[int], perishlot.Instance], list[str]]] = {
    "Whole days": (whole_days, ["two-stage", "genetic", "common-cycle"]),
    "Whole days, waste limit": (limited, ["greedy-waste"]),
    "Continuous": (continuous, ["two-stage", "common-cycle", "ghiami-williams", "yang-wee"]),
    "One buyer": (one_buyer, ["yan", "buyer-led", "vendor-led"]),
    "One buyer, range of rates": (rate_range, ["rate-search"]),
}


def rows(instances: int) -> Iterator[list[str]]:
    for family, (make, methods) in FAMILIES.items():
        studies = [perishlot.compare(make(seed), [*methods, "exact"]) for seed in range(instances)]
        if any(study.results[-1].status != "optimal" for study in studies):
            raise SystemExit("an optimum is unproven, so there is nothing to measure against")
        for place, method in enumerate(methods):
            gaps = [study[place]["gap_to_best"] for study in studies]
            misses = sum(gap > 1e-6 for gap in gaps) / instances
            figures = (f"{misses:.0%}", f"{statistics.mean(gaps):.4%}", f"{max(gaps):.3%}")
            yield [family, f"`{method}`", *figures]


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 300
    headings = ["Instances", "Method", "Misses", "Mean excess", "Worst excess"]
    print_table(f"{count} seeded instances of each kind.", headings, rows(count))
