"""Hosting capacity in words, in a table and on one page."""

from collections.abc import Iterator

import numpy as np

from dss_voltvar.basics.text import amount
from dss_voltvar.results.capacity import CONTROLS, Capacity, Hosted, Limit, Stop
from dss_voltvar.results.runs import RUN_TITLES

from .charts.capacity import hosted_bars, loading_against_size, stops_on_the_map, voltage_against_size
from .charts.style import colour
from .page import counted, environment, plotly_script


def size_text(hosted: Hosted, limit: Limit = "voltage") -> str:
    """In kW and as a scale; `over` if nothing binds within the search."""
    kw, scale, stop = (
        (hosted.pv_kw, hosted.scale, hosted.stop)
        if limit == "voltage"
        else (hosted.thermal_pv_kw, hosted.thermal_scale, hosted.thermal_stop)
    )
    return f"{'' if stop else 'over '}{amount(kw)} kW ({scale:g} times)"


def stop_text(stop: Stop | None) -> str:
    return f"at {stop.scale:g} times, {stop.text}" if stop else "nothing, within the range searched"


def headline(found: Capacity) -> str:
    none, default, designed = (found.runs[name] for name in CONTROLS)
    ratio = (
        f", a change of {designed.scale / default.scale - 1:+.0%}" if default.stop and default.scale else ""
    )
    return (
        f"By voltage, the feeder hosts {size_text(none)} with no control, {size_text(default)} with the IEEE "
        f"default curves, and {size_text(designed)} with the design{ratio}."
    )


def thermal_caution(found: Capacity) -> str | None:
    hosted = found.runs["designed"]
    if hosted.thermal_scale >= hosted.scale:
        return None
    if (stop := hosted.thermal_stop) and stop.kind != "overload":
        return (
            f"The design's figure by ratings is only as far as the search got: at {stop.scale:g} times the "
            f"PV, {stop.text}. Check the model there before you rely on either figure."
        )
    return (
        f"Ratings bind before voltage does: the design's thermal limit is {size_text(hosted, 'thermal')}. "
        "More than that needs stronger equipment, or NormAmps that are right."
    )


def table_rows(found: Capacity) -> Iterator[list[str]]:
    """A label, and a cell for each of `CONTROLS`."""
    runs, bare = [found.runs[name] for name in CONTROLS], found.placements[0].no_pv
    yield ["PV hosted, by voltage", *(size_text(each) for each in runs)]
    yield ["PV hosted, by ratings", *(size_text(each, "thermal") for each in runs)]
    if (count := len(found.placements)) > 1:
        for limit, spread in (("voltage", found.spread), ("ratings", found.thermal_spread)):
            for part in ("least", "median", "most"):
                cells = (f"{amount(getattr(spread[name], f'{part}_kw'))} kW" for name in CONTROLS)
                yield [f"By {limit}, {part} of {count} placements", *cells]
    yield ["Voltages at that size (pu)", *(f"{each.v_min_pu:.4f} to {each.v_max_pu:.4f}" for each in runs)]
    yield [f"Losses (kWh; no PV: {amount(bare.loss_kwh)})", *(amount(each.loss_kwh) for each in runs)]
    yield ["Curtailed PV (kWh)", *(f"{amount(e.curtailed_kwh)} ({e.curtailed_percent:.2f}%)" for e in runs)]


def stop_lines(found: Capacity) -> Iterator[str]:
    for name in CONTROLS:
        hosted, title = found.runs[name], RUN_TITLES[name]
        yield f"{title}, by voltage: {stop_text(hosted.stop)}."
        yield f"{title}, by ratings: {stop_text(hosted.thermal_stop)}."


def days_text(found: Capacity) -> str:
    plan = found.placements[0].days
    solved = len(np.union1d(plan.design, plan.held_out))
    text = f"Each figure holds in AC on {counted(solved, 'day')}" + f" of {plan.asked}" * (
        solved < plan.asked
    )
    if plan.held_out:
        return f"{text}, of which {len(plan.held_out)} were held out from the design's training and sizing."
    return f"{text}. None was held out, so the design's figure says nothing of other days."


def render_capacity(found: Capacity) -> str:
    page = environment().get_template("capacity.html")
    runs = found.study.validation.runs if found.study else {}
    return page.render(
        found=found,
        feeder=found.feeder,
        controls=CONTROLS,
        headline=headline(found),
        cautions=[*filter(None, [thermal_caution(found)]), *found.notes],
        rows=list(table_rows(found)),
        days=days_text(found),
        studied_kw=amount(found.placements[0].pv_kw),
        stop_text=stop_text,
        same_size={name: runs[name].metrics for name in CONTROLS if name in runs},
        bars=hosted_bars(found),
        against_size=[
            ("Highest and lowest voltage", voltage_against_size(found)),
            ("The element nearest its limit", loading_against_size(found)),
        ],
        stops_map=stops_on_the_map(found),
        colour=colour,
        plotly_script=plotly_script(),
    )
