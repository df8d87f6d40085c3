"""The settings that are in the field now."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dss_voltvar.basics.errors import InputError
from dss_voltvar.designs.changes import already_in_the_field
from dss_voltvar.designs.rules import Rules
from dss_voltvar.designs.set_points import SetPoint, set_points_for
from dss_voltvar.designs.settings import Settings
from dss_voltvar.grid.clock import Window
from dss_voltvar.grid.curves import DEFAULT_PRESET, Curves, own_curves, preset_curves
from dss_voltvar.grid.devices import Capacitor, Inverter, Ratings, Regulator
from dss_voltvar.grid.events import listed
from dss_voltvar.grid.feeder import Command, Feeder
from dss_voltvar.grid.model import GridModel
from dss_voltvar.opendss.set_points import set_point_commands
from dss_voltvar.validation.controls import Controls, Schedule


def modelled_curves(inverters: Sequence[Inverter]) -> Curves:
    """The model's own curves, or the default ones if it gives none of these inverters any."""
    if any(inverter.own_curve for inverter in inverters):
        return own_curves(inverters)
    ratings = Ratings.of(inverters)
    return preset_curves(DEFAULT_PRESET, ratings.inject_pu, ratings.absorb_pu)


def has_plain_curves(fleet: Feeder | GridModel) -> bool:
    """Whether `modelled_curves` says all that the model's inverters do. A linear model knows only curves."""
    curves = [inverter.own_curve for inverter in fleet.inverters if inverter.studied]
    has_settings = fleet.has_own_settings if isinstance(fleet, Feeder) else any(curves)
    return not has_settings or all(curve and curve.exact for curve in curves)


@dataclass(frozen=True)
class Start:
    #: For each period of the design, a curve for each studied inverter. Empty if changes have no price.
    schedule: Schedule = ()
    given: Rules | None = None
    #: The set points in which the field differs from the model.
    carried: tuple[SetPoint, ...] = ()

    @property
    def curves(self) -> list[Curves]:
        return [curves for _, curves in self.schedule]

    def applied(self, feeder: Feeder) -> Feeder:
        """With the set points of the field."""
        commands = (*feeder.script.commands, *map(Command, set_point_commands(self.carried)))
        feeder = Controls(set_points=self.carried).feeder_under(feeder)
        return replace(feeder, script=replace(feeder.script, commands=commands)) if self.carried else feeder

    def marked(self, rules: Rules) -> Rules:
        """With what is in the field already, so that a script sets all and a visit only what is new."""
        carried = {(point.device.lower(), point.setting): point for point in self.carried}
        own = [
            replace(point, modelled=found.modelled)
            if (found := carried.pop((point.device.lower(), point.setting), None))
            else point
            for point in rules.set_points
        ]
        rules = replace(rules, set_points=(*own, *carried.values()))
        return replace(rules, unchanged=already_in_the_field(rules, self._as_rules(rules)))

    def _as_rules(self, like: Rules) -> Rules | None:
        """Without given rules, the response time and volt-watt in the field are those of the options."""
        if not self.schedule:
            return None
        given = {i.name.lower(): i for i in self.given.inverters} if self.given else {}
        return replace(
            like,
            inverters=tuple(given.get(i.name.lower(), i) for i in like.inverters),
            windows=tuple(
                replace(each, curves=curves) for each, curves in zip(like.windows, self.curves, strict=True)
            ),
            settings=(self.given or like).settings,
        )


def _carried(
    given: Rules, regulators: Sequence[Regulator], capacitors: Sequence[Capacitor]
) -> Iterator[SetPoint]:
    # A change of 1 lists every setting of each device, with the model's value.
    every = set_points_for(
        regulators, np.ones((len(regulators), 6)), capacitors, np.ones((len(capacitors), 3))
    )
    modelled = {(point.device.lower(), point.setting): point for point in every}
    for point in given.set_points:
        if (own := modelled.get((point.device.lower(), point.setting))) is None:
            if point.is_scripted:
                raise InputError(
                    f"The start sets {point.setting} of {point.device}, which this feeder lacks. Take it "
                    "out of `set_points`."
                )
        elif point.is_scripted and own.old != point.new:
            yield replace(own, old=point.new, new=point.new, modelled=own.old)


def _schedule(given: Rules, inverters: Sequence[Inverter], periods: Sequence[Window]) -> Schedule:
    place = {inverter.name.lower(): n for n, inverter in enumerate(given.inverters)}
    present = {inverter.name.lower() for inverter in inverters}
    if strangers := tuple(i.name for i in given.inverters if i.name.lower() not in present):
        raise InputError(
            f"The start is for {given.feeder}, and has inverters that are not studied here: "
            f"{listed(strangers)}. Give the rules of this feeder, with the same --inverters."
        )
    windows = [each.window for each in given.windows]
    if len(windows) > 1 and windows != list(periods):
        raise InputError(
            f"The start has curves for the periods {', '.join(map(str, windows))}. Design for the same "
            "ones, with --window and --every."
        )
    rows, rest = np.array([place.get(i.name.lower(), -1) for i in inverters]), modelled_curves(inverters)
    sets = [each.curves.at(rows).where(rows >= 0, rest) for each in given.windows]
    return tuple(zip(periods, sets * (len(periods) // len(sets)), strict=True))


def _check_alike(given: Rules, settings: Settings) -> None:
    """The field's curves are run with the study's volt-watt, and those that stay keep their times."""
    flags = {"volt_watt": "--volt-watt"}
    if settings.max_changes is not None:
        flags |= {"response_time_s": "--response-time", "volt_watt_time_s": "--volt-watt-time"}
    for name, flag in flags.items():
        if (value := getattr(given.settings, name)) != getattr(settings, name):
            made = f"without {flag}" if not value else f"with {flag}" + f" {value:g}" * (value is not True)
            raise InputError(
                f"The start was made {made}, unlike this study, so no inverter could stay as it is. "
                f"Design {made} too, or leave out --start."
            )


def start_of(
    fleet: Feeder | GridModel, periods: Sequence[Window], settings: Settings, given: Rules | None
) -> Start:
    """Inverters that the given rules lack are taken to have the model's curves."""
    inverters = [inverter for inverter in fleet.inverters if inverter.studied]
    if given is None and settings.max_changes is None:
        return Start()
    if settings.method != "fast":
        raise InputError(
            f"The method {settings.method!r} designs every curve anew. Use the method 'fast' with --start."
        )
    lacks_curves = given is None or len(given.inverters) < len(inverters)
    if lacks_curves and not has_plain_curves(fleet):
        raise InputError(
            "The model's own settings are not all plain Volt/VAR curves, so an inverter cannot be left as "
            "it is. Give every inverter's curve with --start, or choose those to design for with "
            "--inverters."
        )
    if given is None:
        return Start(tuple((window, modelled_curves(inverters)) for window in periods))
    schedule = _schedule(given, inverters, periods)
    _check_alike(given, settings)
    devices = fleet if isinstance(fleet, Feeder) else fleet.slow
    carried = tuple(_carried(given, devices.regulators, devices.capacitors))
    if carried and not isinstance(fleet, Feeder):
        raise InputError(
            "The start has other set points than this model was extracted with. Use `run` with it."
        )
    return Start(schedule, given, carried)
