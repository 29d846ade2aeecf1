"""The XML parts of a workbook's archive, read within the limits on size."""

import io
import posixpath
import zipfile
from collections.abc import Iterator
from typing import NamedTuple
from urllib.parse import unquote
from xml.etree.ElementTree import Element, TreeBuilder, XMLParser

from perishlot.base.errors import InputError
from perishlot.base.files.sizes import MOST_BYTES, MOST_COMPRESSION

_ALWAYS_UNPACKED = 2**24
_BLOCK = 2**16


class Link(NamedTuple):
    kind: str
    """Such as "worksheet" or "styles"."""
    part: str


class Archive:
    def __init__(self, content: bytes) -> None:
        self._zip = zipfile.ZipFile(io.BytesIO(content))
        self._parts = {_usual(part.filename): part for part in self._zip.infolist()}
        most = min(MOST_BYTES, max(_ALWAYS_UNPACKED, MOST_COMPRESSION * len(content)))
        # The zipfile module unpacks no more than an archive owns up to.
        sizes = (p.file_size for name, p in self._parts.items() if name.endswith((".xml", ".rels")))
        self._most = most
        self._check_size(sum(sizes))

    def __contains__(self, part: str) -> bool:
        return part in self._parts

    def whole(self, part: str) -> Element:
        *_, root = self.growing(part)
        return root

    def growing(self, part: str) -> Iterator[Element]:
        """A part's root after each block of XML, so that a reader can drop what it has seen."""
        self._check_size(self._parts[part].file_size)
        # An element around the root gives access to it with no call back for each element.
        builder = TreeBuilder()
        outer = builder.start("outer", {})
        parser = XMLParser(target=builder)
        with self._zip.open(self._parts[part]) as file:
            parser.feed(file.read(_BLOCK).lstrip(b" \t\r\n"))
            while block := file.read(_BLOCK):
                yield from outer
                parser.feed(block)
        parser.close()
        yield outer[0]

    def links(self, part: str) -> dict[str, Link]:
        """The parts that one refers to, by their id. The archive itself is the part ""."""
        folder, name = posixpath.split(part)
        listing = posixpath.join(folder, "_rels", f"{name}.rels")
        return {
            link.get("Id", ""): Link(
                link.get("Type", "").rpartition("/")[2],
                _usual(posixpath.join(folder, link.get("Target", "").replace("\\", "/"))),
            )
            for link in (self.whole(listing) if listing in self else ())
        }

    def _check_size(self, size: int) -> None:
        if size > self._most:
            raise InputError(
                f"unpacks to more than the limit for its size, {self._most // 2**20:,} MiB"
            )


def namespace_of(element: Element) -> str:
    """What leads the tags of a part. It differs between the strict and the usual standard."""
    return element.tag[: element.tag.find("}") + 1]


def _usual(name: str) -> str:
    return posixpath.normpath(unquote(name).replace("\\", "/")).lstrip("/").lower()
