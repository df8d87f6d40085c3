"""What can be proved of a set of curves, and how they moved when they were tried."""

import math
from dataclasses import dataclass

from dss_voltvar.basics.arrays import Array, ReadOnlyArrays
from dss_voltvar.designs.settings import Settings

#: The ways to update of docs/dynamics.md.
_AS_STATED = ("first_order",)
_FLEET = (*_AS_STATED, "delayed", "mixed")
_ANY_SPEED = ("undamped", "out_of_step", *_FLEET)


@dataclass(frozen=True)
class WattCheck:
    """Each gain proves settling if it is below 1. docs/stability.md has their conditions."""

    #: For both functions at any speed, in or out of step.
    loop_gain: float
    #: For both at their stated response times, in step and with no delay.
    response_gain: float
    #: The same for volt-watt with flat Volt/VAR curves, which no design can go below.
    alone_gain: float

    @property
    def covers(self) -> tuple[str, ...]:
        """The ways to update under which the inverters are sure to settle."""
        return _ANY_SPEED if self.loop_gain < 1 else _AS_STATED if self.response_gain < 1 else ()

    def __str__(self) -> str:
        if self.loop_gain < 1:
            return (
                f"With volt-watt acting too, the inverters settle at any speed (gain {self.loop_gain:.2f})."
            )
        if self.response_gain < 1:
            return (
                "While volt-watt acts, the inverters are sure to settle only at their stated response times, "
                f"with no measurement delay (gain {self.response_gain:.2f})."
            )
        if self.alone_gain < 1:
            return (
                f"While volt-watt acts, these curves are not certified (gain {self.response_gain:.2f}, and "
                f"{self.alone_gain:.2f} for volt-watt alone). Use gentler curves, or a slower volt-watt."
            )
        return (
            f"Volt-watt alone cannot be certified on this feeder (gain {self.alone_gain:.2f}), whatever the "
            "curves. They are certified only while voltages stay below its knee. Give volt-watt a longer "
            "response time or a wider ramp, and look at --dynamics."
        )


@dataclass(frozen=True)
class StabilityCheck:
    """A set of curves against this feeder's X, at operating points across the validated steps."""

    #: The spectral radius of diag(α)|X|.
    loop_gain: float
    #: Below 1, they settle if all inverters respond alike, as the settings say, and with no delay.
    response_gain: float
    #: The loop gain where inverters at their kVA limit trade kW for kvar; the same if none must.
    #: Below 1, the curves settle however the inverters update.
    curtailing_loop_gain: float
    #: The same curves together with volt-watt, where inverters have it.
    volt_watt: WattCheck | None = None
    #: Below 1, they settle with each inverter's own response time and delay, within those of the settings.
    #: None if it was not worked out.
    fleet_gain: float | None = None
    #: The figure of `gain` for the inverters that are not studied by themselves. All the gains count them.
    others_gain: float = 0.0

    @property
    def _fleet(self) -> float:
        return min(self.curtailing_loop_gain, math.inf if self.fleet_gain is None else self.fleet_gain)

    def gain(self, settings: Settings) -> float:
        """The figure that the settings' certificate must keep below 1."""
        if settings.stability == "response":
            return min(self._fleet, self.response_gain)
        return self._fleet if settings.stability == "fleet" else self.curtailing_loop_gain

    def covers(self, update: str, settings: Settings) -> bool:
        """Whether a way to update must settle: the settings' certificate promises it, or a gain proves it."""
        if self.volt_watt and update not in self.volt_watt.covers:
            return False
        if settings.stability in ("paper", "weighted") or self.curtailing_loop_gain < 1:
            return update in _ANY_SPEED
        return update in (_FLEET if settings.stability == "fleet" or self._fleet < 1 else _AS_STATED)

    def words(self, settings: Settings) -> str:
        """The standing in one line. It is a plain "certified …" only if `gain` is below 1."""
        own = self._own_words(settings)
        if self.volt_watt and min(self._fleet, self.response_gain) < 1 <= self.volt_watt.loop_gain:
            as_stated = "only at the stated response times, with no delay"
            return f"{own}; while volt-watt acts, {as_stated if self.volt_watt.covers else 'not certified'}"
        return own

    def _own_words(self, settings: Settings) -> str:
        if self.curtailing_loop_gain < 1:
            return "certified"
        holds, time = self.gain(settings) < 1, f"{settings.response_time_s:g} s"
        delays = f"delays of up to {settings.max_delay_s:g} s" if settings.max_delay_s else "no delay"
        fleet = f"certified for inverters that take {time} or longer to respond, with {delays}"
        if self._fleet < 1:
            return fleet if holds else f"{fleet}, but not for faster ones"
        if holds:
            return f"certified at a {time} response with no measurement delay"
        if self.response_gain < 1:
            return f"not certified, unless all inverters respond alike, in {time}, with no measurement delay"
        return f"not certified at a {time} response"


@dataclass(frozen=True, eq=False)
class Settling(ReadOnlyArrays):
    """One co-simulation of the inverters' fast dynamics, with taps held."""

    run: str
    #: `worst_step` or `cloud_edge`.
    event: str
    #: `undamped`, `out_of_step`, `first_order`, `delayed` or `mixed`.
    update: str
    #: None if the inverters did not settle.
    settling_time_s: float | None
    #: The largest peak-to-peak swing of a sensed voltage at the end.
    oscillation_pu: float
    time_s: Array  # (T,)
    v_pu: Array  # (T,): at the inverter whose voltage moved most
