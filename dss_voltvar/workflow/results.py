"""The values that users get: the plain ones, with their tables, plots and files."""

import os
from dataclasses import fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, cast

from dss_voltvar.basics.errors import InputError
from dss_voltvar.designs import rules
from dss_voltvar.grid import feeder, model
from dss_voltvar.report import figures, tables
from dss_voltvar.results import study as results
from dss_voltvar.storage.folder import check_folder, write_files
from dss_voltvar.storage.model_file import model_bytes, read_model
from dss_voltvar.storage.rules_file import read_rules, rules_bytes
from dss_voltvar.storage.summary import summarise

from .saving import MODEL_FILE, RULES_FILE, Saved, model_results, rules_results, save, study_results

if TYPE_CHECKING:
    from pandas import DataFrame
    from plotly.graph_objects import Figure

T = TypeVar("T")
Folder = str | os.PathLike[str]


def presented(value: Any, kind: type[T]) -> T:
    """A plain value as its subclass here."""
    return kind(**{field.name: getattr(value, field.name) for field in fields(value)})


def _file(path: Folder, name: str) -> Path:
    """A stored file, named as itself or by its folder."""
    given = Path(path)
    return (
        given / name
        if given.is_dir() or not (given.is_file() or given.suffix == Path(name).suffix)
        else given
    )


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
        """Read a model.npz, or the one in a folder."""
        return presented(read_model(_file(path, MODEL_FILE)), cls)

    def save(self, out: Folder) -> Path:
        """Write model.npz into a folder, or to a path that ends in .npz."""
        if (target := _file(out, MODEL_FILE)).name == MODEL_FILE:
            return save(target.parent, model_results(self)).announced()[0]
        return write_files(target.parent, {target.name: {target.name: model_bytes(self)}})[0]


class Rules(rules.Rules):
    """Certified curves for each inverter and period, from `design` or `Rules.load`."""

    @classmethod
    def load(cls, path: Folder) -> "Rules":
        """Read a rules.json, or the one in a folder."""
        return presented(read_rules(_file(path, RULES_FILE)), cls)

    def save(self, out: Folder) -> Path:
        """Write rules.json into a folder, or to a path that ends in .json."""
        if (target := _file(out, RULES_FILE)).name == RULES_FILE:
            return save(target.parent, rules_results(self)).announced()[0]
        return write_files(target.parent, {target.name: {target.name: rules_bytes(self)}})[0]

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

    def series(self, run: str = "designed") -> dict[str, "DataFrame"]:
        """A run's steps: `voltage_pu`, `inverter_kw`, `inverter_kvar`, `taps` and `feeder_head`."""
        from pandas import DataFrame, Index

        if run not in self.runs:
            raise InputError(f"There is no run {run!r}. Choose from {', '.join(self.runs)}.")
        if (steps := self.runs[run].tables) is None:
            raise InputError("The steps of these runs were not kept. Run or validate with series=True.")
        hours = Index(steps.hours, name="hour")
        return {name: DataFrame(values, hours, list(columns)) for name, columns, values in steps}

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
        return save_study(self, Path(out)).announced()

    def _repr_html_(self) -> str:
        return self.validation._repr_html_()


def presented_study(study: results.Study) -> Study:
    kinds = {"feeder": Feeder, "validation": Validation, "rules": Rules, "model": GridModel}
    parts: dict[str, Any] = {name: presented(getattr(study, name), kind) for name, kind in kinds.items()}
    return presented(replace(study, **parts), Study)


def save_study(study: results.Study, out: Path) -> Saved:
    check_folder(out, study.feeder.script.sources)
    return save(out, study_results(study))


S = TypeVar("S", GridModel, Rules)


def stored(value: object, kind: type[S]) -> S:
    """The value itself, or the one in the file that it names."""
    if isinstance(value, str | os.PathLike):
        return kind.load(value)
    if not isinstance(value, kind.__mro__[1]):
        raise InputError(
            f"A {type(value).__name__} is not a {kind.__name__}. Give one, or the path of its file."
        )
    return cast(S, value)
