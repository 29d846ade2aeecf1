"""A user's Python file that defines `extend(model)`."""

import sys
from collections.abc import Callable
from contextlib import redirect_stdout, suppress
from inspect import isasyncgenfunction, iscoroutinefunction, isgeneratorfunction, signature
from typing import Any

from perishlot._reading.python_file import PythonFile
from perishlot.base.errors import InputError
from perishlot.base.files.reading import FilePath, naming
from perishlot.formulations.common.formulation import Model


class ExtensionFile(PythonFile):
    """The `extend` function of a file. An error in it is shown as the user's own line.

    It pickles as its source text, so a worker needs no access to the file.
    """

    def __init__(self, path: FilePath) -> None:
        super().__init__(path)
        # Mistakes show before any solve starts, and what the file prints stays out of --json.
        with redirect_stdout(sys.stderr):
            self._function: Callable[[Model], object] | None = self._run()

    def __call__(self, model: Model) -> object:
        if self._function is None:
            self._function = self._run()
        with self.showing_own_line():
            return self._function(model)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_function": None}

    def __repr__(self) -> str:
        return f"ExtensionFile({str(self.path)!r})"

    def _run(self) -> Callable[[Model], object]:
        module = self.run_as("perishlot_extension")
        with naming(self.path):
            return _as_extend(vars(module).get("extend"))


def _as_extend(function: Any) -> Callable[[Model], object]:
    if not callable(function):
        raise InputError("should define a function extend(model)")
    # Calling one of these would run none of its body, and so attach nothing.
    if any(is_(function) for is_ in (iscoroutinefunction, isgeneratorfunction, isasyncgenfunction)):
        raise InputError("extend should be a plain function, with no async or yield")
    try:
        with suppress(ValueError):
            signature(function).bind(None)
    except TypeError:
        raise InputError("extend should take one argument, the model") from None
    extend: Callable[[Model], object] = function
    return extend
