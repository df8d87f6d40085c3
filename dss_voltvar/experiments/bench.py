"""What the experiments share: their size, their feeders, and designs under the paper's constraints."""

from dataclasses import dataclass, replace

from dss_voltvar.basics.arrays import Array
from dss_voltvar.designs.rules import damping_for
from dss_voltvar.designs.settings import Method, Options, Settings
from dss_voltvar.grid.clock import Window
from dss_voltvar.grid.curves import DEFAULT_PRESET, Curves, preset_curves
from dss_voltvar.opendss.process import run_job
from dss_voltvar.simulation.linear import Linear
from dss_voltvar.simulation.simulator import LinearSimulator
from dss_voltvar.stability.certificates import Loop
from dss_voltvar.validation.controls import Controls
from dss_voltvar.validation.timeseries import Task, simulate
from dss_voltvar.workflow import api
from dss_voltvar.workflow.loading import example, load_feeder
from dss_voltvar.workflow.results import Feeder, GridModel, Rules

from .inputs import edited, with_paper_inputs

IEEE13, IEEE37, IEEE123 = "ieee13", "ieee37-1ph", "ieee123-1ph"
#: The paper's ε, and the start of its high-solar period.
MARGIN, HIGH_SOLAR_HOUR = 0.5, 15
#: The paper's problem has no limits on voltage or losses, so these put ours out of the way.
UNLIMITED: Options = {"limits_pu": (0.8, 1.2), "max_added_losses_percent": 1e6}
_HOMES_PER_LOAD = {IEEE13: 10, IEEE37: 10, IEEE123: 3}


@dataclass(frozen=True, kw_only=True)
class Size:
    """How much of each experiment is run. The defaults are the paper's, but for the epochs and time limit."""

    step_min: int = 1
    epochs: int = 40
    time_limit_s: float = 15
    margins: tuple[float, ...] = (0.9, 0.8, 0.7, 0.6, 0.5, 0.3, 0.1)
    scenarios: tuple[int, ...] = (10, 20, 40, 80)
    inverters: tuple[int, ...] = (2, 4, 6, 8, 10)
    hours: tuple[int, ...] = (13, 14, 15, 16, 17)
    #: For the comparisons that the paper does not have.
    examples: tuple[str, ...] = (IEEE13, IEEE37, IEEE123)
    example_step_min: int = 10
    small_feeders: int = 12


FULL = Size()
QUICK = Size(
    step_min=20,
    epochs=4,
    time_limit_s=0.2,
    margins=(0.9, 0.5),
    scenarios=(2,),
    inverters=(2,),
    hours=(13,),
    examples=(IEEE37,),
    example_step_min=360,
    small_feeders=1,
)


class Bench:
    def __init__(self, size: Size, homes_kw: Array | None = None) -> None:
        self.size, self._homes_kw = size, homes_kw
        self.loads = "synthetic" if homes_kw is None else "measured"
        self._feeders: dict[tuple[str, float], Feeder] = {}

    def feeder(self, name: str, sun: float = 1.0) -> Feeder:
        if (name, sun) not in self._feeders:
            feeder = load_feeder(example(name))
            # The equivalents' boost would saturate every inverter all afternoon, and leave nothing to design.
            feeder = edited(feeder, "Edit Vsource.source pu=1") if name != IEEE13 else feeder
            self._feeders[name, sun] = with_paper_inputs(feeder, self._homes_kw, _HOMES_PER_LOAD[name], sun)
        return self._feeders[name, sun]

    def model(
        self,
        name: str,
        hour: int,
        scenarios: int | None = None,
        inverters: int | None = None,
        sun: float = 1.0,
    ) -> GridModel:
        """Consecutive scenarios from an hour on, by default 80 minutes of them, and the first inverters."""
        feeder, step_min = self.feeder(name, sun), self.size.step_min
        window = Window(60 * hour, 60 * hour + (scenarios * step_min if scenarios else 80))
        feeder = replace(feeder, inverters=feeder.inverters[:inverters])
        return replace(api.extract(feeder, window=str(window), step_min=step_min), equipment=None)

    def options(self, method: Method, margin: float = MARGIN) -> Options:
        """Symmetric curves inside the paper's polytope, whatever the method."""
        limits: dict[Method, Options] = {
            "paper": {"epochs": self.size.epochs},
            "minlp": {"time_limit_s": self.size.time_limit_s},
        }
        return {
            "method": method,
            "stability": "paper",
            "form": "symmetric",
            "margin": margin,
            **limits.get(method, {}),
            **UNLIMITED,
        }

    def design(self, model: GridModel, method: Method = "paper", margin: float = MARGIN) -> Rules:
        return api.design(model, **self.options(method, margin))


def default_curves(model: GridModel) -> Curves:
    return preset_curves(DEFAULT_PRESET, model.ratings.inject_pu, model.ratings.absorb_pu)


def linear_voltages(model: GridModel, curves: Curves) -> Array:
    """(S, M): service voltages at equilibrium in the linear model."""
    simulator = LinearSimulator(Linear(model, curtails=False), model.scenarios)
    return simulator.simulate(curves, Loop.of(model).loop_gain(curves)).v_service_pu


def ac_voltages(feeder: Feeder, model: GridModel, curves: Curves) -> Array:
    """(S, M): the same under InvControl."""
    controls = Controls(schedule=((Window(), curves),), damping=damping_for(Loop.of(model).loop_gain(curves)))
    task = Task(feeder, model.timeline, Settings(), controls, record=True)
    run = run_job(feeder.engine, simulate, task, range(len(model.timeline.days)), True).operation
    assert run is not None
    return run.v_service_pu


def deviation(v_pu: Array) -> float:
    """The paper's objective."""
    return float(0.5 * ((v_pu - 1) ** 2).sum(axis=1).mean())


def deviation_of(model: GridModel, rules: Rules) -> float:
    return deviation(linear_voltages(model, rules.windows[0].curves))
