"""Standard output holds the answer alone; everything else goes to standard error."""

import ctypes
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from typing import Any

from rich.console import Console

from perishlot.base.validation import printable

_STDOUT, _STDERR = 1, 2


class _Console(Console):
    def on_broken_pipe(self) -> None:
        # Rich would exit here, before any file is written and with the wrong status.
        self.quiet = True
        raise BrokenPipeError


@contextmanager
def answering() -> Iterator[Console]:
    """Print the answer in this block. A reader that stops early, as `head` does, is no error."""
    try:
        yield _Console(highlight=False)
        sys.stdout.flush()
    except BrokenPipeError:
        # Or Python's own flush at exit would fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def print_plain(text: str) -> None:
    print_pieces([text, "\n"])


def print_pieces(pieces: Iterable[str]) -> None:
    with answering():
        sys.stdout.writelines(pieces)


def tell(message: str) -> None:
    """Write to standard error. A message may quote a user's text, so it is made printable."""
    with suppress(BrokenPipeError):
        print("\n".join(printable(line) for line in message.split("\n")), file=sys.stderr)


def complain(message: str) -> None:
    tell(f"error: {message}")


def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    tell(f"warning: {message}")


@contextmanager
def stdout_to_stderr() -> Iterator[None]:
    """Divert what Python code, C libraries and child processes print."""
    stdout = sys.stdout
    stdout.flush()
    kept = os.dup(_STDOUT)
    os.dup2(_STDERR, _STDOUT)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        stdout.flush()
        _flush_c_library()
        os.dup2(kept, _STDOUT)
        os.close(kept)


def close_answer() -> None:
    """Divert for good whatever a library still prints as the process exits."""
    with answering():
        pass
    os.dup2(_STDERR, _STDOUT)


def _flush_c_library() -> None:
    with suppress(OSError, AttributeError):
        ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None).fflush(None)
