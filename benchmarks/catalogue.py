"""`perishlot batch` on two processes against one, and its memory against the number of instances.

    python -m benchmarks.catalogue [--instances 1000] [--repeats 3]

Each figure is for the whole command with `--json`, start-up and saving included. It needs POSIX.
"""

import argparse
import json
import os
import random
import resource
import subprocess
import sys
import tempfile
import tomllib
from functools import partial
from pathlib import Path
from typing import NamedTuple

from benchmarks.measuring import fastest, print_machine, print_table
from perishlot.data.examples import example_text

JOBS = (1, 2)
_BYTES_IN_MAXRSS = 1 if sys.platform == "darwin" else 1024


class Run(NamedTuple):
    seconds: float
    cpu_seconds: float
    megabytes: float
    """The peak resident memory of the largest process."""
    results: Path


def write_catalogue(folder: Path, count: int) -> Path:
    """Wong's 30 chains in turn, with seeded demands and rates, half on each calendar."""
    folder.mkdir()
    rng = random.Random(0)
    for number in range(count):
        chain = tomllib.loads(example_text(f"wong-s{number % 30 + 1}"))
        chain["schedule"]["calendar"] = rng.choice(["days", "continuous"])
        chain["deterioration_rate"] *= rng.uniform(0.5, 2)
        for buyer in chain["buyers"]:
            buyer["demand_rate"] *= rng.uniform(0.6, 1)
        (folder / f"product-{number}.json").write_text(json.dumps(chain))
    return folder


def run_batch(folder: Path, jobs: int, results: Path | None = None) -> Run:
    """Into a new folder, or else resumed from `results`."""
    results = results or Path(tempfile.mkdtemp(dir=folder.parent))
    options = [f"--jobs={jobs}", f"--results={results}", "--json"]
    command = [sys.executable, "-m", "perishlot", "batch", str(folder), *options]
    seconds, usage = fastest(partial(usage_of, command), 1)
    megabytes = usage.ru_maxrss * _BYTES_IN_MAXRSS / 1e6
    return Run(seconds, usage.ru_utime + usage.ru_stime, megabytes, results)


def usage_of(command: list[str]) -> resource.struct_rusage:
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(f"the batch exited with {process.returncode}")
    return usage


def objectives_of(run: Run) -> dict[str, float]:
    files = run.results.glob("*.json")
    return {path.name: json.loads(path.read_bytes())["objective"] for path in files}


def row(count: int, how: str, run: Run) -> list[str]:
    figures = f"{run.seconds:.1f}", f"{run.cpu_seconds:.1f}", f"{run.megabytes:.0f}"
    return [f"{count:,}", how, *figures]


def measure(scratch: Path, count: int, repeats: int) -> None:
    fewer = max(1, count // 10)
    small = write_catalogue(scratch / "small", fewer)
    large = write_catalogue(scratch / "large", count)
    # Time the commands with their bytecode compiled, as it is after a user's first run.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    os.environ["PYTHONPYCACHEPREFIX"] = str(scratch / "bytecode")
    run_batch(small, 2)

    few = [run_batch(small, jobs) for jobs in JOBS]
    # In turn, so that a busy spell of the machine slows both.
    rounds = [[run_batch(large, jobs) for jobs in JOBS] for _ in range(repeats)]
    one, two = many = [min(runs) for runs in zip(*rounds, strict=True)]
    if len(objectives_of(one)) != count or objectives_of(one) != objectives_of(two):
        raise SystemExit("one job and two gave different results")

    rows = [
        row(size, f"`--jobs {jobs}`", run)
        for size, runs in ((fewer, few), (count, many))
        for jobs, run in zip(JOBS, runs, strict=True)
    ]
    rows.append(row(count, "resumed", run_batch(large, 1, one.results)))
    print_table(
        f"Whole commands, fastest of {repeats}. Target: two jobs at least 1.6 times as fast.",
        ["Instances", "Run", "Seconds", "CPU seconds", "Peak MB"],
        rows,
    )
    growth = max(big.megabytes / little.megabytes for big, little in zip(many, few, strict=True))
    print(f"\nTwo jobs against one: {one.seconds / two.seconds:.2f} times as fast.")
    print(f"Peak memory, {count:,} instances against {fewer:,}: {growth:.2f} times.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--instances", type=int, default=1000)
    parser.add_argument("--repeats", type=int, default=3, help="The fastest of these is shown.")
    asked = parser.parse_args()
    print_machine()
    with tempfile.TemporaryDirectory() as folder:
        measure(Path(folder), asked.instances, asked.repeats)
