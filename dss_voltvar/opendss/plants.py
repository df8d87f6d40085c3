"""A new plant as OpenDSS commands. The study's runs and the export use this one text."""

import math
from dataclasses import replace

from dss_voltvar.grid.curves import DEFAULT_VAR_RATING_PU
from dss_voltvar.grid.devices import Inverter, Leg
from dss_voltvar.grid.feeder import STUDY_DATA, Command, Feeder, Script
from dss_voltvar.grid.sites import Plant, Site

from .engine import Engine
from .invcontrol import constant_power, control_script, safe_name

_STEM = "new_plant"
_LOW_SIDE_V = {1: 240.0, 3: 480 / math.sqrt(3)}
#: A power flow that circles within this, as where a load model jumps, still tells the sudden change.
_LOOSE_TOLERANCE_PU = 3e-3
#: With the controls held, no turn of InvControl refines the power flow.
_HELD_TOLERANCE_PU = 1e-5


class PlantText:
    def __init__(self, feeder: Feeder, plant: Plant) -> None:
        self._feeder, self._plant, self._stem = feeder, plant, _STEM
        # The model may hold the plant of an earlier study.
        text, count = "\n".join(command.text for command in feeder.script.commands).lower(), 1
        while f".{self._stem} " in text:
            count += 1
            self._stem = f"{_STEM}_{count}"
        self.shape_file = f"{self._stem}.csv"
        self._terminals = plant.site
        if plant.step_up_percent:
            count = len(plant.site.legs)
            legs = (Leg((k, 0), (k, 0), _LOW_SIDE_V[count]) for k in range(1, count + 1))
            self._terminals = Site(f"{self._stem}_low_side", tuple(legs))
        kvar = DEFAULT_VAR_RATING_PU * plant.kva
        self.inverter = Inverter(
            f"PVSystem.{self._stem}",
            plant.kva,
            plant.kw,
            kvar,
            kvar,
            self._terminals.bus,
            self._terminals.legs,
        )
        self.transformer = f"transformer.{self._stem}"

    @staticmethod
    def _bus(site: Site) -> str:
        return safe_name(f"{site.bus}.1.2.3" if len(site.legs) == 3 else site.name)

    def wiring(self) -> str:
        site = self._terminals
        conn = "delta" if site.is_delta else "wye"
        return f"phases={len(site.legs)} bus1={self._bus(site)} conn={conn} kV={site.kv:.7g}"

    def _step_up(self) -> list[str]:
        plant, high, low = self._plant, self._plant.site, self._terminals
        if high is low:
            return []
        percent = 100 * plant.step_up_pu
        return [
            f"New Transformer.{self._stem} phases={len(high.legs)} windings=2 XHL={percent.imag:.7g} "
            f"%LoadLoss={percent.real:.7g}",
            *(
                f"Edit Transformer.{self._stem} wdg={winding} bus={self._bus(site)} "
                f"conn={'delta' if site.is_delta else 'wye'} kV={site.kv:.7g} kVA={plant.kva:.7g}"
                for winding, site in enumerate((high, low), 1)
            ),
            "MakeBusList",
            f"SetkVBase bus={low.bus} kVLN={low.legs[0].base_v / 1e3:.7g}",
        ]

    def definition(self, folder: str = "") -> list[str]:
        """At its power factor. The shape's file is looked for in `folder`."""
        plant, stem = self._plant, self._stem
        return [
            f"New LoadShape.{stem} NPts={len(plant.output.shares)} MInterval={plant.output.step_min:.10g} "
            f"Mult=(file={folder}{self.shape_file})",
            *self._step_up(),
            f"New {self.inverter.name} {self.wiring()} Pmpp={plant.kw:.7g} kVA={plant.kva:.7g} "
            f"pf={plant.power_factor:g} %cutin=0 %cutout=0 {constant_power()} daily={stem} yearly={stem}",
        ]

    def shape(self) -> bytes:
        return "".join(f"{share:.6g}\n" for share in self._plant.output.shares.tolist()).encode()

    def control(self, damping: float) -> str:
        if (curve := self._plant.curve) is None:
            return ""
        tolerance_pu = max(self._feeder.tolerance_pu, _HELD_TOLERANCE_PU)
        script = control_script([self.inverter], (), curve, damping, tolerance_pu)
        return f"{script}Set Tolerance={tolerance_pu:g}\n"

    def files(self, damping: float) -> dict[str, bytes]:
        """For the user: plant.dss, and its shape."""
        head = "! The new plant, from dss_voltvar. Redirect this file once, after the feeder's own."
        lines = [head, *self.definition(), self.control(damping)]
        return {"plant.dss": "\n".join(lines).encode(), self.shape_file: self.shape()}

    def script(self) -> Script:
        """The feeder's, with the plant but not its curve."""
        script, added = self._feeder.script, map(Command, self.definition(f"{STUDY_DATA}/"))
        files = {**script.files, self.shape_file: self.shape()}
        return replace(script, commands=(*script.commands, *added), files=files)


class Trip:
    """Loses the plant through a load that takes its output. A switch would cost two factorisations."""

    _NAME = "Load.voltvar_trip"

    def __init__(self, engine: Engine, tolerance_pu: float) -> None:
        self._engine, self._tolerance_pu = engine, tolerance_pu

    @classmethod
    def command(cls, text: PlantText) -> str:
        at_any_voltage = "model=1 status=fixed VminPU=0.1 VlowPU=0.05 VmaxPU=10"
        return f"New {cls._NAME} {text.wiring()} kW=0 kvar=0 {at_any_voltage}"

    def solve(self, output_kva: complex) -> bool:
        """Whether there is a solution with every control held. The next has the plant again."""
        engine = self._engine
        engine.set_load(self._NAME, output_kva.real, output_kva.imag)
        if not (converged := engine.solve_held()):
            engine.command(f"Set Tolerance={_LOOSE_TOLERANCE_PU:g}")
            converged = engine.solve_held()
            engine.command(f"Set Tolerance={self._tolerance_pu:g}")
        engine.set_load(self._NAME, 0.0, 0.0)
        return converged
