"""Blocks that are entered in steps so coarse that the rest of a design must be fitted to their rounding."""

import numpy as np

from .space import Space
from .variables import Box, Cost, Variables, descend


def fine_blocks(box: Box) -> Box:
    return {name: limits for name, limits in box.items() if not limits.is_coarse}


def on_the_same_steps(box: Box, one: Variables, other: Variables) -> bool:
    return all(np.allclose(one[name], other[name]) for name, limits in box.items() if limits.is_coarse)


def descend_in_whole_steps(
    cost: Cost, space: Space, start: Variables, tolerance: float, worth: float
) -> Variables:
    """Chooses the coarse blocks, and fits the others to them as they would be entered.

    Otherwise the twin would meet its aims by fractions of a volt that no relay takes.
    """
    (ideal, least), fine = descend(cost, start, space.box, tolerance), fine_blocks(space.box)
    if len(fine) == len(space.box):
        return ideal
    chosen, old = map(space.set_points.entered, (ideal, start))
    found = descend(cost, chosen, fine, tolerance)
    # Where rounding has given back more than a step is `worth`, they may have been better as they were.
    if found[1] > least + worth and not on_the_same_steps(space.box, chosen, old):
        found = min(found, descend(cost, old, fine, tolerance), key=lambda pair: pair[1])
    return found[0]
