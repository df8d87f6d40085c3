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

from dss_voltvar.values.clock import Timeline
from dss_voltvar.values.devices import Capacitor, Controller, Inverter, Regulator
from dss_voltvar.values.errors import InputError
from dss_voltvar.values.model import GridModel, Linearity, Operation, SlowControls

from .rules_file import check_inverters
from .versions import FORMAT, check_format, damaged, json_bytes, typed

_REMEDY = "`dss-voltvar extract` or `run` writes a model.npz."

# name: (axes, unit), with the axes of `values.model`.
_MODEL = {
    "x_pu_per_kvar": ("MN", "pu/kvar"),
    "r_pu_per_kw": ("MN", "pu/kW"),
    "x_sensed_pu_per_kvar": ("PNN", "pu/kvar"),
    "r_sensed_pu_per_kw": ("NN", "pu/kW"),
    "loss_kw_per_kvar": ("SN", "kW/kvar"),
    "loss_kw_per_kvar2": ("NN", "kW/kvar^2"),
}
_SCENARIOS = {
    "v_service_pu": ("SM", "pu"),
    "v_sensed_pu": ("SN", "pu"),
    "q_kvar": ("SN", "kvar"),
    "p_kw": ("SN", "kW"),
    "position": ("SK", "steps"),
    "signal": ("SJ", "V, kvar or A"),
    "loss_kw": ("S", "kW"),
}
_SLOW = {
    "start": ("K", "steps"),
    "service_pu_per_step": ("MK", "pu/step"),
    "sensed_pu_per_step": ("NK", "pu/step"),
    "signal_per_step": ("JK", "(V, kvar or A)/step"),
    "signal_per_kvar": ("JN", "(V, kvar or A)/kvar"),
    "loss_kw_per_step": ("K", "kW/step"),
}
_ARRAYS = _MODEL | _SCENARIOS | _SLOW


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


def model_bytes(model: GridModel) -> bytes:
    parts = vars(model) | vars(model.scenarios) | vars(model.slow) | {n: getattr(model, n) for n in _MODEL}
    about = _About(**{name: parts[name] for name in _About.__annotations__})
    content: dict[str, Any] = {
        "format": FORMAT,
        "about": json.dumps(json.loads(json_bytes(about))),
        "units": json.dumps({name: unit for name, (_, unit) in _ARRAYS.items()}),
        "inverter_names": [inverter.name for inverter in model.inverters],
        "service_names": model.service_names,
        "hours": model.timeline.hours,
        **{name: parts[name] for name in _ARRAYS},
    }
    np.savez(stream := io.BytesIO(), **content)
    return stream.getvalue()


def _model(file: Any, path: Path) -> GridModel:
    check_format({"format": file["format"].item()}, path, _REMEDY)
    about = typed(json.loads(file["about"].item()), _About, path, _REMEDY)
    check_inverters(about.inverters)
    arrays = {name: file[name].astype(float, casting="same_kind") for name in _ARRAYS}
    services, slow = tuple(map(str, file["service_names"])), len(about.regulators) + len(about.capacitors)
    sizes = {"S": about.timeline.steps, "N": len(about.inverters), "M": len(services), "K": slow}
    sizes |= {"J": slow + len(about.capacitors), "P": max(len(arrays["x_sensed_pu_per_kvar"]), 1)}
    for name, (axes, _) in _ARRAYS.items():
        if arrays[name].shape != tuple(sizes[axis] for axis in axes) or not np.isfinite(arrays[name]).all():
            raise ValueError(f"{name} has the wrong shape or is not finite")
    described = dict(vars(about))
    devices = described.pop("regulators"), described.pop("capacitors")
    return GridModel(
        service_names=services,
        scenarios=Operation(**{name: arrays[name] for name in _SCENARIOS}),
        slow=SlowControls(*devices, **{name: arrays[name] for name in _SLOW}),
        **described,
        **{name: arrays[name] for name in _MODEL},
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
