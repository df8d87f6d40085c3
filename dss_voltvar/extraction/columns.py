"""Every inverter's column of sensitivities: from the factorised matrix, or else by perturbation."""

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

from dss_voltvar.opendss.process import Advance, Jobs
from dss_voltvar.values.arrays import Indices
from dss_voltvar.values.clock import Timeline
from dss_voltvar.values.feeder import Feeder
from dss_voltvar.values.model import OperatingPoint
from dss_voltvar.values.sensitivity import MAX_DENSE, Sensitivity

from . import grouping
from .perturbation import nudge_inverters
from .survey import Survey
from .sweep import Plan, assemble, sweep

#: Each share of the nudges reloads the feeder, so small ones do not pay.
_LEAST_SHARE = 100


def is_large(feeder: Feeder) -> bool:
    return len(feeder.inverters) > MAX_DENSE


def all_columns(
    jobs: Jobs,
    feeder: Feeder,
    timeline: Timeline,
    points: Sequence[OperatingPoint],
    found: Survey,
    plan: Plan,
    advance: Advance | None,
    groups: Sequence[Indices] | None = None,
) -> dict[str, Sensitivity]:
    """The operators of `sweep.assemble`."""
    count = len(feeder.inverters)
    batches = groups or (
        grouping.alike(found.linearised[0], found.outputs[0]) if plan.grouped else grouping.in_order(count)
    )
    if found.agreement.fell_back:
        size = math.ceil(len(batches) / min(jobs.width, math.ceil(count / _LEAST_SHARE)))
        futures = [
            jobs.submit(
                nudge_inverters, feeder, timeline, points, plan, batches[at : at + size], advance=advance
            )
            for at in range(0, len(batches), size)
        ]
        return assemble([piece for future in futures for piece in future.result()], batches)

    def one(inverters: Indices) -> dict:
        (piece,) = sweep(found.linearised, plan, [inverters], lambda _: None)
        if advance:
            advance(len(inverters) * (len(points) + 1))
        return piece

    assert all(system.solvable for system in found.linearised)  # factorise before the threads start
    threads = ThreadPoolExecutor(jobs.width)
    try:
        return assemble(list(threads.map(one, batches)), batches)
    finally:
        threads.shutdown(cancel_futures=True)
