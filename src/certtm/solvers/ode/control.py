"""Choosing the length, order, degree and precision of each step. Only sharpness and speed depend on this."""

import math
from collections.abc import Sequence

import numpy as np
from flint import arb

from certtm.arith.balls import binary_exponent
from certtm.models import monomials
from certtm.models.monomials import Floats

FLOAT_BITS = 42  # the accuracy that deviations can reach, relative to the size of the set
THINNEST = 64  # bits by which a set may contract before it is followed as a point
SMALLEST = -950  # the exponent below which deviations are lost to underflow
_LEAST_ORDER, _MOST_ORDER = 8, 2000
_MOST_DEGREE = 16
_MOST_PAIRS = 40_000  # multiplications in one product of polynomials in u


def highest_degree(dimension: int) -> int:
    """Past this degree in the initial values, splitting the box is cheaper."""
    fitting = [q for q in range(1, _MOST_DEGREE + 1) if monomials.pair_count(dimension, q) <= _MOST_PAIRS]
    return max(fitting, default=1) if dimension else 0


def order_for(bits: float) -> int:
    """With this order a step is about a quarter of the radius of convergence."""
    return min(max(_LEAST_ORDER, math.ceil(bits / 2) + 3), _MOST_ORDER)


def log2(ball: arb) -> float:
    """Of the magnitude, at any size."""
    mantissa, exponent = ball.mid().man_exp()
    return math.log2(abs(int(mantissa))) + max(-(2**60), min(int(exponent), 2**60)) if mantissa else -math.inf


class Accuracy:
    """The error allowed in one step: 2^-bits of the set's size, or for a variable that has none, of its value.

    `thin` is the number of bits by which the initial box is smaller than its distance from the origin.
    All sizes are base-2 logarithms.
    """

    def __init__(self, bits: int, thin: int) -> None:
        self.of_set = min(bits, FLOAT_BITS)
        self.of_value = bits + thin

    def allowance(self, centre: Sequence[arb], spreads: Sequence[float]) -> list[tuple[int, float]]:
        """Pairs (k, a) such that a step of length h may err by the largest 2^a·h^k."""
        values = _leading(map(log2, centre[: len(centre) // 2]))
        sizes = _leading(spreads[: len(spreads) // 2])
        bits = self.of_value + (THINNEST if sizes else 0)
        return [(k, size - bits) for k, size in values] + [(k, max(size - self.of_set, SMALLEST)) for k, size in sizes]


def _leading(sizes: "Sequence[float] | map[float]") -> list[tuple[int, float]]:
    """The first three that are not zero."""
    found = []
    for k, size in enumerate(sizes):
        if size > -math.inf:
            found.append((k, size))
            if len(found) == 3:
                break
    return found


def longest(allowance: list[tuple[int, float]], order: int, last: Sequence[float]) -> float:
    """The step at which the last terms of a series of this order are as large as the allowance."""
    terms = [(order + 1 - len(last) + j, size) for j, size in enumerate(last)]
    lengths = [
        max(((allowed - size - math.log2(k)) / (k - j) for j, allowed in allowance if j < k), default=math.inf)
        for k, size in terms
    ]
    return min(lengths)


def spreads(series: Floats, length: float) -> list[list[float]]:
    """For each variable, the size of each coefficient in time, from a series in time/2^length."""
    return (np.log2(np.abs(series).sum(axis=2)) - length * np.arange(series.shape[1])).tolist()  # type: ignore[no-any-return]


def excess(ball: arb, allowed: float) -> float:
    """The bits by which an error is above its allowance."""
    return -math.inf if ball.is_zero() or allowed == -math.inf else max(-(2**60), binary_exponent(ball)) - allowed
