"""A plant's designed curve, and the certificate of any curve beside the inverters already there."""

from dataclasses import replace

import numpy as np

from dss_voltvar.designs.rules import CurveSet, Origin, Rules, damping_for
from dss_voltvar.designs.screens import Screens
from dss_voltvar.designs.settings import Settings
from dss_voltvar.grid.clock import Timeline
from dss_voltvar.grid.curves import Curves, flat_curves, with_others
from dss_voltvar.grid.feeder import Feeder
from dss_voltvar.grid.sites import DEFAULT_CURVE, Plant
from dss_voltvar.opendss.plants import PlantText
from dss_voltvar.opendss.what_if import survey_changed
from dss_voltvar.stability.certificates import Loop

from ..api import noted_design
from ..loading import accepted
from ..results import GridModel, presented
from ..studies import extract_model

#: The design knows neither the sudden change nor a point's own slack, so its curve may be moved by these.
_SHIFTS_PU = (-0.005, 0.005, -0.01, 0.01, -0.015, -0.02, -0.025, -0.03, -0.04, -0.05)


class CurveStudy:
    """Making one extracts the feeder with the plant as its only studied inverter."""

    def __init__(self, feeder: Feeder, timeline: Timeline, plant: Plant, screens: Screens) -> None:
        text = PlantText(feeder, plant)
        self._feeder = accepted(survey_changed(feeder, text.script(), (text.inverter.name,), "the new plant"))
        self._model = extract_model(self._feeder, timeline)
        self._loop, self._inverters = Loop.of(self._model), self._model.inverters
        #: The widest certificate that allows each inverter its own response time and delay.
        self._settings = Settings(limits_pu=screens.limits_pu, stability="fleet")
        self._rules: Rules | None = None

    def standing(self, curve: Curves | None) -> tuple[float, str]:
        """The gain of the plant and the others together, which must be below 1, and that in words."""
        if curve is None and len(self._inverters) == 1:
            return 0.0, "no inverter answers to voltage"
        check = self._loop.check_all([with_others(curve or flat_curves(1), self._inverters)], self._settings)
        return check.gain(self._settings), check.words(self._settings)

    def _certified(self, curve: Curves, settings: Settings) -> CurveSet:
        free = np.arange(len(self._inverters)) == 0
        curves, proof = self._loop.certify(with_others(curve, self._inverters), settings, free)
        return CurveSet(self._model.timeline.window, curves.at(slice(1)), proof, damping_for(proof.loop_gain))

    def designed(self) -> list[Curves]:
        """The designed curve and then the default, each certified, and each at other voltages too.

        A design gives no vars where any would add to an overload, which a plant's limits allow by a little.
        """
        model = presented(self._model, GridModel)
        self._rules, _ = noted_design(model, {"limits_pu": self._settings.limits_pu})
        curves = []
        for start in (self._rules.windows[0].curves.at(slice(1)), DEFAULT_CURVE):
            if (curve := self._certified(start, self._settings).curves).q_pu.any() or start is DEFAULT_CURVE:
                moved = (Curves((curve.v_pu + pu).round(5), curve.q_pu) for pu in _SHIFTS_PU)
                curves += [curve, *(each for each in moved if each.within_ieee_1547(*np.ones((2, 1))).all())]
        return curves

    def rules(self, curve: Curves) -> Rules | None:
        """For `export`, if this very curve is certified."""
        if self._rules is None or (gain := self.standing(curve)[0]) >= 1:
            return None
        settings = replace(self._settings, margin=min(self._settings.margin, (1 - gain) / 2))
        period = self._certified(curve, settings)
        if not np.allclose(
            [period.curves.v_pu, period.curves.q_pu], [curve.v_pu, curve.q_pu], rtol=0, atol=1e-4
        ):
            return None
        origin: Origin = "gentler default" if curve is DEFAULT_CURVE else "trained"
        return replace(
            self._rules, windows=(period,), settings=settings, forecast=None, origin=origin, origin_reason=""
        )
