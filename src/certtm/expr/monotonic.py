"""Enclosures that use the signs of the partial derivatives."""

from contextlib import suppress

from certtm.arith.box import Box
from certtm.arith.errors import DomainError, Undecided
from certtm.arith.interval import Interval, between
from certtm.expr.differentiation import partial
from certtm.expr.evaluation import as_interval, enclose_exactly
from certtm.expr.graph import Expr


def enclose_by_monotonicity(formula: Expr, box: Box) -> Interval:
    """An enclosure that is exact at a corner where it can be: x - x² on [0, 1/4] starts at 0.

    Where a partial derivative keeps its sign, each extreme lies on one face.
    """
    try:
        enclose_exactly(formula, box)  # so the formula is defined throughout, and `partial` is its derivative
        lowest = highest = box
        for axis, (name, (lo, hi)) in enumerate(zip(box.names, box.sides, strict=True)):
            with suppress(DomainError):
                rate = as_interval(enclose_exactly(partial(formula, name), box))
                if rate.lo >= 0 or rate.hi <= 0:
                    low, high = (lo, hi) if rate.lo >= 0 else (hi, lo)
                    lowest, highest = lowest.with_side(axis, low, low), highest.with_side(axis, high, high)
        least, greatest = (as_interval(enclose_exactly(formula, face)) for face in (lowest, highest))
    except DomainError as error:
        raise Undecided(str(error)) from None
    return between(least.lo, greatest.hi)
