"""A user's file of Volt/VAR points never loses a row in silence."""

import openpyxl
import pytest

from dss_voltvar.basics.errors import InputError
from dss_voltvar.storage.own_curves import read_presets

ROWS = ["0.93,0.44", "0.97,0", "1.03,0", "1.07,-0.44"]
POINTS = ((0.93, 0.44), (0.97, 0), (1.03, 0), (1.07, -0.44))


@pytest.fixture
def read(tmp_path):
    def read(*lines):
        (tmp_path / "curve.csv").write_text("\n".join(lines), encoding="utf-8")
        return read_presets(tmp_path / "curve.csv")["curve"]

    return read


@pytest.mark.parametrize("header", [[], ["V,Q"], ["Rule 21", "Voltage (pu),Vars (pu)"]])
@pytest.mark.parametrize("at", [0, 2, 3])
@pytest.mark.parametrize(
    "row",
    [",0.44", "n/a,0.44", "#REF!,0", "#N/A,#N/A", "O.93,0.44", "0.93,", "=A1,0", "'0.93,'0.44", "~.9,0,1"],
)
def test_a_damaged_row_is_named(read, header, at, row):
    with pytest.raises(InputError, match=f"curve.csv, line {len(header) + at + 1}:"):
        read(*header, *ROWS[:at], row, *ROWS[at + 1 :])


@pytest.mark.parametrize("header", [[], ["V,Q"]])
@pytest.mark.parametrize("at", [0, 3])
@pytest.mark.parametrize("row", ["-,-", "x,x", "missing,missing", "257 V,-44 %", "257,", "V1 0.93 0.44"])
def test_words_in_place_of_a_corner_are_named(read, header, at, row):
    with pytest.raises(InputError, match=f"curve.csv, line {len(header) + at + 1}:"):
        read(*header, *ROWS[:at], row, *ROWS[at + 1 :])


def test_a_short_curve_may_have_a_title_and_units(read):
    points = read("Sheet 2, 2024", "V,Q", "pu,pu", ROWS[0], ROWS[3], "End of report")
    assert points == (POINTS[0], (1, 0), (1, 0), POINTS[3])


@pytest.mark.parametrize("row", ["1,,0.44", "1,0.93", "1,n/a,", "1,,", "1,0,93,0,44"])
def test_a_point_number_never_stands_in_for_a_value(read, row):
    with pytest.raises(InputError, match="line 2:"):
        read("Point,V,Q", row, *(f"{k},{row}" for k, row in enumerate(ROWS[1:], start=2)))


@pytest.mark.parametrize(
    "lines",
    [
        ["Rule 21", "2024 settings", "Revision,3", "V,Q", "pu,pu", *ROWS, ",", "End of report"],
        ["# 0.9,0.5", *ROWS[:2], "! the deadband", *ROWS[2:]],
        ["sep=;", "U;Q", *(row.replace(",", ";").replace(".", ",") for row in ROWS)],
        ['"0,93","0,44"', '"0,97",0', '"1,03",0', '"1,07","-0,44"'],
        [f",{row}," for row in ROWS],
        ["Q (pu),V (pu)", *(",".join(row.split(",")[::-1]) for row in ROWS)],
        ["Point,Voltage,Vars,Remark", *(f"{k},{row},{'checked' * (k > 1)}" for k, row in enumerate(ROWS))],
        ["93 %,44%", "9.7e-1,0", "1.03,0", "1.07,-0.44"],
    ],
)
def test_titles_and_comments_are_no_rows(read, lines):
    assert read(*lines) == POINTS


def test_a_workbook_of_one_sheet_is_a_curve(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "curve.xlsx"
    for row in [("V", "Q"), *POINTS]:
        book.active.append(row)
    book.save(path)
    assert read_presets(path) == {"curve": POINTS}
    book.create_sheet().append(POINTS[0])
    book.save(path)
    with pytest.raises(InputError, match="several sheets"):
        read_presets(path)
