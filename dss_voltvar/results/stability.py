"""What can be proved of a set of curves, and how they moved when they were tried."""

from dataclasses import dataclass

from dss_voltvar.basics.arrays import Array, ReadOnlyArrays
from dss_voltvar.designs.settings import Settings

#: The ways to update of docs/dynamics.md.
_ANY_SPEED, _AS_STATED = ("undamped", "out_of_step", "first_order"), ("first_order",)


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
    #: The circle criterion's figure. Below 1, they settle if inverters respond as the settings say.
    response_gain: float
    #: The loop gain where inverters at their kVA limit trade kW for kvar; the same if none must.
    #: Below 1, the curves settle however the inverters update.
    curtailing_loop_gain: float
    #: The same curves together with volt-watt, where inverters have it.
    volt_watt: WattCheck | None = None

    def words(self, settings: Settings) -> str:
        if (
            self.volt_watt
            and min(self.curtailing_loop_gain, self.response_gain) < 1 <= self.volt_watt.loop_gain
        ):
            acting = "only at the stated response times" if self.volt_watt.covers else "not certified"
            return f"{self._own_words(settings)}; while volt-watt acts, {acting}"
        return self._own_words(settings)

    def _own_words(self, settings: Settings) -> str:
        if self.curtailing_loop_gain < 1:
            return "certified"
        response = f"certified at a {settings.response_time_s:g} s response"
        return f"{response} with no measurement delay" if self.response_gain < 1 else f"not {response}"


@dataclass(frozen=True, eq=False)
class Settling(ReadOnlyArrays):
    """One co-simulation of the inverters' fast dynamics, with taps held."""

    run: str
    #: `worst_step` or `cloud_edge`.
    event: str
    #: `undamped`, `out_of_step` or `first_order`.
    update: str
    #: None if the inverters did not settle.
    settling_time_s: float | None
    #: The largest peak-to-peak swing of a sensed voltage at the end.
    oscillation_pu: float
    time_s: Array  # (T,)
    v_pu: Array  # (T,): at the inverter whose voltage moved most
