"""Redraws the figures of method.md. It needs the extra `plots`."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import dss_voltvar
from dss_voltvar.cases.days import choose_days
from dss_voltvar.opendss.demand import read_demand
from dss_voltvar.opendss.process import parallel_jobs
from dss_voltvar.report.charts.style import INK, LIMIT, colour
from dss_voltvar.workflow.timeline import choose_timeline

#: One made-up inverter: its voltage with no vars, and the change under vars of its whole kVA.
OPEN_PU, X_PU = 1.06, 0.12
GENTLE = ((0.90, 0.98, 1.00, 1.08), (0.44, 0, 0, -0.44))
STEEP = ((0.96, 0.98, 1.02, 1.04), (0.44, 0, 0, -0.44))
#: The example is small enough to solve whole, so it is given the room of a larger feeder.
DESIGN_DAYS = 24
BLUE, GREY = colour("designed"), colour("none")


def draw_loop(left, right):
    v_pu = np.linspace(0.94, 1.09, 301)
    for name, curve, shade in (("gentle", GENTLE, BLUE), ("steep", STEEP, LIMIT)):
        left.plot(v_pu, np.interp(v_pu, *curve), color=shade, label=f"A {name} curve")
        course = [OPEN_PU]
        for _ in range(12):
            course.append(OPEN_PU + X_PU * np.interp(course[-1], *curve))
        right.plot(course, "o-", color=shade, markersize=4)
        crossing = v_pu[np.abs(OPEN_PU + X_PU * np.interp(v_pu, *curve) - v_pu).argmin()]
        left.plot(crossing, (crossing - OPEN_PU) / X_PU, "o", color=shade)
    left.plot(v_pu, (v_pu - OPEN_PU) / X_PU, "--", color=INK, label="The feeder")
    left.annotate("no control", (OPEN_PU, 0), (OPEN_PU - 0.03, 0.12), arrowprops={"arrowstyle": "->"})
    left.axhline(0, color=GREY, linewidth=0.5)
    left.set(xlabel="Voltage (pu)", ylabel="Vars injected (pu of kVA)", ylim=(-0.5, 0.5))
    left.set_title("It rests where curve and feeder cross")
    left.legend(loc="lower left", frameon=False)
    right.set(xlabel="Update", ylabel="Voltage (pu)", title="But only the gentle curve gets there")


def draw_days(axes):
    feeder = dss_voltvar.load_feeder(dss_voltvar.example())
    timeline = choose_timeline(feeder, None, None, "all")
    with parallel_jobs(feeder.engine) as jobs:
        demand = jobs.submit(read_demand, feeder, timeline, np.array(list(timeline.each_day()))).result()
    days, net_kw = np.array(timeline.days), demand.load_kw - demand.pv_kw
    design, held, _ = choose_days(demand, DESIGN_DAYS, hold_out=True)
    kinds = {
        "Not solved": (np.setdiff1d(days - 1, [*design, *held]), "#cfd6dd", 8),
        "For the design": (design, INK, 22),
        "Held out": (held, colour("ieee_default"), 22),
    }
    for name, (chosen, shade, size) in kinds.items():
        extremes_kw = np.append(net_kw[chosen].max(axis=1), net_kw[chosen].min(axis=1))
        axes.scatter(np.tile(days[chosen], 2), extremes_kw, size, shade, label=name, linewidths=0)
    axes.axhline(0, color=GREY, linewidth=0.5)
    axes.set(xlabel="Day of the year", ylabel="Highest and lowest net load (kW)")
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)


if __name__ == "__main__":
    plt.rcParams.update({"axes.spines.top": False, "axes.spines.right": False, "axes.titlesize": 10})
    figure, pair = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
    draw_loop(*pair)
    figure.savefig(Path(__file__).with_name("method-loop.png"), dpi=100)
    figure, single = plt.subplots(figsize=(9, 3.4), layout="constrained")
    draw_days(single)
    figure.savefig(Path(__file__).with_name("method-days.png"), dpi=100)
