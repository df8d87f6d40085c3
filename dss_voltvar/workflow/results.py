"""The values that users get: the plain ones, with their tables, plots and files."""

import os
from dataclasses import fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from dss_voltvar.exporters import export_files
from dss_voltvar.report import figures, render_report, tables
from dss_voltvar.storage.folder import check_folder, write_files
from dss_voltvar.storage.model_file import model_bytes, read_model
from dss_voltvar.storage.rules_file import read_rules, rules_bytes
from dss_voltvar.storage.summary import summarise
from dss_voltvar.storage.versions import json_bytes
from dss_voltvar.values import feeder, model, results, rules

if TYPE_CHECKING:
    from pandas import DataFrame
    from plotly.graph_objects import Figure

T = TypeVar("T")
Folder = str | os.PathLike[str]


def presented(value: Any, kind: type[T]) -> T:
    """A plain value as its subclass here."""
    return kind(**{field.name: getattr(value, field.name) for field in fields(value)})


class Feeder(feeder.Feeder):
    """A loaded and checked feeder, from `load_feeder`."""

    def table(self) -> "DataFrame":
        """The inverters that get a curve."""
        return tables.inverters_table(self)

    def _repr_html_(self) -> str:
        return self.table().to_html(max_rows=20)


class GridModel(model.GridModel):
    """A feeder's sensitivities and scenarios, from `extract`, `GridModel.load` or `GridModel.from_arrays`."""

    @classmethod
    def load(cls, path: Folder) -> "GridModel":
        """Read a model.npz."""
        return presented(read_model(Path(path)), cls)

    def save(self, out: Folder) -> Path:
        """Write model.npz into a folder."""
        return write_files(Path(out), {"model": {"model.npz": model_bytes(self)}})[0]


class Rules(rules.Rules):
    """Certified curves for each inverter and period, from `design` or `Rules.load`."""

    @classmethod
    def load(cls, path: Folder) -> "Rules":
        """Read a rules.json."""
        return presented(read_rules(Path(path)), cls)

    def save(self, out: Folder) -> Path:
        """Write rules.json into a folder."""
        return write_files(Path(out), {"rules": {"rules.json": rules_bytes(self)}})[0]

    def table(self) -> "DataFrame":
        """The four points of every curve."""
        return tables.curves_table(self)

    def plot(self) -> "Figure":
        return figures.plot_curves(self)

    def _repr_html_(self) -> str:
        return self.table().to_html(max_rows=20)


class Validation(results.Validation):
    """AC time series under each set of curves, and the verdict, from `validate`."""

    def table(self) -> "DataFrame":
        """The runs side by side."""
        return tables.runs_table(self)

    def worst_points(self) -> "DataFrame":
        """The service points furthest from nominal in each run."""
        return tables.worst_points_table(self)

    def plot(self) -> "Figure":
        """The voltage envelope of each run over time."""
        return figures.plot_envelope(self)

    def plot_dynamics(self) -> "Figure":
        """Voltage against seconds in each co-simulation."""
        return figures.plot_dynamics(self)

    def _repr_html_(self) -> str:
        return self.table().to_html()


class Study(results.Study):
    """The result of every step, from `run`."""

    feeder: Feeder
    validation: Validation
    rules: Rules
    model: GridModel

    def summary(self) -> dict[str, Any]:
        """What summary.json holds."""
        return summarise(self)

    def save(self, out: Folder) -> tuple[Path, ...]:
        """Write the scripts, rules, model, summary and report into a folder, all or none."""
        return save_study(self, Path(out))

    def _repr_html_(self) -> str:
        return self.validation._repr_html_()


def presented_study(study: results.Study) -> Study:
    kinds = {"feeder": Feeder, "validation": Validation, "rules": Rules, "model": GridModel}
    parts: dict[str, Any] = {name: presented(getattr(study, name), kind) for name, kind in kinds.items()}
    return presented(replace(study, **parts), Study)


def save_study(study: results.Study, out: Path) -> tuple[Path, ...]:
    """A validation alone writes only its summary and report."""
    check_folder(out, study.feeder.script.sources)
    verdict = {"summary.json": json_bytes(summarise(study)), "report.html": render_report(study).encode()}
    files = {"validation": verdict}
    if study.rules and study.model:
        files |= {
            "opendss": export_files(study.rules, "opendss"),
            "rules": {"rules.json": rules_bytes(study.rules)},
            "model": {"model.npz": model_bytes(study.model)},
            "feeder": study.feeder.script.as_files(),
        }
    return write_files(out, files)
