"""The user's own curve as a baseline, limits by name, and dates in messages."""

from dataclasses import asdict
from datetime import date

import pytest

import dss_voltvar as vv
from dss_voltvar.designs.settings import Settings
from dss_voltvar.grid.clock import Calendar, moment_text
from dss_voltvar.storage.own_curves import read_presets

HAWAII = ((0.94, 0.44), (0.97, 0), (1.03, 0), (1.06, -0.44))


def test_an_own_curve_runs_like_the_standard_one_with_its_points():
    presets = ["hawaii-14h", "ours=94:44, 97:0, 103:0, 106:-44"]
    validation = vv.validate(vv.example(), presets=presets, window="11:00-12:00", step_min=30)
    ours, theirs, default = (
        asdict(validation.runs[n].metrics) for n in ("ours", "hawaii-14h", "ieee_default")
    )
    assert ours == theirs != default and validation.presets["ours"] == HAWAII


@pytest.mark.parametrize(
    "text",
    [
        "V (pu),Q (pu)\n0.94,0.44\n0.97,0\n1.03,0\n1.06,-0.44\n",
        "\ufeffRule\r\nV;Q\r\n0,94;0,44\r\n0,97;0\r\n1,03;0\r\n1,06;−0,44\r\n",
        "50% 44%\n94% 44%\n97% 0\n103% 0\n106% -44%\n150% -44%\n",
    ],
)
def test_files_of_points(tmp_path, text):
    (tmp_path / "rule 9.csv").write_bytes(text.encode())
    assert read_presets(tmp_path / "rule 9.csv") == {"rule 9": HAWAII}


def test_fewer_points_make_the_same_line():
    line = ((0.9, 0.4), (1, 0), (1, 0), (1.1, -0.4))
    assert read_presets({"a": line[::3]})["a"] == read_presets("0.9:0.4,1:0,1.1:-0.4")["own curve"] == line


@pytest.mark.parametrize(
    ("presets", "cause"),
    [
        ("rule21", "no preset or file"),
        ("0.9:-0.4,1.1:0.4", "must fall"),
        ("1:0.4,1:-0.4", "vertical"),
        ("207:44,253:-44", "per unit"),
        ("0.9:0.4,0.95:0.3,1:0,1.05:-0.1,1.1:-0.4", "5 corners"),
        ("designed=0.9:0.4,1.1:-0.4", "cannot be called"),
        (["0.9:0.4,1.1:-0.4", "0.9:0.3,1.1:-0.3"], "Two curves"),
        ({"a": [1, 2]}, "pairs"),
    ],
)
def test_a_bad_curve_is_refused(presets, cause):
    with pytest.raises(vv.InputError, match=cause):
        vv.validate(vv.example(), presets=presets)


def test_limits_by_name():
    assert Settings(limits_pu="EN 50160").limits_pu == (0.9, 1.1)
    assert [120 * v for v in Settings(limits_pu="range-b").limits_pu] == pytest.approx([110, 127])
    with pytest.raises(vv.InputError, match="en50160"):
        Settings(limits_pu="range-c")


def test_moments_gain_their_date():
    hour = 59 * 24 + 13.5
    assert moment_text(hour, Calendar(date(2024, 1, 1))) == "13:30 on day 60 (2024-02-29)"
    assert moment_text(hour, Calendar(date(2023, 1, 1), True)) == "13:30 on day 60 (03-01)"
