"""Places PV at loads, for a model that has too little."""

import random
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from dss_voltvar.basics.errors import PowerFlowError
from dss_voltvar.grid.curves import DEFAULT_VAR_RATING_PU

from ..invcontrol import constant_power
from ..script import quote
from .draft import Draft, unused
from .shape_facts import peak_load_kw
from .shapes import Shapes
from .solution import find_tolerance
from .wiring import Terminal

#: Roofs are sized for a year's energy, which takes more than a home's peak load.
_KW_PER_PEAK_KW = 2.0
#: Just enough for the standard's vars at full sun.
_KVA_PER_KW = 1.005 / (1 - DEFAULT_VAR_RATING_PU**2) ** 0.5


@dataclass(frozen=True)
class AddedPv:
    terminals: dict[str, Terminal] = field(default_factory=dict)
    kw: float = 0.0
    percent: float = 0.0
    where: str = ""

    def announce(self, draft: Draft, shapes: Shapes) -> None:
        """Once the loads have their final shapes, whose peaks need not come together."""
        if not self.terminals:
            return
        share, peak_kw = f"{self.percent:g} % of peak load", peak_load_kw(draft, shapes)
        if peak_kw > 0 and abs(100 * self.kw / peak_kw / self.percent - 1) > 0.01:
            share = (
                f"{self.percent:g} % of the sum of the loads' peaks in the model, and "
                f"{100 * self.kw / peak_kw:,.0f} % of the feeder's own peak of {peak_kw:,.5g} kW"
            )
        draft.findings.warn(f"The study adds {self.kw:,.6g} kW of synthetic PV, {share}", self.where)

    def blame(self, draft: Draft, shapes: Shapes) -> tuple[str, ...]:
        """For a power flow that diverges: the problem, if this PV is its cause."""
        if not self.terminals:
            return ()
        self._switch(draft, "no")
        try:
            find_tolerance(draft, "yearly" if shapes.needs_yearly else "daily")
        except PowerFlowError:
            return ()
        finally:
            self._switch(draft, "yes")
        return (
            f"The model solves without the added PV, but not with it: {self.kw:,.6g} kW {self.where}, where "
            f"the feeder's own peak load is {peak_load_kw(draft, shapes):,.5g} kW. Try a smaller --add-pv or "
            "another --seed, or place the PV in the model.",
        )

    def _switch(self, draft: Draft, enabled: str) -> None:
        for name in self.terminals:
            draft.engine.command(f"Edit {quote(name)} enabled={enabled}")


def add_pv(
    draft: Draft, terminals: Mapping[str, Terminal], shapes: Shapes, percent: float, seed: int
) -> AddedPv:
    """PV of this percentage of the loads' summed peaks, wired like the loads that it joins."""
    # Engines report different numbers of digits, and must not differ in what they place.
    peaks = {
        name: float(f"{shapes.nominal_kw(name) * shapes.peak(name):.4g}")
        for name, terminal in sorted(terminals.items())
        if terminal.kind == "Load"
    }
    hosts = [
        name for name, kw in peaks.items() if kw > 0 and len(terminals[name].legs) == terminals[name].phases
    ]
    if not hosts:
        draft.findings.problem("--add-pv", f"{_no_host(peaks)}, or add PV to the model.")
        return AddedPv()
    # Only `random()` is promised to give the same numbers in every version of Python.
    generator = random.Random(seed)
    hosts.sort(key=lambda _: generator.random())
    total_kw = percent / 100 * sum(kw for kw in peaks.values() if kw > 0)
    chosen, chosen_kw = [], 0.0
    for name in hosts:
        if _KW_PER_PEAK_KW * chosen_kw < total_kw:
            chosen.append(name)
            chosen_kw += peaks[name]

    added, taken = {}, set(draft.engine.names("PVSystem"))
    for load in sorted(chosen):
        name = unused(f"PVSystem.added_{load.partition('.')[2]}", taken)
        taken.add(name)
        added[name] = _place(draft, name, terminals[load], total_kw * peaks[load] / chosen_kw)
        shapes.follow(name)
    return AddedPv(added, total_kw, percent, f"at {len(added)} of {len(peaks)} loads, seed {seed}")


def _no_host(peaks_kw: Mapping[str, float]) -> str:
    if not peaks_kw:
        return "the model has no energised load to place PV at. Connect its loads"
    if max(peaks_kw.values()) > 0:
        return "every load that draws power has a phase that no source energises. Connect those phases"
    name, kw = max(peaks_kw.items(), key=lambda entry: entry[1])
    return (
        f"no load draws any power ({name} peaks at {kw + 0.0:g} kW), so a share of the load is no PV. "
        "Give the loads their kW, and shapes and a LoadMult above 0"
    )


def _place(draft: Draft, name: str, load: Terminal, kw: float) -> Terminal:
    engine, nominal_v = draft.engine, load.legs[0].base_v
    kv = engine.number(load.name, "kV") * nominal_v / load.own_v
    draft.add(
        f"New {quote(name)} phases={load.phases} bus1={quote(engine.get(load.name, 'bus1').lower())} "
        f"conn={engine.get(load.name, 'conn').lower()} kV={kv:.5g} Pmpp={kw:.6g} kVA={_KVA_PER_KW * kw:.6g} "
        f"%cutin=0 %cutout=0 {constant_power()}"
    )
    return replace(load, name=name, own_v=nominal_v)
