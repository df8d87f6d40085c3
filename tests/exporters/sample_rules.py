"""Synthetic rules with every shape of curve that a design can have."""

import numpy as np

from dss_voltvar.designs.rules import Certificate, CurveSet, Rules
from dss_voltvar.designs.settings import Settings
from dss_voltvar.grid.clock import Timeline, Window
from dss_voltvar.grid.curves import Curves
from dss_voltvar.grid.devices import Inverter, Leg

SHAPES = {
    "symmetric": ([0.92, 0.98, 1.02, 1.08], [0.44, 0, 0, -0.44]),
    "asymmetric": ([0.93127, 0.99004, 1.03116, 1.05338], [0.30007, 0, 0, -0.39993]),
    "offset": ([0.95555, 0.97777, 1.00123, 1.06789], [0.11111, -0.12345, -0.12345, -0.43219]),
    "flat": ([0.92, 0.98, 1.02, 1.08], [0, 0, 0, 0]),
    "no_deadband": ([0.98345, 1.01235, 1.01235, 1.03235], [0.2, 0.05, 0.05, -0.3]),
    "widest": ([0.77, 0.92, 0.98, 1.13], [0.44, 0.44, 0.44, 0]),
    "steepest": ([0.98005, 1.00005, 1.00015, 1.02015], [0.44, 0.44, 0.44, -0.44]),
}
SPLIT_PHASE = (Leg((1, 2), (1, 2), 240.0),)


def inverter(name, kva=11.0, inject_pu=0.44, absorb_pu=0.44, bus="house", legs=SPLIT_PHASE):
    return Inverter(name, kva, kva / 1.1, inject_pu * kva, absorb_pu * kva, bus, legs)


def curves_of(*shapes):
    return Curves(*(np.array([SHAPES[shape][k] for shape in shapes], dtype=float) for k in (0, 1)))


def rules_of(inverters, *curves, window="11:00-13:00", step_min=10, damping=(0.5,) * 4, **timeline):
    """A period for each set of curves, under a certificate with no room to spare."""
    whole = Window.parse(window)
    periods = tuple(
        CurveSet(
            part, each, Certificate("weighted", 0.2, 0.8, 0.8, np.ones(len(each)), each.slope_pu), factor
        )
        for part, each, factor in zip(
            whole.split(whole.length_min / len(curves)), curves, damping, strict=False
        )
    )
    settings = Settings(response_time_s=7.5)
    return Rules(
        "sample", tuple(inverters), periods, (), Timeline(whole, step_min, **timeline), settings, 1e-6
    )


def every_shape():
    return rules_of([inverter(f"PVSystem.{shape}") for shape in SHAPES], curves_of(*SHAPES))
