"""The options that a study needs, and how tightly the power flow solves."""

import numpy as np

from dss_voltvar.basics.errors import EngineError, InputError, PowerFlowError
from dss_voltvar.grid.clock import Mode, clock_text

from ..engine import Engine
from .build import is_sane
from .draft import Draft

_TOLERANCES_PU = (1e-6, 1e-5, 1e-4)
#: Loads that change their model can hold a sound power flow in a small cycle at one hour or another.
_CYCLE_PU = 3e-3
_TRIAL_HOURS = (12, 19, 4)
#: Less than runs allow, so that a tolerance which is barely reached does not count.
_TRIAL_ITERATIONS = 60


def is_positive_sequence(engine: Engine) -> bool:
    # DSS C-API has no word for it.
    return not engine.command("Get CktModel").strip().lower().startswith("m")


def mend_options(draft: Draft) -> None:
    engine = draft.engine
    if is_positive_sequence(engine):
        # The engine would report three times the power of which each element's ratings are.
        with draft.faithful():
            draft.add("Set CktModel=multiphase")
        draft.findings.warn(
            "The model is of the positive sequence, so every kW, kvar and kWh is that of one phase in three",
            "CktModel=positive",
        )
    if engine.command("Get LoadModel").strip().lower().startswith("a"):
        draft.add("Set LoadModel=powerflow")
        draft.findings.repair(
            "Set LoadModel=powerflow, in which inverters hold their power", "it was admittance"
        )

    frequency_hz = float(engine.command("Get Frequency"))
    for source in engine.names("Vsource"):
        if (
            engine.flag(source, "enabled")
            and abs((own := engine.number(source, "frequency")) - frequency_hz) > 1e-3
        ):
            draft.findings.problem(
                source,
                f"it runs at {own:g} Hz in a circuit of {frequency_hz:g} Hz, so it gives no voltage. "
                "Put one Set DefaultBaseFrequency before New Circuit.",
            )
    draft.findings.raise_problems()


def snapshot_volts(engine: Engine) -> np.ndarray | None:
    """Node voltages with controls held, if the power flow converges. It also builds the list of buses."""
    engine.command(f"Set MaxIterations=100 Tolerance={_CYCLE_PU}")
    try:
        converged = engine.solve_held()
    except EngineError as error:
        raise InputError(f"The model does not solve. {error} Mend the element that this names.") from None
    volts = engine.node_volts()
    return volts if converged and is_sane(volts) else None


def _reaches(engine: Engine, mode: Mode, hour: int, tolerance_pu: float) -> bool:
    # Setting the mode also discards the last solution, which may have diverged.
    engine.command(
        f"Set Mode={mode} Hour={hour} MaxIterations={_TRIAL_ITERATIONS} Tolerance={tolerance_pu:g}"
    )
    return engine.solve_held() and is_sane(engine.node_volts())


def find_tolerance(draft: Draft, mode: Mode) -> float:
    """The tightest tolerance that is reached at noon, in the evening and at night."""
    engine, diverged = draft.engine, []
    reached: list[float] = []
    for hour in _TRIAL_HOURS:
        tolerances = (each for each in _TOLERANCES_PU if each >= max(reached, default=0))
        if tolerance_pu := next((each for each in tolerances if _reaches(engine, mode, hour, each)), None):
            reached.append(tolerance_pu)
        elif not _reaches(engine, mode, hour, _CYCLE_PU):
            diverged.append(clock_text(60 * hour))
    if len(diverged) == len(_TRIAL_HOURS):
        raise PowerFlowError(
            " ".join(
                [
                    f"The power flow does not converge at any hour that was tried ({', '.join(diverged)}). "
                    "Check the sizes and units of the loads, PV, shapes and line lengths.",
                    *draft.findings.warnings,
                ]
            )
        )
    for time in diverged:
        draft.findings.warn("The power flow diverges at some hours with the starting taps", time)
    tolerance_pu = max(reached, default=_TOLERANCES_PU[-1])
    if tolerance_pu > _TOLERANCES_PU[0]:
        draft.findings.warn(
            f"The power flow does not reach {_TOLERANCES_PU[0]:g} pu, so sensitivities are less exact",
            f"solved to {tolerance_pu:g} pu",
        )
    return tolerance_pu
