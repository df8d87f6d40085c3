"""The verdict covers all that the settings will meet, and its first line keeps nothing back."""

import json
from dataclasses import replace

import numpy as np
import pytest
from exporters.sample_rules import rules_of
from tiny import LINE, LOAD, PV, master, plain_opendss

import dss_voltvar as vv
from dss_voltvar.designs.changes import already_in_the_field
from dss_voltvar.designs.set_points import SetPoint
from dss_voltvar.designs.settings import Settings
from dss_voltvar.extraction.survey import _patterns
from dss_voltvar.extraction.watch import FULL_PATTERNS, watched
from dss_voltvar.grid.clock import Timeline, Window
from dss_voltvar.grid.curves import Curves, flat_curves, with_others
from dss_voltvar.grid.devices import OwnCurve, Ratings, with_ieee_volt_watt
from dss_voltvar.opendss.process import parallel_jobs
from dss_voltvar.report.headline import fleet_standing, verdict
from dss_voltvar.results.notes import Note, Severity, ordered
from dss_voltvar.results.study import Study
from dss_voltvar.stability.certificates import Loop
from dss_voltvar.workflow.days import other_hours, split_days
from dss_voltvar.workflow.idle_options import without_idle_options
from dss_voltvar.workflow.inspection import inspect_feeder
from dss_voltvar.workflow.loading import FeederOptions
from dss_voltvar.workflow.studies import validate_study
from dss_voltvar.workflow.trial import Trial
from dss_voltvar.workflow.yearly import yearly_totals

NOON = {"window": "11:00-13:00", "step_min": 60}
PLANT = f"""
New Line.l bus1=src bus2=b {LINE}
New Load.l bus1=b kv=12.47 kw=500 kvar=100 {LOAD}
New PVSystem.ours bus1=b kv=12.47 pmpp=1500 kva=1700 {PV}
"""
THEIRS = f"""
New PVSystem.theirs bus1=b kv=12.47 pmpp=1500 kva=1700 {PV}
New XYCurve.factory npts=6 xarray=[0.5 0.92 0.98 1.02 1.08 1.5] yarray=[0.44 0.44 0 0 -0.44 -0.44]
New InvControl.factory DERList=[PVSystem.theirs] mode=voltvar vvc_curve1=factory RefReactivePower=VARMAX
"""
#: The pu per kvar of that line's 4 ohms, and the default curve's kvar per pu.
X_PU_PER_KVAR, SLOPE = 4 / 12.47**2 / 1e3, 0.44 / 0.06 * 1700


def curve(v_pu=(0.92, 0.98, 1.02, 1.08), q_pu=(0.44, 0, 0, -0.44)):
    return Curves(np.array([v_pu], dtype=float), np.array([q_pu], dtype=float))


def rules_for(feeder, curves, **settings):
    rules = rules_of(feeder.inverters, curves, step_min=60)
    return replace(rules, feeder=feeder.name, settings=Settings(**settings), controllers=feeder.controllers)


def judged(feeder, rules, window="11:00-13:00", dynamics=False):
    return validate_study(feeder, Timeline(Window.parse(window), 60), rules.settings, rules, {}, dynamics)


def kinds(study):
    return {note.kind: note for note in study.validation.notes}


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    return vv.load_feeder(master(tmp_path_factory.mktemp("plant"), PLANT))


def test_notes_stand_once_with_the_gravest_first():
    severities = Severity.INFORMATION, Severity.CAUTION, Severity.FAILURE, Severity.ACTION, Severity.ACTION
    notes = [Note("kind", *pair) for pair in zip(severities, ["a", "b", "c", "a", ""], strict=True)]
    assert [(note.text, note.severity) for note in ordered(notes)] == [("c", 0), ("a", 1), ("b", 2)]


def test_steep_curves_are_judged_by_their_own_certificate(tmp_path):
    feeder = vv.load_feeder(master(tmp_path, PLANT + "Edit Line.l x1=8 x0=18"))
    steep = curve((0.975, 1, 1, 1.025))
    fleet = judged(feeder, rules_for(feeder, steep, stability="fleet"), dynamics=True)
    assert fleet.validation.stability["designed"].loop_gain > 1.3
    assert any(e.settling_time_s is None and e.update == "undamped" for e in fleet.validation.dynamics)
    assert fleet.passed, fleet.validation.failures
    assert "the design is certified not to hunt" in fleet_standing(fleet.validation)

    weighted = judged(feeder, rules_for(feeder, steep))
    assert "--stability fleet covers" in kinds(weighted)["certificate"].text
    assert "margin" not in kinds(weighted)
    faster = vv.validate(feeder, fleet.rules, response_time_s=1)
    assert not faster.passed and "the design is not certified" in fleet_standing(faster)


@pytest.mark.parametrize(
    "growth", [THEIRS, "Edit PVSystem.ours pmpp=3000 kva=3400"], ids=["another plant", "twice the size"]
)
def test_a_fleet_that_has_grown_is_validated_with_its_changes_listed(plant, tmp_path, growth):
    study = judged(vv.load_feeder(master(tmp_path, PLANT + growth)), rules_for(plant, curve()))
    assert study.validation.stability["designed"].loop_gain == pytest.approx(
        2 * SLOPE * X_PU_PER_KVAR, rel=0.06
    )
    named = "PVSystem.theirs (1700 kVA)" if growth == THEIRS else "PVSystem.ours (1700 to 3400 kVA)"
    assert named in kinds(study)["fleet_changed"].text


def test_a_new_inverter_stays_under_a_control_that_lets_go_of_the_old(tmp_path):
    both = THEIRS.replace("[PVSystem.theirs]", "[PVSystem.ours PVSystem.theirs]")
    before = vv.load_feeder(master(tmp_path, PLANT + both + "Disable PVSystem.theirs"))
    path = master(tmp_path, PLANT + both)
    designed = judged(vv.load_feeder(path), rules_for(before, flat_curves(1))).validation.runs["designed"]
    dss = plain_opendss(master(tmp_path, PLANT + THEIRS + "Edit InvControl.factory VarChangeTolerance=1e-4"))
    dss.Text.Command("Set Mode=daily StepSize=1h Number=1 Hour=11")
    dss.Solution.Solve()
    dss.Circuit.SetActiveBus("b")
    assert designed.metrics.v_max_pu == pytest.approx(dss.Bus.puVmagAngle()[0], abs=1e-3)


def test_inspect_counts_the_curves_of_inverters_that_are_not_studied(tmp_path):
    found = inspect_feeder(master(tmp_path, PLANT + THEIRS), FeederOptions(inverters="ours"))
    alone = SLOPE * X_PU_PER_KVAR
    assert found.loop_gains == pytest.approx({"as_found": alone, "ieee_default": 2 * alone}, rel=0.06)


def test_stored_files_prove_a_certificate_that_counts_other_inverters(tmp_path):
    feeder = vv.load_feeder(master(tmp_path, PLANT + THEIRS), inverters="ours")
    with parallel_jobs(feeder.engine) as jobs:
        trial = Trial(jobs, feeder.with_others(), Timeline(Window.parse("11:00-13:00"), 60), Settings(), True)
        first, model = trial.extract(), trial.extract(also={"line.l"})
    assert (first.equipment.names, model.equipment.names) == ((), ("line.l",) * 3)
    steep = with_others(curve((0.98, 1, 1, 1.02)), model.inverters)
    curves, certificate = Loop.of(model).certify(steep, Settings(), np.array([True, False]))
    rules = rules_for(feeder, curves.at(slice(1)))
    rules = replace(
        rules, windows=(replace(rules.windows[0], certificate=certificate),), others=feeder.others
    )
    vv.Rules(**vars(rules)).save(tmp_path / "out")
    vv.GridModel(**{name: getattr(model, name) for name in model.__dataclass_fields__}).save(tmp_path / "out")

    window = json.loads((tmp_path / "out" / "rules.json").read_text())["windows"][0]
    rows = window["inverters"] + window["others"]
    kva, v, q, w = (np.array([row[key] for row in rows]) for key in ("kva", "v_pu", "q_pu", "weight"))
    alpha = kva * (-np.diff(q) / np.maximum(np.diff(v), 1e-9)).max(axis=1)
    with np.load(tmp_path / "out" / "model.npz") as stored:
        gains = alpha * (abs(stored["x_sensed_pu_per_kvar"]).max(axis=0) @ w) / w
    assert alpha[1] == pytest.approx(SLOPE) and gains.min() > 0.75 and gains.max() <= 0.8
    again = vv.Rules.load(tmp_path / "out")
    assert again.others == feeder.others and again.windows[0].certificate.weights.tolist() == w.tolist()
    assert vv.export(again, tmp_path / "out", format="csv")


def test_harm_in_the_other_hours_fails_set_points_and_qualifies_curves(tmp_path):
    regulated = f"""
    New Transformer.r phases=3 buses=[src out] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.01
    New RegControl.r transformer=r winding=2 ptratio=60 vreg=121 band=1
    {PLANT.replace("bus1=src", "bus1=out")}
    Edit Load.l kw=2400 kvar=600"""
    feeder = vv.load_feeder(master(tmp_path, regulated))
    absorbing = judged(
        feeder,
        rules_for(
            feeder,
            curve((0.92, 0.98, 1.02, 1.08), (0, -0.2, -0.2, -0.44)),
            limits_pu=(0.955, 1.05),
            objective="band",
        ),
    )
    assert kinds(absorbing)["other_hours"].severity == Severity.ACTION
    assert "it does harm outside 11:00-13:00" in verdict(absorbing).text

    lower = replace(
        rules_for(feeder, curve(), objective="energy"),
        set_points=(SetPoint("RegControl.r", "Vreg", 121, 116),),
    )
    study = judged(feeder, lower)
    assert not study.validation.runs["designed"].metrics.points_outside_limits
    assert verdict(study).text.startswith("Failed in the other hours: do not deploy")
    whole = judged(feeder, lower, window="00:00-24:00").validation
    assert not whole.further
    assert study.validation.worst().v_min_pu == pytest.approx(
        whole.runs["designed"].metrics.v_min_pu, abs=2e-3
    )


@pytest.mark.parametrize(
    ("window", "covered_min", "expected"),
    [
        ("11:00-13:00", None, ("13:00-11:00", 60)),
        ("22:00-02:30", (0, 2880), ("02:30-22:00", 30)),
        ("18:00-24:00", None, ("00:00-18:00", 60)),
        ("00:00-24:00", None, None),
        ("11:00-13:00", (600, 840), None),
    ],
)
def test_the_other_hours_are_the_rest_of_the_day(plant, window, covered_min, expected):
    found = other_hours(None, replace(plant, covered_min=covered_min), Timeline(Window.parse(window), 30))
    assert (found and (str(found.window), found.step_min)) == expected


def test_hours_that_the_data_lack_are_not_passed_in_silence(plant):
    study = judged(replace(plant, covered_min=(600, 840)), rules_for(plant, curve()))
    assert verdict(study).style == "qualified" and "could not be tried outside" in verdict(study).text


def test_the_first_line_names_a_baseline_a_better_default_and_customers_outside(plant, tmp_path):
    assert verdict(judged(plant, rules_for(plant, curve()))).style == "passed"
    flat = replace(rules_for(plant, flat_curves(1)), origin_reason="no trained design kept Line.l cool")
    vv.Rules(**vars(flat)).save(tmp_path)
    style, text = verdict(judged(plant, vv.Rules.load(tmp_path)))
    assert style == "qualified" and "holds up" not in text
    assert "ask for no vars, since no trained design kept Line.l cool" in text
    assert "the IEEE default curves do better by its objective" in text
    assert replace(flat, windows=rules_for(plant, curve()).windows).origin == "trained"

    study = judged(plant, rules_for(plant, curve(), limits_pu=(0.95, 1.025)))
    assert study.passed and verdict(study).text.endswith("but customers are outside the limits")
    broken = study.validation.with_notes(
        [Note("broken_run", Severity.ACTION, "It broke.", "a run broke off")]
    )
    assert verdict(Study(plant, broken, study.rules)).text.endswith("limits; and a run broke off")


@pytest.mark.parametrize("rating", ["", "normamps=400"])
def test_a_rating_that_binds_is_named_if_it_is_only_the_default(tmp_path, rating):
    body = PLANT + f"Edit Line.l r1=0.01 x1=0.02 {rating}\nEdit PVSystem.ours pmpp=9500 kva=10000"
    feeder = vv.load_feeder(master(tmp_path, body))
    note = kinds(judged(feeder, rules_for(feeder, curve()))).get("default_rating")
    assert note is None if rating else "line.l at 10" in note.text


def test_a_thousand_alike_transformers_are_all_watched():
    kva = np.full(1000, 30.0)
    ratings = Ratings(kva, kva, 0.44 + 0 * kva, 0.44 + 0 * kva, np.zeros((1000, 2)))
    reach_pu = _patterns(ratings, np.random.default_rng(0)) / 25
    assert (abs(reach_pu[:, :FULL_PATTERNS]) == 0.44 * 30 / 25).all()
    current_pu = np.outer([0.7, 0.9], np.random.default_rng(1).uniform(0.97, 1, 1000)).astype(complex)
    # Each has a drop in series with it, of twice its rating.
    both = np.hstack([current_pu, current_pu / 1.2]), np.vstack([reach_pu, reach_pu / 1.2])
    assert watched(*both, np.zeros((2000, 0)), np.arange(2000)).tolist() == list(range(1000))


def synthetic_year(folder, odd):
    """Days alike but for the sun, and for one odd day in the shape `odd`, which some element may follow."""
    path = master(
        folder,
        f"""New LoadShape.weather npts=8760 interval=1 mult=(file=weather.csv)
        New LoadShape.odd npts=8760 interval=1 mult=(file=odd.csv)
        New LoadShape.vars npts=8760 interval=1 mult=(file=ones.csv) qmult=(file=odd.csv)
        {PLANT}Edit PVSystem.ours yearly=weather
        {odd}""",
    )
    sun = np.sin(np.pi * (np.arange(24) - 5) / 13).clip(0) * np.random.default_rng(0).uniform(
        0.2, 1, (365, 1)
    )
    shapes = {"weather": sun.ravel(), "ones": np.ones(8760), "odd": 1 + 0.04 * (np.arange(8760) // 24 == 199)}
    for name, values in shapes.items():
        np.savetxt(path.with_name(f"{name}.csv"), values, "%.4f")
    return vv.load_feeder(path), sun


@pytest.mark.parametrize("odd", ["Edit Vsource.source yearly=odd", "Edit Load.l yearly=vars"])
def test_a_day_that_is_hard_in_any_shape_is_solved(tmp_path, monkeypatch, odd):
    monkeypatch.setattr("dss_voltvar.workflow.days._MOST_STEPS", 16)
    feeder, year = (
        synthetic_year(tmp_path, odd)[0],
        Timeline(Window(660, 780), 60, tuple(range(1, 366)), "yearly"),
    )
    with parallel_jobs(feeder.engine) as jobs:
        assert 200 in split_days(jobs, feeder, year, hold_out=True).plan.design
        assert {199, 200} & set(other_hours(jobs, feeder, year).days)


def test_yearly_totals_from_a_few_days_are_near_those_of_all(tmp_path, monkeypatch):
    monkeypatch.setattr("dss_voltvar.workflow.days._MOST_STEPS", 24)
    feeder = synthetic_year(tmp_path, "")[0]
    study = vv.run(feeder, days="all", **NOON)
    assert len(study.days.design) + len(study.days.held_out) <= 20
    every = vv.validate(feeder, study.rules, days="all")
    for name, totals in study.yearly.items():
        metrics = every.runs[name].metrics
        assert (totals.loss_kwh, totals.source_kwh) == pytest.approx(
            (metrics.loss_kwh, metrics.source_kwh), rel=0.03
        )
    assert list(study.summary()["yearly"]) == ["none", "ieee_default", "designed"]
    summer = replace(every.timeline, days=tuple(range(150, 250)))
    assert not yearly_totals(feeder, summer, [(every.runs, None)])


@pytest.mark.parametrize(
    ("options", "flag"),
    [
        ({"epochs": 5}, "--epochs"),
        ({"method": "paper", "time_limit_s": 5}, "--time-limit"),
        ({"method": "paper", "form": "asymmetric"}, "--form"),
        ({"method": "minlp", "stability": "fleet"}, "--stability"),
    ],
)
def test_an_option_that_is_not_used_is_named_and_not_recorded(options, flag):
    settings, (note,) = without_idle_options(Settings(**options))
    name = list(options)[-1]
    assert note.text.startswith(flag) and getattr(settings, name) != options[name]
    assert without_idle_options(settings) == (settings, [])


def test_an_inverter_is_unchanged_only_with_its_response_time_and_volt_watt(plant):
    rules = rules_for(plant, curve())
    slower = replace(rules, settings=Settings(response_time_s=10))
    clipped = replace(rules, inverters=with_ieee_volt_watt(rules.inverters))
    assert already_in_the_field(rules, rules) == already_in_the_field(clipped, clipped) == ("PVSystem.ours",)
    assert not any(
        already_in_the_field(each, rules) for each in (slower, clipped, rules_for(plant, flat_curves(1)))
    )

    own = OwnCurve((0.92, 0.98, 1.02, 1.08), (0.44, 0, 0, -0.44))
    found = [
        bool(already_in_the_field(replace(each, inverters=(replace(each.inverters[0], own_curve=own),))))
        for each in (rules, slower, clipped)
    ]
    assert found == [True, False, False] and not already_in_the_field(rules)
