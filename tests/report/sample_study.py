"""A synthetic study of any size, made without an engine."""

from dataclasses import replace

import numpy as np

from dss_voltvar.values.clock import Timeline, Window
from dss_voltvar.values.curves import symmetric_curves
from dss_voltvar.values.devices import Capacitor, Inverter, Leg, Regulator
from dss_voltvar.values.feeder import Feeder, Layout, Script, ServicePoint, Shape
from dss_voltvar.values.results import (
    Agreement,
    Metrics,
    Run,
    Settling,
    StabilityCheck,
    Study,
    Trace,
    Validation,
    WorstPoint,
)
from dss_voltvar.values.rules import Certificate, CurveSet, Forecast, Rules
from dss_voltvar.values.settings import Settings

CERTIFIED, DAMPED = StabilityCheck(0.79, 0.2, 0.79), StabilityCheck(1.4, 0.3, 1.4)
LEG = Leg((1, 0), (1, 0), 2400.0)
#: run: (rise in voltage at the far end, deviation, losses, point-minutes outside Range A)
RUNS = {
    "none": (0.06, 0.04, 100.0, 1200),
    "ieee_default": (0.05, 0.02, 110.0, 30),
    "designed": (0.02, 0.01, 125.0, 0),
}


def feeder_of(count, tag=""):
    buses = [f"{tag}b{n}" for n in range(2 * count)]
    xy = np.cumsum(np.random.default_rng(1).normal(size=(len(buses), 2)), axis=0)
    return Feeder(
        name=f"sample{tag}",
        source=f"{tag}master.dss",
        engine="opendssdirect",
        script=Script(()),
        inverters=tuple(
            Inverter(f"PVSystem.{tag}pv{n}", 10.0 + n, 9, 4.4, 4.4, buses[2 * n], (LEG,))
            for n in range(count)
        ),
        services=tuple(ServicePoint(bus, LEG, 0.1 * m) for m, bus in enumerate(buses)),
        regulators=(Regulator(f"RegControl.{tag}r", 120, 2, -16, 16, 16, 15),),
        capacitors=(Capacitor(f"Capacitor.{tag}c", "CapControl.c", "voltage", 118, 124, 1, 15),),
        controllers=(),
        shapes=(Shape("sun", 1440, 1, count, "synthetic"),),
        layout=Layout(dict(zip(buses, map(tuple, xy), strict=True)), np.hstack([xy[:-1], xy[1:]])),
        has_own_settings=False,
        needs_yearly=False,
        tolerance_pu=1e-6,
        repairs=(f"Renamed a property of {tag}pv0.",),
        warnings=(f"Load {tag}l has no shape.",),
    )


def run_of(feeder, timeline, curves, rise_pu, deviation, loss_kwh, outside):
    hours, count = timeline.hours, len(feeder.inverters)
    sun = 0.7 + 0.3 * np.sin(5 * hours)
    v = 0.99 + rise_pu * np.outer(sun, np.linspace(0, 1.2, 2 * count))
    position = np.column_stack([np.rint(-60 * rise_pu * sun), sun < 0.5])
    every = -(-len(hours) // 144)
    sensed = v[::every, ::2]
    q_kvar = curves(sensed) * [inverter.kva for inverter in feeder.inverters]
    over_points, over_time = ([f(v, axis=k) for f in (np.min, np.mean, np.max)] for k in (1, 0))
    metrics = Metrics(
        inverters=count,
        service_points=2 * count,
        deviation=deviation,
        deviation_from_target=2 * deviation,
        v_min_pu=v.min(),
        v_max_pu=v.max(),
        point_minutes_outside_range_a=outside,
        point_minutes_outside_range_b=0,
        point_minutes_outside_limits=outside + 7,
        excess_pu_minutes=0,
        loss_kwh=loss_kwh,
        inverter_kvarh=20 * (loss_kwh - 100),
        inverter_kwh=900,
        curtailed_kwh=-1e-9,
        tap_operations=int(np.abs(np.diff(position[:, 0])).sum()),
        capacitor_operations=0,
        curve_error_pu_of_kva=None,
        unsettled_steps=0,
        loose_steps=0,
        worst_points=(WorstPoint(feeder.services[-1].name, v[:, -1].min(), v[:, -1].max(), outside / 10),),
    )
    return Run(metrics, Trace(hours, *over_points, position, *over_time, hours[::every], sensed, q_kvar))


def study_of(count=6, tag="", window="11:00-13:00", step_min=1, days=(1,), runs=RUNS, **options):
    feeder, settings = feeder_of(count, tag), Settings(**options)
    timeline, ones = Timeline(Window.parse(window), step_min, days), np.ones(count)
    curves = symmetric_curves(np.linspace(0.99, 1.01, count), 0.005 * ones, 0.05 * ones, 0.2 * ones)
    certificate = Certificate(settings.stability, 0.2, 0.79, 0.79, ones, curves.slope_pu)
    periods = tuple(
        CurveSet(part, curves, certificate, 0.6) for part in timeline.window.split(settings.every_min)
    )
    forecast = Forecast(0.009, 0.04, 0.01, 0.0, objective_ungrouped=0.0025 if settings.groups else None)
    seconds = np.arange(30.0)
    validation = Validation(
        timeline,
        settings,
        {name: run_of(feeder, timeline, curves, *figures) for name, figures in runs.items()},
        {name: CERTIFIED if name == "designed" else DAMPED for name in runs if name != "none"},
        failures=(),
        warnings=("The validated steps are the training steps.", *feeder.warnings),
        in_sample=1.0,
        dynamics=tuple(
            Settling(run, "cloud_edge", update, time_s, 0.0, seconds, 1 + 0.01 * ratio**seconds)
            for run, time_s, ratio in (("ieee_default", None, -1), ("designed", 9.0, -0.6))
            for update in ("undamped", "first_order")
        ),
    )
    return Study(
        feeder,
        validation,
        Rules(feeder.name, feeder.inverters, periods, (), timeline, settings, 1e-6, forecast),
        rounds=(Agreement(0.008, 0.012, 0.003, 0.001), Agreement(0.009, 0.01, 0.001, 0.0004)),
        kept_round=1,
        timing_s={"extract": 1.0, "train": 2.0},
        command=f"dss-voltvar run {tag}master.dss",
    )


def bare_presets():
    """No design, and a feeder without regulators, coordinates or line lengths."""
    study = study_of(runs=dict(zip(["none", "ieee_default", "hawaii-14h"], RUNS.values(), strict=True)))
    feeder = replace(
        study.feeder,
        services=tuple(replace(point, distance_km=np.nan) for point in study.feeder.services),
        regulators=(),
        capacitors=(),
        layout=Layout({}, np.empty((0, 4))),
    )
    runs = {
        name: replace(run, trace=replace(run.trace, position=run.trace.position[:, :0]))
        for name, run in study.validation.runs.items()
    }
    return Study(feeder, replace(study.validation, runs=runs, dynamics=()))
