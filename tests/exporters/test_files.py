"""What holds for every format: names, folders, refusals and the spreadsheet."""

import csv
import io
import re
from dataclasses import replace

import numpy as np
import pytest
from exporters.sample_rules import SHAPES, curves_of, every_shape, inverter, rules_of

from dss_voltvar.basics.errors import InputError
from dss_voltvar.designs.set_points import SetPoint
from dss_voltvar.exporters import FORMATS, Choice, export_files, export_notes, sunspec
from dss_voltvar.exporters.grids import Grid
from dss_voltvar.exporters.spreadsheet import text_cell
from dss_voltvar.grid.curves import Curves

DEVICE_FORMATS = ["epri-csv", "sunspec", "ieee2030.5"]
PAIR = [inverter("PVSystem.good"), inverter("PVSystem.edited")]


def table(content):
    assert content.startswith(b"\xef\xbb\xbf")
    return list(csv.DictReader(io.StringIO(content.decode("utf-8-sig"), newline="")))


def edited(v_pu=SHAPES["symmetric"][0], q_pu=SHAPES["symmetric"][1]):
    """Rules whose second period has other points for its second inverter than were certified."""
    curves = curves_of("symmetric", "symmetric")
    rules = rules_of(PAIR, curves, curves)
    changed = Curves(np.array([curves.v_pu[0], v_pu]), np.array([curves.q_pu[0], q_pu]))
    return replace(rules, windows=(rules.windows[0], replace(rules.windows[1], curves=changed)))


@pytest.mark.parametrize("format", FORMATS)
def test_the_same_rules_give_the_same_bytes(format):
    assert export_files(every_shape(), format) == export_files(every_shape(), format) != {}


def test_an_unknown_format_lists_the_known_ones():
    with pytest.raises(InputError, match="opendss, epri-csv, sunspec"):
        export_files(every_shape(), "dnp3")


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize(
    ("points", "cause"),
    [
        ({"v_pu": [0.92, 0.98, 1.02, 1.0799]}, "certificate covers 7.33"),
        ({"v_pu": [0.92, 0.98, 1.02, 1.25]}, "outside IEEE 1547"),
        ({"v_pu": [0.92, np.nan, 1.02, 1.08]}, "outside IEEE 1547"),
        ({"q_pu": [0.2, 0, 0.1, -0.2]}, "outside IEEE 1547"),
        ({"v_pu": [0.92, 0.98, 1.02, 1.1], "q_pu": [0.44, 0, 0, -0.45]}, "var ratings"),
    ],
)
def test_an_unsafe_edit_is_refused_by_name(format, points, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        export_files(edited(**points), format)
    (problem,) = refusal.value.problems
    assert "PVSystem.edited for 12:00-13:00" in problem


@pytest.mark.parametrize("format", FORMATS)
def test_a_gentler_edit_is_exported(format):
    assert export_files(edited(q_pu=[0.3, 0, 0, -0.3]), format) != export_files(edited(), format)


@pytest.mark.parametrize("format", [*DEVICE_FORMATS, "csv"])
def test_a_sloping_deadband_is_not_flattened_in_silence(format):
    with pytest.raises(InputError, match="Make Q2 equal to Q3"):
        export_files(edited(q_pu=[0.44, 0.01, -0.01, -0.44]), format)


def test_the_file_itself_is_checked():
    class Careless(Grid):
        def fit(self, curves, inverters):
            return Curves(curves.v_pu.round(4), curves.q_pu), curves.vref_pu

    careless = replace(sunspec.FORMAT, grid=Careless(1e-4))
    with pytest.raises(
        InputError, match=r"PVSystem\.offset for 11:00-13:00, as sunspec rounds it, has a slope"
    ):
        careless.files(every_shape(), Choice())


@pytest.mark.parametrize("format", ["opendss", "epri-csv"])
def test_an_inverter_from_bare_arrays_has_no_terminals_to_export(format):
    with pytest.raises(InputError, match=r"PVSystem\.a has no terminals"):
        export_files(rules_of([inverter("PVSystem.a", legs=())], curves_of("flat")), format)


def test_periods_that_would_share_files_are_refused():
    rules = every_shape()
    with pytest.raises(InputError, match="distinct periods"):
        export_files(replace(rules, windows=rules.windows * 2), "sunspec")


@pytest.mark.parametrize("format", DEVICE_FORMATS)
def test_every_inverter_gets_its_own_safe_file_in_each_period(format):
    names = [
        "PVSystem.a/b",
        "PVSystem.a:b",
        "pvsystem.A_B",
        "PVSystem.a_b+2",
        "PVSystem.../../x",
        "CON",
        "index",
    ]
    names += ["PVSystem.søl", "PVSystem.säl", "PVSystem." + "x" * 300, "PVSystem." + "x" * 301]
    curves = curves_of(*["symmetric"] * len(names))
    files = export_files(rules_of(map(inverter, names), curves, curves, window="23:00-01:00"), format)
    index = table(files.pop(f"{format}/index.csv"))
    assert [row["inverter"] for row in index] == names * 2
    assert [f"{format}/{row['file']}" for row in index] == list(files)
    assert {row["file"].split("/")[0] for row in index} == {"2300-2400", "0000-0100"}
    for row in index:
        assert re.fullmatch(r"[\d-]+/(?!con\.|index\.)[a-z0-9_+-]{1,70}\.[a-z]+", row["file"])


def test_the_flat_table_holds_every_setting_exactly():
    (content,) = export_files(every_shape(), "csv").values()
    for row, (shape, (v_pu, q_pu)) in zip(table(content), SHAPES.items(), strict=True):
        assert (row["inverter"], row["period"], row["response_time_s"]) == (
            f"PVSystem.{shape}",
            "11:00-13:00",
            "7.5",
        )
        assert [float(row[f"v{k}_pu"]) for k in "1234"] == v_pu
        assert [float(row[f"q{k}_pu"]) for k in "1234"] == q_pu
        assert float(row["q4_kvar"]) == pytest.approx(11 * q_pu[3])
        assert v_pu[1] <= float(row["vref_pu"]) <= v_pu[2]


def test_names_stay_text_in_the_flat_table():
    inverters = [inverter("=1+1", bus="0012"), inverter('PVSystem.ø,"x"', bus="1E5")]
    rows = table(export_files(rules_of(inverters, curves_of("flat", "flat")), "csv")["settings.csv"])
    assert [(row["inverter"], row["bus"]) for row in rows] == [
        ("'=1+1", "Bus.0012"),
        ('PVSystem.ø,"x"', "Bus.1E5"),
    ]


def test_only_what_a_spreadsheet_would_convert_is_marked_as_text():
    for name in [
        "=A1",
        "+1",
        "-x",
        "@SUM(A1)",
        "\t=1",
        " =1",
        "0012",
        "1E5",
        "3-4",
        "SEPT2",
        "Mar-1",
        "TRUE",
        "'a",
    ]:
        assert text_cell(name) == f"'{name}"
    for name in ["PVSystem.0012", "marsh", "ieee123", "e5"]:
        assert text_cell(name) == name


@pytest.mark.parametrize("format", FORMATS)
def test_set_points_go_with_the_curves_old_beside_new(format):
    points = (
        SetPoint("RegControl.a", "Vreg", 122.0, 119.5),
        SetPoint("CapControl.c", "ONsetting", 150, 150, "kvar"),
    )
    rules = replace(every_shape(), set_points=points)
    assert [list(row.values())[:7] for row in table(export_files(rules, format)["set-points.csv"])] == [
        ["RegControl.a", "Vreg", "set point", "122", "119.5", "V", "yes"],
        ["CapControl.c", "ONsetting", "closes at", "150", "150", "kvar", "no"],
    ]
    assert any("RegControl.a" in note for note in export_notes(rules, format)) == (format != "opendss")
    assert "set-points.csv" not in export_files(every_shape(), format)
