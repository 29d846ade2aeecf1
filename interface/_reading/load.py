"""Load an instance from a file, or a bundled one by name."""

import json
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path

from perishlot.data.examples import example_names, example_text
from perishlot.formulations.errors import InputError, suggestion
from perishlot.formulations.instance import Instance
from perishlot.formulations.overrides import apply_overrides
from perishlot.formulations.registry import instance_from


def load(source: str | os.PathLike[str], overrides: Mapping[str, object] | None = None) -> Instance:
    """Read a TOML or JSON file, or a bundled example, and set `overrides` at their dotted keys."""
    path = Path(source)
    try:
        if path.is_file():
            parse = json.loads if path.suffix == ".json" else tomllib.loads
            data = parse(path.read_text(encoding="utf-8"))
        elif str(source) in example_names():
            data = tomllib.loads(example_text(str(source)))
        else:
            raise InputError(f"no such file or example; {suggestion(str(source), example_names())}")
        return instance_from(apply_overrides(data, overrides or {}))
    except ValueError as error:
        raise InputError(f"{source}: {error}") from None
