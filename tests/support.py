"""Helpers that tests of every folder share."""

import csv
import json
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import perishlot
from perishlot.formulations.common.overrides import parse_settings

ROOT = Path(__file__).parent.parent


class Optimum(NamedTuple):
    """A row of data/optima.csv, which comes from a separate implementation."""

    example: str
    settings: str
    objective: float
    policy: dict

    def __str__(self):
        return f"{self.example} {self.settings}".strip()

    def load(self):
        return perishlot.load(self.example, parse_settings(self.settings.split()))


def optima(model):
    with (ROOT / "data" / "optima.csv").open(encoding="utf-8") as file:
        return [
            Optimum(row["instance"], row["set"], float(row["exact"]), json.loads(row["policy"]))
            for row in csv.DictReader(file)
            if f'model = "{model}"' in (ROOT / f"data/instances/{row['instance']}.toml").read_text()
        ]


def run_command(*arguments, **options):
    """Run `perishlot` in a process of its own."""
    return subprocess.run(
        [sys.executable, "-m", "perishlot", *map(str, arguments)],
        capture_output=True,
        encoding="utf-8",
        check=False,
        **options,
    )
