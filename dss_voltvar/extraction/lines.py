"""X and R of a radial single-phase feeder from its line data, with no engine."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence

import numpy as np

from dss_voltvar.basics.arrays import Array
from dss_voltvar.basics.errors import InputError
from dss_voltvar.stability.arguments import between, numbers


def line_sensitivities(
    lines: Iterable[tuple[Hashable, Hashable, float, float]],
    *,
    source: Hashable,
    buses: Sequence[Hashable],
    base_kv: float,
) -> tuple[Array, Array]:
    """X and R of the linear model v = Xq + Rp + v₀ of a radial single-phase feeder.

    X_mn is the reactance that the paths from the source to buses m and n share, over 1000·kV², and R_mn
    the resistance. This is the AC model's derivative at no load and 1 pu: losses and shunts are left out.

    Parameters
    ----------
    lines : iterable of (bus, bus, r_ohm, x_ohm)
        In any order and direction. A bus is any name or number.
    source : bus
        The substation, whose voltage is fixed.
    buses : sequence of M buses
        The rows and columns wanted, in order.
    base_kv : float
        The voltage of 1 pu: line to neutral if powers are per phase, line to line if they are totals.

    Returns
    -------
    x_pu_per_kvar, r_pu_per_kw : (M, M)
        Positive for injections.
    """
    scale = 1000 * between("The base voltage in kV", base_kv, 0) ** 2
    try:
        rows = [({a, b}, (r_ohm, x_ohm)) for a, b, r_ohm, x_ohm in lines]
        wanted, _ = list(buses), {source, *buses}
    except (TypeError, ValueError) as error:
        raise InputError(
            "Give each line as (bus, bus, r_ohm, x_ohm), and buses as names or numbers."
        ) from error
    ohms = numbers("The lines' impedances", [impedance for _, impedance in rows])
    feeds = _tree([ends for ends, _ in rows], source)
    if missing := [bus for bus in wanted if bus != source and bus not in feeds]:
        raise InputError(
            *(f"No lines lead from {source!r} to bus {bus!r}. Check both names." for bus in missing)
        )
    on_path = np.zeros((len(wanted), len(rows)))
    for row, bus in enumerate(wanted):
        while bus != source:
            bus, line = feeds[bus]
            on_path[row, line] = 1
    r_pu, x_pu = ohms.T / scale
    return (on_path * x_pu) @ on_path.T, (on_path * r_pu) @ on_path.T


def _tree(ends: list[set[Hashable]], source: Hashable) -> dict[Hashable, tuple[Hashable, int]]:
    """For each bus that the source reaches: the bus before it, and the line between them."""
    touching = defaultdict(list)
    for line, pair in enumerate(ends):
        for bus in pair:
            touching[bus].append(line)
    feeds: dict[Hashable, tuple[Hashable, int]] = {}
    pending = [(source, -1)]
    while pending:
        bus, arrival = pending.pop()
        for line in touching[bus]:
            if line == arrival:
                continue
            (far,) = ends[line] - {bus} or {bus}
            if far == source or far in feeds:
                raise InputError(f"The line from {bus!r} to {far!r} closes a loop. Give a radial feeder.")
            feeds[far] = bus, line
            pending.append((far, line))
    return feeds
