import os

import engine_jobs
import pytest
from support import ENGINES

from dss_voltvar import EngineError, InputError
from dss_voltvar.opendss.process import TIMEOUT_VARIABLE, parallel_jobs, run_job

CIRCUIT = ["New Circuit.c", "New PVSystem.p bus1=sourcebus kv=115"]


@pytest.mark.parametrize("engine", ENGINES)
def test_a_segfault_is_an_error_and_the_next_job_runs(engine):
    monitored = "New InvControl.i DERList=[PVSystem.p] mode=voltvar vvc_curve1=c MonBus=[nowhere.1]"
    deadly = [*CIRCUIT, "New XYCurve.c npts=2 xarray=[0 2] yarray=[1 -1]", monitored, "Solve"]
    with pytest.raises(EngineError, match="crashed"):
        run_job(engine, engine_jobs.commands, deadly)
    assert float(run_job(engine, engine_jobs.commands, [*CIRCUIT, "? PVSystem.p.kv"])) == 115


@pytest.mark.parametrize("engine", ENGINES)
def test_an_engine_error_is_raised_with_its_text(engine):
    with pytest.raises(EngineError, match=r"(?i)nonsense"):
        run_job(engine, engine_jobs.commands, [*CIRCUIT, "Edit PVSystem.p nonsense=1"])


def test_a_hang_is_an_error_and_its_process_is_not_reused(monkeypatch):
    before = run_job(ENGINES[0], engine_jobs.process_id)
    with monkeypatch.context() as patch, pytest.raises(EngineError, match="hung"):
        patch.setenv(TIMEOUT_VARIABLE, "0.3")
        run_job(ENGINES[0], engine_jobs.stall)
    assert run_job(ENGINES[0], engine_jobs.process_id) not in (before, os.getpid())


def test_leaving_a_block_stops_its_jobs():
    with parallel_jobs(ENGINES[0]) as jobs:
        futures = [submit(engine_jobs.stall) for submit in (jobs.submit, jobs.submit_spare) * 6]
    assert all(future.cancelled() or future.exception() for future in futures)


def test_spare_jobs_leave_a_core_to_others():
    with parallel_jobs(ENGINES[0]) as jobs:
        if jobs.width == 1:
            pytest.skip("One core has none to spare.")
        spare = [jobs.submit_spare(engine_jobs.stall) for _ in range(6)]
        assert jobs.submit(engine_jobs.process_id).result() != os.getpid()
        assert not any(future.done() for future in spare)


def test_an_unknown_engine_names_the_choices():
    with pytest.raises(InputError, match="opendssdirect, py-dss-interface"):
        run_job("cyme", engine_jobs.process_id)
