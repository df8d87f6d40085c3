"""Which shape each element follows: from profiles, from the model, or else a synthetic one."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

from dss_voltvar.values.arrays import Array
from dss_voltvar.values.clock import DAY_MIN, Mode
from dss_voltvar.values.feeder import Shape

from ..script import quote
from . import synthetic
from .draft import Draft, unused

_OTHER_FOLLOWERS = ("Generator", "Storage", "Vsource", "Isource")
_VALUES = {"Mult", "PMult", "CSVFile", "PQCSVFile", "SngFile", "DblFile"}
_ORIGINS = {"voltvar_synthetic": "synthetic", "voltvar_profile": "profiles"}


class Profiles(Protocol):
    """What `profiles.read_profiles` gives."""

    @property
    def interval_min(self) -> float: ...
    @property
    def series(self) -> Mapping[str, Array]: ...
    @property
    def assigned(self) -> Mapping[str, str]: ...
    @property
    def covered_min(self) -> tuple[float, float]: ...
    @property
    def repairs(self) -> tuple[str, ...]: ...
    @property
    def warnings(self) -> tuple[str, ...]: ...


#: From the nominal kW of the loads and of the PV, by name.
ProfileReader = Callable[[Mapping[str, float], Mapping[str, float]], Profiles]


@dataclass(frozen=True)
class _Table:
    points: int
    interval_min: float
    peak: float
    #: Whether its values are kW.
    actual: bool = False

    @property
    def is_placeholder(self) -> bool:
        return self.points == 1 and self.peak == 1 and not self.actual


class Shapes:
    """Follows the shapes of the energised loads and PV, and of all generators, storage and sources."""

    def __init__(self, draft: Draft, elements: Iterable[str]) -> None:
        self._draft, engine = draft, draft.engine
        self._names = {name.partition(".")[2] for name in engine.names("LoadShape")}
        #: None for a shape with no values.
        self._tables: dict[str, _Table | None] = {}
        #: The shapes that each element has in each mode, if they do something.
        self._follows: dict[str, dict[Mode, str]] = {}
        self._fixed: list[str] = []
        #: Elements that yearly mode leads away from their daily shape, and why.
        self._astray: dict[str, str] = {}
        self._load_mult = float(engine.command("Get LoadMult"))
        others = (n for kind in _OTHER_FOLLOWERS for n in engine.names(kind) if engine.flag(n, "enabled"))
        for element in dict.fromkeys([*elements, *others]):
            self.follow(element)

    def _table(self, name: str) -> _Table | None:
        if name not in self._tables:
            engine, shape = self._draft.engine, f"LoadShape.{name}"
            # Asking EPRI's engine for the values of an empty shape crashes it.
            filled = name == "default" or not _VALUES.isdisjoint(self._draft.given.get(shape.lower(), ()))
            self._tables[name] = None
            if filled and (points := int(engine.number(shape, "npts"))):
                interval_min = engine.number(shape, "sinterval") / 60
                if not interval_min and (hours := engine.items(shape, "hour")):
                    interval_min = 60 * float(hours[-1]) / points
                peak, actual = abs(engine.number(shape, "pmax")), engine.flag(shape, "useactual")
                self._tables[name] = _Table(points, interval_min or DAY_MIN, peak, actual)
        return self._tables[name]

    def _usable(self, element: str, name: str) -> bool:
        if name not in self._names:
            return False
        if (table := self._table(name)) is None:
            self._draft.findings.warn("Shapes with no values are ignored", name)
            self._restore_power(element, name)
        return table is not None and not table.is_placeholder

    def _restore_power(self, element: str, shape: str) -> None:
        """A shape in kW overwrites its load's power with its peak, even if it has none."""
        given = self._draft.given.get(element.lower(), {})
        if "FirstDaily" in given or "Yearly" in given:
            power = " ".join(f"{p}=({given[p]})" for p in given if p in ("kW", "kVA", "kvar", "PF"))
            if (
                element.startswith("Load.")
                and power
                and self._draft.engine.flag(f"LoadShape.{shape}", "useactual")
            ):
                self._draft.edit(element, power)
                self._draft.findings.repair(
                    "Restored the power of loads that an empty shape overwrote", element
                )

    def follow(self, element: str) -> None:
        engine, given = self._draft.engine, self._draft.given.get(element.lower(), {})
        if element.startswith(("Load.", "Generator.")) and engine.get(element, "status")[:1].lower() == "f":
            self._fixed.append(element)
            return
        daily, yearly = (engine.get(element, mode).lower() for mode in ("daily", "yearly"))
        if "Yearly" not in given and "FirstDaily" in given:
            yearly = ""
            if given["FirstDaily"].lower() != daily:
                self._astray[element] = "stale"
        named: dict[Mode, str] = {"daily": daily, "yearly": yearly}
        follows = self._follows[element] = {
            m: name for m, name in named.items() if self._usable(element, name)
        }
        if yearly in self._names and "yearly" not in follows:
            self._astray[element] = "idle"
        if not follows and self._usable(element, duty := engine.get(element, "duty").lower()):
            self._use_duty(element, duty)

    def _use_duty(self, element: str, duty: str) -> None:
        table = self._table(duty)
        if table and table.points * table.interval_min > 0.99 * DAY_MIN:
            self._assign(element, duty)
            self._draft.findings.repair("Took duty shapes that span a day as daily shapes", element)
        else:
            self._draft.findings.warn("Duty shapes shorter than a day are not used", element)

    def _assign(self, element: str, shape: str, more: str = "") -> None:
        # In yearly mode a load would keep the first daily shape that it ever had.
        self._draft.edit(element, f"daily={quote(shape)} yearly={quote(shape)}{more}")
        self._follows[element] = {"daily": shape}
        self._astray.pop(element, None)

    def _define(self, name: str, values: Array, interval_min: float) -> str:
        name = unused(name, self._names)
        self._names.add(name)
        self._tables[name] = _Table(len(values), interval_min, float(abs(values).max()))
        path = self._draft.add_file(f"{name}.csv", "".join(f"{value:.6g}\n" for value in values.tolist()))
        self._draft.add(
            f"New LoadShape.{name} npts={len(values)} minterval={interval_min:.10g} mult=(file={path})"
        )
        return name

    def _of_kind(self, kind: str) -> list[str]:
        return [element for element in self._follows if element.startswith(f"{kind}.")]

    def peak(self, element: str) -> float:
        """The highest multiplier that the element meets. A load's kW is already the peak of a shape in kW."""
        tables = (self._table(name) for name in self._follows.get(element, {}).values())
        is_load = element.startswith("Load.")
        return max(
            (1.0 if table.actual and is_load else table.peak for table in tables if table), default=1.0
        )

    def nominal_kw(self, load: str) -> float:
        """What a multiplier of 1 means."""
        engine = self._draft.engine
        scaled = engine.get(load, "status")[:1].lower() == "v"
        return engine.number(load, "kW") * (self._load_mult if scaled else 1)

    def use_profiles(self, read: ProfileReader) -> Profiles:
        engine = self._draft.engine
        profiles = read(
            {load.partition(".")[2]: self.nominal_kw(load) for load in self._of_kind("Load")},
            {pv.partition(".")[2]: engine.number(pv, "Pmpp") for pv in self._of_kind("PVSystem")},
        )
        shapes = {
            key: self._define(f"voltvar_profile{count}", values, profiles.interval_min)
            for count, (key, values) in enumerate(profiles.series.items(), start=1)
        }
        for element in self._follows:
            if key := profiles.assigned.get(element.lower()):
                self._assign(element, shapes[key], " irradiance=1" if element.startswith("PVSystem.") else "")
        for element in self._fixed:
            if element.startswith("Load."):
                self._draft.findings.warn("Loads with status=fixed follow no profile", element)
        return profiles

    def fill_gaps(self) -> None:
        """PV cannot be constant. A few loads among many with shapes may well be meant so."""
        loads = self._of_kind("Load")
        bare = [load for load in loads if not self._follows[load]]
        if 2 * len(bare) < len(loads):
            for load in bare:
                self._draft.findings.warn("Loads with no shape stay constant, since most have one", load)
        else:
            self._use_synthetic(bare, "load", synthetic.load_shape())
        bare = [pv for pv in self._of_kind("PVSystem") if not self._follows[pv]]
        self._use_synthetic(bare, "solar", synthetic.solar_shape())
        self._mend_yearly()

    def _use_synthetic(self, elements: Sequence[str], word: str, values: Array) -> None:
        shape = self._define(f"voltvar_synthetic_{word}", values, synthetic.STEP_MIN) if elements else ""
        for element in elements:
            self._assign(element, shape)
            self._draft.findings.warn(
                f"A built-in synthetic {word} shape stands in where the model has none; "
                "give measured ones with --profiles",
                element,
            )

    def _mend_yearly(self) -> None:
        needs_yearly = self.needs_yearly
        for element, reason in list(self._astray.items()):
            daily = self._follows[element].get("daily")
            if daily and (reason == "stale" or needs_yearly):
                self._assign(element, daily)
                self._draft.findings.repair("Made yearly mode follow the present daily shape", element)
            elif daily:
                self._follows[element]["yearly"] = self._draft.engine.get(element, "yearly").lower()

    @property
    def needs_yearly(self) -> bool:
        return any(list(follows) == ["yearly"] for follows in self._follows.values())

    def in_use(self) -> tuple[Shape, ...]:
        users: Counter[str] = Counter()
        modes: dict[str, dict[Mode, None]] = defaultdict(dict)
        needs_yearly = self.needs_yearly
        for follows in self._follows.values():
            by_mode: dict[Mode, str | None] = {
                "daily": None if needs_yearly else follows.get("daily"),
                "yearly": follows.get("yearly", follows.get("daily")),
            }
            users.update({name: 1 for name in by_mode.values() if name})
            for mode, name in by_mode.items():
                modes[name or ""][mode] = None
        shapes = []
        for name, count in users.items():
            table = self._table(name) or _Table(0, DAY_MIN, 1.0)
            origin = next((word for start, word in _ORIGINS.items() if name.startswith(start)), "model")
            shapes.append(Shape(name, table.points, table.interval_min, count, origin, tuple(modes[name])))
            if table.points > 1 and (span_min := table.points * table.interval_min) < 0.99 * DAY_MIN:
                self._draft.findings.warn(
                    "Shapes shorter than a day repeat within it; check their interval",
                    f"{name} spans {span_min / 60:.3g} h",
                )
        return tuple(shapes)
