"""Imports run one way, and the public API stays what was promised."""

import ast
from pathlib import Path

import pytest

import dss_voltvar

PACKAGE = Path(dss_voltvar.__file__).parent
#: From the bottom up. A part may import those of lower rows, and none of its own.
LAYERS = [
    {"basics"},
    {"grid"},
    {"designs"},
    {"results"},
    {"cases", "simulation", "stability", "profiles", "storage"},
    {"criteria", "opendss"},
    {"training", "extraction", "validation", "exporters", "report", "siting"},
    {"paper"},
    {"workflow"},
    {"batch", "experiments"},
    {"cli"},
]
MAY_IMPORT = {part: set().union(*LAYERS[:row]) for row, parts in enumerate(LAYERS) for part in parts}
#: These work on stored values and arrays alone.
for part in ("criteria", "training", "paper", "report"):
    MAY_IMPORT[part] -= {"opendss", "profiles", "extraction", "validation"}


def imports_of(part):
    for path in (PACKAGE / part).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name.split(".") for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("part", sorted(MAY_IMPORT))
def test_imports_run_one_way(part):
    names = list(imports_of(part))
    assert {name[1] for name in names if name[0] == "dss_voltvar"} <= MAY_IMPORT[part] | {part}
    engines = {name[0] for name in names} & {"opendssdirect", "py_dss_interface", "dss"}
    assert bool(engines) == (part == "opendss")


def test_every_part_is_listed():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(MAY_IMPORT)


def test_released_names_stay():
    functions = {"apply", "design", "example", "export", "extract", "load_feeder", "run", "validate"}
    functions |= {"capacity", "hosting_map", "plant", "standard"}
    results = {"Capacity", "Feeder", "GridModel", "Rules", "Study", "Validation"}
    results |= {"HostingMap", "PlantStudy", "Standard"}
    errors = {"ControlError", "EngineError", "InputError", "PowerFlowError", "SolverError", "VoltVarError"}
    assert set(dss_voltvar.__all__) == functions | results | errors | {"__version__"}
    assert all(callable(getattr(dss_voltvar, name)) for name in functions | results)
    assert all(issubclass(getattr(dss_voltvar, name), dss_voltvar.VoltVarError) for name in errors)
