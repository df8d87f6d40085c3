"""Users' text files, in whatever encoding they were saved, and how messages quote them."""

import codecs
import re
import unicodedata
from collections.abc import Callable
from itertools import islice
from pathlib import Path

from . import limits
from .errors import InputError

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PLACES_SHOWN = 3
_BINARY = re.compile("[\x00-\x08\x0e-\x19]+")
#: In compressed or numeric data, about one character in fourteen starts a run of these.
_STRAY_SHARE, _MAX_STRAY = 0.03, 100_000
# Python's csv module, misused on Windows, ends lines with CR CR LF.
_LINE_END = re.compile("\r\r?\n|\r")
#: Characters that Unicode does not decompose into ASCII.
_PLAIN = {
    "ß": "ss",
    "æ": "ae",
    "œ": "oe",
    "ø": "o",
    "đ": "d",
    "ð": "d",
    "ł": "l",
    "þ": "th",
    "ı": "i",
} | dict.fromkeys("−–—‐‑", "-")


def read_bytes(path: Path) -> bytes:
    """The content of a regular file within the size limit."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file in it.")
        if not path.is_file():
            raise InputError(f"There is no file {path}. Check the path.")
        check_size(path.stat().st_size, path.name)
        return path.read_bytes()
    except OSError as error:
        raise InputError(
            f"{path} cannot be read: {error.strerror}. Check the path and its rights."
        ) from error


def check_size(size_bytes: int, name: str) -> None:
    if size_bytes > limits.MAX_FILE_BYTES:
        raise InputError(f"{name} is over the limit of {limits.MAX_FILE_BYTES / 2**20:g} MiB. Cut it down.")


def decode(content: bytes, name: str, stray: Callable[[int], None] | None = None) -> str:
    """The text of a file, with LF line ends. What is not Unicode is read as Windows-1252.

    With `stray`, a few control characters are dropped, and it is called with the number of each one's line.
    """
    # Files that were glued together have marks in the middle, and DOS ended files with Ctrl-Z.
    text = _characters(content).replace("\ufeff", "").rstrip("\x00\x1a")
    text = _LINE_END.sub("\n", text) if "\r" in text else text
    allowed = min(_STRAY_SHARE * len(text), _MAX_STRAY) if stray else 0
    found = list(islice(_BINARY.finditer(text), int(allowed) + 1))
    if len(found) > allowed:
        line = text.count("\n", 0, found[0].start()) + 1
        raise InputError(
            f"{name} is not a text file: line {line} has control characters. Save it as plain text."
        )
    if not (found and stray):
        return text
    line, position = 1, 0
    for match in found:
        line, position = line + text.count("\n", position, match.start()), match.start()
        stray(line)
    return _BINARY.sub("", text)


def _characters(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return content.decode(encoding, errors="replace")
    head = content[:4096].rstrip(b"\x00")
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 4:
        return content.decode("utf-16-be" if even > odd else "utf-16-le", errors="replace")
    content = content.removeprefix(codecs.BOM_UTF8)
    for encoding in ("utf-8", "cp1252"):
        try:
            return content.decode(encoding)
        except UnicodeDecodeError:
            continue
    return content.decode("latin-1")


def excerpt(text: str) -> str:
    """A user's text, fit to stand in a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def amount(value: float) -> str:
    """Three digits at least, and no exponent for a large one."""
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def with_places(kind: str, places: list[str]) -> str:
    """One sentence for a repair or warning, however many places it applies to."""
    shown = "; ".join(places[:_PLACES_SHOWN])
    if len(places) > _PLACES_SHOWN:
        return f"{kind} ({len(places)} places, first {shown})."
    return f"{kind} ({shown})."


def ascii_spelling(name: str) -> str:
    """A name in lower-case ASCII: without accents, and with other letters as their code points."""
    return "".join(map(_letter, unicodedata.normalize("NFC", name.lower())))


def _letter(character: str) -> str:
    if character.isascii():
        return character
    if character in _PLAIN:
        return _PLAIN[character]
    base = "".join(
        part for part in unicodedata.normalize("NFKD", character) if not unicodedata.combining(part)
    )
    return base.lower() if base.isascii() and base.isalnum() else f"u{ord(character):04x}"


def first_sentence(error: Exception) -> str:
    """As a clause."""
    said = str(error).partition(". ")[0].rstrip(".")
    return said[:1].lower() + said[1:]


def without_remedy(text: str) -> str:
    """All but the last of several sentences, with no full stop."""
    return text.rpartition(". ")[0] or text.rstrip(".")


def capitalised(text: str) -> str:
    """The names in it keep their case."""
    return text[:1].upper() + text[1:]
