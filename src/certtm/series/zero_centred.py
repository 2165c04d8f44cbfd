"""Errors as magnitudes."""

from collections.abc import Sequence
from dataclasses import dataclass
from operator import mul

from flint import arb

from certtm.arith.balls import ZERO, finite
from certtm.arith.interval import Interval, symmetric


@dataclass(frozen=True)
class ZeroCentred:
    """An error is a radius ε, for [-ε, ε] (Thirioux and Maffart, section 7.1).

    Every rule increases with its arguments, so an error is a monotone function of the radii of the box.
    """

    def enclose(self, values: Interval) -> arb:
        return values.magnitude

    def bounds(self, error: arb) -> Interval:
        return symmetric(error)

    def combine(self, weights: Sequence[arb], errors: Sequence[arb]) -> arb:
        return finite(sum(map(mul, map(arb.abs_upper, weights), errors), ZERO)).upper()

    def multiply(self, first: arb, second: arb) -> arb:
        return finite(first * second).upper()
