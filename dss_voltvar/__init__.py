"""Design stable Volt/VAR curves for an OpenDSS feeder, and validate them in AC.

The names below and those of `dss_voltvar.theory` are the public API. Every other module is internal.
"""

from .values.errors import ControlError, EngineError, InputError, PowerFlowError, SolverError, VoltVarError
from .values.version import __version__
from .workflow.api import design, export, extract, run, validate
from .workflow.applying import apply
from .workflow.loading import example, load_feeder
from .workflow.results import Feeder, GridModel, Rules, Study, Validation

__all__ = [
    "ControlError",
    "EngineError",
    "Feeder",
    "GridModel",
    "InputError",
    "PowerFlowError",
    "Rules",
    "SolverError",
    "Study",
    "Validation",
    "VoltVarError",
    "__version__",
    "apply",
    "design",
    "example",
    "export",
    "extract",
    "load_feeder",
    "run",
    "validate",
]
