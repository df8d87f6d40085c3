"""Jobs that step a feeder through a day in an engine's process."""

from dataclasses import replace

import numpy as np

from dss_voltvar.grid.clock import Timeline, Window
from dss_voltvar.opendss.circuit import Circuit
from dss_voltvar.opendss.meters import Nodes
from dss_voltvar.opendss.relays import Relays
from dss_voltvar.validation.relay_check import RelayCheck

HOURLY = Timeline(Window(), 60)


def watched_day(engine, feeder, controls="", hours=24):
    circuit, check = (
        Circuit(engine, feeder, HOURLY, controls),
        RelayCheck(feeder.regulators, feeder.capacitors),
    )
    rows = []
    for hour in range(1, hours + 1):
        rows.append((circuit.step_to(hour), circuit.read(), circuit.positions()))
        check.add(*rows[-1])
    steps, readings, positions = zip(*rows, strict=True)
    return steps, readings, np.array(positions), check.warnings()


def ldc_by_difference(engine, feeder, hour):
    circuit = Circuit(engine, feeder, HOURLY)
    circuit.step_to(hour)
    reading, nodes, (own,) = circuit.read(), Nodes(engine), feeder.regulators
    differences = []
    for setting in ("z_v" if own.z_v else "r_v", "x_v"):
        relays = Relays(engine, nodes, [replace(own, **{setting: getattr(own, setting) + 0.01})], [])
        differences.append((relays(nodes.volts()).signal[0] - reading.signal[0]) / 0.01)
    return reading.per_ldc_v[:, 0], np.array(differences)
