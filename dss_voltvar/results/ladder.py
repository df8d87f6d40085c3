"""Ways to go from the settings as they are to the design, each with more visits than the last."""

from dataclasses import dataclass

from dss_voltvar.designs.rules import Rules

from .runs import Metrics


@dataclass(frozen=True, eq=False)
class Rung:
    #: `as_it_is`, `set_points`, `few` or `all`.
    name: str
    title: str
    #: How many inverters, and how many regulator and capacitor controls, need a visit.
    inverters: int
    controls: int
    #: On the validated steps; and how far its objective is below that of the first rung, as a share of it.
    metrics: Metrics
    gain: float
    #: Why it would fail as a design, to follow "it"; empty if it would not.
    fault: str = ""
    #: None where there is nothing to export, or the study's own rules are those.
    rules: Rules | None = None


@dataclass(frozen=True)
class Ladder:
    rungs: tuple[Rung, ...]
    #: The name of the rung to stop at, and the sentence that says why.
    stop: str
    advice: str
