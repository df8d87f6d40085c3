"""`map`, against a closed form."""

import csv
import json

import pytest
from siting import one_line as line

import dss_voltvar as vv
from dss_voltvar.cli import main
from dss_voltvar.grid.geography import on_earth, schematic
from dss_voltvar.results.sites import Check
from dss_voltvar.workflow.progress import watching

OPTIONS = {"shape": "flat", "checks": 2, **line.HOURS}
SPUR = """
New Line.spur bus1=end bus2=far r1=1 x1=1 c1=0 c0=0
New Line.tie bus1=far bus2=beyond switch=yes
New Line.tap bus1=end.2 bus2=lateral.2 phases=1
"""


def just_under(kw, exact_kw):
    return 0.92 * exact_kw <= kw <= exact_kw


@pytest.mark.parametrize(
    ("source_pu", "amps", "limit"),
    [(1.035, 150, "voltage"), (1.0, 150, "sudden_change"), (1.0, 30, "loading")],
)
def test_each_limit_has_its_closed_form(tmp_path, source_pu, amps, limit):
    found = vv.hosting_map(line.master(tmp_path, source_pu=source_pu, amps=amps), **OPTIONS)
    table = found.table()
    assert list(table.index) == [("end", "none"), ("end", "ieee_default")]
    for (_, control), row in table.iterrows():
        how = {"source_pu": source_pu, "curve": control == "ieee_default"}
        exact_kw = {
            name: line.largest_kw(figure, value, **how)
            for figure, (name, value) in enumerate(
                {"voltage": 1.05, "sudden_change": 0.03, "loading": amps}.items()
            )
        }
        assert all(just_under(row[f"{name}_kw"], kw) for name, kw in exact_kw.items())
        assert just_under(row.kw, min(exact_kw.values()))
        assert row.limit == min(exact_kw, key=exact_kw.get)
        assert (row.voltage_time, row.loading_time, row.loading_element) == ("12:00", "12:00", "line.main")
    assert table.limit.iloc[0] == limit
    assert found.passed
    assert [check.holds_kw for check in found.checks] == [check.model_kw for check in found.checks]


def test_a_voltage_that_is_too_high_already_may_rise_by_the_slack(tmp_path):
    found = vv.hosting_map(line.master(tmp_path, source_pu=1.06), **OPTIONS)
    allowed_pu = line.v_pu(0.3, source_pu=1.06) + 0.001
    exact_kw = line.brentq(lambda kw: line.v_pu(0.3, kw, source_pu=1.06) - allowed_pu, 1, 100)
    assert just_under(found.table().kw["end", "none"], exact_kw)


def test_the_command_writes_its_files_for_a_switched_feeder(tmp_path, capsys):
    master, out = line.master(tmp_path, SPUR), tmp_path / "out"
    places = {"src": (-97.7, 30.25), "end": (-97.68, 30.26), "far": (-97.67, 30.26)}
    master.write_text(
        master.read_text() + "".join(f"SetBusXY {b} x={x} y={y}\n" for b, (x, y) in places.items())
    )
    (opened := tmp_path / "open.dss").write_text("Open Line.tie 1\nEdit Load.town enabled=no\n")
    words = "--window 10-14 --step 60 --shape flat --max-kw 1100 --checks 1 --json"
    with pytest.raises(SystemExit) as stop:
        main(["map", str(master), *words.split(), "--out", str(out), "--what-if", str(opened)])
    assert stop.value.code == 0
    summary = json.loads((out / "map.json").read_text())
    assert json.loads(capsys.readouterr().out) == summary
    assert (summary["format"], summary["buses"], summary["what_if"]) == (1, 3, ["open.dss"])
    with (out / "map.csv").open(encoding="utf-8-sig") as file:
        rows = {row["bus"]: row for row in csv.DictReader(file) if row["control"] == "none"}
    assert {bus: row["limit"] for bus, row in rows.items()} == {
        "end": "max_kw",
        "far": "sudden_change",
        "beyond": "dead",
    }
    assert (rows["end"]["kw"], rows["beyond"]["kw"]) == ("1100", "0")
    features = json.loads((out / "map.geojson").read_text())["features"]
    assert {f["properties"]["bus"]: tuple(f["geometry"]["coordinates"]) for f in features} == {
        bus: places[bus] for bus in ("end", "far")
    }
    assert not (out / "map-unfinished.json").exists()


def test_a_feeder_with_no_pv_takes_its_sun_from_the_profiles(tmp_path):
    kw = [0] * 7 + [1, 2, 3, 4, 8, 8, 4, 3, 2, 1] + [0] * 7
    rows = (f"2023-06-21 {hour:02d}:00,{value}\n" for hour, value in enumerate(kw))
    (sun := tmp_path / "sun.csv").write_text("time,pv kW\n" + "".join(rows))
    options = {"window": "14:00-15:00", "step_min": 60, "checks": 1, "profiles": sun, "stamps": "instant"}
    found = vv.hosting_map(line.master(tmp_path), **options)
    assert "sun.csv" in found.summary()["shape_source"]
    assert just_under(found.table().kw["end", "none"], line.largest_kw(1, 0.03, steps=[0.5]) * 8 / 2)


def test_an_interrupted_map_goes_on(tmp_path):
    master, out = line.master(tmp_path, SPUR), tmp_path / "out"

    def interrupt(title, _):
        if title.startswith("Checking"):
            raise KeyboardInterrupt
        return lambda _: None

    with watching(interrupt), pytest.raises(KeyboardInterrupt):
        vv.hosting_map(master, out, **OPTIONS)
    kept = (file := out / "map-unfinished.json").read_text()
    file.write_text(marked := kept.replace("line.main", "line.kept"))
    assert vv.hosting_map(master, out, **OPTIONS).table().loading_element["end", "none"] == "line.kept"
    file.write_text(marked)
    other = vv.hosting_map(master, out, max_change_percent=2, **OPTIONS)
    assert other.table().loading_element["end", "none"] == "line.main"


def test_figures_that_fail_in_ac_are_lowered_and_fail_the_map(tmp_path):
    """The reduced model knows no protection, and this fuse blows far below its figure."""
    fuse = "New Fuse.head MonitoredObj=Line.main RatedCurrent=10"
    found = vv.hosting_map(line.master(tmp_path, fuse), **OPTIONS)
    assert not found.passed
    assert all(check.share < 0.8 for check in found.checks)
    assert line.effects(found.table().kw.max())[2] < 25


def test_a_map_fails_if_most_figures_are_far_too_low():
    def passed(*held_kw):
        checks = tuple(Check("bus", "none", 100, kw, None) for kw in held_kw)
        return vv.HostingMap(None, 1000, (), checks, 1, {}).passed

    assert passed(150, 100, 100)
    assert not passed(150, 150, 100)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"shape": "wind"}, "Choose from sun, flat"),
        ({"max_kw": float("nan")}, "--max-kw is nan"),
        ({"checks": 0}, "--checks is 0"),
        ({"max_change_percent": "3"}, "--max-change is '3'"),
        ({"objective": "band"}, "no option 'objective'"),
        ({"inverters": "roof*"}, "keep their own controls"),
        ({"what_if": 3}, "not all files"),
        ({"window": "1-3"}, "gives nothing in these hours"),
    ],
)
def test_bad_options_are_refused(tmp_path, options, words):
    with pytest.raises(vv.InputError, match=words):
        vv.hosting_map(line.master(tmp_path), **options)


def test_only_degrees_are_taken_for_places_on_earth():
    degrees = {"a": (-122.41, 37.77), "b": (-122.43, 37.78)}
    assert on_earth(degrees) == on_earth({bus: place[::-1] for bus, place in degrees.items()}) == degrees
    assert on_earth(degrees | {"unknown": (0, 0)}) == degrees
    for other in (
        {"a": (1.25, 0.5), "b": (2, 1)},
        {"a": (10, 40), "b": (11, 41)},
        {"a": (5.12, 5), "b": (80, 60)},
    ):
        assert on_earth(other) == {}


def test_a_sketch_gives_each_bus_a_place_of_its_own():
    parents = {"src": "", "a": "src", "b": "a", "c": "a", "house": "b", "d": "c"}
    places = schematic(parents, {"b", "d"})
    assert places.keys() == parents.keys() - {"house"}
    assert len(set(places.values())) == len(places)
