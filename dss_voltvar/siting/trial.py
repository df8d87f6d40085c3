"""One plant on the whole feeder, in OpenDSS's own time series."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import vstack

from dss_voltvar.basics.arrays import Array, Indices
from dss_voltvar.basics.errors import PowerFlowError
from dss_voltvar.designs.rules import damping_for
from dss_voltvar.designs.screens import Screens
from dss_voltvar.grid.clock import Timeline
from dss_voltvar.grid.events import Event
from dss_voltvar.grid.feeder import Feeder
from dss_voltvar.grid.sites import Plant
from dss_voltvar.opendss.circuit import Circuit
from dss_voltvar.opendss.engine import Engine
from dss_voltvar.opendss.plants import PlantText, Trip

from .allowance import LIMITS, Band, backfeed_shares, count_moves, enforced, sudden_shares
from .couplings import Couplings
from .recording import Instruments
from .reduction import Reduced

#: The shares of a damping factor that are tried until InvControl settles.
_DAMPING_SHARES = (1, 0.3)
#: A plant that gives less than this share of its kVA is not lost, since nothing would change.
_IDLE = 1e-3


@dataclass(frozen=True, eq=False)
class Bounds:
    """What a plant at one site is held against. The points are the service points, and then its legs."""

    screens: Screens
    band: Band
    loading_pu: Array
    backfeed_kw: Array
    #: (S,): whether the controls settle without it.
    settled: np.ndarray
    #: Of all regulators together.
    tap_moves: float
    #: The site's own, by which a curve is damped.
    x_pu_per_kvar: float
    #: What protection does without it, as elements and actions.
    anyway: frozenset[tuple[str, str]]

    @classmethod
    def of(cls, model: Reduced, site: int) -> "Bounds":
        allowed, own = model.allowed, model.allowed.sites[np.array(site)]
        band = Band(
            np.append(allowed.points.low_pu, own.low_pu), np.append(allowed.points.high_pu, own.high_pu)
        )
        x_pu_per_kvar = max(float(Couplings(model, np.array([site]), np.ones(1)).impedance[0].imag), 0.0)
        return cls(
            model.screens,
            band,
            allowed.loading_pu,
            allowed.backfeed_kw,
            model.settled,
            allowed.tap_moves,
            x_pu_per_kvar,
            frozenset((event.element, event.action) for event in model.events),
        )


@dataclass(frozen=True, eq=False)
class Trial:
    """From the step at which it broke off, shares are infinite and the other figures NaN."""

    #: (S, limits): the worst share, the number of its place, and the reading there, in per unit or kW.
    shares: Array
    place: Indices
    value: Array
    #: (S, 2): the lowest and highest voltage of all points.
    v_pu: Array
    #: (S,): of the element that is nearest its rating.
    loading_pu: Array
    #: (S, places): at the head, and through each regulator.
    forward_kw: Array
    #: (S, devices), and (S,) complex.
    position: Array
    output_kva: np.ndarray
    damping: float
    #: Why it broke off, if it did: what protection did anew, or what found no rest.
    events: list[Event]
    failure: list[str]

    @classmethod
    def blank(cls, steps: int, places: int, devices: int, damping: float) -> "Trial":
        def unknown(*width: int) -> Array:
            return np.full((steps, *width), np.nan)

        limits = len(LIMITS)
        by_limit = np.full((steps, limits), np.inf), np.zeros((steps, limits), int), unknown(limits)
        return cls(
            *by_limit,
            unknown(2),
            unknown(),
            unknown(places),
            unknown(devices),
            unknown() + 0j,
            damping,
            [],
            [],
        )

    @property
    def tap_moves(self) -> float:
        return count_moves(self.position, self.forward_kw.shape[1] - 1)

    def holds(self, bounds: Bounds) -> bool:
        return bool(
            self.shares[:, enforced(bounds.screens)].max() <= 1 and self.tap_moves <= bounds.tap_moves
        )


def _solve(
    engine: Engine,
    feeder: Feeder,
    timeline: Timeline,
    plant: Plant,
    bounds: Bounds,
    damping: float,
    whole: bool,
) -> Trial:
    text = PlantText(feeder, plant)
    feeder = replace(feeder, script=text.script())
    circuit = Circuit(engine, feeder, timeline, f"{Trip.command(text)}\n{text.control(damping)}")
    trial = Trial.blank(timeline.steps, len(bounds.backfeed_kw), len(circuit.positions()), damping)
    for s, hour in enumerate(timeline.hours.tolist()):
        try:
            step = circuit.step_to(hour)
        except PowerFlowError:
            trial.failure.append("the power flow")
            break
        trial.events.extend(each for each in step.events if (each.element, each.action) not in bounds.anyway)
        if trial.events:
            break
        if bounds.settled[s] and not step.settled:
            trial.failure.extend(step.hunting or ["the controls"])
            break
        if not s:
            own, legs = (
                Instruments(engine, feeder, circuit),
                [(point.bus, point.leg) for point in feeder.services],
            )
            points = own.legs([*legs, *((plant.site.bus, leg) for leg in plant.site.legs)])
            # A step-up transformer comes last, and is sized for the plant.
            conductors = own.conductors()[: len(bounds.loading_pu)]
            rows, by_volts = (
                vstack([points, conductors, own.rows(own.controls.readings)]).tocsr(),
                points[:, : own.nodes],
            )
            edges = points.shape[0], points.shape[0] + conductors.shape[0]
        volts, currents, relays = np.split(rows @ own.state(bool(step.events)), edges)
        v_pu, loading_pu, forward_kw = (
            np.abs(volts),
            np.abs(currents),
            own.controls.forward(relays[None])[0].real,
        )
        trial.output_kva[s] = output_kva = engine.output_kva([text.inverter.name])[0]
        after_pu = v_pu
        if abs(output_kva) > _IDLE * plant.kva:
            if not Trip(engine, feeder.tolerance_pu).solve(output_kva):
                trial.failure.append("the power flow after the plant's loss")
                break
            after_pu = np.abs(by_volts @ engine.node_volts())
        each_limit = (
            (bounds.band.shares(v_pu), v_pu),
            (sudden_shares(v_pu, after_pu, bounds.screens), np.abs(after_pu - v_pu)),
            (np.append(loading_pu / bounds.loading_pu, 0), np.append(loading_pu, 0)),  # there may be none
            (backfeed_shares(forward_kw, bounds.backfeed_kw), -forward_kw),
        )
        for limit, (shares, values) in enumerate(each_limit):
            trial.place[s, limit] = place = shares.argmax()
            trial.shares[s, limit], trial.value[s, limit] = shares[place], values[place]
        trial.v_pu[s], trial.loading_pu[s] = (v_pu.min(), v_pu.max()), loading_pu.max(initial=0)
        trial.forward_kw[s], trial.position[s] = forward_kw, own.position
        engine.advance()
        if not (whole or trial.shares[s, enforced(bounds.screens)].max() <= 1):
            break
    trial.shares[np.isnan(trial.shares).any(axis=1)] = np.inf
    return trial


def try_plant(
    engine: Engine, feeder: Feeder, timeline: Timeline, plant: Plant, bounds: Bounds, whole: bool = True
) -> Trial:
    """Unless the `whole` run is wanted, it ends at the first step that breaks a limit."""
    slope_pu = float(plant.curve.slope_pu[0]) if plant.curve else 0.0
    # Twice the gain, so that it settles in few turns where X is larger than was told.
    damping = damping_for(2 * slope_pu * (plant.kva * bounds.x_pu_per_kvar + plant.step_up_pu.imag))
    for share in _DAMPING_SHARES:
        trial = _solve(engine, feeder, timeline, plant, bounds, max(round(share * damping, 3), 0.001), whole)
        if not (trial.failure and plant.curve) or trial.failure[0].startswith(("RegControl.", "CapControl.")):
            break
    return trial
