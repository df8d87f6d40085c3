"""Every step of an AC run, with the names of its columns."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dss_voltvar.basics.arrays import Array
from dss_voltvar.designs.settings import Settings
from dss_voltvar.grid.clock import Timeline
from dss_voltvar.grid.feeder import Feeder
from dss_voltvar.grid.operation import Operation


@dataclass(frozen=True, eq=False)
class StepTables:
    #: The end of each step, from the start of day 1.
    hours: Array
    run: Operation
    services: Sequence[str]
    inverters: Sequence[str]
    devices: Sequence[str]
    #: A run records this for a point that a switch has cut off.
    dead_pu: float

    @classmethod
    def of(cls, feeder: Feeder, timeline: Timeline, settings: Settings, run: Operation) -> "StepTables":
        names = ([each.name for each in part] for part in (feeder.services, feeder.inverters))
        devices = [r.name for r in feeder.regulators] + [bank.name for bank in feeder.capacitors]
        return cls(timeline.hours, run, next(names), next(names), devices, settings.target_pu)

    def __iter__(self) -> Iterator[tuple[str, Sequence[str], np.ndarray]]:
        """The name of each table, those of its columns, and its values."""
        run = self.run
        assert run.source_kva is not None
        yield (
            "voltage_pu",
            self.services,
            np.where(run.v_service_pu == self.dead_pu, np.nan, run.v_service_pu),
        )
        yield "inverter_kw", self.inverters, run.p_kw
        yield "inverter_kvar", self.inverters, run.q_kvar
        yield "taps", self.devices, run.position.astype(int)
        head = np.column_stack([run.source_kva.real, run.source_kva.imag, run.loss_kw])
        yield "feeder_head", ("kw", "kvar", "loss_kw"), head
