"""A situation in which a design's settings must hold. To add a kind of case, add it to `cases_of`."""

import math
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dss_voltvar.basics.arrays import Array, Indices
from dss_voltvar.designs.settings import Settings
from dss_voltvar.grid.curves import Curves
from dss_voltvar.grid.devices import Inverter
from dss_voltvar.grid.model import GridModel

#: The sites of the feeder as it is: in the hours that were asked for, and in the others.
AS_IT_IS, OTHER_HOURS = "", "other_hours"
#: A fleet that misbehaves is trained on so many hard days. Each has as many draws of the faults, within these
#: bounds, as make so many steps in all.
_HARD_DAYS, _DRAWS, _DRAWN_STEPS = 6, (8, 32), 1200
#: A what-if or an unlucky fleet is not the usual state, and is met on its hardest days alone.
_URGENCY_OF_RARE = 0.3


@dataclass(frozen=True, eq=False)
class Case:
    name: str
    #: Ends a sentence: "if inverters give no vars below 5 % output".
    title: str = ""
    #: What to do about a harm in it, if that is not what the constraint advises.
    remedy: str = ""
    #: Names its feeder, as edited, and the steps and weights of that feeder's linear model.
    site: str = AS_IT_IS
    #: Which of that model's days it takes, from 0 and maybe several times. By default each once.
    days: Indices | None = None
    #: Its weight in the objective. With none, only limits hold in it.
    share: float = 0.0
    #: The names of the constraints that hold in it. By default all.
    limits: tuple[str, ...] | None = None
    #: Whether the settings fail if they do harm in it. If not, it is enough to match the default curves.
    binding: bool = True
    #: What its excess counts for, beside that of the feeder as it is.
    urgency: float = 1.0
    #: Inverters of one name are one device, with one curve, in all cases of the same owner.
    owner: str = ""
    #: How its inverters behave. Who is idle, and how each misreads its voltage, is drawn anew for each day.
    asleep: bool = False
    idle_share: float = 0.0
    sensor_error_pu: float = 0.0
    seed: int = 0

    @property
    def is_plain(self) -> bool:
        """Whether its inverters do as they are told, so that an AC run of the exported script shows it."""
        return not (self.asleep or self.has_faults)

    @property
    def has_faults(self) -> bool:
        return bool(self.idle_share or self.sensor_error_pu)

    def inverters(self, inverters: Sequence[Inverter]) -> tuple[Inverter, ...]:
        return tuple(inverter.asleep() if self.asleep else inverter for inverter in inverters)

    def faults(self, count: int, day: int) -> tuple[np.ndarray, Array]:
        """For so many inverters on a day: which stay at unity power factor, and how high each misreads."""
        seed, turns = [self.seed, zlib.crc32(self.name.encode())], math.ceil(1 / (self.idle_share or 1))
        # They take turns, so that a few draws leave none out.
        random = np.random.default_rng([*seed, 0, day // turns])
        place = (random.permutation(count) + random.random()) / count + day % turns * self.idle_share
        misread_pu = np.random.default_rng([*seed, 1, day]).uniform(-1, 1, count) * self.sensor_error_pu
        return place % 1 < self.idle_share, misread_pu

    def followed(self, curves: Curves, day: int) -> Curves:
        """The curves that inverters seem to follow on a day, if they are given these."""
        if not self.has_faults:
            return curves
        idle, misread_pu = self.faults(len(curves), day)
        return Curves(curves.v_pu - misread_pu[:, None], curves.q_pu * ~idle[:, None] + 0.0)

    def unseen(self, draw: int = 0) -> "Case":
        """The same kind of case, with faults that training never saw."""
        return replace(self, days=None, seed=self.seed + 1 + draw)

    def on(self, model: GridModel) -> GridModel:
        if self.days is None:
            return model
        taken = model.on_days(self.days)
        times = np.bincount(self.days)[self.days].repeat(model.timeline.steps_per_day)
        return replace(taken, weights=taken.step_weights / times)


NOMINAL = Case("nominal", share=1.0)
ASLEEP = Case(
    "asleep",
    "if inverters give no vars below 5 % output",
    "Design with --no-night-vars, or make sure that the inverters give vars at night",
    limits=("excess",),
    binding=False,
    asleep=True,
)


def elsewhere(site: str, title: str) -> Case:
    """A what-if, or other hours: only the limits that fail a design hold there."""
    return Case(
        site,
        title,
        site=site,
        limits=("excess", "overload", "hunting"),
        urgency=1.0 if site == OTHER_HOURS else _URGENCY_OF_RARE,
    )


def misbehaving(idle_percent: float, sensor_error_percent: float) -> Case:
    faults = [f"{idle_percent:g} % of the inverters idle"] * bool(idle_percent)
    faults += [f"sensor errors of up to {sensor_error_percent:g} %"] * bool(sensor_error_percent)
    return Case(
        "misbehaving",
        f"with {' and '.join(faults)}",
        "Allow steeper curves with --stability fleet, or add --set-points",
        limits=("excess",),
        urgency=_URGENCY_OF_RARE,
        idle_share=idle_percent / 100,
        sensor_error_pu=sensor_error_percent / 100,
    )


def on_hard_days(case: Case, model: GridModel, limits_pu: tuple[float, float], days: int, draws: int) -> Case:
    """Several times on each of the days that come nearest either limit with no control."""
    by_day = model.scenarios.v_service_pu.reshape(len(model.timeline.days), -1)
    past_pu = np.concatenate([by_day.max(axis=1) - limits_pu[1], limits_pu[0] - by_day.min(axis=1)])
    hardest = dict.fromkeys((np.argsort(-past_pu, kind="stable") % len(by_day)).tolist())
    return replace(case, days=np.repeat(sorted(list(hardest)[:days]), draws))


def _gives_vars_in_the_dark(model: GridModel) -> bool:
    p_kw = model.scenarios.p_kw
    first_kw = np.array([inverter.asleep().vars_from_kw[0] for inverter in model.inverters])
    awake = (np.abs(p_kw) < first_kw) & (model.ratings.bounds_pu(p_kw)[1] > 0)
    # A model from plain arrays knows no output at all.
    return bool(awake.any() and (model.scenarios.loss_kw.any() or p_kw.any()))


def cases_of(settings: Settings, model: GridModel, sites: Mapping[str, str]) -> Iterator[Case]:
    """Those of a design on a feeder's model. `sites` holds the title of each further site."""
    yield NOMINAL
    if _gives_vars_in_the_dark(model):
        yield ASLEEP
    if settings.has_faults:
        case = misbehaving(settings.idle_percent, settings.sensor_error_percent)
        days = min(_HARD_DAYS, len(model.timeline.days))
        draws = int(np.clip(_DRAWN_STEPS // (days * model.timeline.steps_per_day), *_DRAWS))
        yield on_hard_days(case, model, settings.limits_pu, days, draws)
    yield from (elsewhere(site, title) for site, title in sites.items())
