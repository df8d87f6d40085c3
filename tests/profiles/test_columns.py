"""Which column is the load, in synthetic siblings of real downloads."""

import pytest
from profiles.downloads import JUNE, at, later, lines, load, sun
from profiles.layouts import assert_load, assert_only_load, blocks, long, net, other, split, wide

from dss_voltvar.basics.errors import InputError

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
    "a billed demand": wide("Demand (kW),Usage (kWh)", lambda t: [7, load(t)]),
    "subtotals": wide(
        "A1 kW,A2 kW,A kW,B kW,B1 kW,B2 kW",
        lambda t: [
            *(split(t, 0) * share for share in (other(t), 1 - other(t), 1)),
            *(split(t, 1) * share for share in (1, load(t), 1 - load(t))),
        ],
    ),
    "headroom": wide("Flow kW,Headroom kW,Capacitor.c1 kW", lambda t: [load(t), 2 - load(t), other(t)]),
    "a unit in two spellings": wide("Usage,Units", lambda t: [load(t), "kW." if t.hour == 17 else "kW"]),
    "a header of dashes": lines(",m1,volts\n,-,-", lambda t: f"{t},{9 * load(t)},120"),
    "a rating that moves": wide("Flow (kW),Ampacity (kW)", lambda t: [load(t), 2 * other(t)]),
    "last year's": wide("Metered kWh,Previous year kWh", lambda t: [load(t), other(t)]),
    "a day ahead": wide("Actual Total Load [MW],Day-ahead Total Load [MW]", lambda t: [load(t), other(t)]),
    "an estimate": long("time,kWh,Type", lambda t: [f"{t},{load(t)},Actual", f"{t},{other(t)},Estimated"]),
    "symbols": wide(
        "P1,P2,Q1,Q2,U1,U2", lambda t: [split(t, 0), split(t, 1), *[other(t)] * 2, *[230 + other(t)] * 2]
    ),
}


@pytest.mark.parametrize("name", LOADS)
def test_the_load_is_found(read_files, name):
    assert_only_load(read_files(LOADS[name]))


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


@pytest.mark.parametrize(
    "form",
    [
        "{} load (kW)",
        "{}_P_kW",
        "{}.kW",
        "Demand {} [kW]",
        "Load.{} active power (kW)",
        "SUB1.{}.kW",
        "{} meter (kW)",
        "{}/P [kW]",
        "Load ({}) kW",
    ],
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


def kw(t, k):
    return 600 * other(t) if k else 400 * load(t)


NAMES = ("house", "shop")
ELEMENTS = {
    "above units": lines(
        ",house,house,shop,shop\ntime,kW,kvar,kW,kvar", lambda t: f"{t},{kw(t, 0)},5,{kw(t, 1)},6"
    ),
    "merged cells": lines(
        "Meter,house,,shop,\ntime,kW,kvar,kW,kvar", lambda t: f"{t},{kw(t, 0)},5,{kw(t, 1)},6"
    ),
    "above own times": lines("house,,shop,\nTime,kW,Time,kW", lambda t: f"{t},{kw(t, 0)},{t},{kw(t, 1)}"),
    "titles of blocks": blocks("Meter: {}\n", "time,kW", lambda t, k: f"{t},{kw(t, k)}", NAMES),
    "tags in rows": long("time,Tag,Value", lambda t: [f"{t},SUB1.{NAMES[k]}.kW,{kw(t, k)}" for k in (0, 1)]),
}


@pytest.mark.parametrize("name", ELEMENTS)
def test_elements_may_be_named_outside_the_header(read_files, name):
    profiles = read_files(ELEMENTS[name])
    found = {key: at(profiles, key, 19) for key in profiles.series}
    assert found == pytest.approx({"load.house": 0.9, "load.shop": other(later(JUNE, 19))})


@pytest.mark.parametrize("header", ["Line.house kW", "house import (kW)", "house and shop (kW)"])
def test_a_name_in_a_tag_is_not_always_its_element(read_files, header):
    assert list(read_files(wide(header, lambda t: [1e3 * load(t)])).series) == ["load"]


def test_a_total_with_losses_counts_once(read_files):
    text = wide("m1 kW,m2 kW,m3 kW", lambda t: [1e3 * split(t, 0), 1e3 * split(t, 1), 1040 * load(t)])
    assert at(read_files(text), "load", 12) == pytest.approx(1.04 * 0.4)


def test_weather_is_neither_load_nor_advised_as_one(read_files):
    with pytest.raises(InputError, match='"NAME=load"'):
        read_files(wide("T2M,WS10M,Temperatur", lambda t: [other(t)] * 3))


def test_a_part_that_is_called_load_is_not_taken_for_the_whole(read_files):
    text = wide("General (kWh),Controlled load (kWh)", lambda t: [load(t) - other(t) / 9, other(t) / 9])
    with pytest.raises(InputError, match=r'--column "General \(kWh\)=load". Name both'):
        read_files(text)
    assert_load(read_files(text, column=["General (kWh)=load", "Controlled load (kWh)=load"]))
