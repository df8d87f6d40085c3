"""What excess outside the limits weighs against the objective."""

from dataclasses import dataclass, replace

from dss_voltvar.designs.settings import Settings

#: A mean excess or overload that is as good as none, in pu summed over the feeder.
FLOOR_PU = 2e-7
_PRICE, _LIMITS_FIRST_PRICE = 0.1, 0.3
#: Losses fall by about a sixth where deviation falls by half, so the last of a margin would cost three times
#: the share of their gain. A higher floor evens that out, and leaves the price of real excess as it is.
_FLOORS_UNDER_LOSSES = 3
#: Cutting the excess to a third may cost at most this share of what the design gains over no control.
_SHARE_OF_GAIN, _LEAST_GAIN = 0.1, 0.02


@dataclass(frozen=True)
class Caution:
    """Expected excess costs price·log(floor + excess), as a share of the objective."""

    price: float
    floor_pu: float
    #: Whether room inside the limits is what is asked for, so that it may cost all that the objective gains.
    limits_first: bool

    @classmethod
    def of(cls, settings: Settings, limits_first: bool = False) -> "Caution":
        floors = _FLOORS_UNDER_LOSSES if settings.objective == "losses" else 1
        return cls(_LIMITS_FIRST_PRICE if limits_first else _PRICE, floors * FLOOR_PU, limits_first)

    def for_gain(self, gain: float) -> "Caution":
        """Where curves can gain only a small share of the objective, a margin may not cost all of that."""
        if self.limits_first:
            return self
        return replace(self, price=min(self.price, _SHARE_OF_GAIN * max(gain, _LEAST_GAIN)))
