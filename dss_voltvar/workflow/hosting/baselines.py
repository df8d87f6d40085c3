"""The capacity with no control and with the IEEE default curves."""

from collections.abc import Iterable, Sequence
from functools import cache

import numpy as np

from dss_voltvar.basics.arrays import Array
from dss_voltvar.basics.errors import SolverError
from dss_voltvar.designs.rules import damping_for
from dss_voltvar.grid.clock import Window
from dss_voltvar.grid.curves import DEFAULT_PRESET, Curves, preset_curves
from dss_voltvar.grid.devices import Ratings
from dss_voltvar.results.capacity import LEAST_SCALE, Hosted
from dss_voltvar.results.runs import RUN_TITLES
from dss_voltvar.training.designer import one_thread
from dss_voltvar.validation.controls import Controls

from .bench import Bench, Edge, Probe
from .edge import SMALLER, largest
from .gauge import Reading, days_by
from .scaling import studied_kw
from .twin import Twin, resting_pu

#: A search in AC starts on so many of the days that the twin finds hardest.
HARD_DAYS = 3
#: The first stride of a search that has no good guess.
WIDE = 1.3


def hardest_days(bench: Bench, v_pu: Array) -> list[int]:
    """Of a run of the design's days on the twin: those nearest a limit, and those of its two extremes."""
    timeline = bench.split.design
    days = np.repeat(timeline.days, timeline.steps_per_day)
    nearest = days_by(days, bench.gauge.past_pu(v_pu).max(axis=1))[:HARD_DAYS]
    return [*nearest, days_by(days, v_pu.max(axis=1))[0], days_by(days, -v_pu.min(axis=1))[0]]


def thermal_edge(bench: Bench, probe: Probe, scale: float, reading: Reading, known: Edge | None) -> Edge:
    """From another control's edge, or else from a reading at some scale."""
    days = [*list(dict.fromkeys(reading.hardest["thermal"]))[:HARD_DAYS], *(known.days if known else ())]
    guess = known.scale if known and known.scale else scale
    days = days or [bench.split.design.days[0]]
    return probe.edge("thermal", guess, days, bench.solved, SMALLER, stride=1.06 if known else WIDE)


def hosted(
    bench: Bench, name: str, voltage: Edge, thermal: Edge, at_edge: Reading, notes: Iterable[str] = ()
) -> Hosted:
    kw, notes, title = studied_kw(bench.feeder), list(notes), RUN_TITLES[name]
    if voltage.stop is None:
        notes.append(
            f"{title}: no voltage binds up to {bench.bounds.max_scale:g} times the PV, where the search "
            "ends. --max-scale takes it further."
        )
    if voltage.scale and at_edge.unsettled_steps:
        notes.append(f"{title}: controls did not settle at {at_edge.unsettled_steps} steps at that size.")
    size, bare = at_edge.size if voltage.scale else None, bench.gauge.no_pv()
    return Hosted(
        scale=voltage.scale,
        pv_kw=round(voltage.scale * kw, 6),
        stop=voltage.stop,
        thermal_scale=thermal.scale,
        thermal_pv_kw=round(thermal.scale * kw, 6),
        thermal_stop=thermal.stop,
        v_min_pu=(size or bare).v_min_pu,
        v_max_pu=(size or bare).v_max_pu,
        loss_kwh=at_edge.loss_kwh if size else bare.loss_kwh,
        curtailed_kwh=at_edge.curtailed_kwh if size else 0.0,
        curtailed_percent=at_edge.curtailed_percent if size else 0.0,
        voltage_sizes=voltage.sizes,
        thermal_sizes=thermal.sizes,
        notes=tuple(notes),
    )


def _on_the_twin(bench: Bench, twin: Twin, curves: Curves | None, guess: float) -> tuple[float, list[int]]:
    """Where the twin expects the edge, and the days that are hardest there."""

    @cache
    def simulated(scale: float) -> tuple[bool, Sequence[int]]:
        try:
            v_pu = resting_pu(twin.simulate(scale, curves))
        except SolverError:
            return False, ()
        return bench.gauge.about_holds(v_pu), hardest_days(bench, v_pu)

    with one_thread():
        scale, failed = largest(lambda each: simulated(each)[0], guess, bench.bounds.max_scale, stride=WIDE)
    # A twin that fails at every size is likely wrong about some step, and would name only that step's day.
    days = simulated(failed or scale)[1] if scale else ()
    return scale or guess, list(days or hardest_days(bench, twin.model.scenarios.v_service_pu))


def baseline(
    bench: Bench, twin: Twin, name: str, guess: float, known: Sequence[Edge] = ()
) -> tuple[Hosted, tuple[Edge, Edge]]:
    """`known` are the voltage and thermal edges of another control, whose hardest days serve here too."""
    ratings = Ratings.of(bench.feeder.inverters)
    curves = None if name == "none" else preset_curves(DEFAULT_PRESET, ratings.inject_pu, ratings.absorb_pu)

    def controls(scale: float) -> Controls:
        if curves is None:
            return Controls(unity=True)
        damping = damping_for(twin.loop(scale).plain_gain(twin.of_all(curves)))
        return Controls(schedule=((Window(), curves),), damping=damping)

    probe, (guess, days) = Probe(bench, RUN_TITLES[name], controls), _on_the_twin(bench, twin, curves, guess)
    voltage = probe.edge("voltage", guess, [*days, *(known[0].days if known else ())], bench.solved, SMALLER)
    scale = voltage.scale or LEAST_SCALE
    at_edge = probe.read(scale, bench.solved) if voltage.scale else probe.briefly(guess, voltage.days)
    thermal = thermal_edge(bench, probe, voltage.scale or guess, at_edge, known[1] if known else None)
    notes = []
    if curves and voltage.scale:
        check = twin.loop(scale).check_all([twin.of_all(curves)], bench.settings)
        if check.curtailing_loop_gain >= 1:
            notes.append(
                f"{RUN_TITLES[name]}: at that size the loop gain is {check.loop_gain:.2f}, and the curves "
                f"are {check.words(bench.settings)}."
            )
    return hosted(bench, name, voltage, thermal, at_edge, notes), (voltage, thermal)
