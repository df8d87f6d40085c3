"""Where buses lie: on the earth if the model says so, and else on paper."""

from collections import defaultdict
from collections.abc import Collection, Mapping

import numpy as np

Places = dict[str, tuple[float, float]]
#: No feeder spans more degrees than this, and the sea lies this far around latitude and longitude 0.
_WIDEST_DEG, _OPEN_SEA_DEG = 2.0, 4.0


def placed(xy: Mapping[str, tuple[float, float]]) -> Places:
    """Many buses at the origin are those whose place is not known."""
    known = {bus: place for bus, place in xy.items() if any(place) and np.isfinite(place).all()}
    if not known or len(xy) - len(known) > 1:
        return known
    values = np.array(list(known.values()))
    return (
        dict(xy)
        if np.abs(values).min(axis=0).max() <= np.ptp(values, axis=0).max()
        and np.isfinite(list(xy.values())).all()
        else known
    )


def on_earth(xy: Mapping[str, tuple[float, float]]) -> Places:
    """Longitude and latitude; none if the coordinates are anything else."""
    known = placed(xy)
    if len(set(known.values())) < 2:
        return {}
    values = np.array(list(known.values()))
    if np.abs(values[:, 1]).max() > 90:  # latitude came first
        values = values[:, ::-1]
    reach = np.abs(values).max(axis=0)
    if (reach > (180, 90)).any() or reach.max() < _OPEN_SEA_DEG or np.ptp(values, axis=0).max() > _WIDEST_DEG:
        return {}
    return (
        {}
        if (values == values.round(1)).all()
        else {bus: (x, y) for bus, (x, y) in zip(known, values.tolist(), strict=True)}
    )


def schematic(parents: Mapping[str, str], wanted: Collection[str]) -> Places:
    """The ways from the source to some buses as a tree: x counts the buses on the way, and y the branches.

    `parents` has each bus after its parent.
    """
    reach: dict[str, int] = {bus: 0 for bus in wanted if bus in parents}
    children = defaultdict(list)
    for bus, parent in reversed(list(parents.items())):
        if bus in reach:
            reach[parent] = max(reach.get(parent, 0), reach[bus] + 1)
            children[parent].append(bus)
    places, row, waiting = {}, 0.0, [("", 0.0)]
    while waiting:
        bus, depth = waiting.pop()
        places[bus] = depth, -row
        row += not children[bus]
        # The longest branch runs straight on.
        waiting += [(child, depth + 1) for child in sorted(children[bus], key=reach.__getitem__)]
    del places[""]
    return places
