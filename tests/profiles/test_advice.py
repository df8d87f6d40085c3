"""A doubtful file is refused with advice that works, and a guess is listed with its option."""

import re

import pytest
from profiles.downloads import JUNE, at, later, lines, load, noon_h, sun
from profiles.layouts import (
    assert_load,
    blocks,
    is_day,
    long,
    mean,
    net,
    other,
    said,
    wide,
)

from dss_voltvar.basics.errors import InputError


def flows(t, k):
    return max(net(t) * (-1 if k else 1), 0)


#: A file that is refused, and the class that the advice leads to.
DOUBTFUL = {
    "two feeders": (wide("F11.MW,F12.MW", lambda t: [load(t), other(t) / 2]), "load"),
    "unknown names": (wide("Appliances,T1,T2", lambda t: [99 * load(t), other(t), 9 * other(t)]), "load"),
    "a part and its whole": (wide("Oven [kW],Mains [kW]", lambda t: [other(t) / 4, load(t)]), "load"),
    "two years": (wide("Load 2023 (kW),Load 2022 (kW)", lambda t: [load(t), 0.9 * other(t)]), "load"),
    "two models": (wide("Model A kW,Measured kW", lambda t: [0.97 * load(t), load(t)]), "load"),
    "twice the same header": (wide("load,load", lambda t: [other(t) / 2, load(t)]), "load"),
    "unknown tags": (
        long("Tag,time,Value", lambda t: [f"AI_FLOW,{t},{9 * load(t)}", f"AI_OIL,{t},{other(t)}"]),
        "load",
    ),
    "weather by symbols": (wide("Gh,Ta", lambda t: [1e3 * sun(t), 20 + other(t)]), "pvsystem"),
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
    ("texts", "option"),
    [
        ([wide("load", lambda t: [1e3 * load(t)])], "--unit"),
        ([wide("value", lambda t: [load(t)])], "--unit"),
        ([lines("TYPE,DATE,START TIME,USAGE", lambda t: f"Electric usage,{t:%F,%R},{load(t)}")], "--unit"),
        ([wide("load (kWh)", lambda t: [1e3 * load(t)])], "--stamps"),
        ([lines("YYYY,MM,DD,HH,kWh", lambda t: f"{t:%Y,%m,%d,%H},{mean(load, t)}")], "--stamps"),
        (
            [
                "Identifiant PRM;Type de donnees;Date de debut;Unite\n1;Courbe de charge;21/06/2023;W\n"
                + lines("Horodate;Valeur", lambda t: f"{later(t, 1):%FT%T}+02:00;{1e3 * mean(load, t):.1f}")
            ],
            "--feeder-zone",
        ),
        ([wide("Feeder 12 load (pu)", lambda t: [load(t)])], "--column"),
        (
            [wide("load", lambda t: [load(t)]), lines("time (UTC-7),GHI", lambda t: f"{t},{1e3 * sun(t)}")],
            "--file-zone",
        ),
    ],
)
def test_a_guess_is_listed_with_its_option(read_files, texts, option):
    assert said(read_files(*texts), option)
