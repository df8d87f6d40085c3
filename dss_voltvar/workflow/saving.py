"""Puts results into a folder that may hold others, so that nothing there is taken for what it is not.

Each kind of result is listed with digests of what it was made from. Two kinds that differ in one do not
belong together. Then an earlier verdict is removed, and so are earlier exports and the ladder if the rules
are new. What cannot be made again from the folder stays, and is named.
"""

import contextlib
import hashlib
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from dss_voltvar.basics.errors import InputError
from dss_voltvar.designs.rules import Rules
from dss_voltvar.exporters import FORMATS, SHEET, export_files
from dss_voltvar.exporters.series import series_files
from dss_voltvar.grid.devices import Inverter
from dss_voltvar.grid.feeder import STUDY_SCRIPT, Feeder
from dss_voltvar.grid.model import GridModel
from dss_voltvar.report import render_report
from dss_voltvar.results.study import Study
from dss_voltvar.storage.folder import Origin, Result, listed_results, write_results
from dss_voltvar.storage.model_file import model_bytes
from dss_voltvar.storage.rules_file import read_rules, rules_bytes
from dss_voltvar.storage.summary import summarise
from dss_voltvar.storage.versions import json_bytes

RULES_FILE, MODEL_FILE = "rules.json", "model.npz"
_RULES, _VERDICT, _FEEDER, _LADDER = "rules", "validation", "feeder", "ladder"
_EXPORTS = (*FORMATS, SHEET)
#: What to look for in a folder that was copied without its hidden list.
_USUAL_FILES = {
    _RULES: (RULES_FILE,),
    _VERDICT: ("summary.json", "report.html"),
    _FEEDER: (STUDY_SCRIPT,),
    MODEL_FILE: (MODEL_FILE,),
    "opendss": ("invcontrol.dss",),
}
_NAMED = 6

Results = dict[str, Result]


@dataclass(frozen=True)
class Saved:
    paths: tuple[Path, ...]
    #: The earlier files that were removed, and those that stay though they go with other results.
    removed: str = ""
    kept: str = ""

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(filter(None, (self.removed, self.kept)))

    def announced(self) -> tuple[Path, ...]:
        """The paths, for a public function to return."""
        if self.kept:
            warnings.warn(self.kept, stacklevel=3)
        return self.paths


def _digest(content: object) -> str:
    return hashlib.sha256(json_bytes(content)).hexdigest()[:16]


def _fleet_origin(feeder: str, inverters: Sequence[Inverter]) -> Origin:
    return {"fleet": _digest([feeder, [(i.name, float(i.kva), i.bus) for i in inverters if i.studied]])}


def _rules_origin(rules: Rules) -> Origin:
    """Of what the rules put in force, so that it outlasts a change of the file's format."""
    curves = [(str(p.window), p.curves.v_pu.tolist(), p.curves.q_pu.tolist()) for p in rules.windows]
    watts = [
        (c := i.watt_curve) and [*map(float, (*c.v_pu, *c.p_pu, c.base_kw or 0, c.response_time_s))]
        for i in rules.inverters
    ]
    set_points = [(p.device, p.setting, float(p.new)) for p in rules.set_points if p.is_scripted]
    in_force = curves, watts, set_points, rules.settings.response_time_s
    return {**_fleet_origin(rules.feeder, rules.inverters), "rules": _digest(in_force)}


def _script_origin(feeder: Feeder) -> Origin:
    files = feeder.script.as_files()
    return {"script": _digest({name: hashlib.sha256(content).hexdigest() for name, content in files.items()})}


def rules_results(rules: Rules) -> Results:
    return {_RULES: Result({RULES_FILE: rules_bytes(rules)}, _rules_origin(rules))}


def model_results(model: GridModel, feeder: Feeder | None = None) -> Results:
    origin = _fleet_origin(model.feeder, model.inverters)
    results = {MODEL_FILE: Result({MODEL_FILE: model_bytes(model)}, origin)}
    if feeder:
        results[_FEEDER] = Result(feeder.script.as_files(), {**origin, **_script_origin(feeder)})
    return results


def export_results(rules: Rules, format: str, files: Mapping[str, bytes]) -> Results:
    """All formats share the sheet of set points, so it is a kind of its own."""
    origin = _rules_origin(rules)
    return {
        format: Result({name: content for name, content in files.items() if name != SHEET}, origin),
        SHEET: Result({name: content for name, content in files.items() if name == SHEET}, origin),
    }


def _ladder_files(study: Study) -> Iterator[tuple[str, bytes]]:
    if study.start:  # also after a failed study, whose rules may have taken the place of these
        yield f"ladder/as_it_is/{RULES_FILE}", rules_bytes(study.start)
    for rung in study.ladder.rungs if study.ladder else ():
        if rung.rules and not rung.fault:
            files = {RULES_FILE: rules_bytes(rung.rules)}
            # A rung must not cost the study its files. `export` of its rules says what is wrong.
            with contextlib.suppress(InputError):
                files |= export_files(rung.rules, "opendss")
            yield from ((f"ladder/{rung.name}/{name}", content) for name, content in files.items())


def study_results(study: Study) -> Results:
    """A validation alone has only its summary and report."""
    rules = study.rules
    files = {"summary.json": json_bytes(summarise(study)), "report.html": render_report(study).encode()}
    files |= series_files(study.validation.runs)
    judged = _rules_origin(rules) if rules else {"rules": "presets"}
    verdict = {_VERDICT: Result(files, {**judged, **_script_origin(study.feeder)})}
    if not (rules and study.model):
        return verdict
    exported = export_results(rules, "opendss", export_files(rules, "opendss"))
    ladder = {_LADDER: Result(dict(_ladder_files(study)), judged)}
    return rules_results(rules) | verdict | exported | ladder | model_results(study.model, study.feeder)


def _earlier(out: Path) -> dict[str, tuple[list[str], Origin, bool]]:
    """The files and origin of each kind in a folder, and whether we listed them."""
    try:  # the file itself is asked, since it may have been edited
        at_hand = _rules_origin(read_rules(out / RULES_FILE))
    except InputError:
        at_hand = {}
    listed, found = listed_results(out), {}
    for kind in dict.fromkeys((*_USUAL_FILES, *_EXPORTS, _LADDER)):
        names, origin = listed.get(kind, (_USUAL_FILES.get(kind, ()), {}))
        if kind == _RULES:
            origin = at_hand
        elif not origin:  # earlier releases listed none
            unknown = {"rules": "", "script": ""} if kind == _VERDICT else {}
            origin = {k: v for k, v in at_hand.items() if k == "fleet" or kind not in (_FEEDER, MODEL_FILE)}
            origin = unknown | origin
        if present := [name for name in names if (out / name).is_file()]:
            found[kind] = present, origin, kind in listed
    return found


def _named(names: Iterable[str]) -> str:
    tops = [*dict.fromkeys("".join(name.partition("/")[:2]) for name in names)]
    return ", ".join(tops[:_NAMED]) + (f" and {len(tops) - _NAMED} more" if len(tops) > _NAMED else "")


def save(out: Path, results: Results) -> Saved:
    new = {key: value for result in results.values() for key, value in result.origin.items()}
    written = {name for result in results.values() for name in result.files}
    # A verdict on other rules is no reason to take away the scripts of those in the folder.
    outdated = {_VERDICT, *(_EXPORTS if results.keys() & {_RULES, *_EXPORTS} else ())}
    if _RULES in results:  # a rung may be exported or validated in the folder that holds it
        outdated.add(_LADDER)
    emptied: Results = {}
    removed, kept = [], []
    for kind, (names, origin, listed) in _earlier(out).items():
        differs = {key for key, value in origin.items() if new.get(key, value) != value}
        if kind != _VERDICT:
            differs.discard("script")
        if differs and kind not in results and kind in outdated and listed:
            emptied[kind] = Result({})
            removed += [name for name in names if name not in written]
        elif differs and kind not in results:
            kept += [name for name in names if name not in written]
    return Saved(
        write_results(out, results | emptied),
        f"Removed from {out}, as made for other rules or another feeder: {_named(removed)}." * bool(removed),
        (
            f"Left in {out}, though made for other rules or another feeder than the new files: "
            f"{_named(kept)}. Give each study an output folder of its own."
        )
        * bool(kept),
    )
