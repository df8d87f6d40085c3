"""Jobs for the tests of worker processes, which import them by name."""

import os
import time


def commands(engine, lines):
    engine.reset()
    return [engine.command(line) for line in lines][-1]


def process_id(engine):
    return os.getpid()


def stall(engine):
    time.sleep(60)


def loading_at(engine, feeder, steps):
    from dss_voltvar.grid.clock import Timeline, Window
    from dss_voltvar.opendss.circuit import Circuit
    from dss_voltvar.opendss.equipment import EquipmentMeter

    circuit = Circuit(engine, feeder, Timeline(Window(), 60))
    meter, readings = EquipmentMeter(engine, feeder), []
    for hour, command in steps:
        if command:
            engine.command(command)
        circuit.step_to(hour)
        each = dict(zip(meter.elements, meter.percent().tolist(), strict=True))
        readings.append((meter.read(), each, meter.watched_elements))
    return readings


def held_states(engine, feeder, timeline, points):
    """The AC state at each point: the reading, the sources' kVA and every conductor's current."""
    from dss_voltvar.extraction.held import Held

    held = Held(engine, feeder, timeline)
    return [(held.hold(point), engine.source_kva(), held.meter.read().current_pu) for point in points]
