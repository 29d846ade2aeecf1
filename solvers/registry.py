"""The methods known by name: bundled ones, found by their model's folder, and a user's own."""

from importlib import import_module
from importlib.util import find_spec

from perishlot.base.errors import InputError, NotApplicableError, suggestion
from perishlot.formulations.registry import BUNDLED_MODELS, model_names
from perishlot.solvers.backends.bundled import BACKENDS, PYOMO_PREFIX, pyomo_backend
from perishlot.solvers.method import Method, MethodKind

AUTO = "auto"
ALL = "all"

_FOLDERS: dict[MethodKind, str] = {"exact": "exact", "heuristic": "heuristics"}
_registered: dict[tuple[str, str | None], Method] = {}


def register_method(method: Method) -> None:
    """Make a back end or heuristic of your own known to `solve`, `compare` and the studies."""
    models = [method.model] if method.model else BUNDLED_MODELS
    bundled = [each for model in models for kind in _FOLDERS for each in _bundled(model, kind)]
    taken = {AUTO, ALL, *(each.name for each in (*BACKENDS, *bundled))}
    if method.name in taken or method.name.startswith(PYOMO_PREFIX):
        raise InputError(f"{method.name} is the name of a bundled method")
    _registered[method.name, method.model] = method


def registered_methods() -> list[Method]:
    """The user's own, which a worker process must be told of."""
    return list(_registered.values())


def methods_for(model: str | None, kind: MethodKind) -> list[Method]:
    """The methods of one kind that are made for a model, or for any."""
    own = [m for m in _registered.values() if m.kind == kind and m.model in (None, model)]
    return [*(BACKENDS if kind == "backend" else _bundled(model, kind)), *own]


def method_named(name: str, model: str) -> Method:
    if name.startswith(PYOMO_PREFIX):
        return pyomo_backend(name.removeprefix(PYOMO_PREFIX))
    kinds: tuple[MethodKind, ...] = ("backend", "exact", "heuristic")
    known = [AUTO]
    for kind in kinds:
        for method in methods_for(model, kind):
            if method.name == name:
                return method
            known.append(method.name)
    for other in model_names():
        if any(method.name == name for kind in kinds for method in methods_for(other, kind)):
            raise NotApplicableError(f"{name} is a method for {other}, not for {model}")
    raise InputError(f"unknown method {name!r:.60}; {suggestion(name, known)}")


def _bundled(model: str | None, kind: MethodKind) -> tuple[Method, ...]:
    if model is None or model not in BUNDLED_MODELS:
        return ()
    module = f"perishlot.solvers.{_FOLDERS[kind]}.{model.replace('-', '_')}"
    return tuple(getattr(import_module(module), "METHODS", ())) if find_spec(module) else ()
