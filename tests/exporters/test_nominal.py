"""What a device will really do: its own volts, the ranges about the written reference, and volt-watt."""

import csv
import io
import json
import logging
import xml.etree.ElementTree as ET
from dataclasses import replace

import numpy as np
import pytest
from exporters.sample_rules import curves_of, inverter, rules_of

from dss_voltvar.exporters import export_files, export_notes
from dss_voltvar.grid.curves import Curves
from dss_voltvar.grid.devices import Leg, VoltWatt, with_ieee_volt_watt

FIELD_FORMATS = ["epri-csv", "sunspec", "ieee2030.5", "csv"]
BUS_V = 416 / 3**0.5
TO_GROUND = tuple(Leg((n, 0), (n, 0), BUS_V) for n in (1, 2, 3))


def european(name="PVSystem.p", phases=1, rated_v=230.0):
    return replace(inverter(name, legs=TO_GROUND[:phases]), rated_v=rated_v)


def curve(v_pu, q_pu=(0.3, 0, 0, -0.4)):
    return Curves(np.array([v_pu], dtype=float), np.array([q_pu], dtype=float))


def xml_curve(content):
    root = ET.fromstring(content)
    x, y = (
        np.array([int(e.text) for e in root.findall(f"{{*}}CurveData/{{*}}{a}value")]) / 1e4 for a in "xy"
    )
    return x, y, {child.tag.partition("}")[2]: child.text for child in root}


def read_back(rules, format):
    """Each inverter's row, VRef, V1..V4, Q1..Q4 and any volt-watt (v, p, of available)."""
    files = export_files(rules, format)
    table = files["settings.csv" if format == "csv" else f"{format}/index.csv"]
    for row in csv.DictReader(io.StringIO(table.decode("utf-8-sig"))):
        content, watt = files.get(f"{format}/{row.get('file')}"), None
        if format == "csv":
            vref, (v, q) = float(row["vref_pu"]), ([float(row[f"{a}{k}_pu"]) for k in "1234"] for a in "vq")
            if row.get("watt_base"):
                given = [k for k in "1234" if row.get(f"watt_v{k}_pu")]
                watt = (
                    *([float(row[f"watt_{a}{k}_pu"]) for k in given] for a in "vp"),
                    row["watt_base"] != "max_kw",
                )
        elif format == "epri-csv":
            cells = {name.removesuffix("-SS"): value for name, value in csv.reader(content.decode().split())}
            assert cells["NP_AC_V_NOM"] == row["nominal_v"]
            vref, (v, q) = (
                float(cells["QV_VREF"]),
                ([float(cells[f"QV_CURVE_{a}{k}"]) for k in "1234"] for a in "VQ"),
            )
            v = np.array(v) + vref - 1
            if "PV_MODE_ENABLE" in cells:
                watt = *([float(cells[f"PV_CURVE_{a}{k}"]) for k in "12"] for a in "VP"), False
        elif format == "sunspec":
            var, *more = (model["Crv"][1] for model in json.loads(content)["models"])
            vref, (v, q) = var["VRef"] / 1e4, ([p[a] / 1e4 for p in var["Pt"]] for a in ("V", "Var"))
            if more:
                watt = *([p[a] / 1e4 for p in more[0]["Pt"]] for a in "VW"), more[0]["DeptRef"] == 1
        else:
            x, y, tags = xml_curve(content)
            vref = int(tags["vRef"]) / 1e4
            var = np.where(y > 0, float(row["set_max_var"]), -float(row["set_max_var_neg"]))
            v, q = x * vref, y * var / 1e3 / float(row["kva"])
            if len(v) == 5:  # a ramp has a point where it crosses zero
                v, q = v[y != 0], q[y != 0]
            if row["volt_watt_file"]:
                *points, tags = xml_curve(files[f"{format}/{row['volt_watt_file']}"])
                assert tags["curveType"] == "12" and "vRef" not in tags
                watt = *points, {"1": False, "7": True}[tags["yRefType"]]
        yield row, vref, np.array(v), np.array(q), watt


@pytest.mark.parametrize("format", FIELD_FORMATS)
@pytest.mark.parametrize(("phases", "nominal_v"), [(1, 230), (3, 398.37)])
def test_a_230_v_device_on_a_416_v_bus_bends_at_the_designed_volts(format, phases, nominal_v):
    design = [0.93, 0.98, 1.01, 1.04]
    rules = rules_of([european(phases=phases)], curve(design))
    ((row, _, v, q, watt),) = read_back(rules, format)
    assert (float(row["nominal_v"]), row["phases"], watt) == (nominal_v, str(phases), None)
    assert v * 230 == pytest.approx(np.array(design) * BUS_V, abs=0.05)
    assert q == pytest.approx([0.3, 0, 0, -0.4], abs=2e-4)
    assert "nominal" not in row["note"]


@pytest.mark.parametrize("format", FIELD_FORMATS)
def test_a_curve_that_the_rated_voltage_cannot_hold_gets_its_buss_and_a_note(format):
    rules = rules_of([european()], curve([0.93, 0.98, 1.01, 1.04]), curve([0.98, 1.03, 1.04, 1.06]))
    for row, *_ in (rows := list(read_back(rules, format))):
        assert row["nominal_v"] == "240.18" and "nominal voltage" in row["note"]
    assert rows[1][2] == pytest.approx([0.98, 1.03, 1.04, 1.06], abs=2e-4)
    assert any("nominal voltage" in note and "PVSystem.p" in note for note in export_notes(rules, format))


def test_a_kv_that_is_a_slip_does_not_move_the_points():
    ((row, _, v, *_),) = read_back(rules_of([european(rated_v=416.0)], curves_of("symmetric")), "csv")
    assert (row["nominal_v"], v.tolist()) == ("240.18", [0.92, 0.98, 1.02, 1.08])


def fleet(count, seed):
    """Curves that lean on every limit of the standard, on devices of several sizes and voltages."""
    rng = np.random.default_rng(seed)

    def between(low, high, size=count):
        return low + (high - low) * rng.uniform(-0.4, 1.4, size).clip(0, 1)

    vref, inner = between(0.95, 1.05), between(0, 0.03, (2, count))
    outer = between(inner + 0.02, 0.18, (2, count))
    v_pu = (vref + np.array([-outer[0], -inner[0], inner[1], outer[1]])).T
    inject, absorb = rng.choice([0.2, 0.44, 0.44, 0.6, 1.0], (2, count))
    q1, q4 = between(0, inject), -between(0, absorb)
    middle = between(q4, q1)
    inverters = [
        replace(
            inverter(
                f"{rng.choice(['PVSystem', 'Storage'])}.n{n}",
                round(rng.uniform(3, 3000), 3),
                inject[n],
                absorb[n],
            ),
            rated_v=float(rng.choice([240, 240, 230, 250, 239.8])),
        )
        for n in range(count)
    ]
    curves = Curves(v_pu.round(5), np.trunc(np.array([q1, middle, middle, q4]).T * 1e5) / 1e5)
    return rules_of(with_ieee_volt_watt(inverters), curves.rounded(5, 1e-5))


@pytest.mark.parametrize("format", FIELD_FORMATS)
def test_points_lie_in_table_8_about_the_written_reference(format):
    rules = fleet(600, 1)
    for design, (row, vref, v, *_) in zip(
        rules.windows[0].curves.v_pu, read_back(rules, format), strict=True
    ):
        v1, v2, v3, v4 = (v - vref).round(9)
        assert 0.95 <= vref <= 1.05 and v1 >= -0.18 and -0.03 <= v2 <= 0 <= v3 <= 0.03 and v4 <= 0.18
        assert min(v2 - v1, v4 - v3) > 0.02 - 1e-9
        assert v * float(row["nominal_v"]) == pytest.approx(240 * design, abs=0.07)


def test_the_reference_is_neutral_where_it_can_be_and_noted_where_not():
    rules = rules_of([inverter("PVSystem.a")], curve([0.9, 0.975, 1.005, 1.1]), curve([0.9, 0.97, 0.99, 1.1]))
    (first, neutral, *_), (second, other, *_) = read_back(rules, "sunspec")
    assert (neutral, first["note"], other) == (1, "", 0.98) and "VRef" in second["note"]


def opender_settings(rules, folder):
    opender = pytest.importorskip("opender")
    for name, content in export_files(rules, "epri-csv").items():
        if not name.endswith("index.csv"):
            (folder / "der.csv").write_bytes(content)
            yield opender.DERCommonFileFormat(folder / "der.csv", NP_PHASE="SINGLE")


def test_opender_reads_every_file_with_no_warning(tmp_path, caplog):
    rules = fleet(80, 2)
    narrow = [VoltWatt((v1, v1 + 0.01), (1, 0.2), 10.0) for v1 in (1.061, 1.065, 1.07, 1.08, 1.09)]
    odd = [replace(inverter(f"PVSystem.w{n}"), watt_curve=each) for n, each in enumerate(narrow)]
    odd += [replace(inverter("PVSystem.dark", inject_pu=0, absorb_pu=0), kw=0.0)]
    with caplog.at_level(logging.WARNING):
        assert len(list(opender_settings(rules, tmp_path))) == 80
        edges = list(opender_settings(rules_of(odd, curves_of(*["flat"] * 6)), tmp_path))
    assert [each.PV_MODE_ENABLE for each in edges] == [True] * 5 + [False]
    assert not caplog.messages


@pytest.mark.parametrize(
    ("volts", "watts", "var"), [(240, 10_000, 0), (248.4, 5000, -3767), (250.7, 2500, -4400)]
)
def test_opender_curtails_and_absorbs_at_the_designed_volts(tmp_path, volts, watts, var):
    """248.4 V is 1.08 of the device's 230 V, and 1.0342 of the bus's base."""
    (device,) = with_ieee_volt_watt([european()])
    (settings,) = opender_settings(rules_of([device], curve([0.93, 0.98, 1.0, 1.04])), tmp_path)
    der = pytest.importorskip("opender").DER_PV(settings)
    der.update_der_input(v=volts, f=60, p_dc_pu=1.0)
    der.run()
    assert (der.p_out_w, der.q_out_var) == pytest.approx((watts, var), abs=5)


OWN = {
    "flat outer points": (VoltWatt((0.5, 1.05, 1.075, 1.1, 2), (1, 1, 0.5, 0, 0), 10.0), [1.05, 1.1], [1, 0]),
    "more panels than kVA": (VoltWatt((1.04, 1.1), (1, 0), 15.0), [1.06, 1.1], [1, 0]),
    "below zero": (VoltWatt((1.05, 1.13), (1, -1), 10.0), [1.05, 1.09], [1, 0]),
    "of available power": (VoltWatt((1.05, 1.1), (1, 0.2), None), [1.05, 1.1], [1, 0.2]),
    "three corners": (VoltWatt((1.05, 1.06, 1.1), (1, 0.5, 0), 10.0), [1.05, 1.06, 1.1], [1, 0.5, 0]),
    "too early": (VoltWatt((1.02, 1.04), (1, 0), 10.0), [1.02, 1.04], [1, 0]),
}


@pytest.mark.parametrize("format", FIELD_FORMATS)
@pytest.mark.parametrize("kind", OWN)
def test_a_models_own_volt_watt_is_written_or_noted(kind, format):
    own, v_pu, p_pu = OWN[kind]
    inverters = [replace(inverter("PVSystem.own"), watt_curve=own), inverter("PVSystem.without")]
    rules = rules_of(inverters, curves_of("symmetric", "symmetric"))
    (row, *_, watt), (*_, none) = read_back(rules, format)
    assert none is None
    if format == "epri-csv" and kind in ("of available power", "three corners", "too early"):
        assert watt is None and "volt-watt function is left out" in export_notes(rules, format)[0]
    else:
        assert (list(watt[0]), list(watt[1]), watt[2]) == (v_pu, p_pu, own.base_kw is None)
        assert float(row["max_kw"]) == 10 and len(export_notes(rules, format)) == (kind == "too early")
    assert ("outside IEEE 1547's ranges" in row["note"]) == (kind == "too early")


def test_pysunspec2_reads_volt_watt(tmp_path):
    client = pytest.importorskip("sunspec2.file.client")
    rules = rules_of(with_ieee_volt_watt([european()]), curve([0.93, 0.98, 1.0, 1.04]))
    (tmp_path / "der.json").write_bytes(export_files(rules, "sunspec")["sunspec/pvsystem_p.json"])
    device = client.FileClientDevice(str(tmp_path / "der.json"))
    device.scan()
    (model,) = device.models[706]
    assert len(model.get_mb()) == 2 * (model.L.value + 2)
    written = model.Crv[1]
    assert {s["value"]: s["name"] for s in written.DeptRef.pdef["symbols"]}[
        written.DeptRef.value
    ] == "W_MAX_PCT"
    assert [(point.V.cvalue, point.W.cvalue) for point in written.Pt] == [(106, 100), (110, 0)]
    assert written.RspTms.cvalue == 10
