"""What can be proved of Volt/VAR curves and volt-watt functions acting together."""

from dataclasses import dataclass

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
