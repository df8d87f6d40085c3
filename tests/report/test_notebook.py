"""Tables and figures for notebooks. Plotly validates every property of a figure as it builds it."""

import subprocess
import sys

import numpy as np
import pytest
from report.sample_study import bare_presets, study_of

from dss_voltvar.basics.errors import InputError
from dss_voltvar.report import figures, tables

STUDY = study_of(every="30m")


def test_the_tables_hold_the_values():
    assert tables.inverters_table(STUDY.feeder).loc["PVSystem.pv3", "kva"] == 13
    curves = tables.curves_table(STUDY.rules)
    assert len(curves) == 4 * 6
    row = curves.loc[("11:30-12:00", "PVSystem.pv0")]
    assert row[["v1_pu", "v4_pu", "q1_pu", "slope_pu"]].tolist() == pytest.approx(
        [0.94, 1.04, 0.2, 0.2 / 0.045]
    )
    runs = tables.runs_table(STUDY.validation)
    assert runs.loc["loss_kwh"].to_dict() == {"none": 100, "ieee_default": 110, "designed": 125}
    assert (
        tables.worst_points_table(STUDY.validation).loc[("none", "b11.1"), "minutes_outside_range_a"] == 120
    )


def test_the_curves_have_a_panel_for_each_period():
    figure = figures.plot_curves(STUDY.rules)
    assert [note.text for note in figure.layout.annotations] == [str(p.window) for p in STUDY.rules.windows]
    assert figure.data[-1].x[1:5] == (0.94, 0.985, 0.995, 1.04)


def test_the_envelope_shows_each_run_and_the_limits():
    figure = figures.plot_envelope(STUDY.validation)
    np.testing.assert_allclose(figure.data[-1].y, STUDY.validation.runs["designed"].trace.v_max_pu, atol=1e-4)
    assert {0.95, 1.05} <= {shape.y0 for shape in figure.layout.shapes}


def test_dynamics_are_plotted_if_they_were_simulated():
    figure = figures.plot_dynamics(STUDY.validation)
    assert [trace.name for trace in figure.data] == ["IEEE default", "Designed"] * 2
    with pytest.raises(InputError, match="fast dynamics"):
        figures.plot_dynamics(bare_presets().validation)


def test_importing_the_report_and_the_exporters_loads_nothing_heavy():
    code = "import sys, dss_voltvar.exporters, dss_voltvar.report.tables, dss_voltvar.report.figures; "
    code += "print(*{'pandas', 'plotly', 'torch', 'opendssdirect'} & set(sys.modules))"
    assert not subprocess.check_output([sys.executable, "-c", code]).strip()
