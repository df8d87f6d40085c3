"""Places PV at loads, for a model that has too little."""

import random
from collections.abc import Mapping
from dataclasses import replace

from dss_voltvar.values.curves import DEFAULT_VAR_RATING_PU
from dss_voltvar.values.invcontrol import constant_power

from ..script import quote
from .draft import Draft, unused
from .shapes import Shapes
from .wiring import Terminal

#: Roofs are sized for a year's energy, which takes more than a home's peak load.
_KW_PER_PEAK_KW = 2.0
#: Just enough for the standard's vars at full sun.
_KVA_PER_KW = 1.005 / (1 - DEFAULT_VAR_RATING_PU**2) ** 0.5


def add_pv(
    draft: Draft, terminals: Mapping[str, Terminal], shapes: Shapes, percent: float, seed: int
) -> dict[str, Terminal]:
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
        draft.findings.problem(
            "--add-pv", "the model has no energised load to place PV at. Add PV to the model."
        )
        return {}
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
    draft.findings.warn(
        f"The study adds {total_kw:,.6g} kW of synthetic PV, {percent:g} % of peak load",
        f"at {len(added)} of {len(peaks)} loads, seed {seed}",
    )
    return added


def _place(draft: Draft, name: str, load: Terminal, kw: float) -> Terminal:
    engine, nominal_v = draft.engine, load.legs[0].base_v
    kv = engine.number(load.name, "kV") * nominal_v / load.own_v
    draft.add(
        f"New {quote(name)} phases={load.phases} bus1={quote(engine.get(load.name, 'bus1').lower())} "
        f"conn={engine.get(load.name, 'conn').lower()} kV={kv:.5g} Pmpp={kw:.6g} kVA={_KVA_PER_KW * kw:.6g} "
        f"%cutin=0 %cutout=0 {constant_power()}"
    )
    return replace(load, name=name, own_v=nominal_v)
