"""Which time a reading stands for, and in which zone."""

from datetime import date, datetime

import numpy as np
import pytest
from profiles.downloads import JUNE, hour, later, lines, load, moments, noon_h, sun
from profiles.layouts import assert_only_load, long, mean, said, wide

from dss_voltvar.basics.errors import InputError

LOADS = {
    "hours from 1": lines("Date,Hour,Ontario Demand", lambda t: f"{t:%F},{t.hour + 1},{2e4 * mean(load, t)}"),
    "hours from 0": lines("YYYY,MM,DD,HH,kWh", lambda t: f"{t:%Y,%m,%d,%H},{mean(load, t)}"),
    "hours beside midnights": lines("Date,Hour,kW", lambda t: f"{t:%F} 00:00,{t.hour},{mean(load, t)}"),
    "ends, by the header": long(
        "MPRN,Meter Serial Number,Read Value,Read Type,Read Date and End Time",
        lambda t: [f"1,2,{mean(load, t)},Active Import Interval (kW),{later(t, 1):%d-%m-%Y %H:%M}"],
    ),
    "ends, in one word": lines("ENDTIME,kW", lambda t: f"{later(t, 1)},{mean(load, t)}"),
    "ends, by a remark": "Times are the end of each interval\n"
    + lines("time,kW", lambda t: f"{later(t, 1)},{mean(load, t)}"),
    "ends, up to midnight": lines("time,kWh", lambda t: f"{later(t, 1)},{mean(load, t)}"),
    "ends, up to 24:00": lines("Date,Time,kW", lambda t: f"{t:%F},{t.hour + 1}:00,{mean(load, t)}"),
    "dates with an hour": lines("time,kW", lambda t: f"{t:%F %H},{mean(load, t)}"),
    "digits up to the hour": lines("MESS_DATUM;kW", lambda t: f"{t:%Y%m%d%H};{mean(load, t)}"),
    "local beside UTC": lines("time_utc,time_ept,mw", lambda t: f"{later(t, 4)},{t},{load(t)}"),
    "times for each tag": lines("Time,F12 kV,Time,F12 MW", lambda t: f"{later(t, 5)},12,{t},{load(t)}"),
    "hours under `time`": lines("Fecha;Hora;kWh", lambda t: f"{t:%d/%m/%Y};{t.hour + 1};{mean(load, t)}"),
    "hours with letters": lines("Date,HE,MW", lambda t: f"{t:%F},HE{t.hour + 1:02},{mean(load, t)}"),
    "spans of hours": lines("Date,Hour,kW", lambda t: f"{t:%F},{t.hour}-{t.hour + 1},{mean(load, t)}"),
    "hours of half days": lines("Date,Hour,kW", lambda t: f"{t:%F},{t:%I %p},{mean(load, t)}"),
    "hundreds as hours": lines("Date,Hour,Jul,kW", lambda t: f"{t:%F},{t:%H}00,{t:%j},{load(t)}"),
    "hundreds as times": lines(
        "YYYYMMDD,Time,kW", lambda t: f"{t:%Y%m%d},{100 * t.hour + 100},{mean(load, t)}"
    ),
    "Enedis": "Identifiant PRM;Type de donnees;Date de debut;Unite\n1;Courbe de charge;21/06/2023;W\n"
    + lines("Horodate;Valeur", lambda t: f"{later(t, 1):%FT%T}+02:00;{1e3 * mean(load, t):.1f}"),
    "hours of a market": lines("OPR_DT,OPR_HR,MW", lambda t: f"{t:%F},{t.hour + 1},{mean(load, t)}"),
    "dates as digits": lines("Data;Ora;MW", lambda t: f"{t:%Y%m%d};{t.hour + 1};{mean(load, t)}"),
    "periods from 0": lines(
        "Date,Interval,MW", lambda t: f"{t:%F},{2 * hour(t):.0f},{mean(load, t, 30)}", step_min=30
    ),
    "periods of an hour": lines(
        "Delivery Date,Delivery Hour,Delivery Interval,MW",
        lambda t: f"{t:%m/%d/%Y},{t.hour + 1},{t.minute // 15 + 1},{mean(load, t, 15)}",
        step_min=15,
    ),
    "minutes of hours from 1": lines(
        "Year,Month,Day,Hour,Minute,kW",
        lambda t: f"{t:%Y,%m,%d},{t.hour + 1},{t.minute + 30},{mean(load, t, 30)}",
        step_min=30,
    ),
}


@pytest.mark.parametrize("name", LOADS)
def test_the_load_is_found(read_files, name):
    assert_only_load(read_files(LOADS[name]))


@pytest.mark.parametrize("zone_h", [-10, -7, 0, 5, 9])
def test_a_typical_year_may_change_its_source_at_any_hour(read_files, zone_h):
    """Its months are those of UTC, and February and March come from leap years."""
    years = [2015, 2004, 2012, 1999, 2018, 2001, 2020, 2007, 2003, 2011, 2009, 2016]
    utc = (later(t, -zone_h) for t in moments(datetime(2023, 1, 1), days=365))
    rows = (later(t.replace(year=years[t.month - 1]), zone_h) for t in utc)
    text = "\n".join(f"{t:%Y,%m,%d,%H},0,{1e3 * sun(t)}" for t in rows)
    profiles = read_files(f"Year,Month,Day,Hour,Minute,GHI\n{text}")
    assert (profiles.first_date, profiles.typical_year, profiles.warnings[1:]) == (date(2023, 1, 1), True, ())
    np.testing.assert_allclose(
        profiles.series["pvsystem"].reshape(365, 24),
        [[sun(later(JUNE, h + 1)) for h in range(24)]] * 365,
        atol=1e-9,
    )


@pytest.mark.parametrize(
    "head", ["Longitude (decimal degrees):,-3.7", "Source,Location ID,Longitude,Time Zone\nNSRDB,1,2.3,0"]
)
def test_utc_near_the_prime_meridian_is_a_guess(read_files, head):
    text = lines(
        f"{head}\ntime,{'GHI' if 'NSRDB' in head else 'G(h)'}", lambda t: f"{t:%Y%m%d:%H%M},{1e3 * sun(t)}"
    )
    assert any("--feeder-zone" in warning for warning in read_files(text).warnings)
    assert noon_h(read_files(text, feeder_zone="Europe/Madrid")) == pytest.approx(14)


@pytest.mark.parametrize(
    ("header", "cell", "noon"),
    [
        ("All times are in UTC\ntime,GHI", "", 14),
        ("# Time zone: UTC+01:00 (Lagos)\ntime,GHI", "", 13),
        ("UTCDateTime,GHI", "", 14),
        ("time,Time Zone,GHI", "GMT,", 14),
        ("Time (CET/CEST),GHI", "", 12),
    ],
)
def test_a_zone_may_be_named_anywhere(read_files, header, cell, noon):
    text = lines(header, lambda t: f"{t},{cell}{1e3 * sun(t)}")
    assert noon_h(read_files(text, feeder_zone="Europe/Madrid")) == pytest.approx(noon)


def test_times_with_no_zone_are_a_guess(read_files):
    assert said(read_files(wide("load", lambda t: [load(t)]), feeder_zone="UTC-7"), "no zone", "--file-zone")


def test_hours_beyond_their_date_are_refused(read_files):
    with pytest.raises(InputError, match="beyond its day"):
        read_files(lines("Date,Hour,kW", lambda t: f"{t:%F},{24 * (t.day - 21) + t.hour},{load(t)}"))


def test_a_damaged_first_time_is_named(read_files):
    with pytest.raises(InputError, match=r"a\.csv:2: 'n/a'"):
        read_files(wide("F12.MW", lambda t: [load(t)]).replace("2023-06-21 00:00:00", "n/a"))
