"""The `perishlot` command."""

import sys
import warnings
from importlib import import_module

from perishlot._cli.app import app
from perishlot._cli.display import BAD_INPUT, complain, show_warning
from perishlot.formulations.errors import PerishlotError

# In the order of the help page.
for _module in ("solving", "studying", "catalogues", "reproducing", "listing"):
    import_module(f"perishlot._cli.{_module}")


def main() -> None:
    warnings.showwarning = show_warning
    try:
        app(prog_name="perishlot")
    except PerishlotError as error:
        complain(str(error))
        sys.exit(BAD_INPUT)
