"""The one place where users' data files become bytes and text."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import zlib
from collections.abc import Callable
from pathlib import Path

from jaxebt.errors import InputError, suggest

# UTF-32 comes first, as its little-endian mark starts with that of UTF-16.
_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8": (codecs.BOM_UTF8,),
}
_COMPRESSIONS: dict[bytes, Callable[[io.BytesIO], io.BufferedIOBase]] = {
    rb"\x1f\x8b": lambda stream: gzip.GzipFile(fileobj=stream),
    rb"BZh\d(1AY&SY|\x17rE8P)": bz2.BZ2File,
    rb"\xfd7zXZ\0": lzma.LZMAFile,
}


def read_bytes(path: str | os.PathLike[str], limit: int) -> bytes:
    content = _first_bytes(path, limit + 1)
    if len(content) > limit:
        raise InputError(f"{path} is too large: the limit is {limit:,} bytes. Save only the part that you need.")
    return content


def read_unpacked(path: str | os.PathLike[str], limit: int) -> bytes:
    """As `read_bytes`, but gzip, bzip2 and xz are unpacked, never further than the limit."""
    content = read_bytes(path, limit)
    opener = next((opener for mark, opener in _COMPRESSIONS.items() if re.match(mark, content)), None)
    if opener is None:
        return content
    try:
        with opener(io.BytesIO(content)) as stream:
            content = stream.read(limit + 1)
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"{path} cannot be unpacked ({error}). Copy or download it again.") from None
    if len(content) > limit:
        raise InputError(
            f"{path} is too large: the limit is {limit:,} bytes when unpacked. Save only the part that you need."
        )
    return content


def require_readable(path: str | os.PathLike[str]) -> None:
    _first_bytes(path, 0)


def _first_bytes(path: str | os.PathLike[str], count: int) -> bytes:
    file = Path(path).expanduser()
    try:
        with file.open("rb") as stream:
            return stream.read(count)
    except FileNotFoundError:
        hint = suggest(file.name, [item.name for item in file.parent.glob("*")])
        raise InputError(f"There is no file {path}. {hint if hint.startswith('Did') else 'Check the path.'}") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None


def decode(content: bytes, source: str, encoding: str | None = None) -> tuple[str, bool]:
    """The text with plain line ends, and whether its code page had to be guessed."""
    marked = next((name for name, marks in _MARKS.items() if content.startswith(marks)), None)
    stated = marked or encoding or _unmarked_utf16(content)
    guessed = False
    try:
        text = content.decode(stated or "utf-8")
    except UnicodeError as error:
        if stated:
            raise InputError(f"{source} is not valid {stated} ({error}). Save it again as UTF-8.") from None
        guessed = True
        try:
            text = content.decode("cp1252")
        except UnicodeError:
            text = content.decode("latin-1")
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{source} is not a text file. Save it again as text in UTF-8.")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"), guessed


def _unmarked_utf16(content: bytes) -> str | None:
    """Digits and delimiters leave every other byte zero."""
    even, odd = content[0:4096:2], content[1:4096:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 > odd.count(0) else None
