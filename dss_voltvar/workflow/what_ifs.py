"""Other states of a feeder in which a design must hold, and fleets that misbehave: their runs in AC."""

import os
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from dss_voltvar.basics.errors import InputError
from dss_voltvar.cases.case import misbehaving
from dss_voltvar.designs.rules import Rules
from dss_voltvar.grid.clock import Timeline
from dss_voltvar.grid.events import listed
from dss_voltvar.grid.feeder import Feeder
from dss_voltvar.opendss.process import Jobs
from dss_voltvar.results.notes import Note, Severity
from dss_voltvar.results.runs import RUN_TITLES
from dss_voltvar.results.study import Further

from .days import hardest
from .fitting import with_fewer_vars, with_only
from .loading import File, feeder_after
from .runs import Running
from .trial import Trial, controls_of

Files = File | Sequence[File] | None

#: Only limits hold in a what-if, so it is solved on this share of the days, the hardest; but on no fewer than
#: so many.
_HARD_SHARE, _FEWEST_DAYS = 0.25, 8
#: A fleet that misbehaves is judged on at least so many draws of its faults, one a day.
_DRAWS = 6


@dataclass(frozen=True)
class WhatIf:
    #: Its key among sites and further steps, and words to end a sentence.
    name: str
    title: str
    #: Its studied inverters are those of the feeder as it is that it still has.
    feeder: Feeder
    notes: tuple[Note, ...] = ()

    @property
    def file_name(self) -> str:
        return self.name.partition(":")[2]

    def days_of(self, jobs: Jobs, timeline: Timeline) -> Timeline:
        count = max(round(_HARD_SHARE * len(timeline.days)), _FEWEST_DAYS)
        return hardest(jobs, self.feeder, timeline, count)


def _notes(before: Feeder, after: Feeder, title: str) -> Iterator[Note]:
    for warning in after.warnings:
        if warning not in before.warnings:
            yield Note("what_if_warning", Severity.CAUTION, f"On loading the feeder {title}: {warning}")
    ours, there = ({i.name.lower(): i.name for i in each.inverters} for each in (before, after))
    known = {other.name.lower() for other in before.others}
    parts = {
        "are new, and keep the script's own settings": [
            n for k, n in there.items() if k not in {*ours, *known}
        ],
        "are gone or cut off": [name for key, name in ours.items() if key not in there],
    }
    for what, names in parts.items():
        if names:
            yield Note(
                "what_if_fleet",
                Severity.INFORMATION,
                f"These inverters {what} {title}: {listed(tuple(names))}.",
            )


def _loaded(feeder: Feeder, path: Path, name: str) -> WhatIf:
    after, title = feeder_after(feeder, path), f"after {name}"
    there = replace(with_only(after, feeder.inverters), tolerance_pu=feeder.tolerance_pu)
    if not (there.inverters and there.services):
        raise InputError(
            f"After {path.name} none of the studied inverters or no customer is left, so no setting "
            "matters there. Leave that what-if out."
        )
    if derated := with_fewer_vars(after, feeder.inverters):
        raise InputError(
            f"{path.name} lowers the var rating of {listed(derated)}, which the designed settings would set "
            "back. Put that rating in the master, disable the inverter in the what-if, or use --idle."
        )
    return WhatIf(f"what_if:{name}", title, there, tuple(_notes(feeder, after, title)))


def what_ifs(feeder: Feeder, files: Files) -> tuple[WhatIf, ...]:
    """Loads each script after the feeder, so that a bad one is refused before any long work."""
    given = [files] if isinstance(files, str | os.PathLike) else list(files or ())
    if not all(isinstance(file, str | os.PathLike) for file in given):
        raise InputError("The what-ifs are not all files. Give a path, or a list of paths.")
    paths = list(dict.fromkeys(Path(file).absolute() for file in given))
    alike = Counter(path.name for path in paths)
    return tuple(
        _loaded(feeder, path, path.name if alike[path.name] == 1 else f"{path.name} ({number})")
        for number, path in enumerate(paths, 1)
    )


def rules_there(rules: Rules, feeder: Feeder) -> Rules:
    """For those of their inverters and controls that a what-if's feeder has."""
    place = {inverter.name.lower(): n for n, inverter in enumerate(rules.inverters)}
    rows = [place[inverter.name.lower()] for inverter in feeder.inverters]
    devices = {r.name.lower() for r in feeder.regulators} | {c.control.lower() for c in feeder.capacitors}
    return replace(
        rules,
        inverters=feeder.inverters,
        windows=tuple(replace(each, curves=each.curves.at(rows)) for each in rules.windows),
        controllers=feeder.controllers,
        set_points=tuple(point for point in rules.set_points if point.device.lower() in devices),
    )


def start_there(trial: Trial, what_if: WhatIf, rules: Rules) -> Running:
    title = f"{RUN_TITLES['designed']}, {what_if.title}"
    return trial.start(title, controls_of(rules_there(rules, what_if.feeder)), adapt_damping=True)


def judged_there(trial: Trial, what_if: WhatIf, designed: Running, rules: Rules) -> Further:
    trial.adopt(rules.settings)
    further = replace(trial.beside(designed, what_if.title), is_what_if=True)
    if "designed" not in further.runs:
        return further
    return replace(
        further, stability={"designed": trial.check_design(designed), "ieee_default": trial.check_default()}
    )


def misbehaved(judge: Trial, rules: Rules) -> Further:
    """On the judge's steps, with faults that training never saw. Of several runs, the worst."""
    case = misbehaving(rules.settings.idle_percent, rules.settings.sensor_error_percent)
    pairs = [
        (
            judge.start(
                f"{RUN_TITLES['designed']}, {case.title}",
                replace(controls_of(rules), faults=draw),
                adapt_damping=True,
            ),
            judge.start_default_with(draw),
        )
        for draw in map(case.unseen, range(-(-_DRAWS // len(judge.timeline.days))))
    ]

    def excess(further: Further) -> float:
        return (
            further.runs["designed"].metrics.excess_pu_minutes if "designed" in further.runs else float("inf")
        )

    worst = max((judge.beside(ours, case.title, default) for ours, default in pairs), key=excess)
    return replace(worst, is_what_if=True)
