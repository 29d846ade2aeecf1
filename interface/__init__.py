"""Production and delivery plans for goods that spoil, with proven optima.

The public names are those that `__init__.pyi` lists. Each is imported on first use, so that a
command loads only what it needs.
"""

import ast as _ast
from importlib import import_module as _import_module
from pathlib import Path as _Path

_HOME_OF = {
    alias.name: statement.module
    for statement in _ast.parse(_Path(__file__).with_suffix(".pyi").read_bytes()).body
    if isinstance(statement, _ast.ImportFrom) and statement.module
    for alias in statement.names
}

__all__ = sorted(_HOME_OF)


def __getattr__(name: str) -> object:
    if name not in _HOME_OF:
        raise AttributeError(f"module 'perishlot' has no attribute {name!r}")
    if _HOME_OF[name] == __name__:
        return _import_module(f"{__name__}.{name}")
    globals()[name] = value = getattr(_import_module(_HOME_OF[name]), name)
    return value


def __dir__() -> list[str]:
    return __all__
