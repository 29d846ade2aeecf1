"""A user's Python file that defines `extend(model)`."""

import io
import sys
import tokenize
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from inspect import isasyncgenfunction, iscoroutinefunction, isgeneratorfunction, signature
from pathlib import Path
from types import ModuleType
from typing import Any

from perishlot._output.atomic import note_input
from perishlot._reading.decoding import decode
from perishlot._reading.files import FilePath, naming, read_bytes
from perishlot.formulations.errors import InputError
from perishlot.formulations.formulation import Model
from perishlot.formulations.mistakes import printable

_MODULE = "perishlot_extension"
_LONGEST_CAUSE = 1000


class ExtensionFile:
    """The `extend` function of a file. An error in it is shown as the user's own line.

    It pickles as its source text, so a worker needs no access to the file.
    """

    def __init__(self, path: FilePath) -> None:
        self.path = Path(path)
        note_input(self.path)
        with naming(path):
            self.source = _read_source(self.path)
        # Mistakes show before any solve starts, and what the file prints stays out of --json.
        with redirect_stdout(sys.stderr):
            self._function: Callable[[Model], object] | None = self._run()

    def __call__(self, model: Model) -> object:
        if self._function is None:
            self._function = self._run()
        with self._showing_own_line():
            return self._function(model)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_function": None}

    def __repr__(self) -> str:
        return f"ExtensionFile({str(self.path)!r})"

    def _run(self) -> Callable[[Model], object]:
        module = ModuleType(_MODULE)
        module.__file__ = str(self.path)
        # Dataclasses look their module up by name.
        sys.modules[_MODULE] = module
        with self._showing_own_line():
            exec(compile(self.source, str(self.path), "exec", dont_inherit=True), vars(module))
        with naming(self.path):
            return _as_extend(vars(module).get("extend"))

    @contextmanager
    def _showing_own_line(self) -> Iterator[None]:
        try:
            yield
        except (Exception, SystemExit) as error:
            raise InputError("\n".join(map(printable, self._describe(error)))) from error

    def _describe(self, error: BaseException) -> list[str]:
        own = str(self.path)
        cause, number = str(error), None
        for frame, line_number in traceback.walk_tb(error.__traceback__):
            if frame.f_code.co_filename == own:
                number = line_number
        if isinstance(error, SyntaxError) and error.filename == own:
            cause, number = error.msg, error.lineno
        cause = f"{type(error).__name__}: {cause[:_LONGEST_CAUSE]}".removesuffix(": ")
        if not number:
            return f"{own}: {cause}".split("\n")
        line = "".join(self.source.split("\n")[number - 1 : number]).strip()
        return [*f"{own}, line {number}: {cause}".split("\n"), f"    {line[:_LONGEST_CAUSE]}"]


def _read_source(path: Path) -> str:
    content = read_bytes(path)
    declared = None
    with suppress(SyntaxError, ValueError):
        lines = io.BytesIO(content.replace(b"\r\n", b"\n").replace(b"\r", b"\n"))
        declared = tokenize.detect_encoding(lines.readline)[0]
    if declared in ("utf-8", "utf-8-sig"):
        declared = None
    return decode(content, path, declared, "declare its encoding, as in # coding: cp1250")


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
