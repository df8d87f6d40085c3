"""What the pages and the commands say alike of a new plant's study and of a map."""

from dss_voltvar.results.sites import Basis

from .page import counted
from .scales import Scales

LIMIT_TITLES = {
    "voltage": "Voltage",
    "sudden_change": "Sudden change",
    "loading": "Loading",
    "backfeed": "Backfeed",
    "no_solution": "No solution",
    "max_kw": "End of the search",
    "dead": "Dead",
}
#: After Okabe and Ito's palette, which survives colour blindness.
LIMIT_COLOURS = dict(
    zip(
        LIMIT_TITLES,
        ("#0072b2", "#e69f00", "#cc79a7", "#56b4e9", "#d55e00", "#009e73", "#7b8794"),
        strict=True,
    )
)
NOT_SCREENED = "Protection, harmonics and islanding are not screened."


def basis_text(basis: Basis) -> str:
    feeder, timeline, solved = basis.feeder, basis.timeline, len(basis.timeline.days)
    parts = [f"Solved: {Scales.of(feeder).steps(timeline)}."]
    if solved < basis.days_asked:
        parts.append(
            f"They are the hardest of each month, of the {counted(basis.days_asked, 'day')} asked for."
        )
    if basis.shape == "flat":
        parts.append("A plant gives its full kW at every hour.")
    elif basis.output_source == "synthetic":
        parts.append("A plant follows a synthetic sun; give a measured one with --profiles.")
    else:
        parts.append(f"A plant follows {basis.output_source}, and gives its full kW at that shape's peak.")
    if any(shape.origin == "synthetic" and shape.kind == "load" for shape in feeder.shapes):
        parts.append("The load shapes are synthetic.")
    if basis.what_if:
        parts.append(
            f"The feeder is as {' and '.join(basis.what_if)} leave{'s' * (len(basis.what_if) == 1)} it."
        )
    return " ".join(parts)


def limits_text(basis: Basis) -> str:
    screens = basis.screens
    return (
        "Voltages must stay from {:g} to {:g} pu, or about where they reach without the plant. ".format(
            *screens.limits_pu
        )
        + f"Losing it may change them by {screens.max_change_percent:g} %. Lines and transformers may carry "
        f"{screens.max_loading_percent:g} % of their rating, or 3 % more than their peak without it."
    )
