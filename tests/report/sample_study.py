"""A synthetic study of any size, made without an engine."""

from dataclasses import replace

import numpy as np

from dss_voltvar.criteria.steps import excess_pu
from dss_voltvar.designs.rules import Certificate, CurveSet, Forecast, Rules
from dss_voltvar.designs.settings import Settings
from dss_voltvar.grid.clock import Timeline, Window
from dss_voltvar.grid.curves import symmetric_curves
from dss_voltvar.grid.devices import Capacitor, Inverter, Leg, Regulator
from dss_voltvar.grid.feeder import Feeder, Layout, Script, ServicePoint, Shape
from dss_voltvar.results.runs import Metrics, Peaks, Run, Series, Trace, WorstPoint
from dss_voltvar.results.stability import Settling, StabilityCheck
from dss_voltvar.results.study import Agreement, Study, Validation
from dss_voltvar.storage.own_curves import read_presets

CERTIFIED, DAMPED = StabilityCheck(0.79, 0.2, 0.79), StabilityCheck(1.4, 0.3, 1.4)
LEG = Leg((1, 0), (1, 0), 2400.0)
#: run: (rise in voltage at the far end, losses in kW, kvar of all inverters, loading of the first line)
RUNS = {
    "none": (0.07, 50.0, 0.0, 0.8),
    "ieee_default": (0.055, 55.0, 100.0, 0.85),
    "designed": (0.02, 62.5, 250.0, 0.9),
}
LOAD_KW = 1000.0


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
        shapes=(Shape("sun", 1440, 1, count, "synthetic", source=f"{tag}made up", kind="solar"),),
        layout=Layout(dict(zip(buses, map(tuple, xy), strict=True)), np.hstack([xy[:-1], xy[1:]])),
        has_own_settings=False,
        needs_yearly=False,
        tolerance_pu=1e-6,
        repairs=(f"Renamed a property of {tag}pv0.",),
        warnings=(f"Load {tag}l has no shape.",),
    )


def voltages(timeline, points, rise_pu):
    """(steps, points). Each of the timeline's days is sunnier than the last."""
    brightness = np.linspace(1, 0.8, len(timeline.days))[::-1].repeat(timeline.steps_per_day)
    sun = brightness * (0.7 + 0.3 * np.cos(2 * np.pi * (timeline.hours - 12) / 6))
    return 0.99 + rise_pu * np.outer(sun, np.linspace(0, 1.2, points)), sun


def run_of(feeder, timeline, settings, curves, rise_pu, loss_kw, kvar, loading_pu):
    hours, count, step_min = timeline.hours, len(feeder.inverters), timeline.step_min
    (v, sun), ones, length_h = (
        voltages(timeline, 2 * count, rise_pu),
        np.ones(len(hours)),
        len(hours) * step_min / 60,
    )
    position = np.column_stack([np.rint(-200 * rise_pu * sun), sun < 0.5]).astype(int)
    every = -(-len(hours) // 144)
    sensed = v[::every, ::2]
    q_kvar = curves(sensed) * [inverter.kva for inverter in feeder.inverters]
    over_points, over_time = ([f(v, axis=k) for f in (np.min, np.mean, np.max)] for k in (1, 0))
    excess = excess_pu(v, settings.limits_pu)
    series = Series(
        hours=hours,
        **dict(zip(("v_min_pu", "v_mean_pu", "v_max_pu"), over_points, strict=True)),
        deviation=0.5 * ((v - 1) ** 2).sum(axis=1),
        deviation_from_target=0.5 * ((v - settings.target_pu) ** 2).sum(axis=1),
        excess_pu=excess.sum(axis=1),
        points_outside_limits=(excess > 0).sum(axis=1),
        points_outside_range_b=0 * ones,
        loss_kw=loss_kw * ones,
        inverter_kw=600 * sun,
        inverter_kvar=kvar * ones,
        night_kvar=0.4 * kvar * ones,
        source_kva=LOAD_KW + loss_kw - 600 * sun + 1j * kvar,
        loading_percent=100 * loading_pu * sun,
        position=position,
        settled=ones > 0,
        loose=ones < 0,
    )
    metrics = Metrics(
        inverters=count,
        service_points=2 * count,
        deviation=series.deviation.mean(),
        deviation_from_target=series.deviation_from_target.mean(),
        v_min_pu=v.min(),
        v_max_pu=v.max(),
        point_minutes_outside_range_a=step_min * (v > 1.05).sum(),
        point_minutes_outside_range_b=0,
        point_minutes_outside_limits=step_min * (excess > 0).sum(),
        excess_pu_minutes=step_min * excess.sum(),
        loss_kwh=loss_kw * length_h,
        inverter_kvarh=kvar * length_h,
        inverter_kwh=series.inverter_kw.mean() * length_h,
        curtailed_kwh=0.0,
        tap_operations=int(np.abs(np.diff(position[:, 0])).sum()),
        capacitor_operations=0,
        curve_error_pu_of_kva=None,
        unsettled_steps=0,
        loose_steps=0,
        worst_points=(WorstPoint(feeder.services[-1].name, v[:, -1].min(), v[:, -1].max(), 120),),
        points_outside_limits=int(excess.any(axis=0).sum()),
        minutes_outside_limits=step_min * excess.any(axis=1).sum(),
        source_kwh=series.source_kva.real.mean() * length_h,
        load_kwh=LOAD_KW * length_h,
        max_loading_percent=100 * loading_pu,
        night_kvarh=0.4 * kvar * length_h,
    )
    trace = Trace(hours, *over_points, position, *over_time, hours[::every], sensed, q_kvar)
    peaks = Peaks((f"line.{feeder.name}", "line.spur"), np.array([loading_pu, 0.5]), hours[[-1, 0]])
    return Run(metrics, trace, series, peaks, np.full(count, metrics.inverter_kwh / count))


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
        {name: run_of(feeder, timeline, settings, curves, *figures) for name, figures in runs.items()},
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


def with_validation(study, **changes):
    return replace(study, validation=replace(study.validation, **changes))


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
        name: replace(run, series=replace(run.series, position=run.series.position[:, :0]))
        for name, run in study.validation.runs.items()
    }
    return Study(
        feeder, replace(study.validation, runs=runs, dynamics=(), presets=read_presets("hawaii-14h"))
    )
