"""Many separate instances, each solved once and handed to a store as it finishes."""

import hashlib
import io
import json
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from importlib.metadata import version
from typing import Any, NamedTuple, Protocol, get_args, overload

from perishlot.formulations.errors import InputError, PerishlotError, suggestion
from perishlot.formulations.formulation import Model
from perishlot.formulations.instance import Instance
from perishlot.formulations.registry import model_names
from perishlot.solvers.backends.bundled import PYOMO_PREFIX
from perishlot.solvers.catalogue import AUTO, methods_for
from perishlot.solvers.method import MethodKind
from perishlot.solvers.problem import Progress
from perishlot.solvers.result import Result
from perishlot.solvers.solve import build
from perishlot.studies.parallel.workers import Task, Workers
from perishlot.studies.runner import ERROR, Options, message_of
from perishlot.studies.study import Study

FINGERPRINT = "fingerprint"


class Summary(NamedTuple):
    """What is kept in memory of one result."""

    model: str
    status: str
    objective: float | None
    gap: float | None
    seconds: float
    message: str | None
    fingerprint: str | None
    """A digest of all that the result depends on."""

    @classmethod
    def of(cls, result: Result) -> "Summary":
        return cls(
            result.model,
            result.status,
            result.objective if result.feasible else None,
            result.gap,
            result.seconds,
            message_of(result),
            result.details.get(FINGERPRINT),
        )


class Store(Protocol):
    """Where instances come from and results go, by name. Errors concern that name alone."""

    def instance(self, name: str) -> Instance: ...

    def saved(self, name: str) -> Result | None: ...

    def saved_json(self, name: str) -> str: ...

    def save(self, name: str, result_json: str) -> None: ...

    def location(self, name: str) -> str: ...


class _Solved(NamedTuple):
    summary: Summary
    result_json: str | None
    """None if the saved result still stands."""


def run_batch(
    names: Sequence[str],
    store: Store,
    options: Options,
    *,
    resume: bool,
    workers: Workers,
    progress: Progress | None,
) -> Study:
    """One record for each name, in their order. Only the records stay in memory."""
    _fail_now_if_unknown(options.method)
    records: dict[int, dict[str, Any]] = {}

    def settle(place: int, outcome: _Solved | Exception) -> None:
        name = names[place]
        try:
            if isinstance(outcome, _Solved) and outcome.result_json is not None:
                store.save(name, outcome.result_json)
        except PerishlotError as error:
            outcome = error
        records[place] = _record(name, outcome, store)
        if progress:
            progress("batch", len(records), len(names))

    def tasks() -> Iterator[Task[_Solved]]:
        for place, name in enumerate(names):
            try:
                instance, saved = store.instance(name), store.saved(name)
            except PerishlotError as error:
                settle(place, error)
                continue
            earlier = Summary.of(saved) if saved and resume else None
            if earlier and not options.extend and earlier.fingerprint == _digest(instance, options):
                settle(place, _Solved(earlier, None))
            else:
                yield place, partial(_solve, instance, options, earlier)

    with suppress(KeyboardInterrupt), workers:
        for place, outcome in workers.run(tasks()):
            settle(place, outcome)
    ordered = [records[place] for place in sorted(records)]
    results = _SavedResults(store, [each["instance"] for each in ordered if each["result_file"]])
    unfinished = len(names) - len(ordered)
    return Study("batch", ordered, results, _notes(ordered, unfinished), interrupted=unfinished > 0)


def _fail_now_if_unknown(method: str) -> None:
    """A misspelt method is one mistake, not one for each instance."""
    if method == AUTO or method.startswith(PYOMO_PREFIX):
        return
    known = [AUTO]
    for model in model_names():
        known += [each.name for kind in get_args(MethodKind) for each in methods_for(model, kind)]
        if method in known:
            return
    raise InputError(f"unknown method {method!r:.60}; {suggestion(method, dict.fromkeys(known))}")


def _solve(instance: Instance, options: Options, earlier: Summary | None) -> _Solved:
    model = build(instance, extend=options.extend) if options.extend else None
    digest = _digest(instance, options, model)
    if earlier and earlier.fingerprint == digest:
        return _Solved(earlier, None)
    result = replace(options, extend=None).solve(instance if model is None else model)
    if result.interrupted:
        raise KeyboardInterrupt
    result = replace(result, details={**result.details, FINGERPRINT: digest})
    return _Solved(Summary.of(result), result.to_json())


def _digest(instance: Instance, options: Options, extended: Model | None = None) -> str:
    """An extension counts by the model that it gives, so any data that it reads counts too."""
    printed = io.StringIO()
    if extended is not None:
        extended.pprint(printed)
    limit = float(options.time_limit or "inf")
    settings = [_version(), options.method, limit, options.gap, options.seed]
    text = json.dumps([settings, instance.to_dict(), printed.getvalue()], default=str)
    return hashlib.sha256(text.encode()).hexdigest()


@cache
def _version() -> str:
    return version("perishlot")


def _record(name: str, outcome: _Solved | Exception, store: Store) -> dict[str, Any]:
    if isinstance(outcome, Exception):
        kind = "" if isinstance(outcome, PerishlotError) else f"{type(outcome).__name__}: "
        summary: Mapping[str, Any] = {"status": ERROR, "message": f"{kind}{outcome}"}
    else:
        summary = outcome.summary._asdict()
    return {
        "instance": name,
        **{key: summary.get(key) for key in ("model", "status", "objective", "gap", "seconds")},
        "resumed": isinstance(outcome, _Solved) and outcome.result_json is None,
        "result_file": store.location(name) if isinstance(outcome, _Solved) else None,
        "message": summary["message"],
    }


def _notes(records: Sequence[dict[str, Any]], unfinished: int) -> list[str]:
    counts = Counter(record["status"] for record in records)
    notes = [", ".join(f"{n:,} {status}" for status, n in counts.items()) + "."] if counts else []
    if resumed := sum(record["resumed"] for record in records):
        notes.append(f"{resumed:,} saved by an earlier run and still valid.")
    if unfinished:
        notes.append(f"Interrupted with {unfinished:,} to go: run it again to resume.")
    return notes


class _SavedResults(Sequence[Result]):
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
            return _SavedResults(self._store, self._names[place])
        name = self._names[place]
        if (result := self._store.saved(name)) is None:
            raise PerishlotError(f"{self._store.location(name)}: is gone; run the batch again")
        return result
