"""The range of a polynomial on the cube or on a box inside it."""

from collections.abc import Sequence

from certtm.arith.interval import Interval
from certtm.models.polynomial import Polynomial


def polynomial_range(p: Polynomial, sides: Sequence[Interval] | None = None, *, rtol=1e-3, atol=0, work=4000) -> Interval:
    if sides is not None:
        p = p.affine([(s.lo + s.hi) / 2 for s in sides], [(s.hi - s.lo) / 2 for s in sides])
    return p.extent()
