"""Hosting capacity in words, in a table and on one page."""

from collections.abc import Iterator

import numpy as np

from dss_voltvar.basics.text import amount
from dss_voltvar.results.capacity import CONTROLS, Capacity, Hosted, Limit, Stop
from dss_voltvar.results.runs import RUN_TITLES

from .charts.capacity import hosted_bars, loading_against_size, stops_on_the_map, voltage_against_size
from .charts.style import colour
from .page import counted, environment, plotly_script

_UNDER = {"none": "no control", "ieee_default": "the IEEE default curves", "designed": "the design"}


def size_text(hosted: Hosted, limit: Limit | None = None) -> str:
    """By one limit or by both, in kW and as a scale; `over` if nothing binds within the search."""
    kw, scale, stop = {
        None: (hosted.hosted_kw, min(hosted.scale, hosted.thermal_scale), hosted.binding_stop),
        "voltage": (hosted.pv_kw, hosted.scale, hosted.stop),
        "thermal": (hosted.thermal_pv_kw, hosted.thermal_scale, hosted.thermal_stop),
    }[limit]
    return f"{'' if stop else 'over '}{amount(kw)} kW ({scale:g} times)"


def stop_text(stop: Stop | None) -> str:
    return f"at {stop.scale:g} times, {stop.text}" if stop else "nothing, within the range searched"


def headline(found: Capacity) -> str:
    default, designed = found.runs["ieee_default"], found.runs.get("designed")
    sizes = [f"{size_text(hosted)} with {_UNDER[name]}" for name, hosted in found.runs.items()]
    if designed and default.binding_stop and default.hosted_kw:
        sizes[-1] += f", a change of {designed.hosted_kw / default.hosted_kw - 1:+.0%}"
    return f"By voltage and ratings, the feeder hosts {', '.join(sizes[:-1])}, and {sizes[-1]}."


def thermal_caution(found: Capacity) -> str | None:
    """Of the last control, which is the design if there is one."""
    name, hosted = list(found.runs.items())[-1]
    if hosted.thermal_scale >= hosted.scale:
        return None
    if (stop := hosted.thermal_stop) and stop.kind != "overload":
        return (
            f"With {_UNDER[name]}, the figure by ratings is only as far as the search got: at {stop.scale:g} "
            f"times the PV, {stop.text}. Check the model there before you rely on either figure."
        )
    return (
        f"With {_UNDER[name]}, ratings bind before voltage does, which would allow "
        f"{size_text(hosted, 'voltage')}. That needs stronger equipment, or NormAmps that are right."
    )


def table_rows(found: Capacity) -> Iterator[list[str]]:
    """A label, and a cell for each control."""
    runs, bare = found.runs.values(), found.placements[0].no_pv
    yield ["PV hosted", *(size_text(each) for each in runs)]
    yield ["By voltage alone", *(size_text(each, "voltage") for each in runs)]
    yield ["By ratings alone", *(size_text(each, "thermal") for each in runs)]
    if (count := len(found.placements)) > 1:
        spreads = {
            "Hosted": found.hosted_spread,
            "By voltage": found.spread,
            "By ratings": found.thermal_spread,
        }
        for title, spread in spreads.items():
            for part in ("least", "median", "most"):
                cells = (f"{amount(getattr(each, f'{part}_kw'))} kW" for each in spread.values())
                yield [f"{title}, {part} of {count} placements", *cells]
    yield [
        "Voltages at the size by voltage (pu)",
        *(f"{each.v_min_pu:.4f} to {each.v_max_pu:.4f}" for each in runs),
    ]
    yield [f"Losses (kWh; no PV: {amount(bare.loss_kwh)})", *(amount(each.loss_kwh) for each in runs)]
    yield ["Curtailed PV (kWh)", *(f"{amount(e.curtailed_kwh)} ({e.curtailed_percent:.2f}%)" for e in runs)]


def stop_lines(found: Capacity) -> Iterator[str]:
    for name, hosted in found.runs.items():
        title = RUN_TITLES[name]
        yield f"{title}, by voltage: {stop_text(hosted.stop)}."
        yield f"{title}, by ratings: {stop_text(hosted.thermal_stop)}."


def days_text(found: Capacity) -> str:
    plan = found.placements[0].days
    solved = len(np.union1d(plan.design, plan.held_out))
    text = f"Each figure holds in AC on {counted(solved, 'day')}" + f" of {plan.asked}" * (
        solved < plan.asked
    )
    if found.what_ifs:
        text = f"{text}, on the feeder as it is and after each of {', '.join(found.what_ifs)}"
    if "designed" not in found.runs:
        return f"{text}."
    if plan.held_out:
        return f"{text}. Of those days, {len(plan.held_out)} were held out from the design's training."
    return f"{text}. None was held out, so the design's figure says nothing of other days."


def render_capacity(found: Capacity) -> str:
    page = environment().get_template("capacity.html")
    runs = found.study.validation.runs if found.study else {}
    return page.render(
        found=found,
        feeder=found.feeder,
        controls=list(found.runs),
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
