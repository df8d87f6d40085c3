"""Puts the tables into the pages, each between `<!-- generated: NAME -->` and `<!-- end -->`."""

import re

from .measure import ROOT
from .store import Results
from .tables import BLOCKS

_PAGES = ("README.md", "docs/results.md")
_BLOCK = re.compile(r"(<!-- generated: (\S+) -->\n).*?(<!-- end -->)", re.DOTALL)


def _text(page: str) -> str:
    return (ROOT / page).read_text(encoding="utf-8")


def _filled(page: str, results: Results) -> str:
    return _BLOCK.sub(lambda found: f"{found[1]}\n{BLOCKS[found[2]](results)}\n\n{found[3]}", _text(page))


def stale(results: Results) -> list[str]:
    return [page for page in _PAGES if _filled(page, results) != _text(page)]


def rewrite(results: Results) -> None:
    for page in stale(results):
        (ROOT / page).write_text(_filled(page, results), encoding="utf-8")
        print(f"Rewrote {page}. Read whether its words still fit its figures.")
