"""The exact search against the solvers, against `two-stage`, and against the number of buyers.

python -m benchmarks.speed [solvers] [heuristic] [growth] [start-up]

Times are of `perishlot.solve`, with imports done beforehand. Memory needs POSIX.
"""

import multiprocessing
import os
import statistics
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from itertools import product
from pathlib import Path

import perishlot
from benchmarks.chains import random_chain, with_binding_waste_limit
from benchmarks.measuring import fastest, print_machine, print_table

CASES = list(product(("days", "continuous"), (False, True)))
SEEDS = range(5)


def timed(chain: perishlot.Instance, method: str, repeats: int) -> tuple[float, perishlot.Result]:
    seconds, result = fastest(partial(perishlot.solve, chain, method, time_limit=600), repeats)
    if method in ("exact", "scip") and result.status != "optimal":
        raise SystemExit(f"{method} proved nothing, so there is no ratio to give")
    return seconds, result


def chain_for(buyers: int, seed: int, calendar: str, limited: bool) -> perishlot.Instance:
    chain = random_chain(buyers, seed, calendar)
    return with_binding_waste_limit(chain) if limited else chain


def solvers() -> None:
    others = ("scip", "ipopt", "highs")

    def rows() -> Iterator[list[object]]:
        for calendar, limited in CASES:
            limit = {"limits.max_deterioration_share": 0.007} if limited else {}
            chain = perishlot.load("wong-s5", {"schedule.calendar": calendar, **limit})
            exact, best = timed(chain, "exact", 20)
            cells: list[object] = [calendar, "0.7%" if limited else "none", f"{exact * 1e3:.1f} ms"]
            for method in others:
                seconds, result = timed(chain, method, 1)
                miss = result.objective / best.objective - 1
                cells.append(
                    f"{seconds:.1f} s, {seconds / exact:,.0f}x"
                    + f", {miss:.3%} dearer" * (miss > 1e-6)
                )
            yield cells

    for method in others:
        perishlot.solve(perishlot.load("wee-2008"), method)
    title = "wong-s5. Targets: scip at least 100x, ipopt at least 10x."
    print_table(title, ["Calendar", "Waste limit", "exact", *others], rows())


def heuristic() -> None:
    def rows() -> Iterator[list[object]]:
        for buyers, limited in product((20, 100, 1000), (False, True)):
            chains = [chain_for(buyers, seed, "days", limited) for seed in SEEDS]
            pairs = [[timed(chain, m, 5)[0] for m in ("exact", "two-stage")] for chain in chains]
            medians = [
                f"{statistics.median(each) * 1e3:.1f} ms" for each in zip(*pairs, strict=True)
            ]
            worst = max(exact / rival for exact, rival in pairs)
            yield [f"{buyers:,}", "binding" if limited else "none", *medians, f"{worst:.2f}"]

    title = f"Whole days, median of {len(SEEDS)} chains. Target: a ratio of at most 3."
    print_table(title, ["Buyers", "Waste limit", "exact", "two-stage", "Worst ratio"], rows())


def time_and_memory(buyers: int, calendar: str, limited: bool) -> tuple[float, float]:
    """Mean seconds over the seeds, and the peak megabytes of this process."""
    import resource

    times = [timed(chain_for(buyers, seed, calendar, limited), "exact", 2)[0] for seed in SEEDS]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return statistics.mean(times), peak / (2**20 if sys.platform == "darwin" else 2**10)


def growth() -> None:
    def rows() -> Iterator[list[object]]:
        for calendar, limited in CASES:
            runs = []
            for buyers in (1000, 10_000, 100_000):
                with multiprocessing.get_context("spawn").Pool(1) as fresh:
                    runs.append(fresh.apply(time_and_memory, (buyers, calendar, limited)))
            cells = [f"{seconds:.3f} s, {megabytes:.0f} MB" for seconds, megabytes in runs]
            ratio = f"{runs[1][0] / runs[0][0]:.1f}"
            yield [calendar, "binding" if limited else "none", *cells[:2], ratio, cells[2]]

    title = f"Mean of {len(SEEDS)} chains, all proven. Targets: a ratio of at most 15, under 1 GB."
    print_table(title, ["Calendar", "Waste limit", "1,000", "10,000", "Ratio", "100,000"], rows())


def start_up() -> None:
    cached = {key: value for key, value in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"}
    commands = (
        [Path(sys.executable).with_name("perishlot"), "solve", "wong-s5"],
        [sys.executable, "-c", "import numpy, pydantic, typer, rich"],
    )
    run = partial(subprocess.run, env=cached, capture_output=True, check=True)
    runs = [[fastest(partial(run, each), 1)[0] for each in commands] for _ in range(30)]
    solve, imports = (statistics.median(times) for times in zip(*runs, strict=True))
    print_table(
        "Whole commands, median of 30. Target: a ratio of at most 2.",
        ["perishlot solve wong-s5", "import numpy, pydantic, typer, rich", "Ratio"],
        [[f"{solve * 1e3:.0f} ms", f"{imports * 1e3:.0f} ms", f"{solve / imports:.2f}"]],
    )


if __name__ == "__main__":
    parts = {
        "start-up": start_up,
        "growth": growth,
        "heuristic": heuristic,
        "solvers": solvers,
    }
    print_machine()
    for name in sys.argv[1:] or parts:
        parts[name]()
