"""`dss-voltvar experiments`, and the loads that it is given."""

import sys

import numpy as np
import pandas as pd
import pytest
from support import SHARED, needs_shared

import dss_voltvar
from dss_voltvar.cli import main
from dss_voltvar.designs.settings import Settings
from dss_voltvar.experiments.inputs import read_homes, with_paper_inputs
from dss_voltvar.grid.clock import Timeline, Window
from dss_voltvar.opendss.process import run_job
from dss_voltvar.validation.controls import Controls
from dss_voltvar.validation.timeseries import Task, simulate

pytest.importorskip("matplotlib")
HOURS = np.arange(25)


def command(*words):
    with pytest.raises(SystemExit) as stopped:
        main(["experiments", *map(str, words)])
    return stopped.value.code


def loads_file(folder, times=86_400 * 15_000 + 3600 * HOURS, **homes):
    pd.DataFrame({"time": times, **homes}).to_csv(folder / "loads.csv", index=False)
    return folder / "loads.csv"


def test_a_quick_run_writes_labelled_tables_and_figures_that_show_the_papers_trends(tmp_path, capsys):
    pytest.importorskip("pyscipopt")
    loads, out = loads_file(tmp_path, a=1 + HOURS**2 / 200, b=1 + (HOURS == 20)), tmp_path / "out"
    assert command("--quick", "--loads", loads, "--out", out) == 0
    assert "local search" in capsys.readouterr().out
    tables = {path.stem: pd.read_csv(path) for path in out.glob("*.csv")}
    assert len(tables) == 13
    assert [path.read_bytes()[1:4] for path in out.glob("*.png")] == [b"PNG"] * 11
    for name, table in tables.items():
        assert set(table["loads"]) == {"synthetic" if name in ("examples", "optima") else "measured"}

    def spread(name):
        return ((tables[name].filter(like="_pu") - 1) ** 2).mean()

    assert spread("voltages").idxmin() == "optimised_pu"
    assert spread("out-of-sample").idxmax() == "none_pu"
    assert tables["convergence"]["deviation"].iloc[-1] < tables["convergence"]["deviation"].iloc[0]
    held = tables["curves-held"]
    assert held["vref_pu"].tolist() == pytest.approx([0.95] * len(held))
    assert held["delta_pu"].tolist() == pytest.approx([0.01] * len(held))
    assert (tables["curves"]["deviation_none"] >= held["deviation"] - 1e-9).all()
    assert tables["margin"]["paper"].is_monotonic_decreasing
    assert 0 < tables["linear-against-ac"]["error_percent"].abs().max() < 0.1
    assert (tables["multiphase"]["fast"] < tables["multiphase"]["default"]).all()


def test_without_scip_the_minlp_is_skipped_and_the_notes_say_so(tmp_path, monkeypatch, capsys):
    from dss_voltvar.experiments import suite

    monkeypatch.setitem(sys.modules, "pyscipopt", None)
    monkeypatch.setattr(suite, "WITHOUT_SCIP", suite.WITHOUT_SCIP[:1])
    assert command("--quick", "--out", tmp_path) == 0
    assert [path.name for path in tmp_path.glob("*.csv")] == ["convergence.csv"]
    for text in (capsys.readouterr().out, (tmp_path / "notes.txt").read_text()):
        assert "MINLP was skipped" in text and "loads are synthetic" in text


def test_without_matplotlib_the_message_says_how_to_install_it(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert command("--out", tmp_path / "out") == 2
    assert "pip install matplotlib" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "text",
    [None, "", "time,a\n", "time,a\nnoon,1\n", "time,a\n0,1\n60,1\n", "time,a\n,1\n", "\x00\x01\n\x02,,\n"],
)
def test_a_bad_loads_file_is_refused_before_any_work(tmp_path, capsys, text):
    if text is not None:
        (tmp_path / "loads.csv").write_text(text)
    assert command("--loads", tmp_path / "loads.csv", "--out", tmp_path / "out") == 2
    assert "loads.csv" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_empty_incomplete_and_huge_buildings_are_left_out(tmp_path):
    times = pd.date_range("2024-06-21", periods=25, freq="h")
    bad = {"empty": 0 * HOURS, "gap": np.where(HOURS == 3, np.nan, 1), "factory": 10 * HOURS}
    (home,) = read_homes(loads_file(tmp_path, times, home=HOURS, **bad))
    assert home == pytest.approx(np.arange(1, 1441) / 60)
    with pytest.raises(dss_voltvar.InputError, match="no complete column"):
        read_homes(loads_file(tmp_path, **bad))


def test_a_home_is_not_lost_to_the_spelling_of_a_number(tmp_path):
    rows = "".join(f"{hour}:00;1,5;{'２' if hour == 3 else 2}\n" for hour in range(24))
    (tmp_path / "loads.csv").write_text(f"time;a;b\n{rows}", encoding="utf-8")
    assert read_homes(tmp_path / "loads.csv").mean(axis=1).tolist() == [1.5, 2]


def test_the_feeder_draws_the_homes_shape_at_the_papers_power_factors():
    homes_kw = np.array([np.linspace(0, 3, 1441)[1:]])
    feeder = with_paper_inputs(dss_voltvar.load_feeder(dss_voltvar.example("ieee37-1ph")), homes_kw, 10, 0.0)
    task = Task(feeder, Timeline(Window(), 360), Settings(), Controls(unity=True), record=True)
    recording = run_job(feeder.engine, simulate, task, range(1), False).operation
    load_kw = recording.source_kva.real - recording.loss_kw
    assert load_kw == pytest.approx(2457 * np.array([0.25, 0.5, 0.75, 1]), rel=1e-3)  # the published total
    power_factor = np.cos(np.angle(recording.source_kva))
    assert (power_factor > 0.9).all() and (power_factor < 0.98).all()


@needs_shared
def test_the_smart_star_day_is_read():
    homes_kw = read_homes(SHARED / "profiles" / "umass_microgrid" / "load_kw.csv.gz")
    assert homes_kw.shape == (443 - 47 - 1 - 10, 1440)
