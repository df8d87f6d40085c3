"""Runs every experiment, and turns the results into files."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from pandas import DataFrame

from dss_voltvar.storage.folder import check_folder, write_files
from dss_voltvar.workflow.progress import stage, watching

from . import figures, methods, rules
from .bench import FULL, QUICK, Bench
from .inputs import read_homes


@dataclass(frozen=True)
class Experiment:
    #: The stem of its files.
    name: str
    title: str
    run: Callable[[Bench], DataFrame]
    draw: figures.Drawing | None = None


WITHOUT_SCIP = (
    Experiment("convergence", "Convergence of training, 37 buses", rules.convergence, figures.convergence),
    Experiment("voltages", "Voltages from 15:00, 37 buses", rules.voltages, figures.voltages),
    Experiment("curves", "Curves by hour, 37 buses", rules.curves_by_hour, figures.curves),
    Experiment("curves-held", "Curves with v̄ and δ fixed", rules.held_curves_by_hour, figures.curves),
    Experiment("margin", "The stability margin ε, 37 buses", rules.margin_sweep, figures.deviations),
    Experiment("out-of-sample", "In and out of sample, 37 buses", rules.out_of_sample, figures.voltages),
    Experiment("linear-against-ac", "The linear model's error", rules.linear_against_ac, figures.errors),
    Experiment("multiphase", "Multiphase, 13 buses", rules.multiphase, figures.deviations),
    Experiment("examples", "The trainers on the examples, in AC", methods.examples_in_ac),
)
WITH_SCIP = (
    Experiment("minlp-scenarios", "MINLP, 37 buses", methods.minlp_by_scenarios, figures.deviations),
    Experiment("minlp-inverters", "MINLP, 37 buses", methods.minlp_by_inverters, figures.deviations),
    Experiment("minlp-hours", "MINLP, 123 buses", methods.minlp_by_hour, figures.deviations),
    Experiment("optima", "The trainers against proven optima", methods.proven_optima),
)


def _notes(bench: Bench, homes: int, has_scip: bool, quick: bool) -> list[str]:
    loads = f"measured, from {homes} homes" if homes else "synthetic"
    notes = [f"The loads are {loads}, unless a table's `loads` column says otherwise. The sun is synthetic."]
    if has_scip:
        notes.append(
            f"SCIP starts from a local search and stops after {bench.size.time_limit_s:g} s. Unless "
            "`proven`, its curves may be that search's. A gap of 1 means that it found no positive bound."
        )
    else:
        notes.append("The MINLP was skipped, because SCIP is missing: pip install pyscipopt")
    if quick:
        notes.append("This was a quick run, on too few scenarios and epochs to compare with the paper.")
    return notes


def run_experiments(
    out: Path, loads: Path | None, quick: bool, has_scip: bool
) -> tuple[tuple[Path, ...], list[str]]:
    """The files that were written, and notes on how to read them."""
    check_folder(out)
    homes_kw = None if loads is None else read_homes(loads)
    bench, files = Bench(QUICK if quick else FULL, homes_kw), {}
    chosen = WITHOUT_SCIP + (WITH_SCIP if has_scip else ())
    advance = stage("Experiments", len(chosen))
    for experiment in chosen:
        with watching(lambda *_: lambda _: None):  # hundreds of inner stages would bury the one bar
            table = experiment.run(bench)
        table = table if "loads" in table else table.assign(loads=bench.loads)
        text = table.to_csv(index=False, float_format="%.6g", lineterminator="\n")
        files[f"{experiment.name}.csv"] = text.encode()
        if experiment.draw:
            title = f"{experiment.title} ({bench.loads} loads, synthetic sun)"
            files[f"{experiment.name}.png"] = figures.png(experiment.draw, table, title)
        advance(1)
    notes = _notes(bench, 0 if homes_kw is None else len(homes_kw), has_scip, quick)
    files["notes.txt"] = "\n".join([*notes, ""]).encode()
    return write_files(out, {"experiments": files}), notes
