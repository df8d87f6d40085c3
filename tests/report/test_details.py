"""The tables and charts of detail, against figures worked out from the sample's own voltages."""

from dataclasses import replace
from datetime import date
from itertools import pairwise

import numpy as np
import pytest
from report.sample_study import LOAD_KW, feeder_of, study_of, voltages, with_validation

from dss_voltvar.grid.clock import Calendar
from dss_voltvar.grid.curves import flat_curves
from dss_voltvar.grid.events import Event
from dss_voltvar.report import details
from dss_voltvar.report.charts import over_time, spread
from dss_voltvar.report.scales import Scales, base_volts
from dss_voltvar.results.study import YearlyTotals

DAYS = (5, 40, 41, 172)
STUDY = study_of(window=None, step_min=5, days=DAYS)
VALIDATION, SCALES = STUDY.validation, Scales(120, date(2023, 1, 1), typical_year=True)
VOLTS = 120 * voltages(VALIDATION.timeline, 12, 0.07)[0].reshape(4, 288, 12)


@pytest.mark.parametrize(
    ("own_v", "hertz", "base_v"),
    [(2400, 60, 120), (239.6, 60, 120), (277, 60, 120), (230.9, 60, 230), (6350, 50, 230), (240.2, 50, 240)],
)
def test_the_base_is_the_one_that_the_customers_know(own_v, hertz, base_v):
    feeder = feeder_of(1)
    services = tuple(replace(point, leg=replace(point.leg, base_v=own_v)) for point in feeder.services)
    assert base_volts(replace(feeder, services=services, frequency_hz=hertz)) == base_v


@pytest.mark.parametrize(
    ("volts", "text"),
    [(113.99, "113.9"), (114.01, "114.0"), (126.01, "126.1"), (126.0, "126.0"), (127.32, "127.3")],
)
def test_a_voltage_outside_the_limits_is_not_rounded_onto_them(volts, text):
    assert SCALES.volts(SCALES.outward(volts / 120, (0.95, 1.05))) == text


def test_days_are_dates_where_those_are_known():
    leap = Scales(120, date(2024, 2, 27))
    assert leap.days((1, 2, 3, 4, 310)) == "27 Feb 2024 to 1 Mar 2024, 1 Jan 2025"
    assert leap.moment(48) == "28 Feb 2024, 24:00"
    event, calendar = Event("Fuse.f", "blew", 171 * 24 + 13), Calendar(SCALES.first_date, SCALES.typical_year)
    assert event.words(calendar) == "Fuse.f blew at 13:00 on day 172 (06-21)"
    assert Scales().days(DAYS) == "days 5, 40–41, 172"


def test_the_map_of_days_and_hours_keeps_the_worst_step_of_each_cell():
    ((_, chart),) = over_time.day_by_hour(VALIDATION, ["none"], SCALES)
    (cells,) = chart["data"]
    assert cells["x"] == ["5 Jan", "9 Feb", "10 Feb", "21 Jun"]
    assert (cells["y"][0], cells["y"][-1]) == ("00:15", "24:00")
    np.testing.assert_allclose(cells["z"], VOLTS.reshape(4, 96, -1).max(axis=2).T, atol=0.006)


def test_a_duration_curve_gives_the_share_of_the_time_above_each_voltage():
    curve = spread.voltage_durations(VALIDATION, SCALES)[0][1]["data"][0]
    highest = VOLTS.max(axis=2)
    assert (curve["y"][0], curve["y"][-1]) == pytest.approx((highest.max(), highest.min()), abs=0.006)
    np.testing.assert_allclose([100 * (highest > volts).mean() for volts in curve["y"]], curve["x"], atol=1.5)


def test_the_worst_day_comes_first():
    validation = replace(VALIDATION, runs={name: VALIDATION.runs[name] for name in ("none", "ieee_default")})
    rows = details.days(validation, SCALES).rows
    assert [row[0] for row in rows] == ["21 Jun", "10 Feb", "9 Feb", "5 Jan"]
    outside = VOLTS[-1] > 126
    hours = outside.any(axis=1).sum() / 12
    assert rows[0][4:] == ["118.8 to 128.9 V", str(outside.sum(axis=1).max()), f"{hours:.3g}"]


def test_load_is_the_sources_and_the_inverters_less_the_losses():
    for _, chart in over_time.load_and_sun(VALIDATION, SCALES):
        assert set(chart["data"][0]["y"]) == {LOAD_KW}


def test_equipment_and_the_feeder_head():
    assert details.equipment(VALIDATION, SCALES).rows[0] == [
        "line.sample",
        "21 Jun, 24:00",
        "80%",
        "85%",
        "90%",
    ]
    rows = details.head(VALIDATION).rows
    # At full sun the design draws 1062.5 − 600 kW and 250 kvar.
    assert rows[3][1:] == ("1.000", "0.977, drawing vars", "0.880, drawing vars")
    assert rows[-1][1] == "0%"


def test_each_run_has_a_lane_of_its_own_for_its_taps():
    title, chart = over_time.slow_devices(STUDY.feeder, VALIDATION, SCALES, 1)[0]
    assert title.startswith("RegControl.r, ")
    lanes = [chart["layout"][trace["yaxis"].replace("y", "yaxis")]["domain"] for trace in chart["data"]]
    assert len(lanes) == 3
    assert all(upper[0] > lower[1] for upper, lower in pairwise(lanes))


def test_an_end_stop_is_named():
    regulator = replace(STUDY.feeder.regulators[0], min_tap=-14)
    share = (VALIDATION.runs["none"].series.position[:, 0] == -14).mean()
    row = details.devices(replace(STUDY.feeder, regulators=(regulator,)), VALIDATION).rows[0]
    assert f"{share:.1%} at an end stop" in row[1]
    assert "end stop" not in row[3]


def test_the_inverter_that_loses_the_largest_share_is_named():
    given_kwh = VALIDATION.runs["none"].inverter_kwh
    designed = replace(VALIDATION.runs["designed"], inverter_kwh=given_kwh * [1, 1, 0.99, 1, 0.9, 1])
    validation = replace(VALIDATION, runs={**VALIDATION.runs, "designed": designed}, available_kwh=given_kwh)
    rows = details.curtailment(STUDY.feeder, validation).rows
    assert [(row[0], row[-1].split()[-1]) for row in rows] == [
        ("PVSystem.pv4", "10.0%"),
        ("PVSystem.pv2", "1.0%"),
    ]


def test_the_run_without_night_vars_stands_beside_its_own():
    validation = with_validation(STUDY, asleep={"designed": VALIDATION.runs["none"]}).validation
    table = details.night(validation, SCALES)
    assert table.header == ["", "Designed", "Designed, without them"]
    assert ["Highest voltage (V)", "121.7", "128.9"] in table.rows


def test_inverters_that_share_a_curve_share_a_row_and_a_long_table_is_cut():
    rules = STUDY.rules
    shared = replace(rules, windows=(replace(rules.windows[0], curves=flat_curves(6)),))
    assert [row[:4] for row in details.curves(shared).rows] == [
        ["PVSystem.pv0 and 5 more", "75.0", "0.9200", "0.9800"]
    ]
    table = details.curves(study_of(100).rules)
    assert (table.rows[0][0], len(table.rows) + table.more) == ("PVSystem.pv99", 100)
    assert table.more


def test_yearly_totals_share_their_decimals_and_leave_out_empty_rows():
    totals = {
        "none": YearlyTotals(2040, 0, 7.58e6, 0.9, 1476),
        "designed": YearlyTotals(1950, 0, 7.57e6, 6e5, 2),
    }
    assert details.yearly(replace(study_of(), yearly=totals))[:2] == (
        ["In a year, 11:00-13:00", "No control", "Designed"],
        [
            ["Losses (MWh)", "2.04", "1.95"],
            ["Energy from the sources (MWh)", "7,580", "7,570"],
            ["Inverter vars (Mvarh)", "0", "600"],
            ["Hours with any customer outside", "1,476", "2"],
        ],
    )
