"""What the linear model can say of levers that a design was not allowed to use."""

from collections.abc import Iterator

import numpy as np

from .designer import Proposal
from .scenarios import step_weights

#: Set points are worth a note if they would gain this many times what the curves did, and this share in all.
_TIMES_THE_CURVES, _LEAST_SHARE = 1.5, 0.2


def advice(proposal: Proposal) -> Iterator[str]:
    settings, problem = proposal.settings, proposal.periods[0].problem
    pu_per_volt, weights = problem.yardstick.pu_per_volt, step_weights(proposal.model)
    if settings.set_points and not (proposal.tuning.regulators.any() or proposal.tuning.capacitors.any()):
        has_any = proposal.model.slow.start.size
        yield "No set point was changed: " + (
            "no change gained enough." if has_any else "there is no regulator or switched capacitor."
        )
    if settings.set_points or not pu_per_volt.any():
        return
    if settings.objective == "energy":
        yield "Regulators undo most of what curves do to the voltage. --set-points saves far more energy."
    if settings.objective != "deviation":
        return
    # Set points shift each voltage by the same at every step, so least squares finds the best shift.
    error_pu = proposal.expected.v_service_pu - settings.target_pu
    mean_pu = np.average(error_pu, axis=0, weights=weights)
    gain = 0.5 * float(((pu_per_volt @ np.linalg.lstsq(pu_per_volt, mean_pu, rcond=1e-3)[0]) ** 2).sum())
    deviation = 0.5 * float(np.average((error_pu**2).sum(axis=1), weights=weights))
    default = np.average(
        [period.problem.limits.default.deviation_from_target for period in proposal.periods],
        weights=[len(period.steps) for period in proposal.periods],
    )
    if gain > max(_TIMES_THE_CURVES * (default - deviation), _LEAST_SHARE * deviation):
        yield (
            "The regulators' set points matter more here than curves can: with --set-points the linear "
            f"model expects about {min(gain / deviation, 0.99):.0%} less deviation than this design has."
        )
