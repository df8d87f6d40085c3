"""What the reader makes of a model's text."""

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from dss_voltvar.basics import limits
from dss_voltvar.basics.errors import InputError
from dss_voltvar.opendss.script import Param, given_properties, read_script, split_array, tokenize

HEAD = "New Circuit.t\n"
PV = "New PVSystem.p bus1=b\nNew XYCurve.c npts=2 points=[0 1 2 -1]\n"
seeded = settings(
    derandomize=True, deadline=None, suppress_health_check=[HealthCheck.function_scoped_fixture]
)


@pytest.fixture
def read(tmp_path, write):
    return lambda text, files={}: read_script(write(tmp_path, {"m.dss": text, **files}))


def body(script):
    """The commands after the circuit's own."""
    return [command.text for command in script.commands[4:]]


@settings(seeded, max_examples=300)
@given(st.text("ab1 ,=!/[]()\"'.\t", max_size=20))
def test_tokens_are_those_of_the_real_parser(line):
    from opendssdirect import dss

    dss.Parser.CmdString(line)
    expected = []
    while (pair := (dss.Parser.NextParam(), dss.Parser.StrValue()))[1]:
        expected.append(pair)
    assert [(param.name, param.value) for param in tokenize(line)] == expected


@seeded
@given(st.text("ab ,=!/[]()'", min_size=1))
def test_a_written_value_reads_back(value):
    assert [param.value for param in tokenize(f"{Param('x', value)} y=1")] == [value, "1"]


def test_arrays():
    assert split_array('a(1), "b c" d') == ["a(1)", "b c", "d"]


def test_only_the_last_circuit_and_lasting_options_count(read):
    script = read("Set DefaultBaseFreq=50\nNew Circuit.a\nSet Earth=Carson LoadMult=2\nClear\n" + HEAD)
    expected = ["Clear", "Set DefaultBaseFrequency=50", "New Circuit.t", "Set EarthModel=Carson"]
    assert [command.text for command in script.commands] == expected


def test_solves(read):
    script = read(HEAD + "Set maxiter=500\nSolve mode=daily loadmult=2 number=9\nSolve\nsol mode=snap\n")
    limits = "Set MaxIterations=500 MaxControlIter=1000"
    assert body(script) == ["Set MaxIterations=500", "Set LoadMult=2", limits, "Solve"]


def test_nothing_reaches_outside_the_model(read):
    script = read(
        HEAD + "DOS touch x\nSet Editor=x DataPath=. Demand=yes\nSave circuit\nNewActor\nQuit\n"
        "New Generator.g UserM=x.dll debug=yes\nNew LoadShape.s act=sngsave\n~ action=normalize\n"
        "New Monitor.m action=save\n"
    )
    assert body(script) == ["New Generator.g", "New LoadShape.s Action=normalize", "New Monitor.m"]
    assert len(script.warnings) == 2


def test_a_continuation_keeps_its_element_and_origin(read):
    script = read(HEAD + "New Load.a\nNew Load.b\nSelect Load.a\n~ kW=1\nEdit Load.gone kW=2\n~ kW=3\n")
    assert body(script)[2:] == ["Edit Load.a kW=1"]
    assert script.commands[-1].origin == "m.dss:5"
    assert "Load.gone at m.dss:6" in script.warnings[0]


def test_ascii_names_stay_apart(read):
    script = read(
        HEAD + "New Load.é bus1=É.1\nNew Load.e bus1=è\nBatchEdit Load.^é kW=1\nBusCoords xy\n",
        {"xy": "è,1,2"},
    )
    assert body(script)[:3] == ["New Load.e_2 Bus1=e_2.1", "New Load.e Bus1=e_3", "Edit Load.e_2 kW=1"]
    assert list(script.files.values()) == [b"e_3,1,2\n"]


def test_repairs_of_one_kind_are_one_sentence(read):
    (repair,) = read(HEAD + "".join(f"New PVSystem.p{n} kvarLimit=1\n" for n in range(50))).repairs
    assert "50 places, first m.dss:2" in repair


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("New LoadShape.s npts=2 mult=[1 2 3]", "has 3 for NPts=2"),
        ("New Load.a kW=1,, kvar=2", "'kvar=2' at m.dss:2"),
        ("/* never closed\nNew Load.a", "never closed"),
    ],
)
def test_warnings(read, text, warning):
    assert warning in read(HEAD + text).warnings[0]


def test_all_problems_are_named_at_once(read):
    faults = {
        "Nwe Load.a": "not an OpenDSS command",
        "New Laod.a": "Did you mean Load",
        "New Load.a kvarr=1": "Did you mean kvar",
        "New Load.a kW=2": "already defined",
        "Set Nothing=1": "not an OpenDSS option",
        "New LoadShape.s mult=(file=gone.csv)": "no data file",
        "New LoadShape.t mult=(file=bad.csv)": "bad.csv:2",
        "New InvControl.a DERList=[PVSystem.p Generator.g]": "Generator.g",
        "New InvControl.b vvc_curve1=gone": "not defined",
        "New InvControl.c MonBus=[b.1]": "needs a MonBusesVBase",
        "New InvControl.d MonBus=[b] MonBusesVbase=[1]": "no node",
        "New InvControl.e MonBus=[x.1] MonBusesVbase=[1]": "no bus",
        "New InvControl.g mode=voltwatt": "no VoltWatt_Curve",
        "New InvControl.f mode=1": "Name the mode",
    }
    with pytest.raises(InputError) as error:
        read(HEAD + PV + "\n".join(faults), {"bad.csv": "1\n2;5\n"})
    found = dict(problem.split(": ", 1) for problem in error.value.problems)
    assert len(error.value.problems) == len(faults)
    for line, cause in enumerate(faults.values(), start=4):
        assert cause in found[f"m.dss:{line}"]


@pytest.mark.parametrize("text", ["Redirect gone", HEAD + "Redirect gone\nNew InvControl.i DERList=[p]"])
def test_a_missing_file_is_not_buried_under_what_it_would_have_defined(read, text):
    with pytest.raises(InputError) as error:
        read(text)
    (problem,) = error.value.problems
    assert "no file 'gone'" in problem


def test_variables_are_looked_up_when_the_engine_does(read):
    """DSS C-API gives kW=14 and kvar=100."""
    script = read(HEAD + "var @p=100 @s=(@p 2 *) @q=@p\nvar @p=7\nNew Load.a kW=@s kvar=@q")
    assert body(script) == ["New Load.a kW=(7 2 *) kvar=100"]


def test_an_expression_keeps_its_brackets_in_an_array(read):
    script = read(HEAD + "var @a=6\nvar @k=(@a 2 *)\nNew Transformer.t kvs=[@k 0.48] kva=(@k 3 *)")
    assert body(script) == ["New Transformer.t kVs=[(6 2 *) 0.48] kVA=(6 2 * 3 *)"]


def test_stray_control_characters_go_from_data_too(read):
    files = {"s.csv": "0.5\n" * 20 + "1\0\0\0\n"}
    script = read(HEAD + "New LoadShape.s npts=21\x01 mult=(file=s.csv)\n\0\n! the shape of a day\n", files)
    assert list(script.files.values()) == [b"0.5\n" * 20 + b"1\n"]
    assert script.repairs == ("Dropped stray control characters (m.dss:2; m.dss:3; s.csv:21).",)


def test_values_with_no_name_follow_the_sources_bus(read):
    assert read("New Circuit.t 11 1.03").commands[2].text == "New Circuit.t BasekV=11 pu=1.03"


@pytest.mark.parametrize("encoding", ["ascii", "utf-16"])
def test_too_many_commands_are_refused_before_any_is_read(read, monkeypatch, encoding):
    monkeypatch.setattr(limits, "MAX_COMMANDS", 100)
    loads = "! a load\r\nNew Load.a\r\n" * 60
    assert read(HEAD + f"/*\n{loads * 2}*/\nRedirect a", {"a": loads.encode(encoding)})
    # Reading would have stopped at the cycle.
    with pytest.raises(InputError, match="limit of 100 commands"):
        read(HEAD + "Redirect m.dss\nRedirect a\nCompile (b)", dict.fromkeys("ab", loads.encode(encoding)))


def test_the_model_as_written_reaches_nothing_outside(read):
    script = read(
        HEAD + "DOS touch x\nSet Editor=x DataPath=. Demand=yes LoadMu=2\nSave circuit\nRedirect a\n"
        "New Generator.g UserM=x.dll\n~ debug=yes\nNew LoadShape.s\n~ act=sngsave\nGenerator.gone.UserM=x\n"
        "Solve mode=harmonics\nn load.a kw=1 ! as it is",
        {"a": "Export voltages"},
    )
    assert [command.text for command in script.original[5:]] == [
        *("New Circuit.t", "Set LoadMult=2", "New Generator.g", "New LoadShape.s"),
        "n load.a kw=1 ! as it is",
    ]


@pytest.mark.parametrize(
    ("text", "files", "cause"),
    [
        ("New Load.a", {}, "no `New Circuit`"),
        (HEAD + "New LoadShape.s mult=(file=s.csv col=2)", {"s.csv": "1;0,25\n2;0,5"}, "semicolons"),
        (b"\x89PNG\x00\x01\x02", {}, "not a text file"),
        ("Redirect a", {"a.dss": "Redirect m.dss"}, "cycle, m.dss -> a.dss -> m.dss"),
        ("Redirect 0", {f"{n}.dss": f"Redirect {n + 1}" for n in range(40)}, "nest deeper"),
        ("Redirect 0", {f"{n}.dss": f"Redirect {n + 1}\n" * 9 * (n < 20) for n in range(21)}, "commands"),
        ("var @a=1\n" + "var @a=[@a @a @a @a @a @a @a @a]\n" * 20, {}, "grow without bound"),
    ],
)
def test_refusals(read, text, files, cause):
    with pytest.raises(InputError, match=cause):
        read(text, files)


def test_a_master_that_cannot_be_read(read, tmp_path, monkeypatch):
    with pytest.raises(InputError, match="is a folder"):
        read_script(tmp_path)
    with pytest.raises(InputError, match="no file"):
        read_script(tmp_path / "gone.dss")
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 5)
    with pytest.raises(InputError, match="over the limit"):
        read(HEAD)


def test_given_properties(read):
    script = read(
        HEAD + "New PVSystem.A 1 b\n~ kva=5\nNew PVSystem.b like=a\nNew Storage.s\n"
        "BatchEdit PVSystem.^b kvarm=1\nStorage.s.kvarMaxAbs=2\nNew PVSystem.b2\n"
    )
    assert given_properties(script) == {
        "pvsystem.a": {"phases", "bus1", "kva"},
        "pvsystem.b": {"phases", "bus1", "kva", "kvarmax"},
        "pvsystem.b2": set(),
        "storage.s": {"kvarmaxabs"},
    }


WORDS = """New Edit ~ Set Solve Clear BatchEdit Disable Redirect var Load.é Load.a PVSystem.p InvControl.i
    XYCurve.c LoadShape.s Circuit.u npts=2 mult=[1 2] (file=m.dss) DERList=[p] kW= = , " ( @a=1 @a ! /* */"""


@settings(seeded, max_examples=150)
@given(st.lists(st.lists(st.sampled_from(WORDS.split()), max_size=4).map(" ".join), max_size=4))
def test_any_text_is_refused_or_flattens_to_a_fixed_point(read, lines):
    try:
        script = read(HEAD + PV + "\n".join(lines))
    except InputError as error:
        assert all(problem.startswith("m.dss") for problem in error.problems)
    else:
        study = script.as_files()["study.dss"]
        assert study.isascii()
        assert given_properties(read(study)) == given_properties(script)
