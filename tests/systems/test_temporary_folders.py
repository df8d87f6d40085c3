"""A full temporary folder gets a message, and ours are removed however we are stopped."""

import os
import signal
import subprocess
import sys
import tempfile

import pytest
from batch import fleet

import dss_voltvar as vv
from dss_voltvar.basics.scratch import scratch_folder

resource = pytest.importorskip("resource", reason="Windows has neither limits on files nor these signals")
LONG = "--day", "1-30", "--step", "1"
LIVE = """import opendssdirect as dss, dss_voltvar
dss.Text.Command("Redirect models/good/Master.dss")
try:
    dss_voltvar.load_feeder(dss)
except dss_voltvar.VoltVarError as error:
    exit(print(error) or 2)"""


@pytest.fixture
def start(tmp_path):
    fleet.write_study_of_one(tmp_path)
    (tmp_path / "t").mkdir()
    started = []

    def launch(*words, file_bytes=None):
        def limit():
            signal.signal(signal.SIGHUP, signal.SIG_DFL)
            if file_bytes:
                resource.setrlimit(resource.RLIMIT_FSIZE, (file_bytes, file_bytes))

        environment = os.environ | {"TMPDIR": str(tmp_path / "t"), "PYTHONDONTWRITEBYTECODE": "1"}
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        command = [sys.executable, *words]
        started.append(subprocess.Popen(command, cwd=tmp_path, env=environment, preexec_fn=limit, **pipes))
        return started[-1]

    yield launch
    for process in started:
        process.kill()


@pytest.mark.parametrize(
    "words",
    [("-m", "dss_voltvar", "extract", "models/good/Master.dss"), ("-c", LIVE)],
    ids=["engine", "live"],
)
def test_a_full_temporary_folder_is_named(start, tmp_path, words):
    process = start(*words, file_bytes=200)
    said = process.communicate()[0]
    assert process.returncode == 2 and "Traceback" not in said
    assert f"temporary folder {tmp_path / 't'}" in said and "TMPDIR" in said


def test_a_temporary_folder_that_is_gone_is_named_and_other_errors_pass(tmp_path, monkeypatch):
    with pytest.raises(ZeroDivisionError), scratch_folder():
        _ = 1 / 0
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "gone"))
    with pytest.raises(vv.VoltVarError, match=r"temporary folder .*gone"), scratch_folder():
        pass


@pytest.mark.parametrize(
    ("command", "number"), [("validate", "SIGTERM"), ("batch", "SIGHUP"), ("validate", "SIGKILL")]
)
def test_nothing_is_left_after_a_signal(start, tmp_path, command, number):
    (tmp_path / "study.toml").write_text(
        'format = 1\n[defaults]\nstep = 1\n[[feeders]]\npath = "models/good/Master.dss"\n'
    )
    words = (
        ("study.toml",) if command == "batch" else ("models/good/Master.dss", "--preset=ieee1547-a", *LONG)
    )
    process, number = start("-m", "dss_voltvar", command, *words), getattr(signal, number)
    fleet.until(lambda: any("study.dss" in names for _, _, names in os.walk(tmp_path / "t")))
    process.send_signal(number)
    said = process.communicate()[0]
    if number == signal.SIGKILL:  # the engines clear up for themselves
        fleet.until(lambda: not any("study.dss" in names for _, _, names in os.walk(tmp_path / "t")))
    else:
        assert (process.returncode, list((tmp_path / "t").iterdir())) == (
            128 + number,
            [],
        ) and "Traceback" not in said
