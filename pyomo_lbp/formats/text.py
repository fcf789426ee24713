"""Files as text: decompression, encodings, the size limit, lines and numbers."""

from __future__ import annotations

import codecs
import gzip
import math
import re
import unicodedata
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from pyomo_lbp.errors import FileError
from pyomo_lbp.program.arrays import INFINITY

SIZE_LIMIT = 512 * 2**20
_CHUNK = 2**22
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LINE = re.compile(r"(\n*)([^\n]+)")


@dataclass(frozen=True)
class Text:
    """The decoded content of a file."""

    path: Path
    content: str

    def lines(self) -> Iterator[tuple[int, str]]:
        """The lines that are not blank, with their numbers."""
        number = 1
        for match in _LINE.finditer(self.content):
            breaks, line = match.groups()
            number += len(breaks)
            if not line.isspace():
                yield number, line

    def error(self, line: int, cause: str) -> FileError:
        """An error at a line of this file."""
        return FileError(self.path, line, cause)

    def error_at_end(self, cause: str) -> FileError:
        """An error about something that the file ends without."""
        return self.error(self.content.count("\n") + 1, cause)

    def number(self, line: int, word: str, *, infinite: bool = False) -> float:
        """The number that `word` spells. With `infinite`, it may be inf or, meaning the same, huge."""
        try:
            value = float(word)
        except ValueError:
            value = _fortran_number(word)
        if abs(value) < INFINITY and "_" not in word:
            return value
        if math.isnan(value) or "_" in word:
            hint = " Write a decimal point and no thousands separator." if "," in word else ""
            raise self.error(line, f"expected a number, found {quote(word)}.{hint}")
        if not infinite:
            raise self.error(line, f"{quote(word)} counts as infinite, but this number must be finite.")
        return math.copysign(math.inf, value)


def quote(word: str) -> str:
    """A word from a file, short and printable enough for a message."""
    return repr(word if len(word) <= 60 else word[:57] + "...")


def read_text(path: Path) -> Text:
    """Read a plain or gzipped file in any common encoding."""
    try:
        if not path.is_file():
            raise FileError(path, 0, "this is not a file." if path.exists() else "there is no such file.")
        if path.stat().st_size > SIZE_LIMIT:
            raise _too_large(path)
        with path.open("rb") as stream:
            compressed = stream.read(2) == b"\x1f\x8b"
        data = _decompress(path) if compressed else path.read_bytes()
        content = _decode(data)
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise FileError(path, 0, "the gzip data is truncated or damaged. Fetch the file again.") from None
    except UnicodeError:
        raise FileError(path, 0, "the text is truncated or not in the encoding that it declares.") from None
    except OSError as error:
        raise FileError(path, 0, f"cannot be read: {error.strerror}.") from None
    if not content or content.isspace():
        raise FileError(path, 1, "the file is empty, so it is truncated or was never written.")
    if "\0" in content:
        raise FileError(path, 0, "this is binary data. Give a text file, plain or gzipped.")
    if not content.isascii():
        content = unicodedata.normalize("NFC", content).translate({0xFEFF: None, 0x200B: None, 0x2212: "-"})
    # Ctrl-Z is the end-of-file mark of old DOS editors.
    return Text(
        path, content.replace("\r\n", "\n").replace("\r", "\n").rstrip().removesuffix("\x1a").rstrip()
    )


def _decompress(path: Path) -> bytes:
    with gzip.open(path) as stream:
        # Measure first, so that a file past the limit never takes up memory.
        while stream.read(_CHUNK):
            if stream.tell() > SIZE_LIMIT:
                raise _too_large(path)
        stream.seek(0)
        return stream.read()


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    if len(data) >= 2 and (data[0] == 0) != (data[1] == 0):
        return data.decode("utf-16-be" if data[0] == 0 else "utf-16-le")
    data = data.removeprefix(codecs.BOM_UTF8)
    for encoding in ("utf-8", "cp1252"):
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            continue
    return data.decode("latin-1")


def _fortran_number(word: str) -> float:
    try:
        return float(word.lower().replace("d", "e"))
    except ValueError:
        return math.nan


def _too_large(path: Path) -> FileError:
    return FileError(path, 0, f"the content is larger than the limit of {SIZE_LIMIT // 2**20} MiB.")
