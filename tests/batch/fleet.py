"""Tiny synthetic feeders, and the command as a user gives it."""

import json
import signal
import subprocess
import sys
import time

import psutil

MASTER = """\
New Circuit.tiny basekv=12.47 pu=1.02
Redirect line.dss
New LoadShape.flat npts=24 interval=1 mult=(file=flat.csv)
New Load.town bus1=end kv=12.47 kw=300 kvar=50 daily=flat vmaxpu=1.2
New PVSystem.farm bus1=end kv=12.47 pmpp=2000 kva=2400 daily=flat vmaxpu=1.2
Set VoltageBases=[12.47]
CalcVoltageBases
"""
LINE = "New Line.main bus1=sourcebus bus2=end r1=0.3 x1=0.4 r0=0.6 x0=1.2 units=km length=8\n"
#: The capacitor's step is far wider than its band, so the controls never settle.
HUNTING = """\
New Capacitor.big bus1=end kv=12.47 kvar=6000
New CapControl.big capacitor=big element=Line.main terminal=2 type=voltage ptratio=60 on=128 off=128.2
~ delay=0 delayoff=0 deadtime=0
"""
#: Reads well as text, and is refused once an engine has it.
REFUSED = "New Line.spur bus1=end bus2=far linecode=absent\n"
HEAD = 'format = 1\n[defaults]\nwindow = "11:00-13:00"\nstep = 60\n'


def write_feeder(folder, more=""):
    folder.mkdir(parents=True)
    for name, text in {"Master.dss": MASTER, "line.dss": LINE + more, "flat.csv": "1\n" * 24}.items():
        (folder / name).write_text(text, encoding="utf-8")
    return folder / "Master.dss"


def write_study(folder, more=""):
    text = f'{HEAD}[[feeders]]\npath = "models/*/Master.dss"\n{more}'
    (folder / "study.toml").write_text(text, encoding="utf-8")
    return folder / "study.toml"


def start_batch(folder, *words):
    command = [sys.executable, "-m", "dss_voltvar", "batch", "study.toml", "--out", "out", "--json", *words]
    # Tests that a shell runs in the background would pass on its deafness to Ctrl-C.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        return subprocess.Popen(
            command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
        )
    finally:
        signal.signal(signal.SIGINT, before)


def finish(process):
    """The exit status, and the jobs by their feeder's folder or name."""
    try:
        printed, errors = process.communicate(timeout=300)
    finally:
        process.kill()
    assert printed, errors
    jobs = json.loads(printed)["jobs"]
    by_name = {job["feeder"].removeprefix("models/").removesuffix("/Master.dss"): job for job in jobs}
    return process.returncode, by_name


def until(found):
    for _ in range(6000):
        if result := found():
            return result
        time.sleep(0.02)
    raise AssertionError("It never happened.")


def job_processes(parent):
    def is_job(process):
        try:
            return "dss_voltvar.batch.process" in process.cmdline()
        except psutil.Error:
            return False

    return list(filter(is_job, psutil.Process(parent.pid).children()))


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def write_study_of_one(folder):
    write_feeder(folder / "models" / "good")
    return write_study(folder)
