"""Choosing the length, order, degree and precision of each step. Only sharpness and speed depend on this.

Lengths and sizes here are base-2 logarithms, so that they can be of any magnitude.
"""

import math
from collections.abc import Iterable, Sequence
from itertools import islice

import numpy as np
from flint import arb

from certtm.arith.balls import binary_exponent
from certtm.arith.precision import working_precision
from certtm.models import monomials
from certtm.models.monomials import Floats

FLOAT_BITS = 42  # the accuracy that deviations can reach, relative to the size of the set
THINNEST = 64  # bits by which a set may contract before it is followed as a point
SMALLEST = -950  # the exponent below which deviations are lost to underflow
_LEAST_ORDER, _MOST_ORDER = 8, 2000
_MOST_DEGREE = 16
_MOST_ROWS = 64  # of the variational equation, with one for each variable and monomial
_MOST_PAIRS = 40_000  # multiplications in one product of polynomials in u


def highest_degree(dimension: int) -> int:
    """Past this degree in the initial values, splitting the box is cheaper."""
    fitting = [q for q in range(1, _MOST_DEGREE + 1) if monomials.pair_count(dimension, q) <= _MOST_PAIRS]
    return max(fitting, default=1) if dimension else 0


def jacobian_degree(variables: int, dimension: int, degree: int) -> int:
    """The Jacobian's degree in the initial values, given the solution's."""
    return max(r for r in range(degree // 2 + 1) if r == 0 or variables * monomials.count(dimension, r) <= _MOST_ROWS)


def order_for(bits: float) -> int:
    """With this order a step is about a quarter of the radius of convergence."""
    return min(max(_LEAST_ORDER, math.ceil(bits / 2) + 3), _MOST_ORDER)


def log2(ball: arb) -> float:
    """Of the magnitude, at any size."""
    mantissa, exponent = ball.mid().man_exp()
    return math.log2(abs(int(mantissa))) + max(-(2**60), min(int(exponent), 2**60)) if mantissa else -math.inf


class Allowance:
    """The error that a step may add to one variable: 2^-bits of the set's size, or if it has none, of its value.

    `thin` is the number of bits by which the initial box is smaller than its distance from the origin. Each size is
    the largest of a few terms 2^a·h^k of a series, given as (k, a).
    """

    def __init__(self, centre: Sequence[arb], spreads: Sequence[float], bits: int, thin: int) -> None:
        # A sum that cancels is only as accurate as its terms, and its rounding error tells how large they are.
        terms = (1, log2(centre[1].rad()) + working_precision() - 4)
        self._values = _leading(map(log2, centre[: len(centre) // 2]))
        self._values += [terms] if terms[1] > -math.inf else [] if self._values else [(0, 0.0)]
        sizes = _leading(spreads[: len(spreads) // 2])
        self._allowed = [(k, size - bits - thin - THINNEST * bool(sizes)) for k, size in self._values]
        self._allowed += [(k, max(size - min(bits, FLOAT_BITS), SMALLEST)) for k, size in sizes]

    def at(self, length: float) -> float:
        return max(a + k * length for k, a in self._allowed)

    def bits(self, length: float) -> float:
        """The relative accuracy that the centre needs."""
        return max(a + k * length for k, a in self._values) - self.at(length)

    def longest(self, order: int, last: Sequence[float]) -> float:
        """The step at which the last terms of a series of this order, and so its defect, reach the allowance."""
        terms = enumerate(last, order + 1 - len(last))
        # The centre's order can be far above the set's, and only a lower power of h can outweigh a term.
        lengths = ([(a - size - math.log2(k)) / (k - j) for j, a in self._allowed if j < k] for k, size in terms)
        return min(max(each, default=math.inf) for each in lengths)


def _leading(sizes: Iterable[float]) -> list[tuple[int, float]]:
    """The first three that are not zero."""
    return list(islice(((k, size) for k, size in enumerate(sizes) if size > -math.inf), 3))


def spreads(series: Floats, length: float) -> list[list[float]]:
    """For each variable, the size of each coefficient in time, from a series in time/2^length."""
    return (np.log2(np.abs(series).sum(axis=2)) - length * np.arange(series.shape[1])).tolist()  # type: ignore[no-any-return]


def excess(ball: arb, allowed: float) -> float:
    """The bits by which an error is above its allowance."""
    return -math.inf if ball.is_zero() else max(-(2**60), binary_exponent(ball)) - allowed


def strain(deviations: Floats, dimension: int, degree: int) -> Floats:
    """How much of the two highest degrees is due to each initial value, at the end of a step."""
    sizes = np.abs(deviations.sum(axis=1))
    shares = np.nan_to_num(sizes / sizes.sum(axis=1, keepdims=True)).sum(axis=0)
    first = monomials.count(dimension, max(degree - 2, 1))
    return np.asarray(shares[first:] @ monomials.exponents(dimension, degree)[first:])
