"""Every error that the package raises on purpose. Each message names the cause and the remedy."""


class VoltVarError(Exception):
    """The root of all errors of this package."""


class InputError(VoltVarError):
    """A file, model or option cannot be used. `problems` lists every fault that was found."""

    _SHOWN = 25

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        if len(self.problems) == 1:
            return self.problems[0]
        lines = [f"{len(self.problems)} problems:", *(f"- {p}" for p in self.problems[: self._SHOWN])]
        if len(self.problems) > self._SHOWN:
            lines.append(f"... and {len(self.problems) - self._SHOWN} more.")
        return "\n".join(lines)


class EngineError(VoltVarError):
    """OpenDSS refused a command, crashed or hung."""


class PowerFlowError(VoltVarError):
    """A power flow did not converge."""


class ControlError(VoltVarError):
    """The feeder's controls did not settle within a time step."""


class SolverError(VoltVarError):
    """An optimisation solver found no answer."""
