"""Users' text files, in whatever encoding they were saved."""

import codecs
import re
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
_BINARY = re.compile("[\x00-\x08\x0e-\x19]")
# Python's csv module, misused on Windows, ends lines with CR CR LF.
_LINE_END = re.compile("\r\r?\n|\r")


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


def decode(content: bytes, name: str) -> str:
    """The text of a file, with LF line ends. What is not Unicode is read as Windows-1252."""
    # Files that were glued together have marks in the middle, and DOS ended files with Ctrl-Z.
    text = _characters(content).replace("\ufeff", "").rstrip("\x00\x1a")
    if _BINARY.search(text):
        raise InputError(f"{name} is not a text file. Save it as plain text.")
    return _LINE_END.sub("\n", text) if "\r" in text else text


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
