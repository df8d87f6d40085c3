"""Which column is the sun, and in what unit."""

import pytest
from profiles.downloads import at, later, lines, noon_h, sun
from profiles.layouts import long, mean, other, wide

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
    ("header", "full_sun"),
    [
        ("GHI (kWh/m2)", 0.25),
        ("GHI (MJ/m²)", 0.9),
        ("Solar radiation (kJ/m^2)", 900),
        ("GHI (J/cm2)", 90),
        ("ssrd (J m-2)", 9e5),
        ("PV (kWh/kWp)", 0.25),
        ("PV (W/kWp)", 1e3),
        ("PV capacity factor", 1),
    ],
)
def test_units_of_quarter_hours(read_files, header, full_sun):
    profiles = read_files(wide(header, lambda t: [full_sun * sun(t)], step_min=15))
    assert at(profiles, "pvsystem", 12) == pytest.approx(0.9)


def test_a_logger_that_sleeps_has_dark_nights(read_files):
    text = lines("Date,Hour,GHI", lambda t: f"{t:%F},{t.hour},{1e3 * mean(sun, t)}" * (6 <= t.hour < 18))
    assert at(read_files(text), "pvsystem", 24) == 0
