"""A user's Python file that registers models or methods."""

import hashlib
import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, redirect_stdout
from types import ModuleType

import cloudpickle

from perishlot._reading.python_file import PythonFile
from perishlot.base.errors import PerishlotError, PerishlotWarning
from perishlot.base.files.reading import FilePath
from perishlot.base.validation import printable
from perishlot.formulations.registry import registered_models
from perishlot.solvers.registry import registered_methods


def load_plugin(path: FilePath) -> ModuleType:
    """Run a file that calls `register_model` or `register_method`, as `--plugin` does.

    Returns it as a module. Its code travels with each task, so workers need no copy of the file.
    """
    return _load(PythonFile(path))


@contextmanager
def plugged_in(paths: Iterable[FilePath]) -> Iterator[None]:
    """Load the files. A later crash in their code is shown as the user's own line."""
    files = [PythonFile(path) for path in paths]
    with redirect_stdout(sys.stderr):
        for file in files:
            _load(file)
    try:
        yield
    except PerishlotError:
        raise
    except Exception as error:
        for file in files:
            if file.line_of(error):
                raise file.as_input_error(error) from error
        raise


def _load(file: PythonFile) -> ModuleType:
    before = _registrations()
    digest = hashlib.sha256(os.fsencode(file.path.resolve())).hexdigest()[:12]
    module = file.run_as(f"perishlot_plugin_{digest}")
    cloudpickle.register_pickle_by_value(module)
    if set(map(id, _registrations())) == set(map(id, before)):
        message = f"{file.path} registers nothing; call register_model or register_method in it"
        warnings.warn(printable(message), PerishlotWarning, stacklevel=3)
    return module


def _registrations() -> list[object]:
    return [*registered_models(), *registered_methods()]
