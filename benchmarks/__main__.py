import argparse
import tempfile
from pathlib import Path

from . import suites
from .measure import print_table

SMALL = ["ieee123_fixed_taps", "ieee13", "ieee37", "ieee123"]
LARGE = ["j1", "ieee8500", "ieee8500_every_home"]
SUITES = {
    "gains": SMALL + LARGE,
    "unseen": SMALL + LARGE[:1],
    "response": SMALL + LARGE,
    "speed": LARGE,
    "trainers": ["ieee123_fixed_taps", "ieee8500"],
    "steps": ["ieee123"],
}

parser = argparse.ArgumentParser(prog="tox -e bench --", description="Prints the tables of docs/results.md.")
parser.add_argument("suites", nargs="*", default=list(SUITES), help=", ".join(SUITES))
parser.add_argument("--cases", type=Path, default=Path("../shared/cases"), help="the folder of the cases")
parser.add_argument("--feeder", type=Path, action="append", help="a master file to use in their place")
arguments = parser.parse_args()
if unknown := set(arguments.suites) - set(SUITES):
    parser.error(f"there is no suite {', '.join(unknown)}")
if not (arguments.feeder or arguments.cases.is_dir()):
    parser.error(f"there is no folder {arguments.cases}; name one with --cases, or a feeder with --feeder")

with tempfile.TemporaryDirectory() as scratch:
    for name in arguments.suites:
        suite = getattr(suites, name)
        cases = arguments.feeder or [arguments.cases / f"{case}.dss" for case in SUITES[name]]
        rows = (row for case in cases for row in suite(case, Path(scratch) / case.parent.name / case.stem))
        print_table(suite.__doc__.split(" | "), rows)
