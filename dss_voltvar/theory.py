"""The paper's mathematics and our stability certificates, on plain arrays and with no engine.

The grid is v = Xq + ṽ, with voltages in per unit, q in kvar (positive when injected) and X in pu per
kvar. A slope α is in kvar per pu: `curves.slope_pu * kva`. Bad arguments raise `InputError`.
docs/theory.md has examples, and docs/stability.md the proofs.

The paper is S. Gupta, V. Kekatos and S. Chatzivasileiadis, "Optimal Design of Volt/VAR Control Rules of
Inverters using Deep Learning", IEEE Transactions on Smart Grid, 2024.
"""

from dss_voltvar.extraction.lines import line_sensitivities
from dss_voltvar.paper.inner_program import solve_equilibrium
from dss_voltvar.stability.gains import (
    disc_radius,
    fleet_gain,
    loop_gain,
    polytope_gains,
    response_gain,
    weighted_gain,
)
from dss_voltvar.stability.paper import (
    contraction_factor,
    depth_bound,
    in_multiphase_polytope,
    in_single_phase_polytope,
    spectral_gain,
)

from .grid.curves import Curves, symmetric_curves

__all__ = [
    "Curves",
    "contraction_factor",
    "depth_bound",
    "disc_radius",
    "fleet_gain",
    "in_multiphase_polytope",
    "in_single_phase_polytope",
    "line_sensitivities",
    "loop_gain",
    "polytope_gains",
    "response_gain",
    "solve_equilibrium",
    "spectral_gain",
    "symmetric_curves",
    "weighted_gain",
]
