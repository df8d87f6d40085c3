"""What regulators and capacitor controls read and then do, for many states of one feeder at once."""

from collections.abc import Sequence

import numpy as np

from dss_voltvar.basics.arrays import Array, Indices
from dss_voltvar.grid.devices import Capacitor, Regulator
from dss_voltvar.grid.wiring import MEAN, BankWiring, Flow, Phases, Reading, TapWiring

#: Gives each reading its column in an array of readings.
Columns = dict[Reading, int]


def _column(columns: Columns, reading: Reading) -> int:
    return columns.setdefault(reading, len(columns))


class _Sensors:
    """A PT or CT for each device."""

    def __init__(self, columns: Columns, sensors: Sequence[Phases]) -> None:
        width = max((len(each.readings) for each in sensors), default=1)
        places = [
            np.resize([_column(columns, reading) for reading in each.readings], width) for each in sensors
        ]
        self._places = np.array(places, dtype=int).reshape(-1, width)
        self._per_unit = np.array([1 / each.ratio for each in sensors], dtype=np.float32)
        self._takes = np.array([each.takes for each in sensors], dtype=np.float32)

    def phase(self, readings: np.ndarray) -> Indices | None:
        """(B, devices, 1): the one that each takes; None if none has a choice."""
        if self._places.shape[1] == 1:
            return None
        return (np.abs(readings[:, self._places]) * self._takes[:, None]).argmax(axis=2)[..., None]

    def phasors(self, readings: np.ndarray, phase: Indices | None) -> np.ndarray:
        if phase is None:
            return readings[:, self._places[:, 0]] * self._per_unit
        return np.take_along_axis(readings[:, self._places], phase, axis=2)[..., 0] * self._per_unit

    def sizes(self, readings: np.ndarray) -> Array:
        taken = np.abs(self.phasors(readings, phase := self.phase(readings)))
        if phase is None:
            return taken
        return np.where(
            self._takes == MEAN, np.abs(readings[:, self._places]).mean(axis=2) * self._per_unit, taken
        )


class Flows:
    """The kW and kvar at some terminals."""

    def __init__(self, columns: Columns, flows: Sequence[Flow]) -> None:
        self._volts = np.array([_column(columns, each) for flow in flows for each in flow.volts], dtype=int)
        self._amperes = np.array(
            [_column(columns, each) for flow in flows for each in flow.amperes], dtype=int
        )
        sums = np.diag([flow.sign / 1e3 for flow in flows]).astype(np.complex64)
        self._sums = sums.repeat([len(flow.volts) for flow in flows], axis=0)

    def __call__(self, readings: np.ndarray) -> np.ndarray:
        return (readings[:, self._volts] * readings[:, self._amperes].conj()) @ self._sums


def _each(devices: Sequence[object], field: str) -> Array:
    return np.array([getattr(device, field) for device in devices], dtype=np.float32)


class _Regulators:
    def __init__(self, columns: Columns, devices: Sequence[Regulator], wiring: Sequence[TapWiring]) -> None:
        self._voltage = _Sensors(columns, [each.voltage for each in wiring])
        self._current = _Sensors(columns, [each.current for each in wiring])
        self._remote = _Sensors(columns, [each.remote or each.voltage for each in wiring])
        self._is_remote = np.array([each.remote is not None for each in wiring])
        self._forward = Flows(columns, [each.forward for each in wiring])
        fields = ("set_point_v", "band_v", "r_v", "x_v", "z_v")
        self._ahead, self._back = (
            np.array([_each(devices, prefix + field) for field in fields]) for prefix in ("", "reverse_")
        )
        self._back[2:] *= self._ahead[2:].any(axis=0)  # the engines compensate backwards only if forwards too
        self._turns, self._swaps, self._parks = (
            np.array([each.on_reverse in modes for each in devices])
            for modes in (("cogen", "reverse", "neutral"), ("reverse",), ("neutral",))
        )
        self._threshold_kw, self._tap_v, self._max_change = (
            _each(devices, field) for field in ("reverse_threshold_kw", "tap_v", "max_change")
        )
        self._turning_s = _each(wiring, "turning_s")
        self._limit_v = np.where(limit_v := _each(devices, "limit_v"), limit_v, np.inf)
        self._raises, self._tap_pu, self._step_pu = (
            _each(wiring, f) for f in ("raises", "tap_pu", "step_pu")
        )

    def turning_s(self, readings: np.ndarray, backwards: np.ndarray) -> Array:
        """When each would change its direction; infinite if it would not."""
        if not self._turns.any():
            return np.full(backwards.shape, np.inf)
        against_kw = np.where(backwards, 1, -1) * self._forward(readings).real
        return np.where(self._turns & (against_kw > self._threshold_kw), self._turning_s, np.inf)

    def wishes(self, readings: np.ndarray, taps: Array, backwards: np.ndarray) -> Array:
        """`taps` count from where the wiring was read."""
        settings, tap_pu = self._ahead, self._tap_pu + self._step_pu * taps
        if backwards.any():
            settings = np.where(backwards, self._back[:, None], self._ahead[:, None])
        set_point_v, band_v, r_v, x_v, z_v = settings
        phase = self._voltage.phase(readings)
        local_v, current = self._voltage.phasors(readings, phase), self._current.phasors(readings, phase)
        actual_v = np.abs(local_v + (r_v + 1j * x_v) * current)
        if self._ahead[-1].any():
            actual_v = np.where(self._ahead[-1], np.abs(local_v) - z_v * np.abs(current), actual_v)
        if self._is_remote.any():
            actual_v = np.where(self._is_remote, self._remote.sizes(readings), actual_v)
        swapped = backwards & self._swaps  # it looks through its tap at the other side
        boost_v = set_point_v - np.where(swapped, actual_v / tap_pu, actual_v)
        over_v = np.abs(local_v) - self._limit_v
        boost_v = np.where(over_v > 0, -over_v, boost_v * (np.abs(boost_v) > band_v / 2))
        needed = np.rint(boost_v / self._tap_v) * np.where(swapped, -self._raises, self._raises)
        needed = np.where(backwards & self._parks, np.rint((1 - tap_pu) / self._step_pu), needed)
        # A regulator goes 70 % of the way at a time, and at least one tap.
        return np.sign(needed) * np.minimum(np.maximum(np.floor(0.7 * np.abs(needed)), 1), self._max_change)


class _Banks:
    def __init__(self, columns: Columns, devices: Sequence[Capacitor], wiring: Sequence[BankWiring]) -> None:
        pairs = list(zip(devices, wiring, strict=True))
        self._main = _Sensors(columns, [w.current if d.kind == "current" else w.voltage for d, w in pairs])
        self._override = _Sensors(columns, [each.override for each in wiring])
        self._flow = Flows(columns, [each.flow for each in wiring])
        self._on_kvar = np.array([each.kind == "kvar" for each in devices])
        # Low voltage closes a bank, but high kvar or current does.
        self._sense = np.array(
            [{"voltage": -1, "other": 0}.get(each.kind, 1) for each in devices], np.float32
        )
        self._on, self._off = (self._sense * _each(devices, field) for field in ("on", "off"))
        self._low_v, self._high_v = np.array(
            [each.override_v or (0, np.inf) for each in devices], np.float32
        ).T

    def wishes(self, readings: np.ndarray, closed: np.ndarray) -> Array:
        signal = self._sense * np.where(self._on_kvar, self._flow(readings).imag, self._main.sizes(readings))
        wish = (signal > self._on).astype(np.float32) - (signal < self._off)
        # An override switches a bank, but does not hold it there against the main control.
        volts = self._override.sizes(readings)
        return np.where(
            closed & (volts > self._high_v), -1, np.where(~closed & (volts < self._low_v), 1, wish)
        )


class WiredControls:
    """OpenDSS's static control mode: of the devices that want to move, those with the least delay do."""

    def __init__(
        self,
        regulators: Sequence[Regulator],
        capacitors: Sequence[Capacitor],
        taps: Sequence[TapWiring],
        banks: Sequence[BankWiring],
        head: Flow,
        start: Array,
    ) -> None:
        columns: Columns = {}
        self._regulators = _Regulators(columns, regulators, taps) if regulators else None
        self._banks = _Banks(columns, capacitors, banks) if capacitors else None
        #: At the head of the feeder, and then through each regulator.
        self.forward = Flows(columns, [head, *(each.forward for each in taps)])
        #: What must be read of a state, in this order.
        self.readings = list(columns)
        self.regulators, self.start = len(regulators), start.astype(np.float32)
        #: Banks that go by the clock or a power factor, and are taken to switch as without the plant.
        self.as_before = np.array(
            [False] * len(regulators) + [bank.kind == "other" for bank in capacitors], bool
        )
        stops = [(r.min_tap, r.max_tap) for r in regulators] + [(0, bank.steps) for bank in capacitors]
        self._lowest, self._highest = np.array(stops, dtype=np.float32).reshape(-1, 2).T
        self._delay_up_s = _each([*regulators, *capacitors], "delay_s")
        opening_s = [bank.delay_s if bank.delay_off_s is None else bank.delay_off_s for bank in capacitors]
        self._delay_down_s = np.append(self._delay_up_s[: len(regulators)], np.array(opening_s, np.float32))
        self._dead_time_s = np.append(np.zeros(len(regulators), np.float32), _each(capacitors, "dead_time_s"))

    def moves(
        self, readings: np.ndarray, position: Array, backwards: np.ndarray, opened: np.ndarray
    ) -> Array:
        """(B, devices). A bank that has `opened` in this step must discharge before it closes again.

        `backwards` says which regulators have reversed, and is brought up to date.
        """
        count, wish = self.regulators, np.zeros_like(position)
        if self._regulators:
            taps = (position - self.start)[:, :count]
            wish[:, :count] = self._regulators.wishes(readings, taps, backwards)
        if self._banks:
            wish[:, count:] = self._banks.wishes(readings, position[:, count:] > 0) * ~self.as_before[count:]
        move = np.clip(position + wish, self._lowest, self._highest) - position
        move *= move * wish > 0  # a tap that stands past its stop stays there
        delay_s = np.where(move > 0, self._delay_up_s + opened * self._dead_time_s, self._delay_down_s)
        delay_s[move == 0] = np.inf
        first_s = delay_s.min(axis=1, keepdims=True, initial=np.inf)
        if self._regulators and (turns := self._regulators.turning_s(readings, backwards) < first_s).any():
            backwards ^= turns
            return self.moves(readings, position, backwards, opened)
        return move * (delay_s == first_s)
