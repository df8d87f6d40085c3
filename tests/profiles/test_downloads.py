"""Layouts of load and solar data, read unedited."""

import csv
import io
import json
import zipfile
from datetime import date, datetime, timedelta, timezone
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from profiles.downloads import JUNE, LOADS, PVS, at, later, lines, load, moments, noon_h, sun
from support import ROOT

from dss_voltvar.basics.errors import InputError
from dss_voltvar.profiles import read_profiles

HALF_HOURS = moments(days=1, step_min=30)
DAYS = [JUNE, later(JUNE, 24)]


def day_rows(header, start, step_min, size, end=""):
    def cells(day):
        return ",".join(f"{size * load(later(t, step_min / 120)):g}" for t in moments(day, 1, step_min))

    return "\n".join([header, *(f"{start.format(day)},{cells(day)}{end}" for day in DAYS)])


#: Each holds the feeder's load, or one that must be scaled to peak at 1.
LOAD_LAYOUTS = {
    "historian, long": lines(
        "Tag,Timestamp,Value,Quality",
        lambda t: f"SUB1.F12.MW,{t},{load(t)},192\nSUB1.F12.MVAR,{t},0.3,192\nSUB1.F12.KV,{t},12.5,192",
    ),
    "historian, one tag": lines("TagName,DateTime,Value", lambda t: f"SUMMIT_F12_KW,{t},{1e3 * load(t)}"),
    "a sunny name": lines("Time,SUN CITY F12 MW", lambda t: f"{t},{load(t)}"),
    "beside an engine": lines("Time,F12 Load MW,Gen 1 MW", lambda t: f"{t},{load(t)},2"),
    "phases in kW": lines("Time,F12 kW A,F12 kW B,F12 kW C", lambda t: f"{t}" + f",{1e3 / 3 * load(t)}" * 3),
    "phases and total": lines(
        "Time,MW_A,MW_B,MW_C,MW_Total", lambda t: f"{t}" + f",{load(t) / 3}" * 3 + f",{load(t)}"
    ),
    "units in a row": lines("Time,FDR12 P,FDR12 Q\n,MW,MVAR", lambda t: f"{t},{load(t)},0.2"),
    "units above": "Report\nUnits:,MW\n" + lines("Time,Feeder Load", lambda t: f"{t},{load(t)}"),
    "negative": lines("Time,load (MW)", lambda t: f"{t},{-load(t)}"),
    "thousands": lines("Time,Load (W)", lambda t: f'{t},"{1e6 * load(t):,.0f}"'),
    "no header": lines("", lambda t: f"{t},{load(t)}"),
    "register": lines(
        "Time,Load (kWh)",
        lambda t: f"{t},{5e4 + 1e3 * sum(load(later(m, 0.5)) for m in moments() if m < t)}",
    ),
    "hour ending": lines(
        "Date,Hour Ending,Load (MW)", lambda t: f"{t:%m/%d/%Y},{t.hour + 1},{load(later(t, 0.5))}"
    ),
    "periods": lines(
        "Date,Period,Demand MW",
        lambda t: f"{t:%d/%m/%Y},{2 * t.hour + t.minute // 30 + 1},{load(later(t, 0.25))}",
        step_min=30,
    ),
    "days, numbered": day_rows(
        "Date," + ",".join(map(str, range(1, 25))) + ",Total", "{:%Y%m%d}", 60, 1e3, ",9"
    ),
    "days, 25 hours": day_rows("Date," + ",".join(f"HE {h:02}" for h in range(1, 26)), "{:%x}", 60, 1e3, ","),
    "days, in parts": day_rows(
        "zone_id,year,month,day," + ",".join(f"h{h}" for h in range(1, 25)), "1,{:%Y,%m,%d}", 60, 1e3
    ),
    "multipliers": "load\n" + "\n".join(f"{load(later(t, 0.25))}" for t in moments(days=1, step_min=15)),
    "multipliers, commas": "\n".join(f"{load(later(t, 1)):.3f}".replace(".", ",") for t in moments(days=1)),
}
SITE_LAYOUTS = {
    "amps by phase": lines("Time,IA,IB,IC", lambda t: f"{t}" + f",{300 * load(t)}" * 3),
    "a utility's total": lines("Time,Load (MW)", lambda t: f"{t},{5e3 * load(t)}"),
    "meters, long": lines(
        "LCLid,tariff,DateTime,KWH/hh (per half hour)",
        lambda t: "\n".join(f"MAC00{n},Std,{t},{n * load(t)}" for n in (1, 2, 3) if (n, t.hour) != (2, 3)),
    ),
    "spans": "Energy Usage Information\n\n"
    + lines(
        "Energy consumption time period,Usage(Real energy in kilowatt-hours),Reading quality",
        lambda t: f'"{t} to {later(t, 1)}","{load(later(t, 0.5))}",""',
    ),
    "delivered": lines(
        "Date,Energy Consumption time Period Start,Energy Consumption time Period End,Delivered,Received",
        lambda t: f"{t:%m/%d/%Y},{t:%m/%d/%Y %I:%M%p},{later(t, 1):%m/%d/%Y %I:%M%p},{load(later(t, 0.5))},0",
    ),
    "Texas": lines(
        "ESIID,USAGE_DATE,REVISION_DATE,USAGE_START_TIME,USAGE_END_TIME,USAGE_KWH,ESTIMATED_ACTUAL,"
        "CONSUMPTION_SURPLUSGENERATION",
        lambda t: (
            f"'1044,{t:%m/%d/%Y},07/02/2023 07:37:17,{t:%H:%M},{later(t, 0.25):%H:%M},"
            f"{load(later(t, 0.125))},{'AE'[t.hour % 2]},Consumption"
        ),
        step_min=15,
    ),
    "days, spans": day_rows(
        "Meter ID,Date," + ",".join(f"{t:%H:%M}-{later(t, 0.5):%H:%M}" for t in HALF_HOURS), "77,{:%F}", 30, 1
    ),
    "NEM12": day_rows(
        "100,NEM12,202306230900,A,B\n200,6001,E1Q1,E1,E1,N1,7,KWH,15,", "300,{:%Y%m%d}", 15, 1, ",A,,,,"
    )
    + day_rows("\n200,6001,E1Q1,Q1,Q1,N1,7,KVARH,30,", "300,{:%Y%m%d}", 30, 9, ",A,,,,")
    + "\n900\n",
}


@pytest.mark.parametrize("name", LOAD_LAYOUTS | SITE_LAYOUTS)
def test_load(read_files, name):
    profiles = read_files((LOAD_LAYOUTS | SITE_LAYOUTS)[name])
    assert list(profiles.series) == ["load"]
    size = 0.4 if name in LOAD_LAYOUTS else at(profiles, "load", 12)
    # Half an hour early or late would make the flanks of the peak differ by a quarter.
    found = [at(profiles, "load", hours) / size for hours in (12, 17, 21)]
    assert found == pytest.approx([1, 1.625, 1.625], rel=1e-3)
    assert name in LOAD_LAYOUTS or profiles.series["load"].max() == pytest.approx(1)


NINJA = (
    "# Renewables.ninja Solar PV (Point API) - 35.0, -110.0 - Version: 1.3\n"
    "# Units: time in UTC, electricity in kW\n"
    '# {"units": {"time": "UTC"}, "params": {"lat": "35", "lon": "-110.0", "capacity": "5"}}\n'
)
SOLAR_LAYOUTS = {
    "ninja": NINJA
    + lines("time,local_time,electricity", lambda t: f"{t},{later(t, -6)},{5 * sun(later(t, -5.5))}"),
    "ninja in UTC": NINJA + lines("time,electricity", lambda t: f"{t},{5 * sun(later(t, -6.5))}"),
    "PVGIS as JSON": json.dumps(
        {
            "inputs": {"location": {"longitude": 29.0}},
            "outputs": {
                "hourly": [{"time": f"{t:%Y%m%d:%H%M}", "G(i)": 1e3 * sun(later(t, 2))} for t in moments()]
            },
        }
    ),
    "UTC, by the sun": lines("time,pv (pu)", lambda t: f"{t:%FT%T}Z,{sun(later(t, 10))}"),
    "tilted before flat": lines("time,GHI (W/m2),POA (W/m2)", lambda t: f"{t},{7e2 * sun(t)},{1e3 * sun(t)}"),
    "day of the year": lines(
        "Year,DOY,MST,Direct Normal [W/m^2],Global Horiz [W/m^2]",
        lambda t: f"{t:%Y,%j},{100 * t.hour},5,{1e3 * sun(t)}",
    ),
    "multipliers": "\n".join(f"{sun(later(t, 1))}" for t in moments(days=1)),
}


@pytest.mark.parametrize("name", SOLAR_LAYOUTS)
def test_sun(read_files, name):
    profiles = read_files(SOLAR_LAYOUTS[name])
    assert (noon_h(profiles), at(profiles, "pvsystem", 12)) == pytest.approx((12, 0.9), abs=0.01)
    assert profiles.first_date in (JUNE.date(), None) and profiles.covered_min[0] == 0
    assert bool(profiles.metered) == name.startswith("ninja")


@pytest.mark.parametrize(
    "name", ["tmy3/solar.csv", "pvgis-hourly/solar.csv", "resstock/homes.csv", "nem12/meter.csv"]
)
def test_a_format_is_still_known_when_a_spreadsheet_has_saved_it(read_files, name):
    text = (ROOT / "tests" / "faults" / "data" / name).read_text(encoding="utf-8")
    saved = io.StringIO()
    csv.writer(saved, delimiter=";", quoting=csv.QUOTE_ALL).writerows(
        [["Title"], *csv.reader(text.splitlines())]
    )
    first, second = read_files(text), read_files(saved.getvalue())
    assert first.sources == second.sources
    np.testing.assert_array_equal(*(list(each.series.values()) for each in (first, second)))


@pytest.mark.parametrize("name", ["723170TYA.CSV", "12839.tm2"])
def test_real_typical_years_agree_with_pvlib(name):
    pvlib = pytest.importorskip("pvlib")
    path = Path(pvlib.__file__).parent / "data" / name
    profiles = read_profiles(path, LOADS, PVS)
    assert (profiles.first_date, profiles.typical_year) == (date(2023, 1, 1), True)
    ghi = (
        pvlib.iotools.read_tmy2(path)[0]["GHI"]
        if name.endswith("2")
        else pvlib.iotools.read_tmy3(path, map_variables=True)[0]["ghi"]
    )
    np.testing.assert_allclose(1e3 * profiles.series["pvsystem"][::2], ghi, atol=1e-6)
    assert noon_h(profiles) == pytest.approx(12.33, abs=0.1)  # both lie 5° west of their zone's meridian


def green_button(start, rules="<dstStartRule>360E2000</dstStartRule><dstEndRule>B40E2000</dstEndRule>"):
    def entry(own, body, related=""):
        links = f'<link rel="self" href="{own}"/><link rel="related" href="{related}"/>'
        return f"<entry>{links}<content>{body}</content></entry>"

    def block(size):
        first = start.replace(tzinfo=ZoneInfo("America/Denver")).astimezone(timezone.utc)
        wall = {t: later(t, 0.5).astimezone(ZoneInfo("America/Denver")) for t in moments(first, days=3)}
        return "".join(
            f"<IntervalReading><timePeriod><duration>3600</duration><start>{t.timestamp():.0f}</start>"
            f"</timePeriod><value>{size * load(local):.0f}</value></IntervalReading>"
            for t, local in wall.items()
        )

    clock = f"<dstOffset>3600</dstOffset><tzOffset>-25200</tzOffset>{rules}"
    entries = [
        entry("T", f"<LocalTimeParameters>{clock}</LocalTimeParameters>"),
        entry(
            "R/1", "<ReadingType><powerOfTenMultiplier>1</powerOfTenMultiplier><uom>72</uom></ReadingType>"
        ),
        entry("R/2", "<ReadingType><uom>169</uom></ReadingType>"),
        *(entry(f"M/{n}", "<MeterReading/>", f"R/{n}") for n in (1, 2)),
        *(
            entry(f"M/{n}/B/1", f"<IntervalBlock>{block(size)}</IntervalBlock>")
            for n, size in ((1, 1e5), (2, 7))
        ),
    ]
    return f'<?xml version="1.0"?><feed xmlns="http://www.w3.org/2005/Atom">{"".join(entries)}</feed>'


@pytest.mark.parametrize("start", [datetime(2023, 3, 11), datetime(2023, 11, 4)])
def test_green_button_keeps_the_wall_clock_across_a_change(read_files, start):
    profiles = read_files(green_button(start))
    assert profiles.first_date == start.date()
    assert [at(profiles, "load", 17, day) for day in (1, 2, 3)] == pytest.approx([0.65] * 3)


def test_workbooks_parquet_and_archives(read_files):
    frame = pd.DataFrame(
        {"Load (kW)": [1e3 * load(t) for t in moments()]}, index=pd.Index(moments(), name="Time")
    )
    book, archive = io.BytesIO(), io.BytesIO()
    with pd.ExcelWriter(book) as writer:
        pd.DataFrame({"About": ["synthetic"]}).to_excel(writer, sheet_name="Notes")
        frame[:24].to_excel(writer, sheet_name="First", startrow=2, startcol=1)
        frame[24:].to_excel(writer, sheet_name="Second")
    with zipfile.ZipFile(archive, "w") as packed:
        packed.writestr("electric.csv", frame.to_csv())
        packed.writestr("gas.csv", "TYPE,DATE,USAGE (therms)\nNatural gas usage,2023-06-21,1\n")
    zoned = frame.tz_localize(timezone(timedelta(hours=-7)))
    for content in (book.getvalue(), archive.getvalue(), frame.to_parquet(), zoned.to_parquet()):
        profiles = read_files(content)
        assert (at(profiles, "load", 19, day=2), profiles.first_date) == (pytest.approx(0.9), JUNE.date())


def test_a_row_for_each_day_and_element(read_files):
    header = "name,date," + ",".join(f"HE{h} kW" for h in range(1, 25))
    text = day_rows(header, "house,{:%F}", 60, 400) + day_rows("", "shop,{:%F}", 60, 300)
    profiles = read_files(text)
    assert [at(profiles, key, 12) for key in ("load.house", "load.shop")] == pytest.approx([0.4, 0.2])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("<html><body>Sign in</body></html>", "web page"),
        ('<?xml version="1.0"?><!DOCTYPE a [<!ENTITY b "c">]><feed>espi &b;</feed>', "entities"),
        (green_button(JUNE)[:-30], "damaged Green Button"),
        (SITE_LAYOUTS["NEM12"].replace("KWH,15", "KWH,30"), "a.csv:3 is not a NEM12 record"),
        (b"PAR1 and no more", "damaged Parquet"),
        ("0.5\n" * 100, "100 rows.*--interval"),
        (lines("Time,F11.MW,F12.MW", lambda t: f"{t},1,{load(t)}"), '--column "F11.MW=load"'),
        (lines("Time,Temperature", lambda t: f"{t},20"), "no load or PV.*--column"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_refusal_names_its_cause(read_files, content, cause):
    with pytest.raises(InputError, match=cause):
        read_files(content)
