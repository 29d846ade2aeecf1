"""Where a batch keeps its results, and how it knows that a kept one still stands."""

import hashlib
import io
import json
from collections.abc import Iterator, Sequence
from functools import cache
from importlib.metadata import version
from typing import Protocol, overload

from perishlot.base.errors import PerishlotError
from perishlot.formulations.common.formulation import Model
from perishlot.formulations.common.instance import Instance
from perishlot.solvers.result import Result
from perishlot.studies.options import Options

FINGERPRINT = "fingerprint"
"""Its key in a saved result's `details`."""


class Store(Protocol):
    """Where instances come from and results go, by name. Errors concern that name alone."""

    def instance(self, name: str) -> Instance: ...

    def saved(self, name: str) -> Result | None: ...

    def saved_json(self, name: str) -> str: ...

    def save(self, name: str, result_json: str) -> None: ...

    def location(self, name: str) -> str: ...


class SavedResults(Sequence[Result]):
    """Reads each result from the store when it is asked for."""

    def __init__(self, store: Store, names: list[str]) -> None:
        self._store, self._names = store, names

    def __len__(self) -> int:
        return len(self._names)

    def json_texts(self) -> Iterator[str]:
        """Each result's `to_json`, straight from the store."""
        return map(self._store.saved_json, self._names)

    @overload
    def __getitem__(self, place: int) -> Result: ...
    @overload
    def __getitem__(self, place: slice) -> Sequence[Result]: ...
    def __getitem__(self, place: int | slice) -> Result | Sequence[Result]:
        if isinstance(place, slice):
            return SavedResults(self._store, self._names[place])
        name = self._names[place]
        if (result := self._store.saved(name)) is None:
            raise PerishlotError(f"{self._store.location(name)}: is gone; run the batch again")
        return result


def fingerprint(instance: Instance, options: Options, extended: Model | None = None) -> str:
    """A digest of all that a result depends on.

    An extension counts by the model that it gives, so any data that it reads counts too.
    """
    printed = io.StringIO()
    if extended is not None:
        type(extended).pprint(extended, printed)  # Pyomo's own, with every digit.
    limit = float(options.time_limit or "inf")
    settings: list[object] = [_version(), options.method, limit, options.gap, options.seed]
    settings += [options.by_solver] * bool(options.by_solver)
    text = json.dumps([settings, instance.to_dict(), printed.getvalue()], default=str)
    return hashlib.sha256(text.encode()).hexdigest()


@cache
def _version() -> str:
    return version("perishlot")
