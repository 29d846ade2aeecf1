"""A program written against a release keeps working. The JSON files are never edited."""

import json
from pathlib import Path

import pytest

from tests.interface.released.surface import REQUIRED, surface

RELEASES = sorted(Path(__file__).parent.glob("*.json"))


def breaks(released, current):
    """What was dropped or changed, and what is newly required."""
    for name, parts in released.items():
        now = current.get(name, {})
        for part, passed in parts.items():
            made_optional = passed.endswith(REQUIRED) and passed.removesuffix(REQUIRED)
            if part not in now:
                yield f"{name}: {part} is gone"
            elif now[part] != passed and (
                made_optional is False or not now[part].startswith(made_optional)
            ):
                yield f"{name}: {part} was {passed}, and is {now[part]}"
        for part in now.keys() - parts.keys():
            if now[part].endswith(REQUIRED):
                yield f"{name}: {part} is new and required"


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_nothing_of_a_release_is_dropped_or_changed(release):
    assert list(breaks(json.loads(release.read_text(encoding="utf-8")), surface())) == []


@pytest.mark.parametrize(
    ("now", "broken"),
    [
        ({"a": "place 0, required", "b": "1", "c": "None"}, False),
        ({"a": "place 0, None", "b": "1"}, False),
        ({"a": "place 0, required"}, True),
        ({"a": "place 1, required", "b": "1"}, True),
        ({"a": "place 0, required", "b": "2"}, True),
        ({"a": "place 0, required", "b": "1", "c": "required"}, True),
    ],
)
def test_a_break_is_told_from_an_addition(now, broken):
    assert any(breaks({"f()": {"a": "place 0, required", "b": "1"}}, {"f()": now})) is broken
