"""Rules that were edited by hand, beyond their Volt/VAR curves."""

import json
import re
from dataclasses import replace

import pytest
from exporters.sample_rules import curves_of, every_shape, inverter, rules_of
from support import ROOT

import dss_voltvar as vv
from dss_voltvar.designs.set_points import SetPoint
from dss_voltvar.designs.settings import Settings
from dss_voltvar.exporters import FORMATS, export_files, export_notes
from dss_voltvar.storage.rules_file import rules_bytes

FAULTS = ROOT / "tests/faults/exports"
NOON = {"window": "11:00-13:00", "step_min": 60}


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize(
    ("name", "device"),
    [("vreg-1215", "RegControl.rc"), ("closes-above-opens", "CapControl.cc")]
    + [(f"watt-{fault}", "PVSystem.p4") for fault in ("empty", "lengths", "nan", "steep")],
)
def test_a_slip_is_refused_with_its_device(tmp_path, name, device, format):
    with pytest.raises(vv.InputError, match=device):
        vv.export(FAULTS / f"edited-rules-unchecked/{name}.json", tmp_path, format=format)
    assert not list(tmp_path.iterdir())


def with_points(*points):
    return replace(every_shape(), set_points=tuple(SetPoint(*point) for point in points))


def thresholds(old, new, unit, settings=("ONsetting", "OFFsetting")):
    return [("CapControl.c", *each, unit) for each in zip(settings, old, new, strict=True)]


@pytest.mark.parametrize(
    "points",
    [
        [("RegControl.r", "Vreg", 122, 12.15)],
        [("RegControl.r", "revVreg", 122, 150)],
        [("RegControl.r", "Vreg", 7320, 121.5)],
        [("RegControl.r", "X", 3, -90)],
        [("RegControl.r", "Vreg", 1.02, 1.02), ("RegControl.r", "R", 0, 5)],
        thresholds((116, 128), (129, 128), "V", ("Vmin", "Vmax")),
        thresholds((119, 125), (119, 1250), "V"),
        thresholds((500, -400), (-400, 500), "kvar"),
        thresholds((50, 30), (5000, 30), "A"),
    ],
)
def test_set_points_that_no_control_should_get_are_refused_by_apply_too(points):
    for use in (lambda rules: export_files(rules, "csv"), lambda rules: vv.apply(rules, None)):
        with pytest.raises(vv.InputError, match=points[0][0]):
            use(with_points(*points))


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize(
    ("points", "note"),
    [
        ([("RegControl.r", "Vreg", 126, 136)], "only 100 to 135 V"),
        ([("RegControl.r", "R", 0, 25)], "only -24 to 24 V"),
        ([("RegControl.r", "R", 0, 10.1)], "steps of 1 V"),
        ([("RegControl.r", "Vreg", 122, 121.25)], "steps of 0.1 V"),
        (thresholds((119, 125), (122, 123), "V"), "narrower"),
        ([("RegControl.r", "Vreg", 7200, 7170), ("RegControl.r", "R", 0, 600)], None),
        ([("RegControl.r", "Vreg", 160, 160), ("RegControl.r", "R", 50.5, 50.5)], None),
    ],
)
def test_what_common_controls_may_not_take_is_noted_in_every_format(points, note, format):
    rules = with_points(*points)
    sheet = export_files(rules, format)["set-points.csv"].decode()
    notes = [text for text in export_notes(rules, format) if re.match("Common controls|The band", text)]
    assert len(notes) == bool(note) and all(note in text and note in sheet for text in notes)


@pytest.fixture(scope="module")
def with_own_volt_watt():
    return vv.design(vv.extract(FAULTS / "volt-watt-out-of-range-unflagged/master.dss", **NOON))


@pytest.mark.parametrize("format", FORMATS)
def test_volt_watt_out_of_range_has_the_same_note_in_every_format(with_own_volt_watt, format):
    note = "The volt-watt curve is outside IEEE 1547's ranges, so a device may refuse it (PVSystem.farm)."
    assert note in export_notes(with_own_volt_watt, format)


def reopened(rules, folder, edit):
    edit(content := json.loads(rules_bytes(rules)))
    (folder / "rules.json").write_text(json.dumps(content))
    return vv.Rules.load(folder)


@pytest.mark.parametrize(
    ("edit", "refusal"),
    [
        ({"v_pu": [1.06, 1.10]}, "slope"),
        ({"base_kw": 6000}, "slope"),
        ({"response_time_s": 2}, "studied at 10 s"),
        ({"response_time_s": -1}, "positive response time"),
        ({"v_pu": [1.12, 1.02]}, "rising voltage"),
        ({"v_pu": [1.02, 1.14], "response_time_s": 20}, None),
    ],
)
def test_a_models_volt_watt_may_be_made_gentler_only(with_own_volt_watt, tmp_path, edit, refusal):
    def export():
        rules = reopened(with_own_volt_watt, tmp_path, lambda c: c["devices"][0]["watt_curve"].update(edit))
        return export_files(rules, "sunspec")

    if refusal:
        with pytest.raises(vv.InputError, match=rf"PVSystem\.farm.*{refusal}"):
            export()
    else:
        assert json.loads(export()["sunspec/pvsystem_farm.json"])["models"][1]["Crv"][1]["RspTms"] == 2000


def certified_as(kind):
    rules = rules_of([inverter("PVSystem.a")], curves_of("symmetric"))
    period = replace(rules.windows[0], certificate=replace(rules.windows[0].certificate, kind=kind))
    settings = Settings(stability=kind, response_time_s=7.504, max_delay_s=2)
    return replace(rules, windows=(period,), settings=settings)


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("kind", ["weighted", "response", "fleet"])
def test_every_format_has_the_response_time_and_says_if_the_certificate_needs_it(kind, format):
    rules = certified_as(kind)
    first = next(iter(export_files(rules, format).values())).decode()
    assert ("time is 7.504 s" if format == "opendss" else ",7.51") in first
    for text in (first, " ".join(export_notes(rules, format))):
        assert ("must not be shortened" in text) == (kind != "weighted")
        assert ("delay may be at most 2 s" in text) == (kind == "fleet")


@pytest.mark.parametrize("edit", [{"response_time_s": 2}, {"max_delay_s": 3}, {"update_period_s": 5}])
def test_times_may_not_be_edited_past_a_certificate_that_needs_them(tmp_path, edit):
    def export(kind):
        return export_files(
            reopened(certified_as(kind), tmp_path, lambda c: c["settings"].update(edit)), "csv"
        )

    assert export("weighted")
    with pytest.raises(vv.InputError, match=r"certified for response_time_s of 7\.504"):
        export("fleet")


def test_an_inverter_that_was_edited_is_no_longer_unchanged(tmp_path):
    rules = replace(every_shape(), unchanged=("PVSystem.symmetric", "PVSystem.flat"))
    assert reopened(rules, tmp_path, lambda _: None).unchanged == rules.unchanged
    edited = reopened(
        rules, tmp_path, lambda c: c["windows"][0]["inverters"][0].update(q_pu=[0.3, 0, 0, -0.3])
    )
    assert edited.unchanged == ("PVSystem.flat",)
    with pytest.raises(vv.InputError, match=r"PVSystem\.gone is under `unchanged`"):
        reopened(rules, tmp_path, lambda c: c["unchanged"].append("PVSystem.gone"))
