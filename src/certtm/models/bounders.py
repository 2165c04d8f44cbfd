"""The range of a polynomial on the cube, or on a box inside it. Call these inside a precision scope.

The methods are in `ranges`: Makino and Berz's linear dominated and quadratic bounders, Bernstein form, subdivision.
"""

from collections.abc import Sequence

import numpy as np
from flint import arb

from certtm.arith.balls import ONE, ZERO
from certtm.arith.interval import Interval, around, between
from certtm.models.polynomial import Index, Polynomial
from certtm.models.ranges.line import line_range
from certtm.models.ranges.normalised import normalised
from certtm.models.ranges.pieces import ROUGH_RTOL, Lowest, Search
from certtm.models.univariate import Univariate

WORK = 10_000  # a unit is about the bounding of one small cell

_WHOLE = between(arb(-1), ONE)


@np.errstate(all="ignore")
def polynomial_range(
    p: Polynomial,
    sides: Sequence[Interval] | None = None,
    *,
    rtol: float = 1e-3,
    atol: arb | float = 0,
    work: float | None = None,
) -> Interval:
    """An enclosure of the values of p on the cube, or on `sides`.

    Unless the work runs out, each end is within max(atol, rtol·width) of the true range's, give or take p's blur
    and rounding. A rough tolerance gets less work by default.
    """
    atol = arb(atol)
    if work is None:
        work = WORK if rtol < ROUGH_RTOL else WORK / 25
    if p.dimension == 1:
        line = p if isinstance(p, Univariate) else Univariate.from_terms(1, p.order, p.terms())
        if (found := line_range(line, _WHOLE if sides is None else sides[0], rtol, atol, work)) is not None:
            return found
        p = line
    if sides is not None and any(side != _WHOLE for side in sides):
        p = p.affine([(side.lo + side.hi) / 2 for side in sides], [(side.hi - side.lo) / 2 for side in sides])
    form = normalised(p)
    if form is None:
        return around(p.constant())
    if p.dimension > 3 and len(groups := form.groups()) > 1:
        # The range of a sum in separate variables is the sum of the ranges, and subdivision would not scale.
        parts, rest = _separated(p, groups)
        shares = atol / len(parts), work / len(parts)
        return sum((polynomial_range(q, rtol=rtol, atol=shares[0], work=shares[1]) for q in parts), rest.extent())
    lo = Search(p, form, atol, rtol, None, work / 2).run().lower
    hi = Search(-p, form.negated(), atol, rtol, None, work / 2).run().lower
    return between(lo, hi.neg(exact=True))


@np.errstate(all="ignore")
def lowest(
    p: Polynomial, *, atol: arb | float = 0, rtol: float = 0, cutoff: arb | None = None, work: float = WORK
) -> Lowest:
    """A lower bound of p on the cube, refined as in `polynomial_range`, but no further than up to `cutoff`."""
    form = normalised(p)
    if form is None:
        return Lowest(around(p.constant()).lo, (ZERO,) * p.dimension)
    return Search(p, form, arb(atol), rtol, None if cutoff is None else cutoff.upper(), work).run()


def _separated(p: Polynomial, groups: list[list[int]]) -> tuple[list[Polynomial], Polynomial]:
    """The terms in each group of variables, as a polynomial in those alone; and the other terms."""
    terms = p.terms()
    owner = {axis: number for number, group in enumerate(groups) for axis in group}
    parts: list[dict[Index, arb]] = [{} for _ in groups]
    for index in list(terms):
        owners = {owner.get(axis) for axis, power in enumerate(index) if power}
        if len(owners) == 1 and (number := owners.pop()) is not None:
            parts[number][tuple(index[axis] for axis in groups[number])] = terms.pop(index)
    return (
        [p.from_terms(len(group), p.order, part) for group, part in zip(groups, parts, strict=True)],
        p.from_terms(p.dimension, p.order, terms),
    )
