"""The options that say which instance to work on."""

import tomllib
from dataclasses import dataclass
from typing import Annotated

import typer

import perishlot
from perishlot.formulations.errors import InputError
from perishlot.formulations.instance import Instance

Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Change a value, such as vendor.setup_cost=900."
    ),
]


def parse_value(text: str) -> object:
    """A value as TOML spells it, or else the text itself."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text


def parse_settings(settings: list[str] | None) -> dict[str, object]:
    overrides = {}
    for setting in settings or ():
        key, equals, text = setting.partition("=")
        if not equals:
            raise InputError(f"--set {setting}: should be KEY=VALUE")
        overrides[key.strip()] = parse_value(text.strip())
    return overrides


@dataclass(frozen=True)
class Inputs:
    instance: Annotated[str, typer.Argument(help="A TOML or JSON file, or an example's name.")]
    settings: Settings = None

    def load(self) -> Instance:
        return perishlot.load(self.instance, parse_settings(self.settings))
