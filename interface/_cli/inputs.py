"""The options that say which instance to work on."""

from dataclasses import dataclass
from typing import Annotated

import typer

import perishlot
from perishlot.formulations.instance import Instance
from perishlot.formulations.overrides import parse_settings

Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Change a value, such as vendor.setup_cost=900."
    ),
]


@dataclass(frozen=True)
class Inputs:
    instance: Annotated[str, typer.Argument(help="A TOML or JSON file, or an example's name.")]
    settings: Settings = None

    def load(self) -> Instance:
        return perishlot.load(self.instance, parse_settings(self.settings))
