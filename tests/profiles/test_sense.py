"""Several files, the options, and readings that cannot be what they seem."""

import json
from datetime import date, datetime

import pytest
from profiles.downloads import JUNE, at, later, lines, load, noon_h, sun

from dss_voltvar import InputError, example, load_feeder
from dss_voltvar.cli import main

LOAD = lines("time,load (pu)", lambda t: f"{t},{load(t)}")
NSRDB = "Source,Location ID,Time Zone,Local Time Zone\nNSRDB,1,0,-7\n"


def marked(start, days, kind="pv"):
    """Each day's noon tells its date, as 0.MMDD."""
    shape = sun if kind == "pv" else lambda _: 0.9
    return lines(
        f"time,{kind} (pu)",
        lambda t: f"{t},{shape(t) / 0.9 * float(f'{t:0.%m%d}')}",
        start=start,
        days=days,
        step_min=360,
    )


def said(profiles, words):
    return any(words in note for note in profiles.repairs + profiles.warnings)


def test_years_are_matched_by_month_and_day(read_files):
    profiles = read_files(marked(datetime(2019, 1, 1), 365), marked(datetime(2023, 7, 1), 366, "load"))
    assert (profiles.first_date, profiles.covered_min) == (date(2023, 7, 1), (0, 366 * 1440))
    days = {1: 0.0701, 184: 0.1231, 185: 0.0101, 244: 0.0228, 245: 0.0301, 366: 0.0630}
    assert {day: at(profiles, "pvsystem", 12, day) for day in days} == pytest.approx(days)


def test_only_shared_days_are_used(read_files):
    profiles = read_files(marked(JUNE, 9, "load"), marked(datetime(2019, 6, 25), 20))
    assert (profiles.first_date, profiles.covered_min) == (date(2023, 6, 25), (0, 5 * 1440))
    assert at(profiles, "load", 12) == at(profiles, "pvsystem", 12) == pytest.approx(0.0625)
    assert said(profiles, "5 of the 9")
    with pytest.raises(InputError, match=r"share no day.*2019-01-01 to 2019-01-03"):
        read_files(LOAD, marked(datetime(2019, 1, 1), 3))


def test_a_day_with_no_date_holds_on_every_day(read_files):
    profiles = read_files(lines("time,pv", lambda t: f"{t:%H:%M},{sun(t)}", days=1), LOAD)
    assert (profiles.first_date, at(profiles, "pvsystem", 12, day=2)) == (JUNE.date(), 0.9)


def test_downloads_that_follow_one_another_are_joined_before_scaling(read_files):
    first, second = (
        lines("time,usage (kWh)", lambda t, size=size: f"{t},{size * load(t)}", start=start)
        for size, start in ((1, JUNE), (2, later(JUNE, 48)))
    )
    profiles = read_files(second, first)
    assert [at(profiles, "load", 19, day) for day in (1, 4)] == pytest.approx([0.5, 1])
    with pytest.raises(InputError, match="both load"):
        read_files(first, LOAD.replace("(pu)", "(kW)").replace(",0.", ",1."))


def test_solar_goes_by_the_clock_of_the_load(read_files):
    solar = NSRDB + lines(
        "Year,Month,Day,Hour,Minute,GHI", lambda t: f"{t:%Y,%m,%d,%H},0,{1e3 * sun(later(t, -7))}"
    )
    summer = lines("time,load (pu)", lambda t: f"{t}-06:00,{load(t)}")
    assert noon_h(read_files(solar, LOAD)) == pytest.approx(12)
    for profiles in (read_files(solar, summer), read_files(solar, LOAD, feeder_zone="America/Denver")):
        assert (noon_h(profiles), at(profiles, "load", 19)) == pytest.approx((13, 0.9))
    march = lines("time,load (pu)", lambda t: f"{t},{load(t)}", start=datetime(2023, 3, 12))
    skipped = read_files(
        solar.replace("2023,06,2", "2023,03,1"), march.replace("2023-03-12 02:00:00,0.4\n", "")
    )
    assert said(skipped, "an hour apart")


def test_sun_at_night_is_refused_until_its_zone_is_given(read_files):
    text = lines("time,pv", lambda t: f"{t},{sun(later(t, -7))}")
    with pytest.raises(InputError, match=r"sunshine at 19:00.*--file-zone"):
        read_files(text)
    assert noon_h(read_files(text, file_zone="UTC")) == pytest.approx(12)
    assert noon_h(read_files(LOAD, text, file_zone="b.csv=UTC", feeder_zone="-6")) == pytest.approx(13)
    assert at(read_files(text, file_zone="local"), "pvsystem", 19) == 0.9


@pytest.mark.parametrize(
    ("cell", "note"), [("0", "never exactly zero"), ("I/O Timeout", "Words in place"), ("0.1,Bad", "flagged")]
)
def test_dropouts_are_gaps(read_files, cell, note):
    def row(t):
        return f"{t},{cell}" if t.day == 21 and 16 <= t.hour <= 21 else f"{t},{load(t)},Good"

    profiles = read_files(lines("time,load (MW),Status", row))
    assert at(profiles, "load", 19) == pytest.approx(0.9) and said(profiles, note)


def test_a_spike_does_not_set_the_scale(read_files):
    profiles = read_files(
        lines("time,Amps", lambda t: f"{t},{32767 if t == later(JUNE, 3) else 300 * load(t)}")
    )
    assert at(profiles, "load", 19) == pytest.approx(1) and said(profiles, "Spikes")


@pytest.mark.parametrize(
    "header", ["time,load (kW),pv (kW)", "time,kWh Delivered,kWh Received", "time,usage (kWh),x"]
)
def test_net_flow_is_not_load_and_pv(read_files, header):
    text = lines(header, lambda t: f"{t},{max(load(t) - sun(t), 0):g},{max(sun(t) - load(t), 0):g}")
    with pytest.raises(InputError, match=r"net flow.*--column"):
        read_files(text)
    profiles = read_files(text, column=f"{header.split(',')[1]}=load")
    assert list(profiles.series) == ["load"] and said(profiles, "net of")


def test_elements_a_thousandth_of_the_model_are_refused(read_files):
    text = lines("time,house (W),shop (W)", lambda t: f"{t},{400 * load(t)},{600 * load(t)}")
    with pytest.raises(InputError, match=r"0.0009 times.*--unit"):
        read_files(text)
    assert at(read_files(text, unit="kW"), "load.shop", 19) == pytest.approx(0.9)
    assert at(read_files(text, scale="none"), "load.shop", 19) == pytest.approx(0.0009)


TAGS = lines("Time,F11.MW,F12.MW,INV 7", lambda t: f"{t},{load(t) / 2},{load(t) / 4},{250 * sun(t)}")


@pytest.mark.parametrize(
    ("options", "key", "hours", "value"),
    [
        ({"column": "F12.MW"}, "load", 19, 0.225),
        ({"column": "f1?.mw=load"}, "load", 19, 0.675),
        ({"column": {"F11.MW": "shop", "F12.MW": "load"}}, "load", 19, 225 / 400),
        ({"column": "F11.MW=load", "scale": 0.8}, "load", 19, 0.8),
        ({"column": "F11.MW=load", "stamps": "end"}, "load", 18.5, 0.45),
        ({"column": ["F11.MW=load", "INV 7=pv"], "unit": "pv=kW"}, "pvsystem", 12, 0.45),
        ({"column": ["F11.MW=load", "INV 7=roof"], "scale": "INV 7=peak"}, "pvsystem.roof", 12, 1),
    ],
)
def test_options_choose_and_describe_a_column(read_files, options, key, hours, value):
    assert at(read_files(TAGS, **options), key, hours) == pytest.approx(value)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"column": "F13.MW=load"}, "--column F13.MW=load fits no"),
        ({"column": "load*=nobody"}, "no load or PV 'nobody'"),
        ({"unit": "b.csv=kW"}, "--unit b.csv=kW fits no"),
        ({"unit": "horses"}, "no unit 'horses'"),
        ({"scale": "-1"}, "--scale"),
        ({"stamps": "middle"}, "--stamps"),
        ({"feeder_zone": "../Mars"}, "no time zone"),
        ({"interval_min": 0}, "--interval"),
    ],
)
def test_slips_in_the_options_are_refused(read_files, options, cause):
    with pytest.raises(InputError, match=cause):
        read_files(LOAD, **options)


def test_options_need_data():
    with pytest.raises(InputError, match="--profiles"):
        load_feeder(example(), unit="kW")


def test_inspect_shows_each_series(tmp_path, capsys):
    (tmp_path / "scada.csv").write_text(TAGS, encoding="utf-8")
    (tmp_path / "sun.csv").write_text(
        marked(datetime(2019, 6, 21), 2).replace(",0.0", ",0."), encoding="utf-8"
    )
    files = [f"--profiles={tmp_path / name}" for name in ("scada.csv", "sun.csv")]
    with pytest.raises(SystemExit):
        main(["inspect", "--example", *files, "--column", "F11.MW=load", "--json"])
    facts = json.loads(capsys.readouterr().out)
    shape = facts["shapes"][0]
    assert (facts["first_date"], shape["source"]) == ("2023-06-21", "F11.MW in scada.csv")
    assert (shape["peak_kw"], shape["peak_min"]) == pytest.approx((450, 19 * 60), rel=1e-4)
    assert shape["kwh_per_day"] == pytest.approx(500 * (0.4 * 24 + 0.5 * 4), rel=1e-4)
