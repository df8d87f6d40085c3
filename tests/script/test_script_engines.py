"""A flattened script builds, on both engines, the circuit that a clean model builds."""

import json
import struct
import subprocess
import sys
from pathlib import Path

import pytest
from support import ENGINES, SHARED, needs_shared

from dss_voltvar.opendss.script import read_script
from dss_voltvar.opendss.script.vocabulary import COMMANDS, OPTIONS, properties

HEAD = "Clear\nNew Circuit.t basekv=12.47 pu=1.04\n"
LINE = "New Line.l bus1=sourcebus bus2=b r1=2 x1=4 r0=4 x0=9\n"
SHAPE = "New LoadShape.s npts=3 interval=1 mult=[0.25 0.5 0.75]\n"
LOAD = "New Load.a bus1=b kW=900 kvar=300 daily=s\n"
PV = "New PVSystem.p bus1=b kV=12.47 kVA=900 Pmpp=700 kvarMax=400\n"
CURVE = "New XYCurve.c npts=4 xarray=[0.5 0.95 1.05 1.5] yarray=[1 1 -1 -1]\n"
CONTROL = "New InvControl.i DERList=[PVSystem.p] mode=VOLTVAR vvc_curve1=c RefReactivePower=VARMAX\n"
MONITOR = "~ MonBus=[b.1] MonBusesVbase=[7200]\n"
TAIL = "Set VoltageBases=[12.47]\nCalcV\n"
BODY = LINE + SHAPE + LOAD + PV + CURVE + CONTROL + MONITOR
CLEAN = HEAD + BODY + TAIL


def swap(old, new, **files):
    assert old in CLEAN
    return {"m.dss": CLEAN.replace(old, new)} | {name.replace("_", "."): data for name, data in files.items()}


#: Each is CLEAN with one kind of fault, and a phrase of the repair that it needs, if any.
FAULTS = {
    "utf16": ({"m.txt": CLEAN.replace("\n", "\r\n").encode("utf-16")}, ""),
    "cp1252": ({"m.dss": ("! 20 °C\n" + CLEAN).replace("\n", "\r").encode("cp1252")}, ""),
    "case": ({"m.dss": HEAD + "redirect SUB\\BODY\n" + TAIL, "sub/Body.DSS": BODY}, "differ in case"),
    "brackets": ({"m.dss": "Compile (a (1)/my model.dss)", "a (1)/my model.dss": CLEAN}, ""),
    "stale": ({"m.dss": 'Compile "C:\\Me\\sub\\x.dss"', "sub/x.dss": CLEAN}, "another machine"),
    "folders": (
        {
            "m.dss": "Compile a/1.dss\nRedirect b/2.dss\ncd ../c\nRedirect 4.dss",
            "a/1.dss": HEAD,
            "a/b/2.dss": "Redirect 3.dss",
            "a/b/3.dss": BODY,
            "c/4.dss": TAIL,
        },
        "",
    ),
    "comments": (swap(LOAD, "/* New Load.x\nkW=5 */\n" + LOAD[:-1] + " /* a */ // kW=1\n! x\n"), "/* */"),
    "variables": (swap(LOAD, "var @b=b @p=900\nNew Load.a bus1=@b.1.2.3 kW=(@p 1 *) kvar=300 daily=s\n"), ""),
    "positions": (
        swap(LOAD, "n object=Load.a 3 b 12.47 5\nShow voltages\n~kW=900\nLoad.a.kvar=300 dai=s\n"),
        "~",
    ),
    "run": (
        {"m.dss": CLEAN + "Solve mode=faultstudy\nExport voltages\nFileEdit x\nPlot profile\n"},
        "Left out",
    ),
    "earlier": ({"m.dss": "Set DefaultBaseFreq=50\n" + CLEAN + "Set DefaultBaseFreq=60\n" + CLEAN}, ""),
    "old": (swap("kvarMax=400", "kvarLimit=400 pctPmpp=100 Mode=7"), "kvarlimit"),
    "reference": (swap("RefReactivePower=VARMAX", "VV_RefReactivePower=VARMAX_VARS"), "VV_Ref"),
    "no npts": (swap("npts=4", ""), "Counted"),
    "late npts": (swap(SHAPE, SHAPE.replace("npts=3", "") + "~ npts=3\n"), "Moved NPts"),
    "csv": (
        swap(
            "[0.25 0.5 0.75]",
            "(file=.\\S.CSV col=2 header=y)",
            s_csv="h,m\r\n1,.25\r\n2,.5\r\n3,.75".encode("utf-16"),
        ),
        "",
    ),
    "csvfile": (swap("mult=[0.25 0.5 0.75]", "csvfile=s.csv", s_csv="kW\n.25\n.5\n.75\n\n"), "header"),
    "sng": (
        swap("[0.25 0.5 0.75]", "(sngfile=s.sng) action=dblsave", s_sng=struct.pack("<3f", 0.25, 0.5, 0.75)),
        "save",
    ),
    "no coordinates": ({"m.dss": CLEAN + "BusCoords gone.csv"}, "coordinates"),
    "coordinates": (swap(TAIL, TAIL + "BusCoords xy.csv", xy_csv="bus,x,y\nb,1,2\nsourcebus,?,?\n"), "x, y"),
    "accents": ({"m.dss": CLEAN.replace(".p ", ".pé ").replace(".p]", ".PÉ]")}, "ASCII"),
    "no class": (swap("[PVSystem.p]", "[p]"), "class"),
    "bases first": (swap(MONITOR, "~ MonBusesVbase=[7200]\n~ MonBus=[b.1]\n"), "after MonBus"),
    "control first": (swap(PV + CURVE + CONTROL + MONITOR, CONTROL + MONITOR + PV + CURVE), "Moved controls"),
    "disabled": (
        swap(CONTROL, "New PVSystem.q bus1=b enabled=no\n" + CONTROL.replace(".p]", ".p PVSystem.q]")),
        "disabled",
    ),
    "disabled later": (
        swap(
            CONTROL + MONITOR,
            "New PVSystem.q bus1=b\n"
            + CONTROL.replace("DERList=[PVSystem.p]", "")
            + MONITOR
            + "Disable PVSystem.q\n",
        ),
        "disabled",
    ),
    "twice": (swap(LOAD, LOAD + LOAD), "repeated"),
}
#: Its base frequency and earth model would outlive Clear in the engine.
FOREIGN = "Clear\nSet DefaultBaseFrequency=50\nNew Circuit.f\nSet EarthModel=Carson\n"
PUBLIC = [
    "cases/ieee13.dss",
    "cases/ieee123_fixed_taps.dss",
    "feeders/heco_secondary/Master_Spohn_existing_VV.dss",
    "feeders/smartds_austin_small/Master.dss",
    "feeders/australia_lv28/Master.txt",
]


def solve(engine, scripts, folder):
    command = [sys.executable, Path(__file__).with_name("plain_engine.py"), engine, *scripts]
    run = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=120, check=True)
    results = [json.loads(line[7:]) for line in run.stdout.splitlines() if line.startswith("RESULT ")]
    assert [result["errors"] for result in results] == [[]] * len(scripts)
    return [result["volts"] for result in results]


@pytest.fixture(scope="module", params=ENGINES)
def volts(request, tmp_path_factory, write):
    """The voltages at hour 2, where the shape counts, of the clean model and of each study."""
    folder = tmp_path_factory.mktemp("faults")
    at_hour_2 = b"Set MaxControlIter=1000 Mode=daily Number=1 Hour=1\n"
    scripts = {"clean": write(folder, {"clean.dss": CLEAN.encode() + at_hour_2})}
    scripts["foreign"] = write(folder, {"foreign.dss": FOREIGN})
    for name, (files, _) in FAULTS.items():
        study = read_script(write(folder / name, files)).as_files()
        study["study.dss"] += at_hour_2
        scripts[name] = write(folder / f"{name} study", study)
    return dict(zip(scripts, solve(request.param, scripts.values(), folder), strict=True))


@pytest.mark.parametrize("fault", FAULTS)
def test_a_mended_model_equals_the_clean_one(volts, fault):
    assert volts[fault] == pytest.approx(volts["clean"], rel=1e-9)


@pytest.mark.parametrize("fault", FAULTS)
def test_the_repair_is_listed_and_the_folder_untouched(tmp_path, write, fault):
    files, phrase = FAULTS[fault]
    script = read_script(write(tmp_path, files))
    assert phrase in " ".join(script.repairs)
    assert sum(path.is_file() for path in tmp_path.rglob("*")) == len(files)


@needs_shared
@pytest.mark.parametrize("engine", ENGINES)
def test_public_feeders_keep_their_voltages(engine, tmp_path, write):
    masters = [SHARED / name for name in PUBLIC]
    studies = [write(tmp_path / str(n), read_script(master).as_files()) for n, master in enumerate(masters)]
    results = solve(engine, masters + studies, tmp_path)
    for original, study in zip(results, results[len(masters) :], strict=False):
        assert study == pytest.approx(original, rel=1e-7, abs=1e-6)


def test_the_vocabulary_is_the_engines():
    from opendssdirect import dss as shared

    dss = shared.NewContext()
    executive = dss.Executive
    listed = {
        COMMANDS: [executive.Command(n + 1) for n in range(executive.NumCommands())],
        OPTIONS: [executive.Option(n + 1) for n in range(executive.NumOptions())],
    }
    dss("New Circuit.c")
    for kind in ("PVSystem", "Storage", "Load", "Line", "Transformer", "LoadShape", "XYcurve", "InvControl"):
        dss(f"New {kind}.x")
        listed[properties()[kind]] = dss.Element.AllPropertyNames()
    for words, names in listed.items():
        names = [name.lower() for name in names if name != "//"]
        assert [name.lower() for name in words.names[: len(names)]] == names
