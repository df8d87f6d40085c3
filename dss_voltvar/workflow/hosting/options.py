"""Refuses the options of `run` that a search for capacity could not honour."""

from dss_voltvar.basics.errors import InputError
from dss_voltvar.designs.settings import Settings
from dss_voltvar.results.capacity import Bounds

#: A capacity is that of a fleet in which every inverter has its curve, and follows it.
_OF_A_GIVEN_FLEET = {
    "idle_percent": "--idle",
    "sensor_error_percent": "--sensor-error",
    "max_changes": "--max-changes",
}
_OF_A_DESIGN = {
    "objective": "--objective",
    "target_pu": "--target",
    "max_added_losses_percent": "--max-added-losses",
    "max_vars_percent": "--max-vars",
    "set_points": "--set-points",
    "groups": "--groups",
    "every": "--every",
    "form": "--form",
    "method": "--method",
}


def check_options(settings: Settings, bounds: Bounds, dynamics: bool, has_start: bool) -> None:
    def given(flags: dict[str, str]) -> list[str]:
        return [flag for name, flag in flags.items() if getattr(settings, name) != getattr(Settings, name)]

    if flags := given(_OF_A_GIVEN_FLEET) + ["--start"] * has_start:
        raise InputError(
            f"`capacity` does not take {', '.join(flags)}: its figures are for a fleet in which every "
            "inverter gets a new curve and follows it. Find the capacity first, and then `run` on its "
            "designed/study.dss."
        )
    if bounds.baselines_only and (flags := given(_OF_A_DESIGN) + ["--dynamics"] * dynamics):
        raise InputError(
            f"--baselines-only makes no design, so it has no use for {', '.join(flags)}. Leave either out."
        )
