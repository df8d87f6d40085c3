"""Every benchmark by name. Its first word is its suite."""

from collections.abc import Callable
from functools import partial

from . import scale, year
from .measure import Runner
from .store import Record

FEEDERS = ("ieee123_fixed_taps", "ieee13", "ieee37", "ieee123", "j1", "ieee8500")
_FIXED_TAPS, _REGULATED, _SMALL_REGULATED = FEEDERS[0], FEEDERS[1:], FEEDERS[1:4]
#: The name of each kind of design, its options, and its feeders.
DESIGNS = {
    "curves/{}": ("", FEEDERS),
    "fleet/{}": ("--stability fleet", (_FIXED_TAPS, "ieee13", "ieee8500")),
    "curves/{}/losses": ("--objective losses", (_FIXED_TAPS, "ieee37")),
    "set-points/{}": ("--set-points", _REGULATED),
}
#: The name of each search for hosting capacity, its feeder and its options.
CAPACITIES = {
    f"capacity/{_FIXED_TAPS}": (_FIXED_TAPS, ""),
    "capacity/ieee123/set-points": ("ieee123", "--set-points"),
}
#: The designs whose time is set beside that of plain OpenDSS.
TIMED = ("curves/ieee8500", "set-points/ieee8500")

ENTRIES: dict[str, Callable[[Runner], Record]] = {
    "example/year": year.example,
    **{f"baselines/{feeder}": partial(year.baselines, feeder) for feeder in FEEDERS},
    **{f"hand-set/{feeder}": partial(year.hand_set, feeder) for feeder in FEEDERS},
    **{
        name.format(feeder): partial(year.unseen, feeder, options, name.format(feeder) in TIMED)
        for name, (options, feeders) in DESIGNS.items()
        for feeder in feeders
    },
    "set-points/ieee123/energy": partial(year.energy, "ieee123"),
    f"volt-watt/{_FIXED_TAPS}": partial(year.volt_watt, _FIXED_TAPS),
    **{f"delays/{feeder}": partial(year.delays, feeder) for feeder in _SMALL_REGULATED},
    **{name: partial(year.capacity, *search) for name, search in CAPACITIES.items()},
    "scale/ckt24-one-in-ten": scale.one_home_in_ten,
    "scale/ckt24": scale.every_home,
    "scale/synthetic": scale.synthetic,
}
