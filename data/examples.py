"""The publications' examples and a made-up dairy, bundled as instance files."""

import re
from pathlib import Path

_FOLDER = Path(__file__).parent / "instances"


def example_names() -> list[str]:
    """The names of the bundled examples, with wong-s2 before wong-s10."""
    names = [path.stem for path in _FOLDER.glob("*.toml")]
    return sorted(names, key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(4), name))


def example_text(name: str) -> str:
    """The TOML of one of `example_names`."""
    return (_FOLDER / f"{name}.toml").read_text(encoding="utf-8")
