"""The tables of what-ifs and of the ladder, for the page and the terminal."""

from dss_voltvar.basics.text import capitalised
from dss_voltvar.results.ladder import Rung
from dss_voltvar.results.notes import Severity
from dss_voltvar.results.runs import Extremes
from dss_voltvar.results.study import Further, Study, Validation

from .comparison import figure_text, percent_text
from .details import Table
from .scales import Scales


def _cells(validation: Validation, further: Further, run: str, scales: Scales) -> list[str]:
    if run not in further.runs:
        return ["n/a"] * 4
    worst, check = Extremes.of([further.runs[run]]), further.stability.get(run)
    ends_pu = (
        scales.outward(v_pu, validation.settings.limits_pu) for v_pu in (worst.v_min_pu, worst.v_max_pu)
    )
    return [
        scales.span(*ends_pu),
        figure_text(further.runs[run].metrics.excess_pu_minutes),
        f"{worst.loading_pu:.0%}",
        f"{check.gain(validation.settings):.2f}" if check else "as above",
    ]


def what_ifs(validation: Validation, scales: Scales) -> Table:
    """A row for each. Its cells have the design's figure, and in brackets that of the default curves."""
    failed, rows = {note.kind for note in validation.notes if note.severity == Severity.FAILURE}, []
    for name, further in validation.further.items():
        if further.is_what_if:
            ours, theirs = (_cells(validation, further, run, scales) for run in ("designed", "ieee_default"))
            cells = [a if a == b == "as above" else f"{a} ({b})" for a, b in zip(ours, theirs, strict=True)]
            standing = "fails" if name in failed else "holds"
            if standing == "holds" and further.runs["designed"].metrics.excess_pu_minutes:
                standing = "no worse"
            rows.append([capitalised(further.title), standing, f"{len(further.timeline.days):,}", *cells])
    header = ["Designed (IEEE default)", "Verdict", "Days", "Voltage", "Excess", "Highest loading", "Gain"]
    return Table(header, rows, 2)


def _rung_row(rung: Rung, stop: str) -> list[str]:
    metrics = rung.metrics
    return [
        rung.title + " (stop here)" * (rung.name == stop) + " (fails)" * bool(rung.fault),
        f"{percent_text(rung.gain)}{' worse' * (rung.gain < 0)}" if rung.gain else "none",
        f"{rung.inverters:,}",
        f"{rung.controls:,}",
        *map(figure_text, (metrics.excess_pu_minutes, metrics.inverter_kvarh, metrics.loss_kwh)),
    ]


def ladder(study: Study) -> Table:
    rows = [_rung_row(rung, study.ladder.stop) for rung in study.ladder.rungs] if study.ladder else []
    header = [
        "Step",
        "Gain in the objective",
        "Inverters to visit",
        "Controls to visit",
        "Excess",
        "kvarh",
        "Losses (kWh)",
    ]
    return Table(header, rows)
