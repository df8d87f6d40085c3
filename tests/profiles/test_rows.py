"""Which rows belong together: blocks, registers, meters that are out, and real zeros."""

import pytest
from profiles.downloads import at, later, lines, load
from profiles.layouts import (
    assert_only_load,
    blocks,
    is_day,
    long,
    mean,
    other,
    said,
    split,
    total_until,
    wide,
)

LOADS = {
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
    "a register for weekends": wide(
        "Peak kW,Off-peak kW,Weekend kW",
        lambda t: [load(t) * (k == (2 if t.day == 22 else 1 - is_day(t))) for k in range(3)],
    ),
    "numbered registers": wide("T1 kW,T2 kW", lambda t: [load(t), 0][:: 1 if is_day(t) else -1]),
    "registers of any name": wide(
        "Punta kW,Llano kW,Valle kW", lambda t: [load(t) * (k == t.hour // 8) for k in range(3)]
    ),
    "numbers as keys": long("Premise,time,kW", lambda t: [f"70{k},{t},{split(t, k)}" for k in (0, 1)]),
}


@pytest.mark.parametrize("name", LOADS)
def test_the_load_is_found(read_files, name):
    assert_only_load(read_files(LOADS[name]))


def test_a_meter_that_is_out_leaves_no_dent(read_files):
    profiles = read_files(
        wide("m1 kW,m2 kW", lambda t: [load(t), "" if t.day == 22 and t.hour > 5 else load(t)], days=3)
    )
    assert at(profiles, "load", 12, day=2) == pytest.approx(at(profiles, "load", 12), rel=0.1)
    assert said(profiles, "stand for")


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
