"""From bytes to text, a block at a time."""

import codecs
import io
import re
from collections.abc import Iterator

from ...support.constants import CONTROL_SHARE, STRAY_BYTE_SHARE, UTF16_ZERO_SHARE
from .files import File

BLOCK = 2**22

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}


class Text:
    """Iterating gives blocks of whole lines, with plain line ends. `guessed` is about the encoding."""

    def __init__(self, file: File, encoding: str | None = None) -> None:
        self.file, self.name, self.guessed = file, file.name, False
        head = file.head
        marked = next((codec for mark, codec in _MARKS.items() if head.startswith(mark)), None)
        if marked is None and head.count(0) > UTF16_ZERO_SHARE * len(head):
            marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
        self.encoding, self.is_named = encoding or marked or "utf-8", bool(encoding)
        self.start = next(iter(self), "")

    def __iter__(self) -> Iterator[str]:
        with self.file.open() as stream:
            try:
                lines = io.TextIOWrapper(stream, self.encoding, None if self.is_named else "surrogateescape")
            except LookupError:
                raise ValueError(
                    f"encoding {self.encoding!r} is unknown: try cp1252, cp1250 or shift_jis"
                ) from None
            try:
                while block := lines.read(BLOCK) + lines.readline():
                    block = self._mended(block).lstrip("\ufeff").rstrip("\x00\x1a")
                    sample = block[:10_000]
                    if len(re.findall("[\x00-\x08]", sample)) > CONTROL_SHARE * len(sample):
                        raise self._not_text()
                    block = block.replace("\x00", "")
                    yield block if block.endswith("\n") else f"{block}\n"
            except UnicodeError as error:
                if not self.is_named:
                    raise self._not_text() from None
                raise ValueError(f"{self.name} is not {self.encoding} text: {error}") from None

    def _not_text(self) -> ValueError:
        return ValueError(f"{self.name} is not text, nor another format that mlgcp reads. Export it as CSV.")

    def _mended(self, block: str) -> str:
        """Bytes that are not UTF-8 are read as Western European; if they are many, so is all the rest."""
        if block.isascii() or not (stray := len(re.findall("[\udc80-\udcff]", block))):
            return block
        if stray > STRAY_BYTE_SHARE * len(re.findall("[^\x00-\x7f]", block)):
            self.guessed = True
            block = block.encode("utf-8", "surrogateescape").decode("ascii", "surrogateescape")
        return block.translate(_WESTERN)
