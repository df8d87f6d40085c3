"""Meter and solar files as people save them."""

import gzip
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support import ROOT

from dss_voltvar.basics import limits
from dss_voltvar.basics.errors import InputError
from dss_voltvar.profiles import read_profiles

LOADS, PVS = {"house": 20.0, "671": 60.0}, {"roof": 10.0}
START = datetime(2024, 3, 4)
HOURS = np.arange(48)
LOAD = np.round(0.5 + 0.3 * np.sin(HOURS / 3), 2)
SUN = np.round(np.clip(np.sin(np.pi * (HOURS % 24 - 6) / 12), 0, None) * 0.9, 2)
seeded = settings(
    derandomize=True, deadline=None, suppress_health_check=[HealthCheck.function_scoped_fixture]
)


@pytest.fixture
def read(tmp_path):
    def read(content, loads=LOADS, pvs=PVS):
        path = tmp_path / "data.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_profiles(path, loads, pvs)

    return read


def table(header="time,load,pv", stamp="{:%Y-%m-%d %H:%M}".format, load=LOAD, sun=SUN, hours=HOURS):
    rows = [f"{stamp(START + timedelta(hours=int(h)))},{load[h]:g},{sun[h]:g}" for h in hours]
    return "\n".join([header, *rows, ""])


def assert_clean(profiles, load="load", pv="pvsystem"):
    assert (profiles.interval_min, profiles.covered_min) == (60, (0, 2880))
    np.testing.assert_allclose(profiles.series[load], np.roll(LOAD, -1))
    np.testing.assert_allclose(profiles.series[pv], np.roll(SUN, -1))


def test_a_clean_file_needs_no_remark(read):
    profiles = read(table())
    assert_clean(profiles)
    assert profiles.assigned == {"load.house": "load", "load.671": "load", "pvsystem.roof": "pvsystem"}
    assert profiles.repairs == profiles.warnings == ()


def test_opendss_gives_each_reading_at_its_time(read):
    from opendssdirect import dss as shared

    dss = shared.NewContext()
    values = " ".join(map(str, read(table()).series["load"]))
    dss(f"""New Circuit.c
        New LoadShape.s npts=48 interval=1 mult=[{values}]
        New Load.a bus1=sourcebus kV=115 kW=100 yearly=s
        Set Mode=yearly Number=1 Hour=30
        Solve""")
    dss.Circuit.SetActiveElement("Load.a")
    assert sum(dss.CktElement.Powers()[::2]) == pytest.approx(100 * LOAD[31], rel=1e-4)


def test_the_sample_suits_any_feeder():
    profiles = read_profiles(ROOT / "feeders" / "sample-profiles.csv", {"a": 1.1}, {"b": 2.0})
    assert (profiles.interval_min, profiles.covered_min, profiles.warnings) == (15, (0, 1440), ())
    assert 11 < (np.argmax(profiles.series["pvsystem"]) + 1) / 4 < 14


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace(",", ";").replace(".", ","),
        lambda text: text.replace(",", "\t").encode("utf-16"),
        lambda text: text.encode("utf-16-le"),
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r"),
        lambda text: ("Zähler; März\nExported,2024-05-01 10:00\n\n" + text).encode("cp1252"),
        lambda text: "sep=;\n" + text.replace(",", ";"),
        lambda text: text.replace("\n", ",,\n,,,,\n"),
        lambda text: text.replace(",", " , "),
        lambda text: text + "Total,24.1,13.6\nEnd of report\n",
        lambda text: text + text,
        lambda text: text.replace("time,", ",", 1),
        lambda text: text.replace("pv\n", "pv\n,p.u.,p.u.\n", 1),
        lambda text: "\n".join([text.split("\n")[0], *text.split("\n")[:0:-1]]),
        lambda text: text.replace("pv\n", "pv\n,-,-\n", 1).replace("0.5", "０．５"),
        lambda text: gzip.compress(text.encode()),
    ],
)
def test_ways_of_saving_give_the_same(read, change):
    assert_clean(read(change(table())))


@pytest.mark.parametrize(
    ("header", "stamp"),
    [
        ("Timestamp", "{:%Y-%m-%dT%H:%M:%S.000-07:00}".format),
        ("when", "{:%d.%m.%Y %H:%M}".format),
        ("time", "{:%m/%d/%y %I:%M %p}".format),
        ("time", "{:%d/%m/%Y %H:%M}".format),
        ("time", '"{:%a, %d %b %Y %H:%M:%S} PST"'.format),
        ("time", "{:%Y%m%d%H%M}".format),
        ("time", "{:%H:%M}".format),
        ("time", lambda t: f"{t:%Y-%m-%d %H:%M}".removesuffix(" 00:00")),
        ("Date,Time", "{0:%d-%b-%Y},{0:%H:%M}".format),
        ("Date,Hour", lambda t: f"{t:%Y%m%d},{t.hour}"),
        ("Year,Month,Day,Hour,Minute", "{:%Y,%m,%d,%H,%M}".format),
        ("hour", lambda t: (t - START) / timedelta(hours=1)),
        ("time (s)", lambda t: (t - START).total_seconds()),
        ("time", lambda t: int((t - datetime(1970, 1, 1)).total_seconds())),
        ("time", lambda t: f"{(t - datetime(1899, 12, 30)) / timedelta(days=1):.4f}"),
    ],
)
def test_ways_of_writing_times_give_the_same(read, header, stamp):
    assert_clean(read(table(f"{header},load,pv", stamp)))


@pytest.mark.parametrize(
    ("header", "load", "sun"),
    [
        ("Demand (kW),Solar [W]", 80, 1e4),
        ("load_MW,GHI (W/m²)", 0.08, 1e3),
        ("consumption kWh,pv %", 80, 100),
        ("load,pv", 80, 10),
        ("load,irradiance", 1, 1e3),
        ("load,pv_kw", 1, -10),
    ],
)
def test_units(read, header, load, sun):
    assert_clean(read(table(f"time,{header}", load=LOAD * load, sun=SUN * sun)))


def test_energy_becomes_power_over_its_interval(read):
    profiles = read("time,house (kWh)\n00:15,1\n00:30,2\n00:45,1\n")
    np.testing.assert_allclose(profiles.series["load.house"][:3], [0.2, 0.4, 0.2])
    assert profiles.covered_min == (0, 45)


def test_an_element_goes_before_its_class(read):
    profiles = read("time,671 (kW),load (kW),temperature\n10:00,30,5,20\n11:00,60,10,21\n")
    assert profiles.assigned == {"load.671": "load.671", "load.house": "load"}
    assert (profiles.series["load.671"][9], profiles.series["load"][9]) == (0.5, 0.25)
    assert profiles.covered_min == (600, 660)
    assert "temperature" in profiles.warnings[0]
    assert "pvsystem.roof" in profiles.warnings[1]


def test_long_equals_wide(read):
    rows = [
        f"{name},{START + timedelta(hours=int(h))},{values[h]:g},{unit}"
        for name, values, unit in [("671", LOAD * 60, "kW"), ("Roof", SUN * 1e4, "W"), ("671", LOAD, "kvar")]
        for h in HOURS
    ]
    assert_clean(read("\n".join(["name,time,value,unit", *rows])), "load.671", "pvsystem.roof")


def test_midnight_may_be_24_00(read):
    profiles = read("date,time,load\n" + "".join(f"2024-01-31,{h}:00,{h / 24}\n" for h in range(1, 25)))
    np.testing.assert_allclose(profiles.series["load"], np.arange(1, 25) / 24)
    assert profiles.covered_min == (0, 1440)


def test_clock_changes(read):
    spring = read(table(hours=np.delete(HOURS, 2)))
    assert spring.series["load"][1] == pytest.approx((LOAD[1] + LOAD[3]) / 2)
    autumn = read(table() + "2024-03-04 01:00,0.1,0\n")
    assert autumn.series["load"][0] == pytest.approx((LOAD[1] + 0.1) / 2)
    assert "clock change" in spring.repairs[0]
    assert "clock change" in autumn.repairs[0]


def test_a_long_gap_takes_the_other_day(read):
    profiles = read(table(hours=np.delete(HOURS, range(33, 41))))
    np.testing.assert_allclose(profiles.series["load"][32:40], LOAD[9:17])
    assert "day 2 08:00 to day 2 17:00" in profiles.warnings[0]


@pytest.mark.parametrize("night", [",", ",-0.01", ",N/A", ",-9999"])
def test_pv_at_night(read, night):
    header, *rows = table().splitlines()
    rows = [row if 6 <= hour % 24 <= 18 else row.rpartition(",")[0] + night for hour, row in enumerate(rows)]
    assert_clean(read("\n".join([header, *rows])))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("time,load\n", "no data"),
        (b"PK\x03\x04rest", "workbook"),
        (b"\x1f\x8bbroken", "damaged gzip"),
        ("load,pv\n1,1\n1,1\n", "no header with a column of times"),
        ("time,other\n1:00,1\n2:00,1\n", "no load or PV"),
        ("time,load\n1,0.5\n2,0.5\n", "hours, minutes or steps"),
        ("time,load\n01/02/2024 1:00,1\n01/05/2024 1:00,1\n", "day or the month first"),
        ("time,load\n2024-02-28 1:00,1\n2024-02-30 1:00,1\n", "data.csv:3"),
        ("time,load\n1:00,1\n2:00,lots\n", "data.csv:3: 'lots'"),
        ("time,load\n1:00,0,5\n2:00,0,6\n", "decimal commas"),
        ("time;load (W)\n1:00;1,234\n2:00;987\n", "thousands separator"),
        ("time,pv\n1:00,1\n2:00,1e6\n", "fits no usual unit"),
        ("time,load,demand\n1:00,1,1\n2:00,1,1\n", "both load"),
        ("time,load\n12:00,1\n12:00,0.5\n13:00,1\n", "same time"),
        ("time,load (kWh)\n" + "".join(f"{h}:00,{900 + h}\n" for h in range(9)), "register"),
        ("time,pv (kW)\n11:00,5\n12:00,-5\n", "net flow"),
        ("time,load\n1:00,1\n2:00,1\n3:00,1\n20:00,1\n", "Fill the gap"),
        (table() + "2204-03-04 00:00,1,0\n", "over a year"),
    ],
)
def test_a_refusal_names_its_cause(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


def test_every_doubtful_unit_is_named_at_once(read):
    with pytest.raises(InputError) as error:
        read(table(sun=SUN * 1e3), {"small": 2.0}, {"farm": 1000.0})
    assert "pu or kW" in error.value.problems[0]
    assert "kW or W/m2" in error.value.problems[1]


def test_the_size_limit_holds_after_unpacking(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 1000)
    with pytest.raises(InputError, match="over the limit"):
        read(gzip.compress(b"0" * 5000))


@settings(seeded, max_examples=40)
@given(
    start=st.dates(datetime(1990, 1, 1).date(), datetime(2060, 1, 1).date()),
    form=st.sampled_from(["%Y-%m-%d %H:%M", "%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p", "%d.%m.%y %H:%M:%S"]),
    step_min=st.sampled_from([30, 60, 120]),
    seed=st.integers(0, 99),
)
def test_shuffled_readings_come_back_in_order(read, start, form, step_min, seed):
    random = np.random.default_rng(seed)
    kw = random.uniform(0, 20, 2 * 1440 // step_min).round(2)
    midnight = datetime(start.year, start.month, start.day)
    rows = [f"{midnight + timedelta(minutes=k * step_min):{form}};{v}" for k, v in enumerate(kw, start=1)]
    profiles = read("\n".join(["time;house [kW]", *random.permutation(rows)]))
    np.testing.assert_allclose(profiles.series["load.house"], kw / 20)


@settings(seeded, max_examples=150)
@given(
    st.lists(
        st.tuples(st.integers(0, 200), st.integers(0, 9), st.text('0129,;.:-/"\n e', max_size=4)), max_size=4
    )
)
def test_damage_gives_sound_profiles_or_an_input_error(read, edits):
    text = table()
    for at, length, insert in edits:
        text = text[:at] + insert + text[at + length :]
    try:
        profiles = read(text)
    except InputError as error:
        assert all("data.csv" in problem for problem in error.problems)
    else:
        for values in profiles.series.values():
            assert np.isfinite(values).all()
            assert len(values) * profiles.interval_min % 1440 == 0
