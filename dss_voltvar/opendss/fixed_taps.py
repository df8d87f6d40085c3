"""Measures what the taps that nothing moves would do, and the source's voltage."""

from collections.abc import Iterator, Sequence

import numpy as np

from dss_voltvar.grid.clock import Timeline
from dss_voltvar.grid.feeder import Feeder
from dss_voltvar.grid.fixed_taps import STEP_PU, FixedTap

from .circuit import Circuit
from .engine import Engine
from .script import quote
from .switches import enabled

#: Each costs a power flow, so only the largest are tried.
_MOST_TRANSFORMERS = 40
#: OpenDSS's default range is that of a regulator. An off-load tap changer seldom has more than two steps.
_DEFAULT_RANGE_PU, _USUAL_RANGE_PU = (0.9, 1.1), (0.95, 1.05)


def measure_fixed_taps(engine: Engine, feeder: Feeder, timeline: Timeline) -> tuple[FixedTap, ...]:
    """For a feeder with no working regulator. The source counts if no transformer feeds most points."""
    circuit = Circuit(engine, feeder, timeline)
    circuit.step_to(float(next(timeline.each_day())[0]))
    engine.command("Set ControlMode=off")

    def solved() -> np.ndarray:
        if not engine.solve_held():
            raise circuit.diverged()
        return circuit.read().v_service_pu

    def exponents(settings: Sequence[tuple[str, float]]) -> np.ndarray:
        for edit, value in settings:
            engine.command(f"{edit}={value * (1 + STEP_PU):.10g}")
        raised_pu = solved()
        for edit, value in settings:
            engine.command(f"{edit}={value:.10g}")
        return np.log(np.maximum(raised_pu, 1e-6) / np.maximum(rest_pu, 1e-6)) / np.log(1 + STEP_PU)

    rest_pu, taps = solved(), []
    for name, winding, tap_pu, range_pu in _windings(engine):
        effect = exponents([(f"Edit {quote(name)} wdg={winding} tap", tap_pu)])
        taps.append(FixedTap(name, winding, tap_pu, range_pu, effect))
    if not any(tap.feeds.mean() > 0.5 for tap in taps):
        sources = {name: engine.number(name, "pu") for name in enabled(engine, "Vsource")}
        effect = exponents([(f"Edit {quote(name)} pu", pu) for name, pu in sources.items()])
        name, pu = next(iter(sources.items()))
        taps.append(FixedTap(name, 0, pu, (pu - 2 * STEP_PU, pu + 2 * STEP_PU), effect))
    return tuple(taps)


def _windings(engine: Engine) -> Iterator[tuple[str, int, float, tuple[float, float]]]:
    """Each transformer's tapped winding, with its tap and range."""
    regulated = {
        engine.get(control, "transformer").lower(): int(engine.number(control, "tapwinding"))
        for control in engine.names("RegControl")
    }
    names = enabled(engine, "Transformer", "AutoTrans")
    for name in sorted(names, key=lambda name: -float(engine.items(name, "kVAs")[0]))[:_MOST_TRANSFORMERS]:
        taps, kvs = ([*map(float, engine.items(name, prop))] for prop in ("taps", "kVs"))
        tapped = [k for k, tap in enumerate(taps) if tap != 1]
        # Several tapped windings, as the halves of a split phase, would have to move together.
        own = regulated.get(name.partition(".")[2])
        winding = own or 1 + (tapped[0] if len(tapped) == 1 else kvs.index(max(kvs)))
        engine.command(f"Edit {quote(name)} wdg={winding}")
        low, high = engine.number(name, "mintap"), engine.number(name, "maxtap")
        if (low, high) == _DEFAULT_RANGE_PU and not own:
            low, high = _USUAL_RANGE_PU
        tap_pu = taps[winding - 1]
        yield name, winding, tap_pu, (min(low, tap_pu), max(high, tap_pu))
