import argparse
import tempfile
from pathlib import Path

from . import noon, year
from .measure import SHARED, print_table

SMALL = ["ieee123_fixed_taps", "ieee13", "ieee37", "ieee123"]
LARGE = ["j1", "ieee8500"]


def of_the_year(*names: str) -> list[str]:
    return [f"year/{name}" for name in names]


SUITES = {
    "curves": (year.curves, of_the_year(*SMALL, "ieee8500")),
    "losses": (year.losses, of_the_year("ieee123_fixed_taps", "ieee37")),
    "set-points": (year.set_points, of_the_year(*SMALL[1:], *LARGE)),
    "energy": (year.energy, of_the_year("ieee123")),
    "volt-watt": (year.volt_watt, of_the_year("ieee123_fixed_taps")),
    "delays": (year.delays, of_the_year(*SMALL[1:])),
    "capacity": (year.capacity, of_the_year("ieee123_fixed_taps", "ieee123", "j1")),
    "capacity-set-points": (year.capacity_with_set_points, of_the_year("ieee123")),
    "days": (year.days, of_the_year("ieee8500")),
    "noon": (noon.gains, [*SMALL, *LARGE, "ieee8500_every_home"]),
    "response": (noon.response, SMALL),
    "trainers": (noon.trainers, ["ieee123_fixed_taps"]),
}

parser = argparse.ArgumentParser(prog="tox -e bench --", description="Prints the tables of docs/results.md.")
parser.add_argument("suites", nargs="*", default=list(SUITES), help=", ".join(SUITES))
parser.add_argument("--feeder", type=Path, action="append", help="a master file in place of the cases")
arguments = parser.parse_args()
if unknown := set(arguments.suites) - set(SUITES):
    parser.error(f"there is no suite {', '.join(unknown)}")
if not SHARED.is_dir():
    parser.error(f"the cases and the replay program belong in {SHARED}")

with tempfile.TemporaryDirectory() as scratch:
    for name in arguments.suites:
        suite, names = SUITES[name]
        cases = arguments.feeder or [SHARED / "cases" / f"{case}.dss" for case in names]
        rows = (row for case in cases for row in suite(case, Path(scratch) / case.parent.name / case.stem))
        print_table(suite.__doc__.split(" | "), rows)
