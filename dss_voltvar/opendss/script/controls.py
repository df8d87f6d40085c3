"""Finds what would crash an engine in the inverter controls, and mends what has one reading."""

from collections.abc import Iterator

from dss_voltvar.basics.text import excerpt

from .elements import Elements
from .findings import Findings
from .statements import Statement
from .tokens import array, split_array

_CONTROLS = ("InvControl", "ExpControl")
_INVERTERS = ("PVSystem", "Storage")
_CURVES = ("VVC_Curve1", "VoltWatt_Curve", "VoltWattCH_Curve", "WattPF_Curve", "WattVar_Curve")
_CURVES_OF_MODE = {
    "voltvar": ["VVC_Curve1"],
    "voltwatt": ["VoltWatt_Curve"],
    "vv_vw": ["VVC_Curve1", "VoltWatt_Curve"],
}
_LISTS = ("DERList", "PVSystemList")
_BUSES = ("Bus1", "Bus2", "Bus", "Buses")


def mend_controls(statements: list[Statement], findings: Findings) -> list[Statement]:
    if not any(statement.kind in _CONTROLS for statement in statements):
        return statements
    return _Controls(statements, findings).mended()


class _Controls:
    def __init__(self, statements: list[Statement], findings: Findings) -> None:
        self._statements = statements
        self._findings = findings
        self._now, self._final = Elements(), Elements()
        #: Where each element's definition ends.
        self._defined: dict[str, int] = {}
        for index, statement in enumerate(statements):
            if statement.kind in (*_CONTROLS, *_INVERTERS, "XYcurve"):
                self._final.apply(statement)
                first = statement.verb == "New" and statement.key not in self._defined
                if first or (statement.continues and self._defined.get(statement.key) == index - 1):
                    self._defined[statement.key] = index

    def mended(self) -> list[Statement]:
        order: list[tuple[int, int, Statement]] = []
        earliest: dict[str, int] = {}
        idle: set[str] = set()
        for index, statement in enumerate(self._statements):
            position = index
            if statement.kind in _CONTROLS:
                self._list_if_needed(statement)
                needs = [*self._curves(statement), *self._members(statement, idle)]
                if statement.key in idle:
                    continue
                ready = max((self._defined[key] for key in needs), default=0)
                if ready > index:
                    self._findings.repair("Moved controls after the elements they name", statement.place)
                keys = [f"{statement.kind.lower()}.{name}" for name in self._now.targets(statement)]
                position = max(index, ready, *(earliest.get(key, 0) for key in keys))
                earliest.update(dict.fromkeys(keys or [statement.key], position))
                self._order_monitored(statement)
            if statement.kind in (*_CONTROLS, *_INVERTERS):
                self._now.apply(statement)
            order.append((position, int(statement.kind in _CONTROLS), statement))
        self._check_monitored()
        self._check_modes()
        return [statement for *_, statement in sorted(order, key=lambda entry: entry[:2])]

    def _problem(self, statement: Statement, message: str) -> None:
        self._findings.problem(statement.origin, f"{statement.element} {message}")

    def _curves(self, statement: Statement) -> Iterator[str]:
        for param in statement.params:
            if param.name in _CURVES:
                values = self._final.values["XYcurve"].get(param.value.lower())
                if values is None:
                    self._problem(statement, f"names XYCurve {excerpt(param.value)}, which is not defined.")
                elif "NPts" not in values:
                    self._problem(statement, f"uses XYCurve {excerpt(param.value)}, which has no points.")
                else:
                    yield f"xycurve.{param.value.lower()}"

    def _members(self, statement: Statement, idle: set[str]) -> list[str]:
        """Mends the lists of inverters, and gives their members. A control left with none becomes idle."""
        members = []
        for index, param in enumerate(statement.params):
            if param.name not in _LISTS:
                continue
            found = [self._member(statement, param.name, item) for item in split_array(param.value)]
            kept = [member for member in found if member and self._is_usable(statement, *member)]
            names = [f"{kind}.{name}" if param.name == "DERList" else name for kind, name in kept]
            statement.params[index] = array(param.name, names)
            members += [f"{kind}.{name}".lower() for kind, name in kept]
            if found and not kept and statement.verb == "New":
                idle.add(statement.key)
            elif found and not kept:
                statement.params[index] = param._replace(name="Enabled", value="no", opener="")
        statement.params = [param for param in statement.params if param.value]
        return members

    def _member(self, statement: Statement, prop: str, item: str) -> tuple[str, str] | None:
        kinds = _INVERTERS if prop == "DERList" else _INVERTERS[:1]
        word, _, name = item.partition(".")
        for kind in kinds:
            if (
                word.lower() in (kind.lower(), f"{kind.lower()}2")
                and f"{kind}.{name}".lower() in self._defined
            ):
                return kind, name
        bare = [kind for kind in kinds if f"{kind}.{item}".lower() in self._defined]
        if len(bare) == 1:
            if prop == "DERList":
                self._findings.repair("Added the class to names in a DERList", statement.place)
            return bare[0], item
        fault = "could be a PVSystem or a Storage" if bare else f"is no {' or '.join(kinds)} of the model"
        self._problem(statement, f"lists {excerpt(item)}, which {fault}. Mend its {prop}.")
        return None

    def _is_usable(self, statement: Statement, kind: str, name: str) -> bool:
        # EPRI's engine crashes even if the inverter is disabled only after its control is defined.
        if not self._final.is_enabled(kind, name):
            self._findings.repair("Took disabled inverters out of their controls", statement.place)
            return False
        if not self._now.is_enabled(kind, name):
            self._problem(statement, f"lists {kind}.{name} while it is disabled. Enable it first.")
        return True

    def _list_if_needed(self, statement: Statement) -> None:
        """A control with no list takes every enabled inverter so far. One disabled later must be left out."""
        if statement.verb != "New" or any(map(statement.get, (*_LISTS, "Like"))):
            return
        kinds = _INVERTERS if statement.kind == "InvControl" else _INVERTERS[:1]
        taken = [(k, name) for k in kinds for name in self._now.values[k] if self._now.is_enabled(k, name)]
        if not all(self._final.is_enabled(*member) for member in taken):
            statement.params.insert(0, array("DERList", map(".".join, taken)))

    def _order_monitored(self, statement: Statement) -> None:
        """MonBusesVBase is sized by MonBus, so it has to follow it."""
        buses, bases = statement.get("MonBus"), statement.get("MonBusesVBase")
        known = self._now.values[statement.kind].get(statement.name.lower(), {})
        if buses and bases and statement.params.index(bases) < statement.params.index(buses):
            self._findings.repair("Moved MonBusesVBase after MonBus", statement.place)
            statement.remove("MonBusesVBase")
            statement.params.append(bases)
        elif bases and not (
            buses or "MonBus" in known or statement.get("Like") or statement.verb == "BatchEdit"
        ):
            self._problem(statement, "has MonBusesVBase before any MonBus. Give both, MonBus first.")

    def _check_modes(self) -> None:
        for name, values in self._now.values["InvControl"].items():
            mode = values.get("CombiMode", values.get("Mode", "")).lower()
            for curve in _CURVES_OF_MODE.get(mode, ()):
                if curve not in values and self._now.is_enabled("InvControl", name):
                    statement = self._statements[self._defined[f"invcontrol.{name}"]]
                    self._problem(statement, f"is in mode {mode} but has no {curve}. Give it one.")

    def _check_monitored(self) -> None:
        buses = {"sourcebus"} | {
            item.partition(".")[0].strip().lower()
            for statement in self._statements
            for param in statement.params
            if param.name in _BUSES or param.name.lower() in ("bus1", "bus2")
            for item in (split_array(param.value) if param.name == "Buses" else [param.value])
        }
        for name, values in self._now.values["InvControl"].items():
            statement = self._statements[self._defined[f"invcontrol.{name}"]]
            monitored = split_array(values.get("MonBus", ""))
            if len(split_array(values.get("MonBusesVBase", ""))) < len(monitored):
                self._problem(statement, "needs a MonBusesVBase, in volts, for each MonBus. Add them.")
            for item in monitored:
                bus, _, nodes = item.partition(".")
                if bus.lower() not in buses:
                    self._problem(statement, f"monitors {excerpt(bus)}, which is no bus. Mend its MonBus.")
                elif not nodes:
                    self._problem(statement, f"monitors {bus} with no node. Write it like {bus}.1.")
