"""Imports run one way, and the public API stays what was promised."""

import ast
from pathlib import Path

import pytest

import dss_voltvar

PACKAGE = Path(dss_voltvar.__file__).parent
STEPS = {"paper", "extraction", "training", "validation", "exporters", "report", "storage"}
BELOW_THE_WORKFLOW = STEPS | {"stability", "opendss", "profiles"}
#: What each part may import, besides `values`.
MAY_IMPORT = {
    "values": set(),
    "opendss": {"profiles"},
    "profiles": set(),
    "stability": set(),
    "training": {"stability"},
    "paper": {"training", "stability"},
    "extraction": {"opendss", "stability"},
    "validation": {"opendss", "stability"},
    "storage": set(),
    "exporters": {"stability"},
    "report": {"stability"},
    "workflow": BELOW_THE_WORKFLOW,
    "batch": BELOW_THE_WORKFLOW | {"workflow"},
    "experiments": BELOW_THE_WORKFLOW | {"workflow"},
    "cli": BELOW_THE_WORKFLOW | {"workflow", "batch", "experiments"},
}


def imports_of(part):
    for path in (PACKAGE / part).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name.split(".") for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("part", MAY_IMPORT)
def test_imports_run_one_way(part):
    names = list(imports_of(part))
    assert {name[1] for name in names if name[0] == "dss_voltvar"} <= MAY_IMPORT[part] | {part, "values"}
    engines = {name[0] for name in names} & {"opendssdirect", "py_dss_interface", "dss"}
    assert bool(engines) == (part == "opendss")


def test_every_part_is_listed():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(MAY_IMPORT)


def test_released_names_stay():
    functions = {"apply", "design", "example", "export", "extract", "load_feeder", "run", "validate"}
    functions |= {"capacity"}
    results = {"Capacity", "Feeder", "GridModel", "Rules", "Study", "Validation"}
    errors = {"ControlError", "EngineError", "InputError", "PowerFlowError", "SolverError", "VoltVarError"}
    assert set(dss_voltvar.__all__) == functions | results | errors | {"__version__"}
    assert all(callable(getattr(dss_voltvar, name)) for name in functions | results)
    assert all(issubclass(getattr(dss_voltvar, name), dss_voltvar.VoltVarError) for name in errors)
