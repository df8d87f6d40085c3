"""`python -m benchmarks`: measures the entries that are named, and then brings the pages up to date."""

import argparse
import tempfile
from collections.abc import Sequence
from pathlib import Path

from . import pages, store
from .entries import ENTRIES
from .measure import Finished, Missing, Runner


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description="Measures entries, stores each in benchmarks/results, and rewrites the tables of "
        "docs/results.md and the README. With no entry, it only rewrites the tables.",
        epilog=f"The entries are {', '.join(ENTRIES)}.",
    )
    add = parser.add_argument
    add("names", nargs="*", metavar="NAME", help="an entry; a suite, which is its first word; or all")
    add("--keep", type=Path, metavar="DIR", help="keep the output of each command in a folder under DIR")
    add("--from", type=Path, metavar="DIR", dest="folder", help="use this finished output for one entry")
    add("--seconds", type=float, help="what the command took whose output --from names")
    add("--check", action="store_true", help="write nothing, and fail if a page differs from the results")
    return parser


def _named(name: str) -> list[str]:
    return [entry for entry in ENTRIES if name in (entry, entry.partition("/")[0], "all")]


def main(words: Sequence[str] | None = None) -> None:
    parser = _parser()
    given = parser.parse_args(words)
    if unknown := [name for name in given.names if not _named(name)]:
        parser.error(f"there is no entry or suite {', '.join(unknown)}; --help lists them")
    names = list(dict.fromkeys(entry for name in given.names for entry in _named(name)))
    if given.folder and len(names) != 1:
        parser.error("--from is the output of one command, so name one entry")
    if given.seconds is not None and not given.folder:
        parser.error("--seconds goes with --from")
    if given.check and names:
        parser.error("--check measures nothing, so name no entry")
    if given.check:
        if stale := pages.stale(store.load()):
            raise SystemExit(f"{', '.join(stale)}: not the stored results. Run `python -m benchmarks`.")
        return
    with tempfile.TemporaryDirectory() as scratch:
        finished = given.folder and Finished(given.folder.resolve(), given.seconds)
        runner = Runner((given.keep or Path(scratch)).resolve(), finished)
        for name in names:
            try:
                store.save(name, ENTRIES[name](runner))
                print(f"{name}: stored", flush=True)
            except Missing as missing:
                print(f"{name}: skipped, since it needs {missing}, which does not ship with the project")
    pages.rewrite(store.load())
