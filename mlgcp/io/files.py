"""From a file to its bytes or text. Contents decide the format, since extensions often lie."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path

from ..support.text import listed

Source = str | os.PathLike[str]

_COMPRESSIONS = {rb"\x1f\x8b": gzip, rb"BZh\d1AY": bz2, rb"\xfd7zXZ": lzma}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}


def read_bytes(source: Source, member: str | None = None) -> tuple[bytes, str]:
    """A file's contents, decompressed or taken from a zip archive, and a name for messages."""
    if not isinstance(source, str | os.PathLike):
        raise ValueError(f"expected the path of a file or a DataFrame, not a {type(source).__name__}")
    path = Path(source).expanduser()
    if not path.exists():
        raise FileNotFoundError(f"There is no file {path}")
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder: name a file in it")
    data, name = path.read_bytes(), path.name
    try:
        if data.startswith(b"PK\x03\x04"):
            data, name = _from_archive(data, name, member)
        for magic, library in _COMPRESSIONS.items():
            if re.match(magic, data):
                data = library.decompress(data)
    except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise ValueError(f"{name} cannot be unpacked; it may be damaged or cut short ({error})") from None
    if not data or data.isspace():
        raise ValueError(f"{name} is empty")
    return data, name


def _from_archive(data: bytes, name: str, member: str | None) -> tuple[bytes, str]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        paths = archive.namelist()
        if "[Content_Types].xml" in paths or "mimetype" in paths:  # a workbook
            return data, name
        files = [path for path in paths if not re.search(r"/$|(^|/)(\.|__MACOSX/)", path)]
        if len(files) > 1:
            named = [path for path in files if Path(path).name == member]
            files = [pick(files, named[0] if len(named) == 1 else member, name, "file")]
        if not files:
            raise ValueError(f"{name} is empty")
        return archive.read(files[0]), f"{Path(files[0]).name} in {name}"


def pick(options: Sequence[str], wanted: str | None, name: str, noun: str) -> str:
    """The sheet, R object or archived file that was asked for, or the only one."""
    if wanted is None and len(options) == 1:
        return options[0]
    for same in (str, str.casefold):
        if found := [
            option for option in options if wanted is not None and same(option) == same(str(wanted))
        ]:
            return found[0]
    problem = f"several {noun}s" if wanted is None else f"no {noun} {wanted!r}"
    raise ValueError(f"{name} holds {problem}. Name one of {listed(options, 12)} with table= (--table).")


def decode(data: bytes, name: str, encoding: str | None = None) -> tuple[str, bool]:
    """Text with plain line ends, and whether its encoding had to be guessed."""
    marked = next((codec for mark, codec in _MARKS.items() if data.startswith(mark)), None)
    head = data[:400]
    if marked is None and head.count(0) > len(head) / 4:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    guessed = False
    try:
        text = data.decode(encoding or marked or "utf-8")
    except LookupError:
        raise ValueError(f"encoding {encoding!r} is unknown: try cp1252, cp1250 or shift_jis") from None
    except UnicodeError as error:
        if encoding:
            raise ValueError(f"{name} is not {encoding} text: {error}") from None
        text = data.decode("utf-8", "surrogateescape")
        bad = len(re.findall("[\udc80-\udcff]", text))
        # Keep UTF-8 that has only a few stray bytes.
        if guessed := 3 * bad > len(re.findall("[^\x00-\x7f]", text)):
            text = data.decode("ascii", "surrogateescape")
        text = text.translate(_WESTERN)
    text = text.lstrip("\ufeff").rstrip("\x00\x1a")
    if len(re.findall("[\x00-\x08]", text[:10_000])) > min(len(text), 10_000) / 50:
        raise ValueError(f"{name} is not text, nor another format that mlgcp reads. Export it as CSV.")
    text = text.replace("\x00", "")
    return text.replace("\r\n", "\n").replace("\r", "\n"), guessed
