"""Says at which rung of a ladder to stop, and why."""

from collections.abc import Callable, Iterator, Sequence

from dss_voltvar.report.comparison import percent_text
from dss_voltvar.report.page import counted
from dss_voltvar.results.ladder import Ladder, Rung

#: A rung is enough if it has this share of the design's gain, in the objective and in the excess.
_ENOUGH = 0.8
#: A smaller gain is not worth any visit. Voltage moves little of the energy, so there a tenth of it is.
_TRIFLE, _TRIFLE_OF_ENERGY = 0.05, 0.005
#: Fewer pu-minutes than this are none.
NO_EXCESS = 0.005


def leaves_more_excess(before: float, step: float, design: float) -> bool:
    """Whether a step leaves too much of what the design spares."""
    return step > design + max((1 - _ENOUGH) * (before - design), NO_EXCESS)


def _gains(rung: Rung) -> str:
    return f"{'gains' if rung.gain >= 0 else 'loses'} {percent_text(rung.gain)}"


def _leave(last: Rung) -> str:
    why = f"would gain only {percent_text(last.gain)}" if last.gain > 0 else "would gain nothing"
    return f"Leave the settings as they are: on these steps the design {why}, and spares no excess."


def _stop_at(stop: Rung, last: Rung) -> str:
    visits = counted(stop.inverters + stop.controls, "visit")
    return (
        f"Stop at “{stop.title}”: that {_gains(stop)} with {visits}, and the whole design {_gains(last)} "
        f"with {last.inverters + last.controls:,}."
    )


def advised(rungs: Sequence[Rung], objective: str, drawbacks: Callable[[str], Iterator[str]]) -> Ladder:
    """`drawbacks` words what else speaks against a rung, by its name. It is asked only where that matters."""
    first, last = rungs[0], rungs[-1]
    if not (last.inverters or last.controls):
        return Ladder(tuple(rungs), first.name, _leave(last))
    trifle, objection = _TRIFLE_OF_ENERGY if objective == "energy" else _TRIFLE, ""
    for rung in rungs[:-1]:
        excess = (each.metrics.excess_pu_minutes for each in (first, rung, last))
        if rung.gain < min(_ENOUGH * last.gain, last.gain - trifle) or leaves_more_excess(*excess):
            continue
        if not (drawback := rung.fault or next(drawbacks(rung.name), "")):
            return Ladder(tuple(rungs), rung.name, _leave(last) if rung is first else _stop_at(rung, last))
        objection = f"“{rung.title}” does nearly as well on these steps, but it {drawback}"
    why = f"it {_gains(last)}" if last.gain >= trifle else "it leaves less excess outside the limits"
    why += ", and no smaller step comes near that" * (len(rungs) > 2)
    return Ladder(tuple(rungs), last.name, f"Make all the changes: {objection or why}.")
