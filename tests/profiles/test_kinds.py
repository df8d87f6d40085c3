"""Which column, which rows and which time, in synthetic siblings of real downloads."""

import re
from datetime import date, datetime

import numpy as np
import pytest
from profiles.downloads import JUNE, at, hour, later, lines, load, moments, noon_h, sun

from dss_voltvar.basics.errors import InputError


def said(profiles, *words):
    return any(all(word in note for word in words) for note in profiles.repairs + profiles.warnings)


def other(t):
    """Unlike the load, and at times above it."""
    return round(0.5 + 0.3 * float(np.cos(hour(t) / 2)), 4)


def mean(shape, t, minutes=60):
    return shape(later(t, minutes / 120))


def is_day(t):
    return 8 <= t.hour < 20 and t.weekday() < 5


def net(t):
    return round(load(t) - sun(t), 6)


def total_until(t, rate):
    return round(sum(rate(m) for m in moments(days=4) if m < t), 6)


def assert_load(profiles, days=(1, 2)):
    """Half an hour early or late would make the flanks of the peak differ by a quarter."""
    for day in days:
        found = [at(profiles, "load", hours, day) for hours in (3, 12, 17, 21)]
        assert np.divide(found, at(profiles, "load", 12)) == pytest.approx([1, 1, 1.625, 1.625], rel=2e-3)


def wide(header, row, **span):
    return lines(f"time,{header}", lambda t: ",".join(map(str, [t, *row(t)])), **span)


def long(header, rows, **span):
    return lines(header, lambda t: "\n".join(rows(t)), **span)


def blocks(title, header, row, parts, days=2):
    """For each day and part, a title, a header and the day's rows."""
    return "Account,1\n\n" + "\n".join(
        title.format(part, day) + lines(header.format(part), lambda t, k=k: row(t, k), start=day, days=1)
        for day in moments(days=days, step_min=1440)
        for k, part in enumerate(parts)
    )


def two_steps(header, row, first=60, second=15):
    both = moments(days=1, step_min=first), moments(later(JUNE, 24), days=2, step_min=second)
    return "\n".join(
        [header, *(row(t, step) for step, ts in zip((first, second), both, strict=True) for t in ts)]
    )


def nem12(*steps):
    def day(start, step):
        kwh = ",".join(f"{mean(load, t, step) * step / 60:.8f}" for t in moments(start, 1, step))
        return f"200,6001,E1,E1,E1,N1,7,KWH,{step:02},\n300,{start:%Y%m%d},{kwh},A"

    return "\n".join(day(later(JUNE, 24 * k), step) for k, step in enumerate(steps))


def split(t, k):
    """Two parts of unlike shapes that make the load."""
    return round(load(t) * (other(t) if k else 1 - other(t)), 6)


LOADS = {
    "date parts": wide("Mth,Dow,Hod,kW", lambda t: [t.month, t.weekday(), t.hour, load(t)]),
    "date parts, no unit": wide("Mth,Dow,m1", lambda t: [t.month, t.weekday(), 9 * load(t)]),
    "a count and an id": wide("seq,EAN,m1", lambda t: [(t - JUNE).total_seconds() / 3600, 5414, 9 * load(t)]),
    "temperatures": wide("T2M,Tamb,Outside (C),Aussen °C,m1", lambda t: [*[other(t)] * 4, 9 * load(t)]),
    "ratings": wide("power,xfmr_kVA,xfmr_kW,loading", lambda t: [9 * load(t), 50, 45, load(t) / 5]),
    "a contract": wide("Contract demand (kW),Metered (kW)", lambda t: [900, load(t)]),
    "statistics": wide("Min kW,Avg kW,Max kW", lambda t: [other(t) / 9, load(t), 1 + other(t)]),
    "a forecast": wide("Predicted load (kW),Actual load (kW)", lambda t: [other(t), load(t)]),
    "an unnamed total": wide("East kW,West kW,Mains kW", lambda t: [split(t, 0), split(t, 1), load(t)]),
    "a numbered total": wide("ch1,ch2,ch3", lambda t: [split(t, 0), split(t, 1), load(t)]),
    "unlike parts": wide("Bakery kW,School kW", lambda t: [split(t, 0), split(t, 1)]),
    "a total among rows": long(
        "meter,time,kW",
        lambda t: [f"North,{t},{split(t, 0)}", f"South,{t},{split(t, 1)}", f"All,{t},{load(t)}"],
    ),
    "self-consumption": wide(
        "Consumption (W),Self Consumption (W),Import (W)", lambda t: [load(t), other(t), other(t)]
    ),
    "blocks of meters": blocks("Meter,{}\n", "time,kW", lambda t, k: f"{t},{split(t, k)}", ("A7", "B9")),
    "blocks under one header": "time,kW\n"
    + "".join(lines(f"Meter {k}", lambda t, k=k: f"{t},{split(t, k)}") for k in (0, 1)),
    "blocks of days": blocks("Day {1:%d %B}\n", "time,load (kW)", lambda t, k: f"{t},{load(t)}", "x"),
    "blocks with totals": blocks(
        "Total,5\nChannel {}\n", "time,kW", lambda t, k: f"{t},{split(t, k)}", ("1", "2")
    ),
    "blocks with kvar": blocks("", "time,{}", lambda t, k: f"{t},{(load, other)[k](t)}", ("kW", "kvar")),
    "registers in rows": long(
        "Van datum;Van tijdstip;Tot datum;Tot tijdstip;EAN;Register;Volume;Eenheid;Validatiestatus",
        lambda t: [
            f'{t:%d-%m-%Y;%X};{later(t, 1):%d-%m-%Y;%X};="54";{flow} '
            f"{'Dag' if is_day(t) else 'Nacht'};{kwh};kWh;"
            for flow, kwh in (("Afname", f"{mean(load, t):.4f}".replace(".", ",")), ("Injectie", "0,000"))
        ],
        days=4,
    ),
    "registers with blanks": wide("R1,R2", lambda t: [9 * load(t), ""][:: 1 if is_day(t) else -1], days=4),
    "registers with zeros": wide("Peak kW,Off-peak kW", lambda t: [load(t), 0][:: 1 if is_day(t) else -1]),
    "registers of two meters": wide(
        "m1 day,m1 night,m2 day,m2 night",
        lambda t: [cell for k in (0, 1) for cell in [split(t, k), ""][:: 1 if is_day(t) else -1]],
        days=4,
    ),
    "a night circuit": wide("E1 kW,E2 kW", lambda t: [load(t), ""] if t.hour > 5 else [0.1, load(t) - 0.1]),
    "running registers": wide(
        "Import T1 kWh,Import T2 kWh,Export T1 kWh,L1 max W",
        lambda t: [
            *(900 + total_until(t, lambda m, k=k: mean(load, m) * (is_day(m) == k)) for k in (0, 1)),
            7,
            other(t),
        ],
    ),
    "a total of the day": wide(
        "Energy today (kWh)",
        lambda t: [total_until(t, lambda m: mean(load, m) * (m.date() == later(t, -1).date()))],
    ),
    "a register with no unit": wide("Reading", lambda t: [900 + total_until(t, lambda m: mean(load, m))]),
    "hours, then quarters": two_steps("start time,kWh", lambda t, m: f"{t},{mean(load, t, m) * m / 60}"),
    "quarters, then hours": two_steps(
        "end time,kWh", lambda t, m: f"{later(t, m / 60)},{mean(load, t, m) * m / 60}", 15, 60
    ),
    "two steps, no edge": two_steps("time,kWh", lambda t, m: f"{t},{load(t) * m / 60}"),
    "NEM12 in two steps": nem12(30, 5),
    "the same in two steps": "Hourly\n"
    + lines("start time,kWh", lambda t: f"{t},{mean(load, t)}")
    + lines("Quarters\nstart time,kWh", lambda t: f"{t},{mean(load, t, 15) / 4}", step_min=15),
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
    "a billed demand": wide("Demand (kW),Usage (kWh)", lambda t: [7, load(t)]),
    "numbered registers": wide("T1 kW,T2 kW", lambda t: [load(t), 0][:: 1 if is_day(t) else -1]),
    "registers of any name": wide(
        "Punta kW,Llano kW,Valle kW", lambda t: [load(t) * (k == t.hour // 8) for k in range(3)]
    ),
    "subtotals": wide(
        "A1 kW,A2 kW,A kW,B kW,B1 kW,B2 kW",
        lambda t: [
            *(split(t, 0) * share for share in (other(t), 1 - other(t), 1)),
            *(split(t, 1) * share for share in (1, load(t), 1 - load(t))),
        ],
    ),
    "headroom": wide("Flow kW,Headroom kW,Capacitor.c1 kW", lambda t: [load(t), 2 - load(t), other(t)]),
    "hours under `time`": lines("Fecha;Hora;kWh", lambda t: f"{t:%d/%m/%Y};{t.hour + 1};{mean(load, t)}"),
    "hours with letters": lines("Date,HE,MW", lambda t: f"{t:%F},HE{t.hour + 1:02},{mean(load, t)}"),
    "spans of hours": lines("Date,Hour,kW", lambda t: f"{t:%F},{t.hour}-{t.hour + 1},{mean(load, t)}"),
    "hours of half days": lines("Date,Hour,kW", lambda t: f"{t:%F},{t:%I %p},{mean(load, t)}"),
    "hundreds as hours": lines("Date,Hour,Jul,kW", lambda t: f"{t:%F},{t:%H}00,{t:%j},{load(t)}"),
    "hundreds as times": lines(
        "YYYYMMDD,Time,kW", lambda t: f"{t:%Y%m%d},{100 * t.hour + 100},{mean(load, t)}"
    ),
    "a unit in two spellings": wide("Usage,Units", lambda t: [load(t), "kW." if t.hour == 17 else "kW"]),
    "numbers as keys": long("Premise,time,kW", lambda t: [f"70{k},{t},{split(t, k)}" for k in (0, 1)]),
    "a header of dashes": lines(",m1,volts\n,-,-", lambda t: f"{t},{9 * load(t)},120"),
    "rows of two lengths": "start time,Duration,kWh\n"
    + "\n".join(f"{t},{m},{mean(load, t, m) * m / 60}" for m in (60, 15) for t in moments(step_min=m)),
    "Enedis": "Identifiant PRM;Type de donnees;Date de debut;Unite\n1;Courbe de charge;21/06/2023;W\n"
    + lines("Horodate;Valeur", lambda t: f"{later(t, 1):%FT%T}+02:00;{1e3 * mean(load, t):.1f}"),
}


@pytest.mark.parametrize("name", LOADS)
def test_the_load_is_found(read_files, name):
    profiles = read_files(LOADS[name])
    assert list(profiles.series) == ["load"]
    assert_load(profiles)
    assert not said(profiles, "stand for") and not said(profiles, "Long gaps")


POWER = """-BEGIN HEADER-
Dates (month/day/year): 06/21/2023 through 06/22/2023 in {}
Location: Latitude  30   Longitude -106.2
ALLSKY_SFC_SW_DWN   Synthetic irradiance ({})
-END HEADER-
YEAR,MO,DY,HR,T2M,ALLSKY_SFC_SW_DWN"""
SUNS = {
    "NASA in UTC": lines(
        POWER.format("UTC", "Wh/m^2"), lambda t: f"{t:%Y,%m,%d,%H},20,{1e3 * sun(later(t, -6.5))}"
    ),
    "NASA in MJ": lines(POWER.format("LST", "MJ/hr"), lambda t: f"{t:%Y,%m,%d,%H},20,{3.6 * mean(sun, t)}"),
    "SAM's short names": lines(
        "lat,lon,tz,elev\n30,-105,-7,9\nyr,mo,day,hr,dn,gh,tdry",
        lambda t: f"{t:%Y,%m,%d,%H},{other(t)},{1e3 * mean(sun, t)},20",
    ),
    "hours from 1": lines("Month,Day,Hour,GHI", lambda t: f"{t:%m,%d},{t.hour + 1},{1e3 * mean(sun, t)}"),
    "Open-Meteo": lines(
        "latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation\n50,30.1,9,0,GMT,GMT\n\n"
        "time,temperature_2m (°C),direct_radiation (W/m²),shortwave_radiation (W/m²)",
        lambda t: f"{t:%FT%H:%M},20,5,{1e3 * sun(later(t, 1.5))}",
    ),
    "CAMS": lines(
        "# Longitude (positive East, ISO 19115): 29.5\n# Observation period;TOA;Clear sky GHI;GHI",
        lambda t: f"{t:%FT%T}.0/{later(t, 0.5):%FT%T}.0;9;9;{500 * sun(later(t, 2.25))}",
        step_min=30,
    ),
    "an inverter's log": wide(
        "ac_current__1,ac_power__2,dc_power__3,module_t__4", lambda t: [sun(t), sun(t), 2 * sun(t), other(t)]
    ),
    "a plant's inverters": long(
        "DATE_TIME,PLANT_ID,SOURCE_KEY,DC_POWER,AC_POWER,DAILY_YIELD",
        lambda t: [f"{t},41,{key},{9 * sun(t)},{sun(t) / 2},{t.hour}" for key in ("xq", "zw")],
    ),
}


@pytest.mark.parametrize("name", SUNS)
def test_the_sun_is_found(read_files, name):
    profiles = read_files(SUNS[name])
    assert list(profiles.series) == ["pvsystem"]
    peak = 1 if "inverter" in name else 0.9  # with no unit, only the shape counts
    assert (noon_h(profiles), at(profiles, "pvsystem", 12)) == pytest.approx((12, peak), abs=0.01)


@pytest.mark.parametrize(
    "header",
    [
        "Energy Produced (Wh),Energy Consumed (Wh),Exported to Grid (Wh),Imported from Grid (Wh)",
        "PV production (W),Consumption (W),Energy to grid (W),Energy from grid (W)",
        "Solar (kW),Total consumption (kW),Grid feed-in (kW),Grid consumption (kW)",
        "Inverter 1 generation (W),Site load (W),Sold (W),Purchased (W)",
        "Solar Energy (kW),Home (kW),Powerwall (kW),Grid (kW)",
        "gen [kW],use [kW],Furnace [kW],Fridge [kW]",
    ],
)
def test_gross_goes_before_net(read_files, header):
    profiles = read_files(wide(header, lambda t: [sun(t), load(t), max(-net(t), 0), max(net(t), 0)]))
    assert_load(profiles)
    assert at(profiles, "pvsystem", 9) / at(profiles, "pvsystem", 12) == pytest.approx(0.5**0.5, rel=1e-4)


def flows(t, k):
    return max(net(t) * (-1 if k else 1), 0)


#: A file that is refused, and the class that the advice leads to.
DOUBTFUL = {
    "two feeders": (wide("F11.MW,F12.MW", lambda t: [load(t), other(t) / 2]), "load"),
    "unknown names": (wide("Appliances,T1,T2", lambda t: [99 * load(t), other(t), 9 * other(t)]), "load"),
    "a part and its whole": (wide("Oven [kW],Mains [kW]", lambda t: [other(t) / 4, load(t)]), "load"),
    "two models": (wide("Model A kW,Measured kW", lambda t: [0.97 * load(t), load(t)]), "load"),
    "twice the same header": (wide("load,load", lambda t: [other(t) / 2, load(t)]), "load"),
    "unknown tags": (
        long("Tag,time,Value", lambda t: [f"AI_FLOW,{t},{9 * load(t)}", f"AI_OIL,{t},{other(t)}"]),
        "load",
    ),
    "two unknown suns": (wide("Riso,Yield", lambda t: [sun(t) ** 2, 9 * sun(t)]), "pvsystem"),
    "blocks of directions": (
        blocks(
            "Data for period starting: {1}  for 24 hours\n",
            "Energy  {0} time period,Usage {0}(Real energy in kilowatt-hours),Reading quality",
            lambda t, k: f"{t},{flows(t, k)},",
            ("Delivered", "Received"),
        ),
        "net",
    ),
    "titled directions": (
        blocks("{}\n", "time,kWh", lambda t, k: f"{t},{flows(t, k)}", ("Import", "Export")),
        "net",
    ),
    "directions of registers": (
        long(
            "time,Register,kWh",
            lambda t: [
                f"{t},{w} {'Day' if is_day(t) else 'Night'},{flows(t, k)}"
                for k, w in enumerate(("Offtake", "Injection"))
            ],
        ),
        "net",
    ),
    "directions beside codes": (
        long(
            "RegisterCode,RateTypeDescription,StartDate,ProfileReadValue,RegisterReadValue",
            lambda t: [f"7#E1,General usage,{t},{flows(t, 0)},0", f"7#B1,Solar,{t},{flows(t, 1)},0"],
        ),
        "net",
    ),
    "codes of registers": (wide("1.8.0,2.8.0", lambda t: [flows(t, 0), flows(t, 1)]), "net"),
    "a line beside a meter": (wide("m1 kW,Line.l1 kW", lambda t: [other(t) * 0.9, load(t)]), "load"),
    "meters that net": (wide("m1,m2", lambda t: [9 * flows(t, 0), 5 * flows(t, 0)]), "net"),
    "no unit": (wide("house", lambda t: [9e3 * load(t)]), "load.house"),
    "sun at night": (wide("pv", lambda t: [sun(later(t, -7))]), "pvsystem"),
}


@pytest.mark.parametrize("name", DOUBTFUL)
def test_the_advice_works(read_files, name):
    text, key = DOUBTFUL[name]
    with pytest.raises(InputError) as error:
        read_files(text)
    advice = re.findall(r'--([a-z-]+) "([^"]+)"', str(error.value))
    assert advice and ("net flow" in str(error.value)) == (key == "net")
    for option, value in advice:
        profiles = read_files(text, **{option.replace("-", "_"): value})
        assert list(profiles.series) == ["load" if key == "net" else key]
        if key == "load":
            assert_load(profiles)
        elif key == "net":
            assert at(profiles, "load", 12) == 0 and at(profiles, "load", 19) > 0.8


def test_the_advice_for_several_files_works(read_files):
    first = wide("load (kW),pv (kW)", lambda t: [1e3 * load(t), 500 * sun(t)])
    with pytest.raises(InputError, match=r'"a.csv/load \(kW\)=none"|"b.csv/load \(kW\)=none"') as error:
        read_files(wide("load (kW)", lambda t: [1e3 * other(t)]), first)
    profiles = read_files(
        wide("load (kW)", lambda t: [1e3 * other(t)]), first, column=str(error.value).split('"')[1]
    )
    assert (at(profiles, "load", 0), at(profiles, "pvsystem", 12)) == pytest.approx(
        (other(later(JUNE, 1)), 0.9), abs=0.05
    )
    halves = [wide("pv", lambda t: [sun(later(t, -7))], start=later(JUNE, h)) for h in (0, 48)]
    with pytest.raises(InputError, match="sunshine") as error:
        read_files(*halves)
    assert noon_h(read_files(*halves, file_zone=str(error.value).split('"')[1])) == pytest.approx(12)


@pytest.mark.parametrize(
    "form", ["{} load (kW)", "{}_P_kW", "{}.kW", "Demand {} [kW]", "Load.{} active power (kW)"]
)
def test_a_column_that_names_an_element_goes_to_it(read_files, form):
    header = ",".join([*map(form.format, ("house", "shop")), "total load (kW)"])
    profiles = read_files(
        wide(header, lambda t: [400 * load(t), 600 * other(t), 400 * load(t) + 600 * other(t)])
    )
    assert list(profiles.series) == ["load.house", "load.shop"]
    assert (at(profiles, "load.house", 19), at(profiles, "load.shop", 19)) == pytest.approx(
        (0.9, other(later(JUNE, 19)))
    )


def test_a_meter_that_is_out_leaves_no_dent(read_files):
    profiles = read_files(
        wide("m1 kW,m2 kW", lambda t: [load(t), "" if t.day == 22 and t.hour > 5 else load(t)], days=3)
    )
    assert at(profiles, "load", 12, day=2) == pytest.approx(at(profiles, "load", 12), rel=0.1)
    assert said(profiles, "stand for")


def test_downloads_of_two_steps_keep_the_finer(read_files):
    hours = lines("start time,kWh", lambda t: f"{t},{mean(load, t)}")
    quarters = lines(
        "start time,kWh", lambda t: f"{t},{mean(load, t, 15) / 4}", start=later(JUNE, 48), step_min=15
    )
    profiles = read_files(hours, quarters)
    assert_load(profiles, days=(1, 4))
    assert profiles.interval_min == 7.5


@pytest.mark.parametrize(
    ("header", "cell", "hours"),
    [
        ("usage (kWh)", lambda t: 0 if t.day == 22 else load(t), 36),
        ("load (MW)", lambda t: 2 if t.hour > 17 else t.hour % 2, 26),
        ("Meter 7", lambda t: 3 if t.hour > 17 else t.hour % 2, 26),
        ("kWh,Status", lambda t: ",No consumption" if t.day == 22 else f"{load(t)},Read", 36),
    ],
)
def test_a_real_zero_is_no_gap(read_files, header, cell, hours):
    assert at(read_files(wide(header, lambda t: [cell(t)], days=3)), "load", hours) == 0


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
    ("texts", "option"),
    [
        ([wide("load", lambda t: [1e3 * load(t)])], "--unit"),
        ([wide("value", lambda t: [load(t)])], "--unit"),
        ([lines("TYPE,DATE,START TIME,USAGE", lambda t: f"Electric usage,{t:%F,%R},{load(t)}")], "--unit"),
        ([wide("load (kWh)", lambda t: [1e3 * load(t)])], "--stamps"),
        ([LOADS["hours from 0"]], "--stamps"),
        ([LOADS["Enedis"]], "--feeder-zone"),
        ([wide("Feeder 12 load (pu)", lambda t: [load(t)])], "--column"),
        ([wide("load", lambda t: [load(t)]), SUNS["SAM's short names"]], "--file-zone"),
    ],
)
def test_a_guess_is_listed_with_its_option(read_files, texts, option):
    assert said(read_files(*texts), option)


@pytest.mark.parametrize("edge", ["start", "end"])
def test_daily_totals_are_no_hours(read_files, edge):
    days = "".join(f"{later(JUNE, 24 * (k + (edge == 'end')))},11.6\n" for k in range(-9, 0))
    hours = lines(days, lambda t: f"{later(t, edge == 'end')},{mean(load, t)}", days=3)
    profiles = read_files(f"{edge} time,kWh\n{hours}")
    assert (list(profiles.series), profiles.first_date) == (["load"], JUNE.date())
    assert_load(profiles)
    assert said(profiles, "a day or more apart")


def test_weather_is_neither_load_nor_advised_as_one(read_files):
    with pytest.raises(InputError, match='"NAME=load"'):
        read_files(wide("T2M,WS10M,Temperatur", lambda t: [other(t)] * 3))


def test_hours_beyond_their_date_are_refused(read_files):
    with pytest.raises(InputError, match="beyond its day"):
        read_files(lines("Date,Hour,kW", lambda t: f"{t:%F},{24 * (t.day - 21) + t.hour},{load(t)}"))


def test_a_damaged_first_time_is_named(read_files):
    with pytest.raises(InputError, match=r"a\.csv:2: 'n/a'"):
        read_files(wide("F12.MW", lambda t: [load(t)]).replace("2023-06-21 00:00:00", "n/a"))


def test_a_logger_that_sleeps_has_dark_nights(read_files):
    text = lines("Date,Hour,GHI", lambda t: f"{t:%F},{t.hour},{1e3 * mean(sun, t)}" * (6 <= t.hour < 18))
    assert at(read_files(text), "pvsystem", 24) == 0
