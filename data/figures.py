"""The figures that the publications print, and the known causes for those that differ from ours.

A model's figures are in `figures/<model>.csv` and `figures/<model>-<part>.csv`, and its causes in
`errata/<model>.toml`.
"""

import csv
import json
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

_FOLDER = Path(__file__).parent

SOURCES = {
    "wong": "Wong (2015)",
    "production-rate-paper": "the production-rate paper",
    "ghiami": "Ghiami (2014)",
    "ghiami-williams": "Ghiami and Williams",
    "singh": "Singh, Vaish and Singh (2014)",
}


@dataclass(frozen=True, kw_only=True)
class Erratum:
    """A reason why a published figure or statement differs from the exact model."""

    key: str
    title: str
    evidence: str
    within: float = 0.0
    """The largest difference that it explains, as a share of the published figure."""


@dataclass(frozen=True, kw_only=True)
class Figure:
    """A published number or list of numbers, and how to compute it again."""

    model: str
    source: str
    where: str
    instance: str
    settings: str = ""
    """KEY=VALUE pairs, separated by spaces."""
    method: str
    """A method's name, or `evaluate`."""
    policy: str = ""
    """For `evaluate`, the policy as JSON."""
    field: str
    """A dotted path into `Result.to_dict()`. After `change.`, its change by `settings`, in %."""
    published: str
    """As printed, so that its last digit shows its precision."""
    tolerance: float = 0.0
    """An absolute allowance, where the source's own method is coarser than its last digit."""
    cause: Erratum | None = None

    @property
    def numbers(self) -> list[Decimal]:
        if self.published.startswith("["):
            return list(json.loads(self.published, parse_float=Decimal, parse_int=Decimal))
        return [Decimal(self.published)]


def errata(model: str) -> dict[str, Erratum]:
    """A model's errata by key, in the order of their file."""
    path = _FOLDER / "errata" / f"{model}.toml"
    tables = tomllib.loads(path.read_text(encoding="utf-8")) if path.is_file() else {}
    return {key: Erratum(key=key, **table) for key, table in tables.items()}


def published_figures(model: str) -> list[Figure]:
    """A model's figures, in the order of their files."""
    folder, causes = _FOLDER / "figures", errata(model)
    figures = []
    for path in [*folder.glob(f"{model}.csv"), *sorted(folder.glob(f"{model}-*.csv"))]:
        with path.open(encoding="utf-8", newline="") as file:
            for line, row in enumerate(csv.DictReader(file), start=2):
                try:
                    figures.append(_figure(model, row, causes))
                except (TypeError, ValueError) as error:
                    raise ValueError(f"{path.name}, line {line}: {error}") from None
    return figures


def _figure(model: str, row: dict[str, str], causes: Mapping[str, Erratum]) -> Figure:
    settings, tolerance, cause = row.pop("set"), row.pop("tolerance"), row.pop("cause")
    if row["source"] not in SOURCES:
        raise ValueError(f"source {row['source']!r} is not one of {', '.join(SOURCES)}")
    if cause and cause not in causes:
        raise ValueError(f"cause {cause!r} is not in errata/{model}.toml")
    if (row["method"] == "evaluate") != bool(row["policy"]):
        raise ValueError("the method evaluate needs a policy, and no other takes one")
    return Figure(
        model=model,
        settings=settings,
        tolerance=float(tolerance or 0),
        cause=causes.get(cause),
        **row,
    )
