"""Design stable Volt/VAR curves for an OpenDSS feeder, and validate them in AC.

The names below and those of `dss_voltvar.theory` are the public API. Every other module is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from .basics.errors import ControlError, EngineError, InputError, PowerFlowError, SolverError, VoltVarError
from .basics.version import __version__

if TYPE_CHECKING:
    from .workflow.api import design, extract, run, validate
    from .workflow.applying import apply
    from .workflow.exporting import export
    from .workflow.hosting.api import Capacity, capacity
    from .workflow.loading import example, load_feeder
    from .workflow.results import Feeder, GridModel, Rules, Study, Validation
    from .workflow.siting.mapping import HostingMap, hosting_map
    from .workflow.siting.screening import PlantStudy, plant
    from .workflow.standard.api import Standard, standard

__all__ = [
    "Capacity",
    "ControlError",
    "EngineError",
    "Feeder",
    "GridModel",
    "HostingMap",
    "InputError",
    "PlantStudy",
    "PowerFlowError",
    "Rules",
    "SolverError",
    "Standard",
    "Study",
    "Validation",
    "VoltVarError",
    "__version__",
    "apply",
    "capacity",
    "design",
    "example",
    "export",
    "extract",
    "hosting_map",
    "load_feeder",
    "plant",
    "run",
    "standard",
    "validate",
]

#: The modules of `workflow` that have the other names. They are imported when first used, so that the
#: command and the engines' processes start without them.
_HOMES = {
    "api": ("design", "extract", "run", "validate"),
    "applying": ("apply",),
    "exporting": ("export",),
    "hosting.api": ("Capacity", "capacity"),
    "loading": ("example", "load_feeder"),
    "results": ("Feeder", "GridModel", "Rules", "Study", "Validation"),
    "siting.mapping": ("HostingMap", "hosting_map"),
    "siting.screening": ("PlantStudy", "plant"),
    "standard.api": ("Standard", "standard"),
}


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


if not TYPE_CHECKING:  # which would take any misspelt name for one of these

    def __getattr__(name: str) -> object:
        for home, names in _HOMES.items():
            if name in names:
                return globals().setdefault(name, getattr(import_module(f".workflow.{home}", __name__), name))
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
