"""study.toml."""

import re
import shlex

import pytest
import typer
from support import ROOT

from dss_voltvar import InputError
from dss_voltvar.batch.options import FEEDER_OPTIONS, OPTIONS, arguments, command_words
from dss_voltvar.batch.study_file import read_study
from dss_voltvar.cli import app

RUN = typer.main.get_command(app).commands["run"]


@pytest.fixture
def read(tmp_path):
    for name in ("feeders/north/Master.dss", "feeders/süd/MASTER.DSS"):
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).touch()

    def read(text, encoding="utf-8"):
        (tmp_path / "study.toml").write_bytes(text.encode(encoding))
        return read_study(tmp_path / "study.toml")

    return read


def test_the_manuals_example(read, tmp_path):
    manual = (ROOT / "docs" / "batch.md").read_text(encoding="utf-8")
    jobs = read(re.search(r"```toml\n(.*?)```", manual, re.DOTALL)[1])
    feeders = ["feeders/north/Master.dss", "feeders/süd/MASTER.DSS", "North in 2035"]
    assert [(j.feeder, j.setting) for j in jobs] == [(f, s) for f in feeders for s in ("flat", "one-curve")]
    assert jobs[0].options == {"window": "11:00-13:00", "profiles": (str(tmp_path / "meters" / "north.csv"),)}
    assert jobs[5].options == {"window": "11:00-13:00", "add-pv": 80, "objective": "band", "groups": 1}
    assert jobs[5].master == tmp_path / "feeders" / "north" / "Master.dss"
    assert all(f"`{key}`" in manual for key in OPTIONS)


def test_the_keys_are_the_options_of_run_capacity_and_map():
    commands = typer.main.get_command(app).commands
    parameters = [*RUN.params, *commands["capacity"].params, *commands["map"].params]
    flags = {flag[2:] for parameter in parameters for flag in parameter.opts if flag.startswith("--")}
    assert set(OPTIONS) - {"capacity", "map", "preset", "round"} == flags - {"out", "json", "example"}


def test_options_of_a_year_and_of_capacity(read):
    plain, hosting = read(
        'feeders = ["a.dss"]\n[defaults]\nday = "All"\nset-points = true\nmax-scale = 3\n'
        '[settings.plain]\nkeep = "reg1"\n[settings.hosting]\ncapacity = true\n'
    )
    assert command_words(plain.options) == ["--day", "all", "--set-points", "--keep=reg1"]
    assert command_words(hosting.options) == ["--day", "all", "--set-points", "--max-scale", "3"]


def test_the_command_in_a_report_repeats_the_options(read):
    (job,) = read(
        'feeders = ["a.dss"]\n[defaults]\nlimits = [0.96, 1.04]\nday = "1-3"\ninverters = ["a*", "b c"]\n'
        "dynamics = true\nstep = 30\n"
    )
    given = RUN.make_context("run", shlex.split(shlex.join(command_words(job.options)))).params
    assert (given["limits_pu"], given["days"], given["step_min"]) == ("0.96-1.04", "1,2,3", 30)
    assert (list(given["inverters"]), given["dynamics"]) == (["a*", "b c"], True)


def test_options_for_data_reach_the_loader_and_the_command(read, tmp_path):
    (job,) = read(
        'feeders = ["a.dss"]\n[defaults]\nprofiles = ["load.csv", "sun.epw"]\nunit = "mw"\nscale = 0.8\n'
        'column = { "FDR12.MW" = "load" }\nfile-zone = ["sun.epw=UTC"]\ninterval = 15\n'
    )
    wanted = {
        "profiles": (str(tmp_path / "load.csv"), str(tmp_path / "sun.epw")),
        "unit": ("MW",),
        "scale": ("0.8",),
        "column": ("FDR12.MW=load",),
        "file_zone": ("sun.epw=UTC",),
    }
    assert arguments(job.options, FEEDER_OPTIONS) == wanted | {"interval_min": 15}
    given = RUN.make_context("run", command_words(job.options)).params
    assert {name: tuple(map(str, given[name])) for name in wanted} == wanted


def test_a_setting_overrides_a_feeder_which_overrides_the_defaults(read):
    jobs = read(
        '[defaults]\nseed = 1\n[settings.a]\n[settings.b]\nseed = 3\n[[feeders]]\npath = "x.dss"\n'
        '[[feeders]]\npath = "y.dss"\nseed = 2\n'
    )
    assert [job.options["seed"] for job in jobs] == [1, 3, 2, 3]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_file_from_windows(read, tmp_path, encoding):
    (job,) = read("format = 1\r\n[[feeders]]\r\npath = '.\\feeders\\süd\\*.dss'\r\n", encoding)
    assert job.master == tmp_path / "feeders" / "süd" / "MASTER.DSS"


def test_patterns_pass_over_earlier_results(read, tmp_path):
    (tmp_path / "out").mkdir()
    for name in ("study.dss", "invcontrol.dss", "summary.json"):
        (tmp_path / "out" / name).touch()
    assert len(read('feeders = ["**/*.dss"]')) == 2
    assert len(read(f"feeders = ['{tmp_path}/feeders/*/master.dss']")) == 2


def test_every_problem_is_reported_at_once(read):
    with pytest.raises(InputError) as raised:
        read(
            'window = "1-2"\n[defaults]\nadd_pv = 5\nmargin = 2\ngroups = true\nstep = 7\nformat = 1\n'
            '[settings.a]\nobjective = "band"\nmethod = "paper"\nday = 0\n'
            '[[feeders]]\npath = "feeders/*/*.dss"\nengine = "x"\n[[feeders]]\npath = "no/*.dss"\n'
            '[[feeders]]\nname = "n"\n[[feeders]]\nname = "n"\npath = "feeders/*/*"\n'
        )
    expected = [
        "Put it under [defaults]",
        "Did you mean add-pv?",
        "defaults, margin: The margin must",
        "a whole number, not true",
        "top of the file",
        "settings.a, day:",
        "feeder 1, engine: There is no engine",
        "feeder 2, path: No file matches",
        "feeder 3: It has no path",
        "One name cannot serve 2 files",
        "under a: The method 'paper'",
    ]
    for words, problem in zip(expected, raised.value.problems, strict=True):
        assert words in problem


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("format = 2\nnew-key = 1", "has format 2.*Upgrade"),
        ('format = "1"', "Write format = 1"),
        ("", "There are none"),
        ('feeders = ["feeders\\Master.dss"]', "single quotes"),
        ('feeders = ["feeders\\north.dss"]', "single quotes"),
        ("feeders = [“a.dss”]", "straight quotes"),
        ("feeders = [1]", "text in quotes"),
        ('feeders = ["a"]\n[defaults]\nwindow = 11:00-13:00\n', "line 3"),
        ('feeders = ["a"]\n[defaults]\nstep = 7', "does not divide"),
        ('feeders = ["a"]\n[defaults]\nadd-pv = nan', "above 0"),
        ('feeders = ["a"]\n[settings]\nobjective = "band"', r"\[settings.NAME\]"),
        ('feeders = [{name = "n", path = "a"}, {name = "n", path = "b"}]', "is taken"),
    ],
)
def test_a_mistake_is_named(read, text, words):
    with pytest.raises(InputError, match=words):
        read(text)


def test_folders_are_safe_distinct_and_stable(read):
    names = ["a/Master.dss", "A/master.dss", "../../x", "con", "…", "=1+1", "n" * 300, "n" * 301]
    entries = [f'[[feeders]]\nname = "{name}"\npath = "x.dss"\n' for name in names]
    folders = [job.folder for job in read("".join(entries))]
    assert len(set(folders)) == len(names)
    assert all(re.fullmatch(r"[a-z0-9][a-z0-9-]{10,72}", folder) for folder in folders)
    assert [job.folder for job in read("".join(entries[:0:-1]))] == folders[:0:-1]
