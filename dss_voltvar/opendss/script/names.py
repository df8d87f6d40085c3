"""Spells names in ASCII, which is all that EPRI's engine takes."""

import re
import unicodedata
from collections.abc import Iterable

from dss_voltvar.basics.text import ascii_spelling

from .findings import Findings

_WORD = re.compile(r"""[^ \t\n,=.|"'\[\](){}]+""")


class AsciiNames:
    """One new spelling for each word, wherever it stands, and never that of another word."""

    def __init__(self, texts: Iterable[str], findings: Findings) -> None:
        self._findings = findings
        self._spellings: dict[str, str] = {}
        whole = "\n".join(texts)
        self._taken = set() if whole.isascii() else set(_WORD.findall(whole.lower()))

    def respell(self, text: str) -> str:
        return text if text.isascii() else _WORD.sub(lambda match: self._word(match[0]), text)

    def _word(self, word: str) -> str:
        if word.isascii():
            return word
        key = unicodedata.normalize("NFC", word.lower())
        if key not in self._spellings:
            plain = spelling = ascii_spelling(key) or "_"
            count = 1
            # A number with a typographic minus is still that number.
            while spelling in self._taken and not re.fullmatch(r"-\d+|\d+e-\d+", plain):
                count += 1
                spelling = f"{plain}_{count}"
            self._taken.add(spelling)
            self._spellings[key] = spelling
            self._findings.repair("Spelled names in ASCII", f"{word} as {spelling}")
        return self._spellings[key]
