"""The note that names a better tap, where a fixed one is the only lever beside the curves."""

from dss_voltvar.opendss.fixed_taps import measure_fixed_taps
from dss_voltvar.opendss.process import run_job
from dss_voltvar.values.errors import PowerFlowError
from dss_voltvar.values.feeder import Feeder
from dss_voltvar.values.fixed_taps import better_taps
from dss_voltvar.values.results import Validation


def tap_notes(feeder: Feeder, validation: Validation) -> tuple[str, ...]:
    run, settings = validation.runs.get("designed"), validation.settings
    if run is None or any(regulator.max_change for regulator in feeder.regulators):
        return ()
    if not (settings.set_points or run.metrics.excess_pu_minutes):
        return ()
    try:
        taps = run_job(feeder.engine, measure_fixed_taps, feeder, validation.timeline)
    except PowerFlowError:  # advice must not end a study
        return ()
    if not (better := better_taps(taps, run, settings)):
        return ()
    return (
        f"No regulator works on this feeder, but a fixed tap can help. On the validated steps, "
        f"{'; '.join(map(str, better))}. Set that in the model, and design again for all hours.",
    )
