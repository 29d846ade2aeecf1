"""Searches made for one model, which prove optimality. Each model's folder defines METHODS."""

from perishlot.base.deferred import deferred
from perishlot.solvers.method import Method


def exact_search(folder: str, summary: str, *, reads_model: bool = False) -> tuple[Method]:
    """The METHODS of a model's folder: `exact`, which is the function `run` in its search.py."""
    method = Method(
        name="exact",
        kind="exact",
        model=folder.rpartition(".")[2].replace("_", "-"),
        summary=summary,
        run=deferred(f"{folder}.search", "run"),
        reads_model=reads_model,
    )
    return (method,)
