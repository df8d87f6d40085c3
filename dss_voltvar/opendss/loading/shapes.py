"""Which shape each element follows: from profiles, from the model, or else a synthetic one."""

from collections.abc import Iterable, Sequence

from dss_voltvar.basics.arrays import Array
from dss_voltvar.grid.clock import DAY_MIN
from dss_voltvar.grid.feeder import Feeder

from ..script import given_values, quote
from . import synthetic
from .draft import Draft
from .shape_modes import Follows, follow_temperature, keep_default_shape, keep_exempt, own_yearly, settle
from .shape_tables import Tables

#: How the names start of the shapes that a study gives to loads and PV.
ORIGINS = {"voltvar_synthetic": "synthetic", "voltvar_profile": "profiles"}
_OTHER_FOLLOWERS = ("Generator", "Storage", "StorageController", "IndMach012", "Vsource", "Isource")


class Shapes:
    """Follows the shapes of the energised loads and PV, and of everything else that can have one."""

    def __init__(self, draft: Draft, elements: Iterable[str]) -> None:
        self._draft, engine = draft, draft.engine
        self.tables = Tables(draft)
        #: The shapes that each element has in each mode, if they do something.
        self.follows: dict[str, Follows] = {}
        self._temperatures: dict[str, Follows] = {}
        #: Loads and generators that no shape moves.
        self.fixed: list[str] = []
        #: Elements that the engine does not yet lead along their daily shape in both modes, and the repair.
        self._astray: dict[str, str] = {}
        self._load_mult = float(engine.command("Get LoadMult"))
        self._nominal_kw: dict[str, float] = {}
        others = (n for kind in _OTHER_FOLLOWERS for n in engine.names(kind) if engine.flag(n, "enabled"))
        for element in dict.fromkeys([*elements, *others]):
            self.follow(element)

    def follow(self, element: str) -> None:
        draft, engine = self._draft, self._draft.engine
        if element.startswith(("Load.", "Generator.")) and self._status(element) == "f":
            self.fixed.append(element)
            return
        daily, duty = (engine.get(element, mode).lower() for mode in ("daily", "duty"))
        yearly, falls_back = own_yearly(draft, element, daily)
        named = {m: name for m, name in (("daily", daily), ("yearly", yearly)) if self._usable(element, name)}
        if (draft.mode == "duty" or not named) and self._usable(element, duty):
            named["duty"] = duty
        follows, repair = settle(draft, element, named, lambda name: self.tables[name].span_min)
        if repair or (list(follows) == ["daily"] and not falls_back):
            self._astray[element] = repair or "Made yearly mode follow the present daily shape"
        self.follows[element] = follows
        if element.startswith("PVSystem."):
            self._temperatures[element] = follow_temperature(draft, element)

    def _status(self, element: str) -> str:
        return self._draft.engine.get(element, "status")[:1].lower()

    def _usable(self, element: str, name: str) -> bool:
        if name not in self.tables.names:
            return False
        if (table := self.tables.get(name)) is None:
            self._draft.findings.warn("Shapes with no values are ignored", name)
            self._restore_power(element, name)
        return table is not None and not table.is_placeholder

    def _restore_power(self, element: str, shape: str) -> None:
        """A shape in kW overwrites its load's power with its peak, even if it has none."""
        draft, given = self._draft, self._draft.given.get(element.lower(), {})
        if element.startswith("Load.") and ("FirstDaily" in given or "Yearly" in given):
            power = " ".join(f"{p}=({given[p]})" for p in given if p in ("kW", "kVA", "kvar", "PF"))
            if power and draft.engine.flag(f"LoadShape.{shape}", "useactual"):
                draft.edit(element, power)
                draft.findings.repair("Restored the power of loads that an empty shape overwrote", element)

    def assign(self, element: str, shape: str, more: str = "") -> None:
        """Make an element follow one shape on every day."""
        self._draft.edit(element, f"daily={quote(shape)} yearly={quote(shape)} {more}".rstrip())
        self.follows[element] = {"daily": shape}
        self._astray.pop(element, None)

    def of_kind(self, kind: str) -> list[str]:
        return [element for element in self.follows if element.startswith(f"{kind}.")]

    def peak(self, element: str) -> float:
        """The highest multiplier that the element meets. A load's kW is already the peak of a shape in kW."""
        tables = (self.tables[name] for name in self.follows.get(element, {}).values())
        is_load = element.startswith("Load.")
        return max((1.0 if table.actual and is_load else abs(table.extreme) for table in tables), default=1.0)

    def nominal_kw(self, load: str) -> float:
        """What a multiplier of 1 means."""
        if load not in self._nominal_kw:
            scaled = self._status(load) in ("ve" if self._draft.mode == "yearly" else "v")
            self._nominal_kw[load] = self._draft.engine.number(load, "kW") * (
                self._load_mult if scaled else 1
            )
        return self._nominal_kw[load]

    def generates(self, load: str) -> bool:
        """Whether a load stands for a generator, by a negative kW or a shape that is never positive."""
        names = self.follows[load].values()
        below_zero = (self.tables[n].extreme < 0 and self.tables.values(n).max() <= 0 for n in names)
        return self.nominal_kw(load) < 0 or any(below_zero)

    def fill_gaps(self) -> None:
        """PV cannot be constant. A few loads among many with shapes may well be meant so."""
        warn, loads = self._draft.findings.warn, []
        for load in self.of_kind("Load"):
            if self.follows[load] or not self.generates(load):
                loads.append(load)
            else:
                warn("Negative loads are generation, and stay constant since they have no shape", load)
        bare = [load for load in loads if not self.follows[load]]
        if 2 * len(bare) < len(loads):
            for load in bare:
                warn("Loads with no shape stay constant, since most have one", load)
        else:
            self._use_synthetic(bare, "load", synthetic.load_shape())
        self._finish()

    def carry_on(self, base: Feeder) -> None:
        """After a what-if. What it brings in follows the shapes that the study gave to its kind."""
        draft, in_base = self._draft, {shape.name for shape in base.shapes}
        defined = {name.partition(".")[2] for name in given_values(base.script, "LoadShape")}
        for kind, word in (("Load", "load"), ("PVSystem", "solar")):
            shapes = sorted((s for s in base.shapes if s.kind == word), key=lambda shape: shape.users)
            usual: Follows = {mode: shape.name for shape in shapes for mode in shape.modes}
            are_ours = any(name.startswith(tuple(ORIGINS)) for name in usual.values())
            for element in (each for each in self.of_kind(kind) if each not in base.energised):
                own = set(self.follows[element].values())
                # Profiles have displaced a shape that the master defines and nothing follows any more.
                is_displaced = are_ours and own and own.isdisjoint(in_base) and own <= defined
                is_bare = not own and (are_ours or kind == "PVSystem")
                if usual and (is_bare or is_displaced) and not (kind == "Load" and self.generates(element)):
                    draft.edit(element, " ".join(f"{mode}={quote(name)}" for mode, name in usual.items()))
                    self.follows[element] = dict(usual)
                    self._astray.pop(element, None)
                    draft.findings.warn(
                        "Loads and PV that the what-if brings in follow the commonest shape of their kind",
                        f"{element} follows {' and '.join(dict.fromkeys(usual.values()))}",
                    )
                elif not own and kind == "Load":
                    draft.findings.warn(
                        "Loads that the what-if brings in with no shape stay constant", element
                    )
        self._finish()

    def _finish(self) -> None:
        bare = [pv for pv in self.of_kind("PVSystem") if not self.follows[pv]]
        self._use_synthetic(bare, "solar", synthetic.solar_shape())
        self._align_modes()

    def _use_synthetic(self, elements: Sequence[str], word: str, values: Array) -> None:
        shape = (
            self.tables.define(f"voltvar_synthetic_{word}", values, synthetic.STEP_MIN) if elements else ""
        )
        for element in elements:
            self.assign(element, shape)
            self._draft.findings.warn(
                f"A built-in synthetic {word} shape stands in where the model has none; "
                "give measured ones with --profiles",
                element,
            )

    def _align_modes(self) -> None:
        draft = self._draft
        for element, repair in list(self._astray.items()):
            self.assign(element, self.follows[element]["daily"])
            draft.findings.repair(repair, element)
        keep_default_shape(draft)
        if draft.mode != "yearly" and self._load_mult not in (0, 1):
            for load in self.of_kind("Load"):
                in_kw = any(self.tables[name].actual for name in self.follows[load].values())
                if self._status(load) == "e" and not in_kw:
                    keep_exempt(draft, load, self._load_mult)
        if not self.needs_yearly:
            self._warn_of_both()

    def _warn_of_both(self) -> None:
        both = [pv for pv, follows in self._temperatures.items() if len(set(follows.values())) > 1]
        for element, follows in self.follows.items():
            if len(set(follows.values())) > 1:
                # A day beside a year is the usual way, and a study says when it leaves days out.
                is_usual = (
                    self._draft.mode is None and self.tables[follows["yearly"]].span_min > 1.5 * DAY_MIN
                )
                both += [] if is_usual else [element]
        for element in both:
            self._draft.findings.warn(
                "A study of day 1 alone follows daily shapes, and any other their yearly ones", element
            )

    @property
    def needs_yearly(self) -> bool:
        """Whether day 1 too runs in yearly mode."""
        every = [*self.follows.values(), *self._temperatures.values()]
        return self._draft.mode == "yearly" or any(list(follows) == ["yearly"] for follows in every)
