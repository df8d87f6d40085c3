"""Holds the relay readings that we compute against what the engine's controls did."""

from collections.abc import Sequence

import numpy as np

from dss_voltvar.basics.arrays import Array
from dss_voltvar.grid.clock import NO_DATES, Calendar, moment_text
from dss_voltvar.grid.devices import IDLE, REVERSE, Capacitor, Regulator
from dss_voltvar.opendss.circuit import Reading, Step

#: Settings may be known to six digits, and the power flow has a tolerance. A share of the reading.
_SLACK = 3e-4


def _regulator_fault(regulator: Regulator, relay_v: float, mode: float, tap: float) -> str:
    if mode == IDLE or not regulator.min_tap < tap < regulator.max_tap:
        return ""
    set_point_v, band_v = regulator.set_point_v, regulator.band_v
    if mode == REVERSE:  # back to its own volts
        stretch = regulator.reverse_band_v / band_v if band_v and regulator.reverse_band_v else 1
        relay_v = regulator.reverse_set_point_v + (relay_v - set_point_v) * stretch
        set_point_v, band_v = regulator.reverse_set_point_v, regulator.reverse_band_v
    # The engine does not move for less than half a tap, however narrow the band.
    if abs(relay_v - set_point_v) <= max(band_v, regulator.tap_v) / 2 + _SLACK * set_point_v:
        return ""
    return f"stayed on tap {tap:.0f} at {relay_v:.1f} V, outside {set_point_v:g} ± {band_v / 2:g} V"


def _capacitor_fault(bank: Capacitor, signal: float, voltage_v: float, closed: float) -> str:
    def above(value: float, limit: float) -> bool:
        return value > limit + _SLACK * max(abs(value), abs(limit), 1.0)

    state = "stayed open" if closed == 0 else f"kept {closed:.0f} of {bank.steps} steps closed"
    if bank.override_v:
        low_v, high_v = bank.override_v
        if above(voltage_v, high_v) if closed else above(low_v, voltage_v):
            return f"{state} at {voltage_v:.1f} V, outside its override's {low_v:g} to {high_v:g} V"
    if bank.kind == "other":
        return ""
    sign = -1 if bank.kind == "voltage" else 1  # low voltage closes a bank, but high kvar or current does
    wants_more, wants_less = above(sign * signal, sign * bank.on), above(sign * bank.off, sign * signal)
    if (wants_more and closed < bank.steps) or (wants_less and closed > 0):
        return f"{state} at a {bank.kind} of {signal:.1f}, with on={bank.on:g} and off={bank.off:g}"
    return ""


class RelayCheck:
    """A step that has settled leaves no device that, by our reading, wants to move and can.

    Give it the devices with the settings that are in force in the run.
    """

    def __init__(
        self, regulators: Sequence[Regulator], capacitors: Sequence[Capacitor], calendar: Calendar = NO_DATES
    ) -> None:
        self._regulators, self._capacitors, self._calendar = regulators, capacitors, calendar
        self._names = [*(r.name for r in regulators), *(c.control for c in capacitors)]
        self._first: dict[int, str] = {}
        self._counts = np.zeros(len(self._names), dtype=int)

    def add(self, step: Step, reading: Reading, position: Array) -> None:
        if not step.settled or step.loose or step.waiting:
            return
        count, signal, at = len(self._regulators), reading.signal.tolist(), position.tolist()
        voltages = signal[len(self._names) :]
        faults = [
            *map(_regulator_fault, self._regulators, signal, reading.mode.tolist(), at),
            *map(_capacitor_fault, self._capacitors, signal[count:], voltages, at[count:]),
        ]
        for device, fault in enumerate(faults):
            if fault:
                self._counts[device] += 1
                self._first.setdefault(device, f"at {moment_text(step.hour, self._calendar)} it {fault}")

    def warnings(self) -> tuple[str, ...]:
        """One for each device that disagreed."""
        return tuple(
            f"{self._names[device]} does not act on the reading that we compute for its relay: {first}"
            + (f", and likewise at {more} more steps" if (more := self._counts[device] - 1) else "")
            + ". The AC results stand, but the design cannot foresee this device and may gain less."
            for device, first in sorted(self._first.items())
        )
