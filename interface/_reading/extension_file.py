"""A user's Python file that defines `extend`: a function of the model, or a list of them."""

import sys
from contextlib import redirect_stdout, suppress
from functools import partial
from inspect import isasyncgenfunction, iscoroutinefunction, isgeneratorfunction, signature
from typing import Any

from perishlot._reading.python_file import PythonFile
from perishlot.base.errors import InputError
from perishlot.base.files.reading import FilePath, naming
from perishlot.formulations.common.formulation import Model
from perishlot.solvers.extension.functions import Addition


class ExtensionFile(PythonFile):
    """The `extend` function of a file. An error in it is shown as the user's own line.

    It pickles as its source text, so a worker needs no access to the file.
    """

    def __init__(self, path: FilePath) -> None:
        super().__init__(path)
        # Mistakes show before any solve starts, and what the file prints stays out of --json.
        with redirect_stdout(sys.stderr):
            self._function: Addition | None = self._run()

    def __call__(self, model: Model) -> object:
        if self._function is None:
            self._function = self._run()
        with self.showing_own_line():
            return self._function(model)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_function": None}

    def __repr__(self) -> str:
        return f"ExtensionFile({str(self.path)!r})"

    def _run(self) -> Addition:
        module = self.run_as("perishlot_extension")
        with naming(self.path):
            extend = vars(module).get("extend")
            if isinstance(extend, list | tuple):
                return partial(_in_turn, [_as_extend(each) for each in extend])
            return _as_extend(extend)


def _in_turn(functions: list[Addition], model: Model) -> object:
    """The first value that any returns, for the checks on what `extend` returns."""
    returned = [function(model) for function in functions]
    return next((each for each in returned if each is not None and each is not model), None)


def _as_extend(function: Any) -> Addition:
    if not callable(function):
        raise InputError("should define a function extend(model), or a list extend of them")
    # Calling one of these would run none of its body, and so attach nothing.
    if any(is_(function) for is_ in (iscoroutinefunction, isgeneratorfunction, isasyncgenfunction)):
        raise InputError("extend should be a plain function, with no async or yield")
    try:
        with suppress(ValueError):
            signature(function).bind(None)
    except TypeError:
        raise InputError("extend should take one argument, the model") from None
    extend: Addition = function
    return extend
