"""From the bytes of a file to its text."""

import codecs
import gzip
import re
import unicodedata
import zlib
from pathlib import Path

from kronmix._errors import DataError, DataWarning
from kronmix._messages import warn

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# What another code page looks like when it is read as the Western one.
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7f]{3}|[\x80-\x9f\ufffd¤¦¨¬¯¸¶þÞðÐ‡ˆ‹›˜ƒ]|[a-z][ŽŠ³¹¼½¾¿–—‚„…†][a-z]|[a-z]Ž"
)


def read_bytes(path: Path) -> bytes:
    """Return the contents of a file, decompressed if it is a gzip file."""
    content = path.read_bytes()
    if not content.startswith(b"\x1f\x8b"):
        return content
    try:
        return gzip.decompress(content)
    except (OSError, EOFError, zlib.error) as error:
        raise DataError(f"{path} is a damaged gzip file: {error}") from None


def read_text(path: Path) -> str:
    """Return the text of a file, in whatever encoding it was saved."""
    return decode(read_bytes(path), path)


def decode(content: bytes, path: Path, encoding: str | None = None) -> str:
    """Return composed text with plain line ends, and no byte-order mark."""
    try:
        text = content.decode(encoding or _encoding(content, path))
    except LookupError:
        raise ValueError(f"there is no text encoding called {encoding!r}") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise DataError(
            f"{path}, line {line}, is not valid {error.encoding} text. State the right encoding, "
            "or save the file as UTF-8."
        ) from None
    text = text.rstrip("\x00\x1a")
    if "\x00" in text:
        raise DataError(f"{path} is not a text file, or is damaged: it holds NUL characters")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", text.replace("\ufeff", "").replace("\u200b", ""))


def _encoding(content: bytes, path: Path) -> str:
    for mark, name in _MARKS:
        if content.startswith(mark):
            return name
    start = content[:4096].rstrip(b"\x00")
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 5 > 5 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    if content.isascii() or b"\x00" in start:
        return "latin-1"
    as_utf8 = content.decode(errors="surrogateescape")
    undecoded = len(re.findall("[\udc80-\udcff]", as_utf8))
    if 2 * undecoded <= len(re.findall(r"[^\x00-\x7f]", as_utf8)):
        return "utf-8"  # if some of it is not, the error gives the line
    if not _NOT_WESTERN.search(content.decode("cp1252", errors="replace")):
        return "cp1252"
    return _guess_code_page(content, path)


def _guess_code_page(content: bytes, path: Path) -> str:
    from charset_normalizer import from_bytes

    best = from_bytes(content).best()
    name = best.encoding if best is not None and "utf" not in best.encoding else "latin-1"
    example = re.search(r"\w*[^\x00-\x7f]+\w*", content.decode(name))
    warn(
        f"{path} does not say its encoding, and was read as {name}, which gives text such as "
        f"{example[0][:30] if example else ''!r}. If that is wrong, state the encoding.",
        DataWarning,
    )
    return name
