"""Gives the example feeders one-minute loads and sunshine, prepared as the paper describes."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from dss_voltvar.basics.arrays import Array
from dss_voltvar.basics.documents import read_documents
from dss_voltvar.basics.errors import InputError
from dss_voltvar.grid.clock import DAY_MIN, Timeline, Window
from dss_voltvar.grid.feeder import Command
from dss_voltvar.opendss.circuit import Circuit
from dss_voltvar.opendss.engine import Engine
from dss_voltvar.opendss.process import run_job
from dss_voltvar.profiles.cells import decimal_mark, is_numeric, read_numbers
from dss_voltvar.profiles.notes import Log
from dss_voltvar.profiles.table import read_tables
from dss_voltvar.profiles.times import read_times
from dss_voltvar.profiles.zones import DAY_S
from dss_voltvar.workflow.results import Feeder

#: OpenDSS puts a shape's first point one step after midnight.
_MINUTES = np.arange(1, DAY_MIN + 1)
#: A building that draws more is no home, and would drown the others in its group.
_MAX_HOME_KW = 50
_MAX_STEP_MIN = 60
_POWER_FACTORS = (0.9, 1.0)
_LAYOUT = "Give a column of times, and a column of kW for each home."


def read_homes(path: Path) -> Array:
    """(homes, 1440): the kW of each usable home on the file's first day."""
    log = Log()
    table = read_tables(read_documents(path)[0], log)[0]
    times = read_times(table, None, log)
    minutes = (times.seconds - times.seconds.min() // DAY_S * DAY_S) / 60
    rows = np.argsort(minutes)[: np.sum(minutes <= DAY_MIN)]
    if np.diff([0, *minutes[rows], DAY_MIN]).max() > _MAX_STEP_MIN:
        raise InputError(f"{path} does not cover its first day. Give a reading at least every hour of it.")
    numeric = [at for at, cells in enumerate(table.columns) if at not in times.columns and is_numeric(cells)]
    mark = decimal_mark(table, numeric, log)
    columns = [read_numbers(table, at, mark, log)[rows] for at in numeric]
    homes = [kw for kw in columns if np.isfinite(kw).all() and kw.mean() > 0 and kw.max() <= _MAX_HOME_KW]
    if not homes:
        raise InputError(f"{path} has no complete column of a home of up to {_MAX_HOME_KW} kW. {_LAYOUT}")
    return np.array([np.interp(_MINUTES, minutes[rows], kw) for kw in homes])


@dataclass(frozen=True, eq=False)
class _Element:
    name: str
    #: Its own synthetic shape, interpolated to minutes.
    shape: Array
    #: For a load, its nominal kW over its nominal kvar.
    kw_per_kvar: float | None


def _elements(engine: Engine, feeder: Feeder) -> list[_Element]:
    Circuit(engine, feeder, Timeline(Window(), 60))
    found = []
    for kind in ("Load", "PVSystem", "Generator"):
        for name in engine.names(kind):
            values = np.array(engine.items(f"LoadShape.{engine.get(name, 'daily')}", "mult"), dtype=float)
            shape = np.interp(_MINUTES, np.linspace(0, DAY_MIN, len(values) + 1)[1:], values, period=DAY_MIN)
            ratio = engine.number(name, "kW") / engine.number(name, "kvar") if kind == "Load" else None
            found.append(_Element(name, shape, ratio))
    return found


def _array(values: Array) -> str:
    return "[" + " ".join(f"{value:.4f}" for value in values.tolist()) + "]"


def with_paper_inputs(feeder: Feeder, homes_kw: Array | None, homes_per_load: int, sun: float) -> Feeder:
    """An example with loads at random lagging power factors, and its synthetic sunshine scaled by `sun`.

    Each load takes the mean of the next few homes, scaled to peak at its nominal kW. With no homes it keeps
    its synthetic shape.
    """
    rng, lines = np.random.default_rng(0), []
    for k, element in enumerate(run_job(feeder.engine, _elements, feeder)):
        if element.kw_per_kvar is None:
            values = f"mult={_array(sun * element.shape)}"
        else:
            shape = element.shape
            if homes_kw is not None:
                shape = homes_kw.take(k * homes_per_load + np.arange(homes_per_load), 0, mode="wrap").mean(0)
            shape = shape / shape.max()
            kvar_per_kw = np.tan(np.arccos(rng.uniform(*_POWER_FACTORS, DAY_MIN)))
            values = f"mult={_array(shape)} qmult={_array(shape * kvar_per_kw * element.kw_per_kvar)}"
        lines += [f"New LoadShape.paper{k} npts={DAY_MIN} minterval=1 {values}"]
        lines += [f"Edit {element.name} daily=paper{k}"]
    return edited(feeder, *lines)


def edited(feeder: Feeder, *lines: str) -> Feeder:
    commands = (*feeder.script.commands, *map(Command, lines))
    return replace(feeder, script=replace(feeder.script, commands=commands))
