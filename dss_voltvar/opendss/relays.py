"""What the relays of regulators and capacitors read, worked out as the engines' own controls do it.

No engine tells these readings, nor whether a regulator has reversed. `validation.relay_check` holds
them against what the controls then do.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from dss_voltvar.basics.arrays import Array
from dss_voltvar.grid.devices import FORWARD, IDLE, REVERSE, Capacitor, Regulator

from .engine import Engine
from .meters import Nodes

#: From all node voltages, with ground appended, to one reading.
Relay = Callable[[np.ndarray], float]
_DEFAULT_PT_RATIO = 60.0


def regulated_element(engine: Engine, control: str) -> str:
    """A RegControl names its Transformer or AutoTrans without the class."""
    name = engine.get(control, "transformer").lower()
    is_auto = f"AutoTrans.{name}" in engine.names("AutoTrans")
    if is_auto and f"Transformer.{name}" not in engine.names("Transformer"):
        return f"AutoTrans.{name}"
    return f"Transformer.{name}"


def connection(conn: str) -> str:
    return "delta" if conn.lower().startswith(("d", "ll")) else "series" if conn[:1] in "sS" else "wye"


def _phase(setting: str, values: np.ndarray) -> int:
    """PTphase and CTphase name a phase, or ask for the highest or lowest."""
    if setting.startswith("m"):
        return int((np.argmax if setting.startswith("ma") else np.argmin)(np.abs(values)))
    return int(setting) - 1 if setting.isdigit() and 1 <= int(setting) <= len(values) else 0


def delta_direction(engine: Engine, transformer: str) -> int:
    """Whether a delta winding joins each phase to the next or to the one before."""
    conns = [connection(conn) for conn in engine.items(transformer, "conns")[:2]]
    if conns[0] in (conns[1], "series"):
        return 1
    first_kv, second_kv = map(float, engine.items(transformer, "kvs")[:2])
    leads = engine.get(transformer, "leadlag").lower().startswith(("le", "e"))
    return -1 if (conns[first_kv < second_kv] == "wye") == leads else 1


class _RegulatorRelay:
    """|V/PT + (R + jX)·I/CT| at the watched winding, or |V/PT| at a remote bus."""

    def __init__(self, engine: Engine, nodes: Nodes, regulator: Regulator) -> None:
        self._engine, self._regulator, name = engine, regulator, regulator.name
        self._transformer = regulated_element(engine, name)
        wiring, winding = engine.element(self._transformer), int(engine.number(name, "winding")) - 1
        wires = np.concatenate([nodes.of(*each) for each in zip(wiring.buses, wiring.nodes, strict=True)])
        count, phases = len(wiring.nodes[0]), np.arange(wiring.phases)
        self._conductors = slice(winding * count, (winding + 1) * count)
        self._wires, conn = (
            wires[self._conductors],
            connection(engine.items(self._transformer, "conns")[winding]),
        )
        if conn == "delta":
            others = phases + delta_direction(engine, self._transformer)
            others = others % wiring.phases if wiring.phases > 2 else np.where(others < 0, 2, others)
        else:
            others = phases + count if conn == "series" else np.full_like(phases, wiring.phases)
        self._high, self._low = self._wires[phases], np.take(wires, winding * count + others, mode="clip")
        self._pt_phase, self._pt_ratio = engine.get(name, "ptphase").lower(), engine.number(name, "ptratio")
        self._named_phase = 0 if regulator.remote_bus else _phase(self._pt_phase, phases)
        self._ct_a = engine.number(name, "ctprim") or 1.0
        self._tap_winding = int(engine.number(name, "tapwinding")) - 1
        self._remote = self._remote_relay(nodes, conn == "delta") if regulator.remote_bus else None
        self.backwards, self.mode, self._limited, self._shift_v = False, FORWARD, False, 0.0

    def _remote_relay(self, nodes: Nodes, delta: bool) -> Relay:
        """It has two conductors, whatever the transformer's phases: by default node 1 and ground."""
        bus, *given = self._regulator.remote_bus.split(".")
        first, second = (*map(int, given), *(1, 0)[len(given) :])[:2]
        high, low = nodes.of(bus, (first, second if delta else 0))
        ratio = self._engine.number(self._regulator.name, "remoteptratio") or self._pt_ratio
        if ratio == _DEFAULT_PT_RATIO and self._engine.name == "py-dss-interface":
            # PTRatio sets RemotePTRatio too, but this engine goes on reporting the default.
            nominal_v = self._engine.base_v(bus) * (3**0.5 if delta and second else 1)
            if not nominal_v or abs(nominal_v / self._pt_ratio / self._regulator.set_point_v - 1) < 0.1:
                ratio = self._pt_ratio
        return lambda volts: float(abs(volts[high] - volts[low])) / ratio

    def _tap_pu(self) -> float:
        return float(self._engine.items(self._transformer, "taps")[self._tap_winding])

    def _local(self, volts: np.ndarray) -> tuple[int, complex]:
        if not self._pt_phase.startswith("m") or self._remote:
            phase = self._named_phase
            return phase, (volts.item(self._high[phase]) - volts.item(self._low[phase])) / self._pt_ratio
        across = (volts[self._high] - volts[self._low]) / self._pt_ratio
        phase = _phase(self._pt_phase, across)
        return phase, complex(across[phase])

    def _actual(self, volts: np.ndarray, backwards: bool) -> tuple[float, float, float]:
        """The volts that it holds in its band, and their change per volt of R (or Z) and of X."""
        if self._remote:
            return self._remote(volts), 0.0, 0.0
        own, (phase, local_v) = self._regulator, self._local(volts)
        current = self._engine.currents(self._transformer).item(self._conductors.start + phase) / self._ct_a
        r, x, z = own.r_v, own.x_v, own.z_v
        if backwards and (r or x or z > 0):
            r, x, z = own.reverse_r_v, own.reverse_x_v, own.reverse_z_v
        if own.z_v:
            reading = abs(local_v) - z * abs(current), -abs(current), 0.0
        else:
            total_v = local_v + complex(r, x) * current
            along = current * total_v.conjugate() / (abs(total_v) or 1.0)
            reading = abs(total_v), along.real, -along.imag
        if backwards and own.on_reverse == "reverse":  # it looks through its tap at the other side
            tap = self._tap_pu()
            return reading[0] / tap, reading[1] / tap, reading[2] / tap
        return reading

    def _settings(self, backwards: bool) -> tuple[float, float]:
        own = self._regulator
        return (own.reverse_set_point_v, own.reverse_band_v) if backwards else (own.set_point_v, own.band_v)

    def _explains(self, volts: np.ndarray, backwards: bool) -> bool:
        """Whether it would rest where it is, in this direction."""
        if backwards and self._regulator.on_reverse == "neutral":
            return self._tap_pu() == 1
        set_point_v, band_v = self._settings(backwards)
        return abs(self._actual(volts, backwards)[0] - set_point_v) <= band_v / 2

    def _follow_power(self, volts: np.ndarray) -> None:
        currents = self._engine.currents(self._transformer)[self._conductors]
        forward_kw = -float((volts[self._wires] * currents.conj()).sum().real) / 1e3
        if abs(forward_kw) > self._regulator.reverse_threshold_kw:
            self.backwards = forward_kw < 0
        elif not self._explains(volts, self.backwards) and self._explains(volts, not self.backwards):
            self.backwards = not self.backwards  # it turned at a moment that we did not see

    def find_mode(self, volts: np.ndarray) -> None:
        """Settle which settings are in force, and the shift that makes the forward ones describe them."""
        own = self._regulator
        if own.on_reverse:
            self._follow_power(volts)
        parked = not own.max_change or (self.backwards and own.on_reverse == "neutral")
        self._limited = not parked and 0 < own.limit_v < abs(self._local(volts)[1])
        self.mode = IDLE if parked or self._limited else REVERSE if self.backwards else FORWARD
        self._shift_v = own.set_point_v - own.limit_v if self._limited else 0.0
        if self.mode == REVERSE:
            # A band's edge must map to a band's edge, but nudges from here keep their true size.
            actual_v = self._actual(volts, True)[0]
            stretch = own.band_v / (own.reverse_band_v or own.band_v or 1)
            self._shift_v = own.set_point_v + (actual_v - own.reverse_set_point_v) * stretch - actual_v

    def __call__(self, volts: np.ndarray) -> tuple[float, float, float]:
        if self._limited:
            return abs(self._local(volts)[1]) + self._shift_v, 0.0, 0.0
        actual_v, per_r, per_x = self._actual(volts, self.mode == REVERSE)
        return (actual_v, 0.0, 0.0) if self.mode == IDLE else (actual_v + self._shift_v, per_r, per_x)


def _capacitor_relays(engine: Engine, nodes: Nodes, capacitor: Capacitor) -> tuple[Relay, Relay]:
    """What a CapControl switches on, and the voltage that can override it."""
    name = capacitor.control
    watched, terminal = engine.get(name, "element"), int(engine.number(name, "terminal")) - 1
    wiring, bank_phases = engine.element(watched), engine.element(capacitor.name).phases
    wires = nodes.of(wiring.buses[terminal], wiring.nodes[terminal])
    conductors = slice(terminal * len(wires), (terminal + 1) * len(wires))
    pt_ratio, ct_ratio = engine.number(name, "ptratio"), engine.number(name, "ctratio")
    pt_phase, ct_phase = engine.get(name, "ptphase").lower(), engine.get(name, "ctphase").lower()
    delta = connection(engine.get(capacitor.name, "conn")) == "delta"

    def over_phases(values: np.ndarray, setting: str) -> float:
        sizes = np.abs(values)
        return float(sizes.mean() if setting.startswith("a") else sizes[_phase(setting, sizes)])

    def voltage_at(where: np.ndarray) -> Relay:
        if not pt_phase.isdigit():  # these are to ground, even on a delta bank
            return lambda volts: over_phases(volts[where[: wiring.phases]], pt_phase) / pt_ratio
        phase = _phase(pt_phase, where[:bank_phases])
        high, low = where[phase], where[(phase + 1) % bank_phases % len(where)] if delta else -1
        return lambda volts: float(abs(volts[high] - volts[low])) / pt_ratio

    def kvar(volts: np.ndarray) -> float:
        return float((volts[wires] * engine.currents(watched)[conductors].conj()).sum().imag) / 1e3

    def current(_: np.ndarray) -> float:
        # One named phase is read at the first terminal, whichever is watched.
        first = 0 if ct_phase.isdigit() else conductors.start
        return over_phases(engine.currents(watched)[first : first + bank_phases], ct_phase) / ct_ratio

    own = voltage_at(wires)
    at_bus = nodes.on(engine.get(name, "vbus").lower()) if capacitor.override_v else ()
    override = voltage_at(np.array(at_bus)) if at_bus else own
    return {"kvar": kvar, "current": current}.get(capacitor.kind, own), override


@dataclass(frozen=True, eq=False)
class RelayReadings:
    #: For each regulator, then each capacitor, then each capacitor's voltage. Whatever its mode, a
    #: regulator that follows its relay holds this within its forward band.
    signal: Array
    #: (2, regulators): the change of a signal per volt of the R (or Z) and X settings in force.
    per_ldc_v: Array
    #: For each regulator: FORWARD, REVERSE or IDLE.
    mode: Array


class Relays:
    """All the relays of a circuit."""

    def __init__(
        self, engine: Engine, nodes: Nodes, regulators: Sequence[Regulator], capacitors: Sequence[Capacitor]
    ) -> None:
        self._regulators = [_RegulatorRelay(engine, nodes, regulator) for regulator in regulators]
        pairs = [_capacitor_relays(engine, nodes, capacitor) for capacitor in capacitors]
        self._capacitors = [*(main for main, _ in pairs), *(override for _, override in pairs)]

    def find_modes(self, volts: np.ndarray) -> None:
        """Call it on each new state. Modes then hold, so that a nudge does not measure a change of mode."""
        for relay in self._regulators:
            relay.find_mode(volts)

    def __call__(self, volts: np.ndarray) -> RelayReadings:
        terms = np.array([(*relay(volts), relay.mode) for relay in self._regulators]).reshape(-1, 4).T
        signal = np.concatenate([terms[0], [relay(volts) for relay in self._capacitors]])
        return RelayReadings(signal, terms[1:3], terms[3])
