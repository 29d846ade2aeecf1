"""The bundled examples: those of the publications, a made-up dairy, and a simulated history."""

import os
import re
from pathlib import Path

_FOLDER = Path(__file__).parent / "instances"
_TABLES = ("simulated-sales", "simulated-waste")


def example_names() -> list[str]:
    """The names of the bundled examples, with wong-s2 before wong-s10."""
    names = [path.stem for path in _FOLDER.glob("*.toml")]
    return sorted(names, key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(4), name))


def example_text(name: str) -> str:
    """The TOML of one of `example_names`."""
    return (_FOLDER / f"{name}.toml").read_text(encoding="utf-8")


def table_or_example(given: object) -> object:
    """The path of the bundled table of this name, unless a file has it. All else stays as it is."""
    is_name = isinstance(given, str) and given in _TABLES and not os.path.exists(given)  # noqa: PTH110
    return _FOLDER.with_name("tables") / f"{given}.csv" if is_name else given
