"""How far each piece is from the accuracy that was asked for, at the end time."""

from collections.abc import Sequence
from functools import reduce

from flint import arb, fmpq

from certtm.arith.balls import ONE, ZERO
from certtm.arith.interval import Interval
from certtm.solvers.ode.control import SMALLEST, THINNEST, log2
from certtm.solvers.ode.pieces import Extent
from certtm.solvers.ode.step import Step

POINT_BITS = 50  # the default accuracy of a single trajectory, relative to its size
_HULL_SHARE = 0.02  # the default excess of a box's enclosure over the true hull


def shortfalls(ends: Sequence[Sequence[Extent]], last: Step, tol: fmpq | None, thin: int, flat: bool) -> list[float]:
    """For each piece, the bits by which it misses the goal; not positive if it is met.

    If none is positive, each width exceeds the true hull's by at most the goal. `flat` excuses a variable that seems
    not to depend on the initial values at all, when only rounding makes it vary.
    """
    hulls = [reduce(Interval.hull, [each.seen for each in variable]) for variable in zip(*ends, strict=True)]
    sizes = _sizes(last, len(hulls))
    misses = [-1.0] * len(ends)
    for i, variable in enumerate(zip(*ends, strict=True)):
        # Some solution ends at or below `lo`, and some solution at or above `hi`.
        lo = min((each.seen.lo + each.error).upper() for each in variable)
        hi = max((each.seen.hi - each.error).lower() for each in variable)
        if tol is not None:
            goal = arb(tol).lower()
        elif hulls[i].lo == hulls[i].hi and not last.deviation[i].any():
            goal = max(sizes[i], (max(sizes) * 2.0**-POINT_BITS).upper()) * 2.0**-POINT_BITS
        else:
            goal = max((hulls[i].width * _HULL_SHARE).mid(), (sizes[i] * arb((1, 4 - thin - THINNEST))).mid())
            goal = max(goal, arb((1, SMALLEST + 20)))
            if flat and hi <= lo:
                goal = max(goal, (max(hull.width for hull in hulls) * 2.0**-20).mid())
        for position, each in enumerate(variable):
            if lo >= hi and len(variable) == 1:  # a hull is at least a point
                excess = each.outer.width
            else:
                excess = 2 * (lo - each.outer.lo).max(each.outer.hi - hi).max(each.error)
            if not excess <= goal:
                misses[position] = max(misses[position], log2(excess) - log2(goal), 0.1)
    return misses


def _sizes(step: Step, count: int) -> list[arb]:
    """How large each variable certainly is at some time of a step. If nothing is known, the scale is 1."""
    sizes = []
    for centre, error in zip(step.centre[:count], step.error, strict=False):
        sizes.append(max(ZERO, *((abs(centre(s)) - error).lower() for s in (ZERO, ONE / 2, ONE))))
    return sizes if max(sizes) > 0 else [arb((1, -POINT_BITS))] * count
