"""The commands that say what there is: examples, solvers and the schema."""

import perishlot
from perishlot._cli.app import command


@command
def examples() -> None:
    """List the bundled examples."""
    print("\n".join(perishlot.example_names()))
