"""Whether a solver's package is here and new enough."""

import re
from importlib import import_module
from types import ModuleType


def usable_package(name: str, oldest: tuple[int, int]) -> ModuleType | None:
    """The imported package, or None if it is missing, broken, or older than `oldest`."""
    from importlib.metadata import version

    try:
        release = tuple(int(part) for part in re.findall(r"\d+", version(name))[:2])
        return import_module(name) if release >= oldest else None
    except (ImportError, OSError):
        return None
