"""A feeder reduced to a few ports, about its AC run without a new plant.

The network is linear, so one factorisation tells how every voltage and current answers a current at any
port or bus. All that is not linear stands at the ports, each of which injects y·x, where x is what it reads:

- a cluster of loads or generation reads its voltage, and its y depends on that;
- a capacitor's y depends on its closed steps;
- a tap is an ideal transformer: a series voltage in step with its winding's, and a shunt current in step
  with its own.

Only changes from the AC run are worked out, so with no plant the model is exact.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array, hstack, lil_array, vstack

from dss_voltvar.basics.arrays import Array, Indices
from dss_voltvar.designs.screens import Screens
from dss_voltvar.grid.clock import Timeline
from dss_voltvar.grid.events import Event
from dss_voltvar.grid.feeder import Feeder
from dss_voltvar.grid.sites import Site
from dss_voltvar.opendss.buses import factorised
from dss_voltvar.opendss.engine import Engine

from .allowance import LOADING, Band, allowed_backfeed_kw, allowed_loading_pu, allowed_moves, count_moves
from .clusters import Clusters, cluster
from .grouping import alike
from .recording import Recording, Trace
from .relays import WiredControls

#: A tap's current is read in this unit, so that it is about as large as a voltage in per unit.
_TAP_AMPERES = 1000.0
#: Places are compared by their answers to so many taps, and to a plant of this effect at some sites.
_TYPICAL_TAPS, _TYPICAL_PU, _TYPICAL_SITES = 3, 0.03, 24
#: At each step, the two points nearest their limits stand for each group, and so many conductors for all.
_POINT_GROUPS, _CONDUCTORS = 80, 24


@dataclass(frozen=True, eq=False)
class Gauge:
    """Some readings: without the plant (S, R), per unit at each port (ports, R), and per volt (R, nodes)."""

    without: np.ndarray
    per_port: np.ndarray
    per_volt: csr_array


@dataclass(frozen=True, eq=False)
class Switched:
    """The ports of taps and capacitors. A device that has moved by d gives y = gain·d / (1 + bend·d)."""

    device: Indices
    gain: np.ndarray
    bend: Array

    def admittance(self, moved: Array) -> np.ndarray:
        steps = moved[..., self.device]
        return self.gain * (steps / (1 + self.bend * steps))


@dataclass(frozen=True, eq=False)
class Allowed:
    points: Band
    #: Of the legs of all sites, as (sites, legs).
    sites: Band
    #: For each conductor; and at the head, and through each regulator.
    loading_pu: Array
    backfeed_kw: Array
    tap_moves: float


@dataclass(frozen=True, eq=False)
class Reduced:
    sites: tuple[Site, ...]
    screens: Screens
    allowed: Allowed
    admittance: csr_array
    clusters: Clusters
    switched: Switched
    controls: WiredControls
    #: The clusters come first, and then the switched ports.
    ports: Gauge
    legs: Gauge
    relays: Gauge
    points: Gauge
    conductors: Gauge
    #: The element of each conductor.
    elements: tuple[str, ...]
    point_names: tuple[str, ...]
    #: (S, some): the points and the conductors that are watched at each step.
    watched_points: Indices
    watched_conductors: Indices
    #: Without the plant: (S, devices), (S,), and what protection did.
    position: Array
    settled: np.ndarray
    events: tuple[Event, ...]

    def place_name(self, site: int, limit: int, place: int) -> str:
        """Places count the conductors under loading, and else the service points and then the site's legs."""
        if limit == LOADING:
            return self.elements[place] if place < len(self.elements) else ""
        beyond = place - len(self.point_names)
        return self.point_names[place] if beyond < 0 else self.sites[site].leg_names[beyond]


def _switched_ports(recording: Recording) -> tuple[Switched, Trace, csr_array, csr_array]:
    """The ports, what they read, the currents that they inject, and those that they add in conductors."""
    own, ports = recording.instruments, []
    bank_v, tap_v = (
        np.abs(t.values).max(axis=0).clip(1) for t in (recording.bank_volts, recording.tap_volts)
    )
    bank_legs = [(len(own.taps) + k, bank) for k, bank in enumerate(own.banks) for _ in bank.legs]
    ports += [(k, -1e-3j * bank.siemens * v**2, 0.0) for (k, bank), v in zip(bank_legs, bank_v, strict=True)]
    tap_legs = [(k, tap, leg) for k, tap in enumerate(own.taps) for leg in tap.legs]
    ports += [(k, tap.share_per_tap, tap.share_per_tap) for k, tap, _ in tap_legs]
    ports += [(k, tap.share_per_tap, 0.0) for k, tap, _ in tap_legs]
    device, gain, bend = np.array(ports, dtype=np.complex64).reshape(-1, 3).T

    added = lil_array((own.size, len(ports)), dtype=complex)
    for n, (_, tap, (high, low)) in enumerate(tap_legs):
        span, series = own.network.conductors[tap.transformer], len(bank_legs) + n
        through = recording.transformers[tap.transformer][:, [high - span.start]]
        added[own.nodes + span.start : own.nodes + span.stop, [series]] = -float(tap_v[n]) * through
        added[own.nodes + high, series + len(tap_legs)] = -_TAP_AMPERES
        added[own.nodes + low, series + len(tap_legs)] = _TAP_AMPERES
    added = csr_array(added)
    traces = recording.bank_volts, recording.tap_volts, recording.tap_amperes
    per = np.concatenate([bank_v, tap_v, np.full(len(tap_legs), _TAP_AMPERES)])
    rows = csr_array(vstack([trace.rows for trace in traces]).multiply(1 / per[:, None]))
    values = (np.hstack([trace.values for trace in traces]) / per).astype(np.complex64)
    by_banks = _injecting(rows, own.nodes).multiply(np.arange(len(ports)) < len(bank_legs))
    injected = csr_array(by_banks - own.network.wiring.T @ added[own.nodes : -1])
    return Switched(device.real.astype(int), gain, bend.real), Trace(rows, values), injected, added


def _injecting(rows: csr_array, nodes: int) -> csr_array:
    """(nodes, R): the amperes of a current of 1 kVA per unit, across what these rows read in per unit."""
    return csr_array(1e3 * rows[:, :nodes].conj().T)


def _disturbances(
    recording: Recording, factors: Any, switched: Switched, ports: Trace, by_ports: csr_array
) -> np.ndarray:
    """(nodes, some): how the volts answer each device, and a plant on each leg of some sites."""
    own, legs = recording.instruments, recording.sites
    steps = np.diag([_TYPICAL_TAPS] * len(own.taps) + [1] * len(own.banks))
    by_devices = by_ports @ (switched.admittance(steps) * ports.values[0]).T
    count = legs.rows.shape[0]
    chosen = np.unique(np.linspace(0, count - 1, 3 * _TYPICAL_SITES).astype(int))
    volts = factors.solve(np.hstack([by_devices, _injecting(legs.rows[chosen], own.nodes).toarray()]))
    volts[:, len(steps) :] *= _TYPICAL_PU / np.abs(
        np.diag(legs.rows[chosen, : own.nodes] @ volts[:, len(steps) :])
    )
    return volts


def _watched_points(points: np.ndarray, answers: np.ndarray, band: Band) -> Indices:
    count, v_pu = points.shape[1], np.abs(points)
    if count <= 2 * _POINT_GROUPS:
        return np.tile(np.arange(count), (len(points), 1))
    turned = answers * np.exp(-1j * np.angle(points[0]))[:, None]
    groups = alike(turned, np.ones(count), np.zeros(count, int), _POINT_GROUPS)
    nearness = v_pu - band.high_pu, band.low_pu - v_pu
    return np.column_stack([group[each[:, group].argmax(axis=1)] for each in nearness for group in groups])


def reduce_feeder(
    engine: Engine, feeder: Feeder, timeline: Timeline, sites: Sequence[Site], screens: Screens
) -> Reduced:
    """The sites all have the same number of legs."""
    recording = Recording(engine, feeder, timeline, sites)
    own, factors = recording.instruments, factorised(recording.admittance)
    switched, devices, by_devices, added = _switched_ports(recording)
    disturbed = _disturbances(recording, factors, switched, devices, by_devices)
    clusters = cluster(recording, factors, recording.legs.rows[:, : own.nodes] @ disturbed)
    engine.alive()
    injected = hstack([_injecting(clusters.rows, own.nodes), by_devices]).toarray().astype(complex)
    state = recording.state_per_volt @ factors.solve(injected)
    state[:, len(clusters.answers) :] += added.toarray()

    def gauge(trace: Trace) -> Gauge:
        per_port = np.ascontiguousarray((trace.rows @ state).T, dtype=np.complex64)
        return Gauge(trace.values, per_port, trace.rows @ recording.state_per_volt)

    taps_move, elements = any(each.max_change for each in feeder.regulators), own.meter.watched_elements
    points, loading_pu = recording.points, np.abs(recording.conductors.values)
    allowed = Allowed(
        Band.of(np.abs(points.values), screens, taps_move),
        Band.of(np.abs(recording.sites.values).reshape(timeline.steps, len(sites), -1), screens, taps_move),
        allowed_loading_pu(loading_pu, np.unique(elements, return_inverse=True)[1], screens),
        allowed_backfeed_kw(own.controls.forward(recording.relays.values).real, screens),
        allowed_moves(count_moves(recording.position, len(feeder.regulators)), len(timeline.days), screens),
    )
    ports = Trace(
        csr_array(vstack([clusters.rows, devices.rows])), np.hstack([clusters.volts, devices.values])
    )
    return Reduced(
        tuple(sites),
        screens,
        allowed,
        recording.admittance,
        clusters,
        switched,
        own.controls,
        ports=gauge(ports),
        legs=gauge(recording.sites),
        relays=gauge(recording.relays),
        points=gauge(points),
        conductors=gauge(recording.conductors),
        elements=elements,
        point_names=tuple(point.name for point in feeder.services),
        watched_points=_watched_points(
            points.values, points.rows[:, : own.nodes] @ disturbed, allowed.points
        ),
        watched_conductors=np.array(
            [np.argsort(-each / allowed.loading_pu)[:_CONDUCTORS] for each in loading_pu]
        ),
        position=recording.position,
        settled=recording.settled,
        events=tuple(recording.events),
    )
