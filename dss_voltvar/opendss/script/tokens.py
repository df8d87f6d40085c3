"""Splits a command into parameters, as OpenDSS's parser does."""

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

CLOSERS = {'"': '"', "'": "'", "[": "]", "(": ")", "{": "}"}

# Quotes do not nest, count only at the start of a token, and are closed by the end of the line.
_QUOTED = r"""\([^)]*\)?|"[^"]*"?|'[^']*'?|\[[^\]]*\]?|\{[^}]*\}?"""
_BARE = r"[^ \t,=!/]*(?:/(?!/)[^ \t,=!/]*)*"
_PARAM = re.compile(rf"[ \t]*({_QUOTED}|{_BARE})[ \t]*(?:(=)[ \t]*(?:({_QUOTED})|({_BARE})[ \t]*)[,=]?|,)?")
_ITEM = re.compile(rf"{_QUOTED}|[^ \t,]+")
_NEEDS_QUOTES = re.compile(r"""[ \t,=!]|//|^["'\[({]""")


class Param(NamedTuple):
    """`name=value`. The name is empty for a value given by position."""

    name: str
    value: str
    #: The quote or bracket around the value, if any. OpenDSS evaluates quoted numbers as RPN.
    opener: str = ""

    def __str__(self) -> str:
        value = self.opener + self.value + CLOSERS[self.opener] if self.opener else quote(self.value)
        return f"{self.name}={value}" if self.name else value


def tokenize(line: str) -> list[Param]:
    """The parameters of one line, the command's own word first, without any comment."""
    return scan(line)[0]


def scan(line: str) -> tuple[list[Param], str]:
    """The parameters of a line, and what OpenDSS leaves unread: it stops at the first empty value."""
    params: list[Param] = []
    for match in _PARAM.finditer(line):
        first, equals, quoted, bare = match.groups()
        name, value, opener = (first, quoted or bare, "") if equals else ("", first, "")
        if value[:1] in CLOSERS:
            value, opener = _unquote(value), value[0]
        if not value:
            comment = line[match.end() :].lstrip(" \t,")
            return params, "" if comment.startswith(("!", "//")) else comment.strip()
        params.append(Param(_unquote(name) if name[:1] in CLOSERS else name, value, opener))
    return params, ""


def split_array(value: str) -> list[str]:
    """The items of an array value, given without its outer brackets."""
    if not any(opener in value for opener in CLOSERS):
        return value.replace(",", " ").split()
    return [_unquote(item) if item[0] in CLOSERS else item for item in _ITEM.findall(value)]


def array(name: str, items: Iterable[str]) -> Param:
    value = " ".join(map(quote, items))
    return Param(name, value, next((opener for opener in "[({" if CLOSERS[opener] not in value), "'"))


def quote(value: str) -> str:
    """The value as one token, in quotes only if it needs them."""
    if not _NEEDS_QUOTES.search(value):
        return value
    opener = next((opener for opener, closer in CLOSERS.items() if closer not in value), '"')
    return opener + value + CLOSERS[opener]


def number(value: str) -> float | None:
    """The value as a plain finite number, if it is one."""
    try:
        result = float(value)
    except ValueError:
        return None
    return result if math.isfinite(result) and value.isascii() and "_" not in value else None


def is_yes(value: str) -> bool:
    return value[:1].lower() in ("y", "t")


def _unquote(token: str) -> str:
    return token[1:].removesuffix(CLOSERS[token[0]])
