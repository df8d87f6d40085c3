"""The public functions against closed forms and plain iteration, their refusals, and their manual."""

import re
import subprocess
import sys

import numpy as np
import pytest
from support import ROOT

from dss_voltvar import theory
from dss_voltvar.basics.errors import InputError

LINES = [("a", "sub", 1, 2), ("a", "b", 3, 4), ("c", "a", 5, 6)]
X = np.array([[2.0, 1], [1, 3]])
CURVES = theory.symmetric_curves(*np.full((2, 4), [1, 0.01, 0.05, 0.4]).T)


def sensitivities(lines=LINES, buses=("b", "c", "sub"), base_kv=2):
    return theory.line_sensitivities(lines, source="sub", buses=buses, base_kv=base_kv)


def test_sensitivities_are_the_impedance_of_shared_paths():
    x, r = sensitivities()
    assert 4000 * x == pytest.approx(np.array([[6, 2, 0], [2, 8, 0], [0, 0, 0]]))
    assert 4000 * r == pytest.approx(np.array([[4, 1, 0], [1, 6, 0], [0, 0, 0]]))


def test_the_single_phase_polytope_has_both_kinds_of_face():
    assert theory.in_single_phase_polytope([0.8 / 3, 0], X, 0.2)
    assert not theory.in_single_phase_polytope([0.27, 0], X, 0.2)  # a row: 3·0.27 > 0.8
    assert not theory.in_single_phase_polytope([0.26, 0.2], X, 0.2)  # a column: 0.26 + 3·0.2 > 0.8


@pytest.mark.parametrize(("accuracy_pu", "depth"), [(1e-4, 20), (1e-6, 33), (1, 0)])
def test_the_depth_bound_on_the_papers_example(accuracy_pu, depth):
    assert theory.depth_bound([[0.463]], [0.1], 0.3, accuracy_pu) == depth


@pytest.mark.parametrize("seed", range(8))
def test_the_convex_program_finds_where_iteration_ends(seed):
    rng = np.random.default_rng(seed)
    count = seed + 1
    lines = [(rng.integers(bus), bus, 0.1, rng.uniform(0.05, 0.5)) for bus in range(1, 9)]
    x, _ = theory.line_sensitivities(lines, source=0, buses=rng.integers(1, 9, count), base_kv=4.8)
    kva, v_pu = 10 ** rng.uniform(1, 3, count), rng.uniform(0.9, 1.1, (12, count))
    if seed % 2:
        points_v = 0.92 + rng.uniform(0.02, 0.04, (count, 4)).cumsum(axis=1)
        curves = theory.Curves(points_v, -np.sort(rng.uniform(-0.44, 0.44, (count, 4))))
    else:
        delta, q_bar = rng.choice([0, 0.02], count), rng.choice([0, 0.2, 0.44], count)
        curves = theory.symmetric_curves(rng.uniform(0.97, 1.03, count), delta, delta + 0.03, q_bar)
    q_kvar = np.zeros_like(v_pu)
    for _ in range(300):
        q_kvar += 0.3 * (kva * curves(v_pu + q_kvar @ x.T) - q_kvar)
    assert theory.solve_equilibrium(curves, x, v_pu, kva) == pytest.approx(q_kvar, abs=1e-6)
    assert theory.solve_equilibrium(curves, x, v_pu[0], kva) == pytest.approx(q_kvar[0], abs=1e-6)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: theory.loop_gain([1, 2, 3], X), "N slopes"),
        (lambda: theory.loop_gain([1, -2], X), "negative"),
        (lambda: theory.loop_gain([], []), "finite"),
        (lambda: theory.spectral_gain([1, np.nan], X), "finite"),
        (lambda: theory.spectral_gain([1, 1], 1j * X), "real"),
        (lambda: theory.polytope_gains("steep", X), "numbers"),
        (lambda: theory.polytope_gains([1, 1], [[1, 2], [3]]), "equal length"),
        (lambda: theory.weighted_gain([1, 1], X, [1, 0]), "positive weights"),
        (lambda: theory.response_gain([1, 1], X, 0), "Gamma"),
        (lambda: theory.in_single_phase_polytope([1, 1], np.triu(X), 0.2), "not symmetric"),
        (lambda: theory.in_single_phase_polytope([1, 1], -X, 0.2), "negative entry"),
        (lambda: theory.in_multiphase_polytope([1, 1], X, 0.2, 1), "margin"),
        (lambda: theory.contraction_factor(None, 0.2), "margin"),
        (lambda: theory.depth_bound(X, [1], 0.2, 1e-6), "one rating"),
        (lambda: theory.depth_bound(X, [1, 1], 0.2, 0), "accuracy"),
        (lambda: sensitivities([*LINES, ("b", "c", 1, 1)]), "loop"),
        (lambda: sensitivities([*LINES, ("a", "b", 1, 1)]), "loop"),
        (lambda: sensitivities([*LINES, ("b", "b", 1, 1)]), "loop"),
        (lambda: sensitivities([("sub", "b", 1)]), "each line"),
        (lambda: theory.fleet_gain([1, 1], X, 0.3, 0.5), "whole number"),
        (lambda: theory.fleet_gain([1, 1], X, 0, 1), "Gamma"),
        (lambda: theory.fleet_gain([1, 1, 1], [X, X], 0.3, 1), "N slopes"),
        (lambda: theory.fleet_gain([1, 1], X, 0.3, 1, r=X), "both r and kappa"),
        (lambda: theory.fleet_gain([1, 1], X, 0.3, 1, r=X, kappa=[1, -1]), "0 or more"),
        (lambda: theory.disc_radius(-1, 0.3, 1), "centre"),
        (lambda: sensitivities(buses=["z"]), "'z'"),
        (lambda: sensitivities(base_kv=0), "base voltage"),
        (lambda: theory.solve_equilibrium(CURVES, X, [1, 1, 1], [1, 1]), "N = 2"),
        (lambda: theory.solve_equilibrium(CURVES, np.triu(X), [1, 1], [1, 1]), "not symmetric"),
        (lambda: theory.solve_equilibrium(CURVES, -X, [1, 1], [1, 1]), "not convex"),
        (lambda: theory.solve_equilibrium(None, X, [1, 1], [1, 1]), "Curves"),
        (
            lambda: theory.solve_equilibrium(theory.Curves(CURVES.v_pu, -CURVES.q_pu), X, [1, 1], [1, 1]),
            "rises",
        ),
    ],
)
def test_bad_arguments_are_named(call, words):
    with pytest.raises(InputError, match=words):
        call()


def test_importing_the_module_loads_no_solver():
    check = (
        "import sys, dss_voltvar.theory; print({'cvxpy', 'torch', 'scipy', 'pyscipopt'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", check], text=True).strip() == "set()"


def test_the_manual_names_everything_and_prints_what_it_says(capsys):
    page = (ROOT / "docs" / "theory.md").read_text(encoding="utf-8")
    assert [name for name in theory.__all__ if f"`{name}" not in page] == []
    code = "\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL))
    exec(code, {})
    assert capsys.readouterr().out.splitlines() == re.findall(r"^print\(.*\)  # (.*)$", code, re.MULTILINE)
