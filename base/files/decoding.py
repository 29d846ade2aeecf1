"""Turn a file's bytes into text, whichever encoding it was saved in."""

import codecs
import re
import warnings

from perishlot.base.errors import InputError, PerishlotWarning
from perishlot.base.validation import excerpt, printable

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_SNIFFED = 4096
_NOT_TEXT = "is not a text file"


def decode(
    content: bytes, source: object, encoding: str | None = None, remedy: str = "give --encoding"
) -> str:
    """The text of a file, with every line ending in a line feed alone.

    Unicode is recognised. Any other file is in `encoding`, or else in the likeliest Windows code
    page, which a warning names with the `source` and the `remedy`.
    """
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    if unicode := marked or _wide_encoding(content[:_SNIFFED]):
        text = _decode_as(content, unicode, "save the file again as UTF-8")
    else:
        try:
            text = content.decode()
        except UnicodeDecodeError:
            text = _decode_legacy(content, source, encoding, remedy)
    # Some exports pad the end with zeros, or close it with the end-of-file code of DOS.
    text = text.lstrip("\ufeff").rstrip("\x00\x1a")
    if "\x00" in text:
        line = text.count("\n", 0, text.index("\x00")) + 1
        raise InputError(f"{_NOT_TEXT}: line {line} holds a zero byte")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _wide_encoding(start: bytes) -> str | None:
    """UTF-16 or UTF-32 without a mark, told by the zero bytes of its ASCII characters."""
    start = start.rstrip(b"\x00")
    zeros = [start[place::4].count(0) > len(start) / 16 for place in range(4)]
    return {
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
    }.get((zeros[0], zeros[1], zeros[2], zeros[3]))


def _decode_legacy(content: bytes, source: object, encoding: str | None, remedy: str) -> str:
    if b"\x00" in content.rstrip(b"\x00"):
        raise InputError(_NOT_TEXT)
    if encoding:
        return _decode_as(content, encoding, "give the encoding that it was saved in")
    from perishlot.base.files.code_pages import likeliest_code_page

    guess = likeliest_code_page(content)
    text = _decode_as(content, guess or "utf-8", f"save the file as UTF-8, or {remedy}")
    sample = re.search(r"\w{0,20}[^\x00-\x7f]\w{0,20}", text)
    warnings.warn(
        f"{printable(str(source))}: is not UTF-8, and was read as {guess}, which gives "
        f"'{excerpt(sample[0] if sample else '')}'. If that is wrong, {remedy}.",
        PerishlotWarning,
        stacklevel=2,
    )
    return text


def _decode_as(content: bytes, encoding: str, remedy: str) -> str:
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content[: error.start].decode(encoding, "replace").count("\n") + 1
        raise InputError(
            f"line {line}: byte {content[error.start]:#04x} is not valid in {encoding}; {remedy}"
        ) from None
    except (LookupError, ValueError):
        raise InputError(
            f"encoding: cannot read text as {excerpt(encoding)}; give one such as cp1252"
        ) from None
