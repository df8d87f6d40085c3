"""plant.json, and the export limit as a table."""

from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np

from dss_voltvar.grid.sites import Plant
from dss_voltvar.results.sites import ExportLimit, Figures, Option, PlantStudy, option_of

from .rules_file import rules_bytes
from .site_facts import basis_facts, day_and_time
from .versions import json_bytes, read_json

SUMMARY, PAGE, RULES, EXPORT_LIMIT = "plant.json", "plant.html", "plant-rules.json", "export-limit.csv"
#: Of plant.json and the export limit.
PLANT_FORMAT = 1


def _setting(plant: Plant | None) -> dict[str, Any]:
    curve = plant and plant.curve
    return {
        "power_factor": plant.power_factor if plant and not curve else None,
        "curve": {"v_pu": curve.v_pu[0].tolist(), "q_pu": curve.q_pu[0].tolist()} if curve else None,
    }


def _option(option: Option, without: Figures) -> dict[str, Any]:
    figures, findings = option.figures, {}
    for limit, finding in option.findings.items():
        findings[limit] = asdict(finding)
        findings[limit] |= day_and_time(findings[limit].pop("hour"))
    return {
        "passed": option.passed,
        "failures": option.failures,
        **_setting(option.plant),
        **(asdict(figures) if figures else dict.fromkeys(field.name for field in fields(Figures))),
        "added_tap_moves": figures and figures.tap_moves - without.tap_moves,
        "stability_gain": option.stability_gain,
        "stability": option.stability,
        "nearest": findings,
    }


def _limit_facts(limit: ExportLimit) -> dict[str, Any]:
    return {
        "option": option_of(limit.plant),
        **_setting(limit.plant),
        "available_kwh": limit.available_kwh,
        "lost_kwh": limit.lost_kwh,
        "lost_percent": 100 * limit.lost_kwh / limit.available_kwh,
        "kw": [[None if np.isnan(kw) else kw for kw in month] for month in limit.limit_kw.tolist()],
    }


def summarise_plant(found: PlantStudy) -> dict[str, Any]:
    plant, largest = found.plant, found.largest
    return {
        "format": PLANT_FORMAT,
        "recommended": found.recommended,
        "passed": found.passed,
        "bus": plant.site.name,
        "phases": len(plant.site.legs),
        "kw": plant.kw,
        "kva": plant.kva,
        "step_up_percent": plant.step_up_percent or None,
        "options": {name: _option(option, found.without) for name, option in found.options.items()},
        "without": asdict(found.without),
        "largest": largest and {"kw": largest.kw, "option": option_of(largest), **_setting(largest)},
        "export_limit": found.export_limit and _limit_facts(found.export_limit),
        "not_screened": ["protection", "harmonics", "islanding"],
        "notes": found.notes,
        **basis_facts(found.basis, found.command),
    }


def read_plant(path: Path) -> dict[str, Any]:
    return read_json(path, "Run `dss-voltvar plant` again.", PLANT_FORMAT)


def plant_files(found: PlantStudy) -> dict[str, bytes]:
    files = {SUMMARY: json_bytes(summarise_plant(found)), **found.scripts}
    if found.rules:
        files[RULES] = rules_bytes(found.rules)
    if limit := found.export_limit:
        studied = ((cell, kw) for cell, kw in np.ndenumerate(limit.limit_kw) if not np.isnan(kw))
        rows = (f"{month + 1},{hour},{kw:.10g},{PLANT_FORMAT}\r\n" for (month, hour), kw in studied)
        files[EXPORT_LIMIT] = "".join(["month,from_hour,kw,format\r\n", *rows]).encode()
    return files
