"""The capacity with no control and with the IEEE default curves."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cache

import numpy as np
from threadpoolctl import threadpool_limits

from dss_voltvar.basics.arrays import Array
from dss_voltvar.basics.errors import PowerFlowError, SolverError
from dss_voltvar.designs.rules import damping_for
from dss_voltvar.grid.clock import Window
from dss_voltvar.grid.curves import DEFAULT_PRESET, Curves, preset_curves
from dss_voltvar.grid.devices import Ratings
from dss_voltvar.grid.feeder import Feeder
from dss_voltvar.results.capacity import LEAST_SCALE, Hosted
from dss_voltvar.results.runs import RUN_TITLES
from dss_voltvar.validation.controls import Controls

from .criteria import Assessment, days_by
from .edge import SMALLER, WIDE, bracket
from .scalable_model import ScalableModel, resting_pu
from .scaled_runs import HARD_DAYS, ControlRuns, Edge, ScaledRuns
from .scaling import studied_kw

#: The linear model of each state of the feeder.
Models = Mapping[str, ScalableModel]


def first_models(runs: ScaledRuns) -> Models:
    """With the PV as it is, or with less if the power flow fails so with no control."""
    scale = 1.0
    while True:
        try:
            return runs.models(scale)
        except PowerFlowError:
            if (scale := scale / 2) < LEAST_SCALE:
                raise


def hardest_days(runs: ScaledRuns, v_pu: Mapping[str, Array]) -> list[int]:
    """From the voltages of each state's linear model: those nearest a limit, and those of two extremes."""
    days = np.concatenate([np.repeat(t.days, t.steps_per_day) for t in map(runs.modelled.__getitem__, v_pu)])
    past_pu, highest_pu, lowest_pu = np.hstack(
        [[runs.criteria[s].past_pu(v).max(axis=1), v.max(axis=1), v.min(axis=1)] for s, v in v_pu.items()]
    )
    return [*days_by(days, past_pu)[:HARD_DAYS], days_by(days, highest_pu)[0], days_by(days, -lowest_pu)[0]]


def thermal_edge(runs: ScaledRuns, control: ControlRuns, found: Assessment, known: Edge | None) -> Edge:
    """From another control's edge, or else from a run at some scale."""
    days = [*found.hardest_days("thermal", HARD_DAYS), *(known.days if known else ())]
    days = days or [runs.split.design.days[0]]
    if known and known.uncut:
        return control.edge("thermal", known.uncut, days)
    return control.edge("thermal", 1.0, days, stride=WIDE)


def hosted(
    runs: ScaledRuns,
    name: str,
    voltage: Edge,
    thermal: Edge,
    at_edge: Assessment | None,
    notes: Iterable[str],
) -> Hosted:
    """With no run `at_edge`, nothing is hosted, and the figures are those with no PV."""
    kw, notes, title = studied_kw(runs.feeder), list(notes), RUN_TITLES[name]
    if voltage.stop is None:
        notes.append(
            f"{title}: no voltage binds up to {runs.bounds.max_scale:g} times the PV, where the search "
            "ends. --max-scale takes it further."
        )
    if at_edge and at_edge.unsettled_steps:
        notes.append(f"{title}: controls did not settle at {at_edge.unsettled_steps} steps at that size.")
    bare = runs.no_pv()
    extremes = (at_edge and at_edge.size) or bare
    return Hosted(
        scale=voltage.scale,
        pv_kw=round(voltage.scale * kw, 6),
        stop=voltage.stop,
        thermal_scale=thermal.scale,
        thermal_pv_kw=round(thermal.scale * kw, 6),
        thermal_stop=thermal.stop,
        v_min_pu=extremes.v_min_pu,
        v_max_pu=extremes.v_max_pu,
        loss_kwh=(at_edge or bare).loss_kwh,
        curtailed_kwh=at_edge.curtailed_kwh if at_edge else 0.0,
        curtailed_percent=at_edge.curtailed_percent if at_edge else 0.0,
        voltage_sizes=voltage.sizes,
        thermal_sizes=thermal.sizes,
        notes=tuple(notes),
    )


def linear_edge(
    runs: ScaledRuns, models: Models, curves: Mapping[str, Curves], guess: float
) -> tuple[float, list[int]]:
    """Where the linear models expect the edge, and the days that are hardest there."""

    @cache
    def simulated(scale: float) -> tuple[bool, Sequence[int]]:
        try:
            v_pu = {state: resting_pu(m.simulate(scale, curves.get(state))) for state, m in models.items()}
        except SolverError:
            return False, ()
        return all(runs.criteria[state].about_holds(v) for state, v in v_pu.items()), hardest_days(runs, v_pu)

    with threadpool_limits(1):  # the same sums on any number of cores
        scale, failed = bracket(
            lambda each: simulated(each)[0], guess, runs.bounds.max_scale / SMALLER[0], WIDE
        )
    # A model that fails at every size is likely wrong about some step, and would name only that step's day.
    days = scale and ((failed < np.inf and simulated(failed)[1]) or simulated(scale)[1])
    extracted = {state: each.model.scenarios.v_service_pu for state, each in models.items()}
    return scale or guess, list(days or hardest_days(runs, extracted))


def _default_curves(feeder: Feeder) -> Curves:
    ratings = Ratings.of(feeder.inverters)
    return preset_curves(DEFAULT_PRESET, ratings.inject_pu, ratings.absorb_pu)


def baseline(
    runs: ScaledRuns, models: Models, name: str, guess: float, known: Sequence[Edge] = ()
) -> tuple[Hosted, tuple[Edge, Edge]]:
    """`known` are the voltage and thermal edges of another control, whose hardest days serve here too."""
    curves = {state: _default_curves(feeder) for state, feeder in runs.states.items() if name != "none"}

    def controls(scale: float, state: str) -> Controls:
        if not curves:
            return Controls(unity=True)
        gain = models[state].loop(scale).plain_gain(models[state].of_all(curves[state]))
        return Controls(schedule=((Window(), curves[state]),), damping=damping_for(gain))

    control, (guess, days) = (
        ControlRuns(runs, RUN_TITLES[name], controls),
        linear_edge(runs, models, curves, guess),
    )
    voltage = control.edge("voltage", guess, [*days, *(known[0].days if known else ())], SMALLER)
    at_edge = control.assess(voltage.scale, runs.solved) if voltage.scale else None
    found = at_edge or control.briefly(guess, voltage.days)
    thermal, notes = thermal_edge(runs, control, found, known[1] if known else None), []
    if curves and voltage.scale:
        checks = {
            state: model.loop(voltage.scale).check_all([model.of_all(curves[state])], runs.settings)
            for state, model in models.items()
        }
        state, check = max(checks.items(), key=lambda pair: pair[1].curtailing_loop_gain)
        if check.curtailing_loop_gain >= 1:
            where = f" {runs.what_ifs[state].title}" if state else ""
            notes.append(
                f"{RUN_TITLES[name]}: at that size the loop gain is {check.loop_gain:.2f}{where}, and the "
                f"curves are {check.words(runs.settings)}."
            )
    return hosted(runs, name, voltage, thermal, at_edge, notes), (voltage, thermal)
