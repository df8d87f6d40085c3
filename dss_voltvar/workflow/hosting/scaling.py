"""A feeder with more or less of its studied PV. Storage and other PV stay as they are."""

from collections.abc import Sequence
from dataclasses import replace

from dss_voltvar.grid.devices import Inverter
from dss_voltvar.grid.feeder import Feeder, Shape
from dss_voltvar.opendss.pv_ratings import PvScript, scaled_inverter


def is_pv(inverter: Inverter) -> bool:
    """Whether it is scaled."""
    return inverter.is_pv and inverter.studied


def studied_kw(feeder: Feeder) -> float:
    return sum(inverter.kw for inverter in feeder.inverters if is_pv(inverter))


def scaled_inverters(inverters: Sequence[Inverter], scale: float) -> tuple[Inverter, ...]:
    return tuple(scaled_inverter(each, scale) if is_pv(each) else each for each in inverters)


def _shapes(feeder: Feeder, scale: float) -> tuple[Shape, ...]:
    """What a solar shape's followers come to is unknown, so 0, if some of them keep their size."""
    users = sum(shape.users for shape in feeder.shapes if shape.kind == "solar")
    factor = scale * (users <= sum(map(is_pv, feeder.inverters)))
    return tuple(
        replace(s, peak_kw=factor * s.peak_kw, kwh_per_day=factor * s.kwh_per_day) if s.kind == "solar" else s
        for s in feeder.shapes
    )


class ScalableFeeder:
    """Makes the feeder at any scale. Its script then carries the new ratings."""

    def __init__(self, feeder: Feeder) -> None:
        self._feeder, self._script = feeder, PvScript(feeder.script)

    def __call__(self, scale: float) -> Feeder:
        feeder, inverters = self._feeder, scaled_inverters(self._feeder.inverters, scale)
        note = (
            f"The studied PV has {scale:g} times the model's ratings, {scale * studied_kw(feeder):,.5g} kW "
            "in all. These settings go with study.dss, which has it so, and not with the master."
        )
        return replace(
            feeder,
            script=self._script.with_ratings(filter(is_pv, inverters), scale),
            inverters=inverters,
            shapes=_shapes(feeder, scale),
            warnings=(*feeder.warnings, note),
        )
