"""Daily production: `auto` beside `highs` on the whole model, and on ever more buyers.

python -m benchmarks.daily [PATH ...]

A path is an instance, or a folder of JSON instances. A `values.csv` beside them, with the columns
`instance` and `cost`, gives known costs. With no path, it solves seeded chains of up to 1,000
buyers. Times are of `perishlot.solve`, with imports done beforehand. Memory needs POSIX.
"""

import csv
import resource
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import perishlot
from benchmarks.daily_chains import random_shops
from benchmarks.measuring import fastest, print_machine, print_table

_ANY_GAP = 0.99


def timed(
    instance: perishlot.Instance, method: str, **options: float
) -> tuple[float, perishlot.Result]:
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


def against_highs(paths: list[Path]) -> None:
    def rows() -> Iterator[list[object]]:
        for path in paths:
            instance = perishlot.load(path)
            ours, result = timed(instance, "auto")
            theirs, rival = timed(instance, "highs")
            early = (
                result
                if ours <= theirs / 10
                else timed(instance, "auto", time_limit=theirs / 10)[1]
            )
            cells = [standing(result), f"{ours:.2f}", standing(rival), f"{theirs:.2f}"]
            yield [path.stem, known_cost(path), *cells, f"{theirs / ours:.1f}", standing(early)]

    headings = ["Instance", "Known", "auto", "Seconds", "highs", "Seconds", "Ratio"]
    title = "The default time limit. Target: in a tenth of the time, auto has what highs ends with."
    print_table(title, [*headings, "auto in a tenth"], rows())


def growth() -> None:
    def rows() -> Iterator[list[object]]:
        for buyers in (125, 250, 500, 1000):
            seconds, result = timed(random_shops(buyers, 10, 14), "auto", gap=_ANY_GAP)
            yield [f"{buyers:,}", f"{seconds:.1f}", f"{result.objective:,.0f}"]

    title = "10 products and 14 days. Target: the time grows no faster than the buyers."
    print_table(title, ["Buyers", "Seconds to the first plan", "Cost"], rows())
    seconds, result = timed(random_shops(1000, 10, 14), "auto")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak / (2**20 if sys.platform == "darwin" else 2**10)
    print_table(
        "1,000 buyers in the default time limit. Targets: a gap of 2%, under 4 GB.",
        ["auto", "Seconds", "Peak memory"],
        [[standing(result), f"{seconds:.1f}", f"{megabytes:.0f} MB"]],
    )


if __name__ == "__main__":
    print_machine()
    for method in ("auto", "highs"):
        perishlot.solve(random_shops(2, 1, 3), method)
    given = [Path(argument) for argument in sys.argv[1:]]
    if given:
        against_highs(
            [
                file
                for path in given
                for file in (sorted(path.glob("*.json")) if path.is_dir() else [path])
            ]
        )
    else:
        growth()
