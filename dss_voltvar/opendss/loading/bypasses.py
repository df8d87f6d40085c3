"""Names the closed switches and lines that join the two sides of a regulator or transformer."""

from collections import defaultdict, deque
from collections.abc import Mapping

from ..switches import Node
from .draft import Draft
from .network import Network
from .ratings import is_delta, node_pairs

_SHOWN = 8
_Joints = Mapping[Node, list[tuple[Node, str]]]


def warn_of_bypasses(draft: Draft, network: Network) -> None:
    engine, zone = draft.engine, network.zone
    suspects = {
        name: element
        for name, element in network.transformers.items()
        if element.buses[0] in zone
        and zone[element.buses[0]] == zone[element.buses[1]]
        and not engine.open_conductors(name)
    }
    joints = _joints(draft, network) if suspects else {}
    for name, element in suspects.items():
        windings = zip(element.nodes[:2], engine.items(name, "conns"), strict=False)
        sides = (node_pairs(wires, element.phases, is_delta(conn)) for wires, conn in windings)
        for ins, outs in zip(*sides, strict=True):
            # An open delta has a jumper on its common phase, so both ends of a winding must be joined.
            ends = [((element.buses[0], a), (element.buses[1], b)) for a, b in zip(ins, outs, strict=True)]
            ways = [_way(joints, *pair) for pair in ends if pair[0][1] and pair[1][1] and pair[0] != pair[1]]
            if ways and all(ways):
                lines = list(dict.fromkeys(line for way in ways for line in way))
                switches = [n for n in lines if n.startswith("Line.") and engine.flag(n, "switch")]
                draft.findings.warn(
                    "A closed switch or line joins both sides of a regulator or transformer, so that its "
                    "taps drive a circulating current; open it, or disable the regulator",
                    f"{_some(switches or lines)} across {name}",
                )
                break


def _some(names: list[str]) -> str:
    return ", ".join(names[:_SHOWN]) + (f" and {len(names) - _SHOWN} more" if names[_SHOWN:] else "")


def _joints(draft: Draft, network: Network) -> _Joints:
    """For each node, those that one closed conductor joins it to."""
    joints = defaultdict(list)
    for name, element in network.conductors.items():
        if name.startswith(("Line.", "Reactor.")) and len(element.buses) == 2:
            opened = {conductor for _, conductor in draft.engine.open_conductors(name)}
            for count, (a, b) in enumerate(zip(*element.nodes, strict=True), start=1):
                if a and b and opened.isdisjoint((0, count)):
                    joints[element.buses[0], a].append(((element.buses[1], b), name))
                    joints[element.buses[1], b].append(((element.buses[0], a), name))
    return joints


def _way(joints: _Joints, start: Node, end: Node) -> list[str]:
    """The fewest elements that join two nodes; none if nothing does."""
    reached_by: dict[Node, tuple[Node, str]] = {}
    waiting = deque([start])
    while waiting and end not in reached_by:
        node = waiting.popleft()
        for other, name in joints.get(node, ()):
            if other not in reached_by:
                reached_by[other] = node, name
                waiting.append(other)
    way = []
    while end != start and end in reached_by:
        end, name = reached_by[end]
        way.append(name)
    return way
