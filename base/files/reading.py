"""Open a user's file, and put its name on whatever is wrong with it."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

from perishlot.base.errors import InputError
from perishlot.base.files.sizes import MOST_BYTES
from perishlot.base.validation import printable

FilePath: TypeAlias = str | os.PathLike[str]

_BLOCK = 2**20


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Start each line of an `InputError` with its source, and make the whole safe to print."""
    try:
        yield
    except InputError as error:
        lines = (printable(f"{source}: {line}") for line in str(error).split("\n"))
        raise InputError("\n".join(lines)) from None


def read_bytes(path: FilePath) -> bytes:
    """The content of a file or a pipe, if it is within the limit on size."""
    blocks: list[bytes] = []
    try:
        with Path(path).open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            # A pipe states no size, so what it gives is counted too.
            while size <= MOST_BYTES and (block := file.read(_BLOCK)):
                blocks.append(block)
                size = max(size, (len(blocks) - 1) * _BLOCK + len(block))
    except FileNotFoundError:
        raise InputError("no such file") from None
    except OSError as error:
        folder = os.path.isdir(path)  # noqa: PTH112 (Path.is_dir can itself raise)
        raise InputError("is a folder" if folder else f"cannot be read: {error.strerror}") from None
    except ValueError:
        raise InputError("is not a possible file name") from None
    if size > MOST_BYTES:
        raise InputError(f"is larger than the limit of {MOST_BYTES // 2**20:,} MiB")
    return b"".join(blocks)
