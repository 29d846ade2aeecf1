"""The commands that work on one instance: solve, compare, evaluate and export."""

import perishlot
from perishlot._cli.app import command
from perishlot._cli.display import Display
from perishlot._cli.inputs import Inputs
from perishlot._cli.search import MethodOption, Search


@command
def solve(inputs: Inputs, search: Search, display: Display, method: MethodOption = "auto") -> None:
    """Find the best plan for an instance."""
    with display.working() as progress:
        result = perishlot.solve(inputs.load(), method, progress=progress, **search.keywords())
    display.finish(result)
