"""Timing, and the tables in which the benchmarks report."""

import os
import platform
import time
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

Answer = TypeVar("Answer")


def fastest(work: Callable[[], Answer], repeats: int) -> tuple[float, Answer]:
    """The least wall time of some runs, in seconds, and the answer of that run."""
    runs = []
    for _ in range(repeats):
        started = time.perf_counter()
        answer = work()
        runs.append((time.perf_counter() - started, answer))
    return min(runs, key=lambda run: run[0])


def print_machine() -> None:
    system = f"{platform.system()} {platform.machine()}"
    print(f"{system}, {os.cpu_count()} cores, Python {platform.python_version()}")


def print_table(title: str, headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """As Markdown, each row as soon as it is measured."""
    print(f"\n{title}\n\n| {' | '.join(headings)} |\n|{'---|' * len(headings)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
