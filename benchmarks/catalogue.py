"""`perishlot batch` on two processes against one, and its memory against the number of instances.

    python benchmarks/catalogue.py [--instances 1000] [--repeats 3]

Each figure is for the whole command with `--json`, start-up and saving included. It needs POSIX.
"""

import argparse
import json
import os
import platform
import random
import shutil
import subprocess
import sys
import tempfile
import time
import tomllib
from pathlib import Path
from typing import NamedTuple

from perishlot.data.examples import example_text

SPEED_UP_TARGET = 1.6
_BYTES_IN_MAXRSS = 1 if sys.platform == "darwin" else 1024


class Run(NamedTuple):
    seconds: float
    cpu_seconds: float
    megabytes: float
    """The peak resident memory of the largest process."""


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


def run_batch(folder: Path, jobs: int, *, resume: bool = False) -> Run:
    if not resume:
        shutil.rmtree(folder / "results", ignore_errors=True)
    command = [sys.executable, "-m", "perishlot", "batch", str(folder), f"--jobs={jobs}", "--json"]
    started = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - started
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(f"the batch exited with {process.returncode}")
    return Run(seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * _BYTES_IN_MAXRSS / 1e6)


def objectives_in(folder: Path) -> dict[str, float]:
    files = (folder / "results").glob("*.json")
    return {path.name: json.loads(path.read_bytes())["objective"] for path in files}


def show(count: int, how: str, run: Run) -> None:
    print(
        f"| {count:,} | {how} | {run.seconds:.1f} | {run.cpu_seconds:.1f} | {run.megabytes:.0f} |",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--instances", type=int, default=1000)
    parser.add_argument("--repeats", type=int, default=3, help="The fastest of these is shown.")
    options = parser.parse_args()
    count, fewer = options.instances, max(1, options.instances // 10)

    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}\n")
    print("| Instances | Run | Seconds | CPU seconds | Peak MB |\n|---:|---|---:|---:|---:|")
    with tempfile.TemporaryDirectory() as scratch:
        small = write_catalogue(Path(scratch, "small"), fewer)
        large = write_catalogue(Path(scratch, "large"), count)
        # Time the commands with their bytecode compiled, as it is after a user's first run.
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
        os.environ["PYTHONPYCACHEPREFIX"] = str(Path(scratch, "bytecode"))
        run_batch(small, 2)
        few, many, found = {}, {}, {}
        for jobs in (1, 2):
            few[jobs] = run_batch(small, jobs)
            show(fewer, f"`--jobs {jobs}`", few[jobs])
            many[jobs] = min(run_batch(large, jobs) for _ in range(options.repeats))
            show(count, f"`--jobs {jobs}`", many[jobs])
            found[jobs] = objectives_in(large)
        show(count, "resumed", run_batch(large, 1, resume=True))
    if len(found[1]) != count or found[1] != found[2]:
        raise SystemExit("one job and two gave different results")

    speed_up = many[1].seconds / many[2].seconds
    print(f"\nTwo jobs against one: {speed_up:.2f} times as fast (target {SPEED_UP_TARGET}).")
    growth = max(many[jobs].megabytes / few[jobs].megabytes for jobs in (1, 2))
    print(f"Peak memory, {count:,} instances against {fewer:,}: {growth:.2f} times.")


if __name__ == "__main__":
    main()
