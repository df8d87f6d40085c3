"""Every inverter's column of sensitivities: from the factorised matrix, or else by perturbation."""

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, vstack
from threadpoolctl import threadpool_limits

from dss_voltvar.basics.arrays import Indices
from dss_voltvar.grid.clock import Timeline
from dss_voltvar.grid.feeder import Feeder
from dss_voltvar.grid.model import OperatingPoint
from dss_voltvar.grid.sensitivity import MAX_DENSE, Sensitivity
from dss_voltvar.opendss.process import Advance, Jobs

from . import grouping
from .linearised import on_parts
from .perturbation import nudge_inverters
from .survey import Survey, survey
from .sweep import Piece, Plan, assemble, sweep

#: Each share of the nudges reloads the feeder, so small ones do not pay.
_LEAST_SHARE = 100


@dataclass(frozen=True, eq=False)
class Columns:
    """Each method gives the operators of `sweep.assemble`."""

    jobs: Jobs
    feeder: Feeder
    timeline: Timeline
    points: Sequence[OperatingPoint]
    advance: Advance | None

    @property
    def _is_large(self) -> bool:
        return len(self.feeder.inverters) > MAX_DENSE

    def of_loop(self, group: Indices | None) -> dict[str, Sensitivity]:
        """The inverters' own voltages alone. `group` is that of an earlier extraction."""
        found = self.jobs.submit(survey, self.feeder, self.timeline, self.points, None).result()
        sensed, none = [each.sensed_pu for each in found.outputs], [each.totals for each in found.outputs]
        return self._swept(found, Plan(sensed, {}, {}, none, self._is_large), group)

    def of_model(self, found: Survey, conductors: Indices, bank_rows: np.ndarray) -> dict[str, Sensitivity]:
        """All of them. The `few` rows are the totals, the signals, and `bank_rows` at the first point."""
        outputs, banks = found.outputs, on_parts(csr_array(bank_rows)).real
        service, current = outputs[0].service_pu, outputs[0].current_pu[conductors]
        per_kvar = {"service_per_kvar": service, "current_per_kvar": current}
        loss_form = None
        if found.agreement.fell_back:
            # Vars add the loss Re(ΔV·ΔI*) to second order, which is −Δθ·Δq if the loads take no part.
            per_kvar["half_hessian"] = -outputs[0].sensed_rad
        else:
            on_volts = on_parts(found.conductance)
            loss_form = csr_array(vstack([on_volts.real, on_volts.imag]))
        plan = Plan(
            sensed=[o.sensed_pu for o in outputs],
            per_kvar=per_kvar,
            per_kw={"service_per_kw": service, "current_per_kw": current},
            few=[csr_array(vstack([o.totals, o.signal, banks * (o is outputs[0])])) for o in outputs],
            grouped=self._is_large,
            loss_form=loss_form,
        )
        return self._swept(found, plan, None)

    def _batches(self, found: Survey, group: Indices | None) -> list[Indices]:
        if group is not None:
            return grouping.members(group)
        if self._is_large:
            return grouping.alike(found.linearised[0], found.outputs[0])
        return grouping.in_order(len(self.feeder.inverters))

    def _swept(self, found: Survey, plan: Plan, group: Indices | None) -> dict[str, Sensitivity]:
        with threadpool_limits(1, user_api="blas"):  # its threads would spin against ours and the engines
            batches = self._batches(found, group)
            if found.agreement.fell_back:
                return assemble(self._nudged(plan, batches), batches)
            return assemble(self._solved(found, plan, batches), batches)

    def _nudged(self, plan: Plan, batches: Sequence[Indices]) -> list[dict[str, Piece]]:
        shares = min(self.jobs.width, math.ceil(len(self.feeder.inverters) / _LEAST_SHARE))
        size, arguments = math.ceil(len(batches) / shares), (self.feeder, self.timeline, self.points, plan)
        futures = [
            self.jobs.submit(nudge_inverters, *arguments, batches[first : first + size], advance=self.advance)
            for first in range(0, len(batches), size)
        ]
        return [piece for future in futures for piece in future.result()]

    def _solved(self, found: Survey, plan: Plan, batches: Sequence[Indices]) -> list[dict[str, Piece]]:
        def one(inverters: Indices) -> dict[str, Piece]:
            piece = sweep(found.linearised, plan, inverters)
            if self.advance:
                self.advance(len(inverters) * (len(self.points) + 1))
            return piece

        for system in found.linearised:
            system.factorise()  # once, and not in each thread
        threads = ThreadPoolExecutor(self.jobs.width)
        try:
            return list(threads.map(one, batches))
        finally:
            threads.shutdown(cancel_futures=True)
