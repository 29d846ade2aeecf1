"""A user's Python file, run so that an error in it is shown as the user's own line."""

import io
import sys
import tokenize
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import ModuleType

from perishlot.base.errors import InputError
from perishlot.base.files.decoding import decode
from perishlot.base.files.reading import FilePath, naming, read_bytes
from perishlot.base.files.writing import note_input
from perishlot.base.validation import printable

_LONGEST_CAUSE = 1000


class PythonFile:
    """The text of a file, read once."""

    def __init__(self, path: FilePath) -> None:
        self.path = Path(path)
        note_input(self.path)
        with naming(path):
            self.source = _read_source(self.path)

    def run_as(self, name: str) -> ModuleType:
        module = ModuleType(name)
        module.__file__ = str(self.path)
        # Dataclasses and pydantic look a class's module up by name.
        sys.modules[name] = module
        with self.showing_own_line():
            exec(compile(self.source, str(self.path), "exec", dont_inherit=True), vars(module))
        return module

    @contextmanager
    def showing_own_line(self) -> Iterator[None]:
        try:
            yield
        except (Exception, SystemExit) as error:
            raise self.as_input_error(error) from error

    def line_of(self, error: BaseException) -> int | None:
        """The last line of this file that an error passed through."""
        own = str(self.path)
        if isinstance(error, SyntaxError) and error.filename == own:
            return error.lineno
        frames = traceback.walk_tb(error.__traceback__)
        numbers = [number for frame, number in frames if frame.f_code.co_filename == own]
        return numbers[-1] if numbers else None

    def as_input_error(self, error: BaseException) -> InputError:
        is_own_syntax = isinstance(error, SyntaxError) and error.filename == str(self.path)
        cause = str(getattr(error, "msg", "") if is_own_syntax else error)
        cause = f"{type(error).__name__}: {cause[:_LONGEST_CAUSE]}".removesuffix(": ")
        if number := self.line_of(error):
            line = "".join(self.source.split("\n")[number - 1 : number]).strip()
            text = f"{self.path}, line {number}: {cause}\n    {line[:_LONGEST_CAUSE]}"
        else:
            text = f"{self.path}: {cause}"
        return InputError("\n".join(map(printable, text.split("\n"))))


def _read_source(path: Path) -> str:
    content = read_bytes(path)
    declared = None
    with suppress(SyntaxError, ValueError):
        lines = io.BytesIO(content.replace(b"\r\n", b"\n").replace(b"\r", b"\n"))
        declared = tokenize.detect_encoding(lines.readline)[0]
    if declared in ("utf-8", "utf-8-sig"):
        declared = None
    return decode(content, path, declared, "declare its encoding, as in # coding: cp1250")
