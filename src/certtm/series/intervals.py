"""Errors with signs."""

from collections.abc import Sequence
from dataclasses import dataclass
from operator import mul

from flint import arb

from certtm.arith.balls import UNIT, ZERO
from certtm.arith.interval import Interval, around


@dataclass(frozen=True)
class Intervals:
    """An error is any interval, so it is tighter than `ZeroCentred` on a box that lies to one side of the point.

    It is held as a ball, on which the many linear combinations are fast.
    """

    def enclose(self, values: Interval) -> arb:
        lo, hi = values.lo, values.hi
        return lo if lo == hi else (lo + hi) / 2 + UNIT * ((hi - lo) / 2)

    def bounds(self, error: arb) -> Interval:
        return around(error)

    def combine(self, weights: Sequence[arb], errors: Sequence[arb]) -> arb:
        return sum(map(mul, weights, errors), ZERO)

    def multiply(self, first: arb, second: arb) -> arb:
        # The product of two balls is sharp when one is centred on zero. Otherwise it loses signs, and ends keep them.
        if first.mid().is_zero() or second.mid().is_zero():
            return first * second
        return self.enclose(around(first) * around(second))
