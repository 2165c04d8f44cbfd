"""How far each piece is from the accuracy that was asked for, at the end time."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

from flint import arb, fmpq

from certtm.arith.balls import ONE, ZERO
from certtm.arith.interval import Interval
from certtm.solvers.ode.control import FLOAT_BITS, SMALLEST, THINNEST, log2
from certtm.solvers.ode.pieces import Extent
from certtm.solvers.ode.step import Step

POINT_BITS = 50  # the default accuracy of a single trajectory, relative to its size
_HULL_SHARE = 0.04  # the default excess of a box's enclosure; the true hull is at least 0.96 of the one seen


class Shortfall(NamedTuple):
    """The bits by which a piece misses the goal, in variables that vary over the box and in those that do not.

    Each is 0 if the goal is met, and `of_set` is infinite if float64 cannot meet it.
    """

    of_set: float
    of_value: float


def shortfalls(
    ends: Sequence[Sequence[Extent]], last: Step, tol: fmpq | None, thin: int, lenient: bool
) -> list[Shortfall]:
    """From each piece's variables. If all are 0, each width is proved to exceed the true hull's by at most the goal.

    `lenient` excuses a variable that seems to vary over the box only through rounding.
    """
    variables = list(zip(*ends, strict=True))
    widths = [reduce(Interval.hull, [each.seen for each in variable]).width for variable in variables]
    sizes = _sizes(last, len(variables))
    underflow = arb((1, SMALLEST + 20)) if last.degree else ZERO
    misses = [[0.0, 0.0] for _ in ends]
    for variable, width, size in zip(variables, widths, sizes, strict=True):
        # Some solution ends at or below `lo`, and some solution at or above `hi`.
        lo = min((each.seen.lo + each.error).upper() for each in variable)
        hi = max((each.seen.hi - each.error).lower() for each in variable)
        if tol is not None:
            goal = arb(tol)
        elif width.is_zero():
            goal = size.max(max(sizes) * 2.0**-POINT_BITS) * 2.0**-POINT_BITS
        else:
            goal = (width * _HULL_SHARE).max(size * arb((1, 4 - thin - THINNEST)))
            goal = goal.max(max(widths) * 2.0**-20) if lenient and hi <= lo else goal
        goal = goal.max(underflow) if tol is None else goal
        hopeless = goal < underflow.max((hi - lo) * 2.0 ** (2 - FLOAT_BITS))
        for miss, each in zip(misses, variable, strict=True):
            excess = 2 * (lo - each.outer.lo).max(each.outer.hi - hi).max(each.error)
            excess = excess.min(each.outer.width) if len(ends) == 1 else excess
            if not excess <= goal:
                kind = width.is_zero() and not hopeless
                miss[kind] = max(miss[kind], math.inf if hopeless else log2(excess) - log2(goal), 0.1)
    return [Shortfall(*miss) for miss in misses]


def _sizes(step: Step, count: int) -> list[arb]:
    """How large each variable certainly is at some time of a step. If all may be zero, they count as small."""
    sizes = [
        max(ZERO, *((abs(centre(s)) - error).lower() for s in (ZERO, ONE / 2, ONE)))
        for centre, error in zip(step.centre[:count], step.error, strict=False)
    ]
    return sizes if max(sizes) > 0 else [arb((1, -POINT_BITS))] * count
