"""The public way to put rules into a live circuit."""

import warnings

from dss_voltvar.basics.errors import InputError
from dss_voltvar.designs.rules import CurveSet, Rules
from dss_voltvar.exporters.checks import check_devices, require_legs
from dss_voltvar.grid.clock import Window


def _chosen(rules: Rules, period: int | str) -> CurveSet:
    wanted = str(Window.parse(period)) if isinstance(period, str) else period
    for index, curve_set in enumerate(rules.windows):
        if wanted in (index, str(curve_set.window)):
            return curve_set
    choices = ", ".join(f"{index} ({curve_set.window})" for index, curve_set in enumerate(rules.windows))
    raise InputError(f"These rules have no period {period!r}. Choose from {choices}.")


def apply(rules: Rules, live: object, *, period: int | str = 0) -> None:
    """Put the curves and set points in force in a live circuit, in place of any that were applied before.

    They act from its next solve. If the rules do not fit the circuit, it is left unchanged.

    Parameters
    ----------
    live
        The `opendssdirect` module, one of its contexts, or a `py_dss_interface.DSS`.
    period
        Which curves of a schedule: their index from 0, or their hours, such as `11:00-13:00`.
    """
    from dss_voltvar.opendss.live import apply_curves, attach

    if not isinstance(rules, Rules):
        raise InputError(f"A {type(rules).__name__} is not rules. Give `study.rules` or `Rules.load(path)`.")
    require_legs(rules.inverters, "opendss")
    check_devices(rules)
    with attach(live) as engine:
        apply_curves(engine, rules, _chosen(rules, period))
        if engine.command("Get ControlMode").strip().lower() == "off":
            warnings.warn("The curves will not act until you Set ControlMode=static.", stacklevel=2)
