"""Read a saved result, or a policy to evaluate."""

import warnings
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

from pydantic import TypeAdapter, ValidationError

from perishlot._reading.documents import read_document
from perishlot.base.errors import InputError, PerishlotWarning
from perishlot.base.files.reading import FilePath, naming
from perishlot.base.validation import excerpt, printable
from perishlot.formulations.common.instance import Instance, Policy
from perishlot.formulations.registry import formulation_of
from perishlot.solvers.result import Result


def load_result(path: FilePath) -> Result:
    """Read a result that was saved as JSON, with the instance that it answers."""
    with naming(path):
        return _result_from(read_document(path))


def load_policy(
    path: FilePath, instance: Instance | None = None, *, encoding: str | None = None
) -> Policy | Mapping[str, Any]:
    """Read a policy for `evaluate`: its keys and values in JSON or TOML, or a saved result.

    Given the `instance`, it is validated, and a saved result's lists follow their rows by name.
    """
    with naming(path):
        data = read_document(path, encoding)
        policy = data.get("policy", data)
        if "results" in data or "instance" in data:
            result = _result_from(data)
            if result.policy is None:
                raise InputError(f"holds no policy, as its status is {result.status}")
            policy = dict(result.policy)
            if instance is not None:
                policy = _carried_over(policy, result.instance, instance, path)
        elif "model" in data and "policy" not in data:
            raise InputError("is an instance, not a policy or a saved result")
        if not isinstance(policy, Mapping):
            raise InputError("policy: should be a table of keys and values")
        return policy if instance is None else formulation_of(instance).accept(instance, policy)


def _result_from(data: Mapping[str, Any]) -> Result:
    if isinstance(results := data.get("results"), list):
        if len(results) != 1 or not isinstance(results[0], Mapping):
            raise InputError(f"holds a study of {len(results):,} results, where one is needed")
        data = results[0]
    result = Result.from_dict(data)
    if not isinstance(result.policy, Policy | None):
        raise InputError("policy: should be a table of keys and values")
    typed = {
        field.name: _typed(field.name, field.type, getattr(result, field.name))
        for field in fields(Result)
        if field.name not in ("policy", "limits", "instance")
    }
    return replace(result, **typed)


def _typed(name: str, kind: Any, value: object) -> Any:
    """A saved value as its field's type, since the file may have been edited."""
    try:
        return TypeAdapter(kind).validate_python(value)
    except ValidationError as error:
        wanted = error.errors()[0]["msg"].removeprefix("Input ")
        raise InputError(f"{name}: {wanted}") from None


def _carried_over(
    policy: dict[str, Any], saved: Instance, instance: Instance, path: FilePath
) -> dict[str, Any]:
    """A policy for the `saved` instance, as a policy for another."""
    for key in ("model", "time_unit"):
        theirs, ours = getattr(saved, key), getattr(instance, key)
        if theirs != ours:
            raise InputError(f"{key}: is {theirs} in this result, but {ours} in the instance")
    places = {}
    for table in instance.tables():
        known = {name: place for place, name in enumerate(saved.labels(table))}
        names = instance.labels(table)
        if len(names) != len(known):
            raise InputError(
                f"{table}: this result has {len(known):,}, but the instance has {len(names):,}"
            )
        if stranger := next((name for name in names if name not in known), None):
            warnings.warn(
                f"{printable(str(path))}: has no row named {excerpt(stranger)}, so its "
                f"{table} are matched to the instance's by place",
                PerishlotWarning,
                stacklevel=3,
            )
        places[table] = list(range(len(names))) if stranger else [known[name] for name in names]
    return instance.reordered(policy, places)
