"""The `perishlot` command."""

import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from perishlot._cli.app import app
from perishlot._cli.display import BAD_INPUT
from perishlot._cli.streams import close_answer, complain, show_warning
from perishlot.formulations.errors import PerishlotError

# In the order of the help page.
for _module in ("solving", "studying", "catalogues", "reproducing", "listing"):
    import_module(f"perishlot._cli.{_module}")


def run(arguments: Sequence[str] | None = None) -> int:
    """Run one command in this process, and return its exit status."""
    with warnings.catch_warnings():
        warnings.showwarning = show_warning
        try:
            app(args=arguments, prog_name="perishlot")
        except PerishlotError as error:
            complain(str(error))
            return BAD_INPUT
        except SystemExit as leaving:
            if isinstance(leaving.code, int):
                return leaving.code
            raise
    return 0


def main() -> None:
    status = run()
    close_answer()
    sys.exit(status)
