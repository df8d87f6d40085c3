"""model.npz: plain arrays, and one JSON text for the rest. It holds no pickles."""

import io
import json
import tokenize
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dss_voltvar.basics.errors import InputError
from dss_voltvar.grid.clock import Timeline
from dss_voltvar.grid.devices import Capacitor, Controller, Inverter, Regulator
from dss_voltvar.grid.model import (
    OPERATORS,
    Agreement,
    Equipment,
    GridModel,
    Linearity,
    Operation,
    SlowControls,
)

from .operators import as_arrays, finite, read_operator, read_operators
from .rules_file import check_inverters
from .versions import MODEL_FORMAT, check_format, damaged, json_bytes, typed

_REMEDY = "`dss-voltvar extract` or `run` writes a model.npz."

# name: (axes, unit), with the axes of `grid.model`. What a model lacks is left out of its file.
_MODEL = {
    "x_pu_per_kvar": ("MN", "pu/kvar"),
    "r_pu_per_kw": ("MN", "pu/kW"),
    "x_sensed_pu_per_kvar": ("PNN", "pu/kvar"),
    "r_sensed_pu_per_kw": ("NN", "pu/kW"),
    "loss_kw_per_kvar": ("SN", "kW/kvar"),
    "loss_kw_per_kvar2": ("NN", "kW/kvar^2"),
    "weights": ("S", "steps"),
    "load_kw_per_kvar": ("SN", "kW/kvar"),
    "source_kvar_per_kvar": ("N", "kvar/kvar"),
    "x_bound": ("NN", "pu/kvar"),
    "r_bound": ("NN", "pu/kW"),
}
_SCENARIOS = {
    "v_service_pu": ("SM", "pu"),
    "v_sensed_pu": ("SN", "pu"),
    "q_kvar": ("SN", "kvar"),
    "p_kw": ("SN", "kW"),
    "position": ("SK", "steps"),
    "signal": ("SJ", "V, kvar or A"),
    "loss_kw": ("S", "kW"),
    "source_kva": ("S", "kVA"),
    "current_pu": ("SE", "pu"),
}
_SLOW = {
    "start": ("K", "steps"),
    "service_pu_per_step": ("MK", "pu/step"),
    "sensed_pu_per_step": ("NK", "pu/step"),
    "signal_per_step": ("JK", "(V, kvar or A)/step"),
    "signal_per_kvar": ("JN", "(V, kvar or A)/kvar"),
    "loss_kw_per_step": ("K", "kW/step"),
    "signal_per_kw": ("JN", "(V, kvar or A)/kW"),
    "loss_gradient": ("SK", "kW/step"),
    "loss_kw_per_step_kvar": ("KN", "kW/(step kvar)"),
    "loss_kw_per_step2": ("KK", "kW/step^2"),
    "load_share_per_step": ("K", "1/step"),
    "source_kvar_per_step": ("K", "kvar/step"),
    "typical_signal": ("J", "V, kvar or A"),
    "typical_position": ("K", "steps"),
}
_EQUIPMENT = {
    "current_per_kvar": ("EN", "pu/kvar"),
    "current_per_kw": ("EN", "pu/kW"),
    "current_per_step": ("EK", "pu/step"),
    "current_share_per_step": ("EK", "1/step"),
}
_ARRAYS = _MODEL | _SCENARIOS | _SLOW | _EQUIPMENT
_COMPLEX = {"source_kva", "current_pu", "current_per_kvar", "current_per_kw", "current_per_step"}
_OPERATORS = {*OPERATORS, "x_bound", "r_bound", "current_per_kvar", "current_per_kw"}


@dataclass(frozen=True)
class _About:
    feeder: str
    timeline: Timeline
    linearity: Linearity | None
    tolerance_pu: float
    single_phase: bool
    shapes_digest: str
    inverters: tuple[Inverter, ...]
    controllers: tuple[Controller, ...]
    regulators: tuple[Regulator, ...]
    capacitors: tuple[Capacitor, ...]
    settled_points: int = 0
    agreement: Agreement | None = None


def model_bytes(model: GridModel) -> bytes:
    parts = vars(model) | vars(model.scenarios) | vars(model.slow)
    parts |= {name: getattr(model, operator) for name, operator in OPERATORS.items()}
    about = _About(**{name: parts[name] for name in _About.__annotations__})
    content: dict[str, Any] = {
        "format": MODEL_FORMAT,
        "about": json.dumps(json.loads(json_bytes(about))),
        "inverter_names": [inverter.name for inverter in model.inverters],
        "service_names": model.service_names,
        "hours": model.timeline.hours,
    }
    if equipment := model.equipment:
        parts |= vars(equipment)
        content |= {"equipment_names": np.array(equipment.names, str), "equipment_columns": equipment.columns}
    present = [name for name in _ARRAYS if parts.get(name) is not None]
    content["units"] = json.dumps({name: _ARRAYS[name][1] for name in present})
    for name in present:
        content |= as_arrays(name, parts[name])
    np.savez(stream := io.BytesIO(), **content)
    return stream.getvalue()


def _checked(file: Any, sizes: dict[str, int]) -> dict[str, Any]:
    """The arrays and operators that a file holds. Axes of unknown size must agree with each other."""
    found = {}
    value: Any
    for name, (axes, _) in _ARRAYS.items():
        kind = complex if name in _COMPLEX else float
        if name not in _OPERATORS:
            value = finite(file, name, kind) if name in file else None
        else:
            value = (read_operators if "P" in axes else read_operator)(file, name, kind)
        if value is None:
            continue
        shapes = [(len(value), *each.shape) for each in value] if isinstance(value, tuple) else [value.shape]
        for shape in shapes:
            if len(shape) != len(axes) or shape != tuple(map(sizes.setdefault, axes, shape)):
                raise ValueError(f"{name} has the wrong shape")
        found[name] = value
    return found


def _model(file: Any, path: Path) -> GridModel:
    check_format({"format": file["format"].item()}, path, _REMEDY, MODEL_FORMAT)
    about = typed(json.loads(file["about"].item()), _About, path, _REMEDY)
    check_inverters(about.inverters)
    services, slow = tuple(map(str, file["service_names"])), len(about.regulators) + len(about.capacitors)
    sizes = {"S": about.timeline.steps, "N": len(about.inverters), "M": len(services), "K": slow}
    arrays = _checked(file, sizes)
    if sizes["J"] - slow - len(about.capacitors) not in (0, 3 * len(about.regulators)):
        raise ValueError("signal has the wrong shape")
    if not 0 <= about.settled_points < sizes["P"]:
        raise ValueError("it has no operating point with no control")
    if "weights" in arrays and (arrays["weights"].min() < 0 or not arrays["weights"].any()):
        raise ValueError("weights are negative or all zero")

    def those(names: dict[str, tuple[str, str]]) -> dict[str, Any]:
        return {name: arrays[name] for name in names if name in arrays}

    equipment = None
    if "equipment_names" in file:
        names, columns = tuple(map(str, file["equipment_names"])), file["equipment_columns"]
        if columns.dtype.kind != "i" or {columns.shape, (len(names),)} != {(sizes["E"],)}:
            raise ValueError("the equipment has the wrong shape")
        equipment = Equipment(names, columns, **those(_EQUIPMENT))
    described = dict(vars(about))
    devices = described.pop("regulators"), described.pop("capacitors")
    return GridModel(
        service_names=services,
        scenarios=Operation(**those(_SCENARIOS)),
        slow=SlowControls(*devices, **those(_SLOW)),
        equipment=equipment,
        **described,
        **those(_MODEL),
    )


def read_model(path: Path) -> GridModel:
    try:
        stream = path.open("rb")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path. {_REMEDY}") from error
    faults = (OSError, ValueError, KeyError, TypeError, EOFError, RuntimeError, MemoryError, SyntaxError)
    with stream:
        try:
            if not zipfile.is_zipfile(stream):
                raise ValueError("it is not an .npz archive")
            stream.seek(0)
            return _model(np.load(stream, allow_pickle=False), path)
        except (*faults, zipfile.BadZipFile, zlib.error, tokenize.TokenError) as error:
            raise damaged(path, error, _REMEDY) from error
