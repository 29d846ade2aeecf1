"""The publications' own methods, faithful to the source. Each model's folder defines METHODS."""

from collections.abc import Mapping

from perishlot.base.deferred import deferred
from perishlot.solvers.method import Method


def heuristics(folder: str, summaries: Mapping[str, str]) -> tuple[Method, ...]:
    """The METHODS of a model's folder. Each is the function `run` in the file of its name."""
    model = folder.rpartition(".")[2].replace("_", "-")
    return tuple(
        Method(
            name=name,
            model=model,
            summary=summary,
            run=deferred(f"{folder}.{name.replace('-', '_')}", "run"),
        )
        for name, summary in summaries.items()
    )
