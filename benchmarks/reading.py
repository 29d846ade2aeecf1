"""Time and memory of reading an instance, by format, at a number of buyers and at a tenth of it.

    python benchmarks/reading.py [--buyers 1000000]

For demand, the number is that of its rows.
Each figure is from a process of its own, which has read ten buyers before. It needs Linux.
"""

import argparse
import csv
import itertools
import json
import platform
import random
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from datetime import date, timedelta
from pathlib import Path

import openpyxl

import perishlot

GROWTH_TARGET = 15
HEADER = ["name", "demand_rate", "ordering_cost", "holding_cost", "deterioration_cost"]
# The peak that getrusage gives starts from the parent's, which would hide a small run's.
_READ = """
import sys, time, perishlot
for path in sys.argv[1:]:
    is_instance = path.endswith((".toml", ".json"))
    started = time.process_time()
    if path.endswith("demand.csv"):
        chain = perishlot.load(path.replace("demand.csv", "dairy.json"), demand=path)
        count = len(chain.demand) * chain.horizon.days
    else:
        chain = perishlot.load(path) if is_instance else perishlot.load("wong-s1", buyers=path)
        count = len(chain.buyers)
    seconds = time.process_time() - started
    peak = open("/proc/self/status").read().split("VmHWM:")[1].split()[0]
    print(count, seconds, peak)
"""
_HEAD = """model = "batch-production"
deterioration_rate = 0.1
vendor = { production_rate = inf, setup_cost = 500, holding_cost = 1, deterioration_cost = 10 }
"""


def rows(count: int) -> Iterator[list[str | float]]:
    rng = random.Random(0)
    for number in range(count):
        costs = [round(rng.uniform(1, most), 2) for most in (200, 3, 30)]
        yield [f"Shop {number}", rng.randint(1000, 50_000), *costs]


def write_csv(path: Path, count: int) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(HEADER)
        writer.writerows(rows(count))


def write_formatted_csv(path: Path, count: int) -> None:
    """As a German spreadsheet saves it, so that every cell takes the slow way."""
    german = str.maketrans(",.", ".,")
    with path.open("w", encoding="utf-16") as file:
        print(*HEADER, sep=";", file=file)
        for name, demand, *costs in rows(count):
            cells = [f"{demand:,}", *(f"{cost:,.2f} €" for cost in costs)]
            print(name, *(cell.translate(german) for cell in cells), sep=";", file=file)


def write_xlsx(path: Path, count: int) -> None:
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    sheet.append(HEADER)
    for row in rows(count):
        sheet.append(row)
    book.save(path)


def write_json(path: Path, count: int) -> None:
    head = json.dumps(perishlot.load("wong-s1").model_dump(exclude={"buyers"}, exclude_none=True))
    with path.open("w", encoding="utf-8") as file:
        for place, row in enumerate(rows(count)):
            file.write(",\n" if place else f'{head[:-1]}, "buyers": [')
            file.write(json.dumps(dict(zip(HEADER, row, strict=True))))
        file.write("]}")


def write_toml(path: Path, count: int) -> None:
    with path.open("w", encoding="utf-8") as file:
        file.write(_HEAD)
        for row in rows(count):
            lines = (f"{key} = {value!r}" for key, value in zip(HEADER, row, strict=True))
            print("[[buyers]]", *lines, sep="\n", file=file)


def write_demand(path: Path, count: int) -> None:
    """A long table of so many rows: ten products on up to 100 days, and the instance for it."""
    rng, days = random.Random(0), min(count // 10, 100)
    product = perishlot.load("dairy").products[0].model_dump(exclude_none=True)
    products = [product | {"name": f"Product {number}"} for number in range(10)]
    buyers = [{"name": f"Shop {each}", "ordering_cost": 9} for each in range(count // 10 // days)]
    head = {"model": "daily-production", "products": products, "buyers": buyers}
    path.with_name(path.name.replace("demand.csv", "dairy.json")).write_text(json.dumps(head))
    dates = [f"{date(2027, 1, 1) + timedelta(day):%d/%m/%Y}" for day in range(days)]
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(["date", "buyer", "product", "quantity"])
        writer.writerows(
            [day, buyer["name"], product["name"], rng.randint(0, 900) / 10]
            for day, buyer, product in itertools.product(dates, buyers, products)
        )


FORMATS: dict[str, tuple[str, Callable[[Path, int], None]]] = {
    "CSV": ("plain.csv", write_csv),
    "CSV, as 1.234,50 €": ("formatted.csv", write_formatted_csv),
    "xlsx": ("buyers.xlsx", write_xlsx),
    "JSON": ("chain.json", write_json),
    "TOML": ("chain.toml", write_toml),
    "Long demand, CSV": ("demand.csv", write_demand),
}


def measure(path: Path, write: Callable[[Path, int], None], count: int) -> tuple[float, float]:
    """The CPU seconds and the added megabytes that reading `count` buyers takes."""
    few = path.with_name(f"few-{path.name}")
    write(few, 10)
    write(path, count)
    report = subprocess.check_output([sys.executable, "-c", _READ, few, path])
    _, _, before, buyers, seconds, peak = map(float, report.split())
    if buyers != count:
        raise SystemExit(f"{path.name}: read {buyers:.0f} buyers of {count}")
    return seconds, (peak - before) * 1024 / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--buyers", type=int, default=1_000_000)
    parser.add_argument("--format", action="append", choices=FORMATS, help="All by default.")
    arguments = parser.parse_args()
    count = arguments.buyers
    print(f"{count:,} buyers; {platform.platform()}, Python {platform.python_version()}")
    print(
        f"Growth is from a tenth of the buyers: 10 is linear, and the target is {GROWTH_TARGET}.\n"
    )
    print("| Format | File, MB | CPU seconds | Growth | Memory, MB | Growth |")
    print("|---|--:|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        for label in arguments.format or FORMATS:
            name, write = FORMATS[label]
            path = Path(folder, name)
            few_seconds, few_megabytes = measure(path, write, count // 10)
            seconds, megabytes = measure(path, write, count)
            print(
                f"| {label} | {path.stat().st_size / 1e6:.1f} "
                f"| {seconds:.1f} | {seconds / few_seconds:.1f} "
                f"| {megabytes:,.0f} | {megabytes / few_megabytes:.1f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
