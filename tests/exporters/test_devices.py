"""Files for real inverters, read back with other people's code."""

import csv
import io
import logging
import re
import xml.etree.ElementTree as ET

import numpy as np
import pytest
from exporters.sample_rules import SHAPES, curves_of, every_shape, inverter, rules_of
from support import ROOT

from dss_voltvar import load_feeder
from dss_voltvar.exporters import export_files
from dss_voltvar.grid.curves import Curves
from dss_voltvar.grid.devices import Leg

NS = "{urn:ieee:std:2030.5:ns}"


def written(rules, format, folder):
    """The index's rows, each with the path of its file."""
    for name, content in export_files(rules, format).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    text = (folder / format / "index.csv").read_text(encoding="utf-8-sig")
    return [{**row, "path": folder / format / row["file"]} for row in csv.DictReader(io.StringIO(text))]


def opender_q_pu(settings, v_pu):
    from opender import DER_PV

    der = DER_PV(settings)  # a new one for each voltage, so that no trip carries over
    der.update_der_input(v_pu=v_pu, f=60, p_dc_pu=0.8)
    der.run()
    return der.q_out_pu


@pytest.mark.parametrize("shape", SHAPES)
def test_opender_follows_the_curve_on_every_segment(shape, tmp_path, caplog):
    opender = pytest.importorskip("opender")
    (row,) = written(rules_of([inverter("PVSystem.roof")], curves_of(shape)), "epri-csv", tmp_path)
    with caplog.at_level(logging.WARNING):
        settings = opender.DERCommonFileFormat(as_file_path=row["path"])
    assert not caplog.records
    assert (settings.QV_OLRT, settings.NP_VA_MAX, settings.NP_AC_V_NOM) == (7.5, 11_000, 240)
    v, q = SHAPES[shape]
    edges = np.clip([0.885, *v, 1.099], 0.885, 1.099)  # it trips outside these
    step = 1e-5 * curves_of(shape).slope_pu[0]  # the narrowest ramps are written one step wider
    for v_pu in [*edges, *(edges[1:] + edges[:-1]) / 2]:
        assert opender_q_pu(settings, float(v_pu)) == pytest.approx(np.interp(v_pu, v, q), abs=1e-4 + step)


def test_opender_takes_awkward_nameplates(tmp_path):
    opender = pytest.importorskip("opender")
    wye = tuple(Leg((n, 0), (n, 0), 480 / 3**0.5) for n in (1, 2, 3))
    inverters = [inverter("Storage.bank", 2500.0, legs=wye), inverter("PVSystem.a", absorb_pu=0)]
    rows = written(rules_of(inverters, curves_of("offset", "widest")), "epri-csv", tmp_path)
    bank, one_way = (opender.DERCommonFileFormat(as_file_path=row["path"]) for row in rows)
    assert (bank.NP_AC_V_NOM, bank.NP_APPARENT_POWER_CHARGE_MAX) == (480, 2.5e6)
    assert opender_q_pu(bank, 0.99) == pytest.approx(-0.12345, abs=1e-4)
    assert opender_q_pu(one_way, 0.97) == pytest.approx(0.44, abs=1e-4)


def assert_same_curve(v_pu, q_pu, shape):
    v, q = SHAPES[shape]
    np.testing.assert_allclose(v_pu, v, rtol=0, atol=1.5e-4)
    np.testing.assert_allclose(q_pu, q, rtol=0, atol=2e-4)
    grid = np.linspace(0.7, 1.3, 60_001)
    assert np.abs(np.interp(grid, v_pu, q_pu) - np.interp(grid, v, q)).max() < 0.005


def test_pysunspec2_returns_the_same_points(tmp_path):
    client = pytest.importorskip("sunspec2.file.client")
    for shape, row in zip(SHAPES, written(every_shape(), "sunspec", tmp_path), strict=True):
        device = client.FileClientDevice(str(row["path"]))
        device.scan()
        (model,) = device.models[705]
        assert len(model.get_mb()) == 2 * (model.L.value + 2)  # it raises if a register overflows
        assert (model.Ena.value, model.AdptCrvReq.value) == (1, 2)
        assert [curve.ReadOnly.value for curve in model.Crv] == [1, 0]
        for curve in model.Crv:
            meaning = {s["value"]: s["name"] for s in curve.DeptRef.pdef["symbols"]}[curve.DeptRef.value]
            assert (meaning, curve.ActPt.value) == ("VA_MAX_PCT", 4)
            assert curve.RspTms.cvalue == 7.5
            v_pu, q_pu = np.array([(point.V.cvalue, point.Var.cvalue) for point in curve.Pt]).T / 100
            assert_same_curve(v_pu, q_pu, shape)


def der_curve(path):
    root = ET.parse(path).getroot()
    points = [
        [int(point.findtext(NS + tag)) for tag in ("xvalue", "yvalue")]
        for point in root.iter(NS + "CurveData")
    ]
    return root, np.array(points)


def test_dercurve_has_the_schemas_order_and_meaning(tmp_path):
    order = ["mRID", "description", "creationTime", *["CurveData"] * 4, "curveType", "openLoopTms"]
    order += ["vRef", "xMultiplier", "yMultiplier", "yRefType"]
    identifiers = set()
    for shape, row in zip(SHAPES, written(every_shape(), "ieee2030.5", tmp_path), strict=True):
        root, points = der_curve(row["path"])
        assert root.tag == NS + "DERCurve"
        assert [child.tag for child in root] == [NS + tag for tag in order]
        kind, time, vref, *units = (int(child.text) for child in root[-6:])
        assert (kind, time, units) == (11, 750, [-2, -2, 2])
        assert re.fullmatch("[0-9A-F]{32}", root[0].text)
        assert len(root[1].text) <= 32
        identifiers.add(root[0].text)
        assert_same_curve(
            points[:, 0] * vref / 1e8, points[:, 1] / 1e4 * float(row["set_max_var"]) / 11_000, shape
        )
    assert len(identifiers) == len(SHAPES)


def test_dercurve_is_in_per_cent_of_the_rating_of_each_sign(tmp_path):
    inverters = [inverter("PVSystem.a", 10, 0.31, 0.5), inverter("PVSystem.b", 10, 0, 0)]
    uneven, unrated = written(rules_of(inverters, curves_of("asymmetric", "flat")), "ieee2030.5", tmp_path)
    assert (uneven["set_max_var"], uneven["set_max_var_neg"]) == ("3100", "-5000")
    assert der_curve(uneven["path"])[1][:, 1].tolist() == [9679, 0, 0, -7998]
    assert not der_curve(unrated["path"])[1][:, 1].any()


@pytest.mark.parametrize("shape", ["offset", "no_deadband", "steepest"])
def test_a_device_that_interpolates_in_per_cent_gives_the_designed_vars(tmp_path, shape):
    (row,) = written(
        rules_of([inverter("PVSystem.a", 10, 0.45, 0.9)], curves_of(shape)), "ieee2030.5", tmp_path
    )
    root, points = der_curve(row["path"])
    v_pu = np.linspace(0.9, 1.1, 4001)
    y = np.interp(v_pu, points[:, 0] * int(root.findtext(NS + "vRef")) / 1e8, points[:, 1] / 1e4)
    q_pu = y * np.where(y > 0, 0.45, 0.9)
    design = curves_of(shape)
    assert q_pu == pytest.approx(np.interp(v_pu, *SHAPES[shape]), abs=2e-4 * (1 + design.slope_pu[0]))
    assert np.abs(np.diff(q_pu) / np.diff(v_pu)).max() <= design.slope_pu[0] + 1e-6


def test_a_feeders_unequal_var_ratings_are_the_bases_of_its_dercurve(tmp_path):
    (roof,) = load_feeder(ROOT / "tests/faults/exports/set-max-var-over-rating/master.dss").inverters
    curves = Curves(np.array([[0.92, 0.96, 0.98, 1.02]]), np.array([[0.3, 0, 0, -0.6]]))
    (row,) = written(rules_of([roof], curves), "ieee2030.5", tmp_path)
    assert (row["set_max_var"], row["set_max_var_neg"]) == ("3300", "-6600")
    assert der_curve(row["path"])[1][:, 1].tolist() == pytest.approx([10_000, 0, 0, -10_000], abs=2)
