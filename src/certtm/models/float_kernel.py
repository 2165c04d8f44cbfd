"""The kernel on float64 arrays: fast in several variables, where 53 bits are enough."""

import math
from collections.abc import Mapping, Sequence
from itertools import accumulate
from operator import add, mul

import numpy as np
from flint import arb, arb_poly

from certtm.arith.balls import ONE, ZERO, PackedBall, pack, unpack
from certtm.arith.interval import Interval, between
from certtm.arith.limits import check_terms
from certtm.arith.precision import precision
from certtm.models import monomials
from certtm.models.float_product import product
from certtm.models.monomials import Floats, table
from certtm.models.polynomial import Index
from certtm.models.rounding import TINY, UP, U, bilinear, from_ball, from_balls, is_ieee, to_ball

_CEILING = 2.0**1020  # of a norm, so that rounding one up cannot overflow
_ENDS = np.array([[-1.0, 1.0], [1.0, 1.0]])


class FloatPolynomial:
    """A `Polynomial` whose `balls` are a row of midpoints above a row of radii, in the order of `monomials`."""

    __slots__ = ("_graded", "_total", "balls", "dimension", "order")

    def __init__(self, dimension: int, order: int, balls: Floats) -> None:
        self.dimension = dimension
        self.order = order
        self.balls = balls
        # The sum of the magnitudes in each degree, rounded to nearest.
        sums = np.add.reduceat(np.abs(balls), monomials.degree_starts(dimension, order), axis=1).tolist()
        self._graded: list[float] = list(map(add, *sums))
        self._total = sum(self._graded)
        # An infinity or a NaN survives every sum and product, so this one test finds any overflow on the way here.
        if not self._total < _CEILING:
            raise OverflowError("a coefficient is past the range of float64")

    @classmethod
    @np.errstate(all="ignore")
    def from_terms(cls, dimension: int, order: int, terms: Mapping[Index, arb]) -> "FloatPolynomial":
        if not is_ieee():
            raise OverflowError("this thread's float64 arithmetic is not in IEEE 754's default mode")
        balls = np.zeros((2, check_terms(dimension, order)))
        if terms:
            balls[:, monomials.ranks(np.array(list(terms)), order)] = from_balls(terms.values())
        return cls(dimension, order, balls)

    def terms(self) -> dict[Index, arb]:
        present = np.flatnonzero(self.balls.any(axis=0))
        indices = map(tuple, monomials.exponents(self.dimension, self.order)[present].tolist())
        return dict(zip(indices, map(to_ball, *self.balls[:, present].tolist()), strict=True))

    def constant(self) -> arb:
        return to_ball(self.balls.item(0, 0), self.balls.item(1, 0))

    @np.errstate(all="ignore")
    def with_constant(self, value: arb) -> "FloatPolynomial":
        balls = self.balls.copy()
        balls[0, 0], balls[1, 0] = from_ball(value)
        return self._like(balls)

    def __add__(self, other: "FloatPolynomial") -> "FloatPolynomial":
        return self._sum(other.balls[0], other.balls[1])

    def __sub__(self, other: "FloatPolynomial") -> "FloatPolynomial":
        return self._sum(-other.balls[0], other.balls[1])

    @np.errstate(all="ignore")
    def _sum(self, b: Floats, radii: Floats) -> "FloatPolynomial":
        a = self.balls[0]
        total = a + b
        # Knuth's two-sum gives the rounding error exactly. Sums do not suffer from underflow.
        virtual = total - a
        error = (a - (total - virtual)) + (b - virtual)
        return self._like(np.array([total, (np.abs(error) + self.balls[1] + radii) * UP]))

    def __neg__(self) -> "FloatPolynomial":
        return self._like(np.array([-self.balls[0], self.balls[1]]))

    @np.errstate(all="ignore")
    def scaled(self, factor: arb) -> "FloatPolynomial":
        return self._like(bilinear(np.multiply, self.balls, np.array(from_ball(factor)), 1))

    @np.errstate(all="ignore")
    def times(self, other: "FloatPolynomial") -> tuple["FloatPolynomial", arb]:
        return self._like(product(self.dimension, self.order, self.balls, other.balls)), self._cut(other)

    def _cut(self, other: "FloatPolynomial") -> arb:
        """Σ |a_i||b_j| over the degrees i + j > order."""
        mine, beyond = self._graded[1:], list(accumulate(other._graded[:0:-1]))
        cut = sum(map(mul, mine, beyond))
        if not (cut or any(map(min, mine, beyond))):
            return ZERO
        if not cut < _CEILING:
            raise OverflowError("a product is past the range of float64")
        return arb(cut * UP + TINY)

    def norm(self) -> arb:
        return arb(self._total * UP)

    def norms(self) -> list[arb]:
        return [arb(size * UP) for size in self._graded]

    def blur(self) -> arb:
        return arb(float(self.balls[1].sum()) * UP)

    def extent(self) -> Interval:
        # How far each ball reaches below and above zero. An odd monomial can swap the two; a square cannot.
        reach = _ENDS.dot(self.balls)
        reach[:, 0] = 0
        down, up = np.add.reduce(np.maximum(reach, reach[::-1] * _odd(self.dimension, self.order)), axis=1).tolist()
        constant = self.constant()
        return between((constant - down * UP).lower(), (constant + up * UP).upper())

    def resized(self, order: int) -> "FloatPolynomial":
        balls = np.zeros((2, check_terms(self.dimension, order)))
        kept = self.balls[:, : balls.shape[1]]
        balls[:, : kept.shape[1]] = kept
        return FloatPolynomial(self.dimension, order, balls)

    def tail(self, order: int) -> "FloatPolynomial":
        balls = self.balls.copy()
        balls[:, : monomials.count(self.dimension, order)] = 0
        return self._like(balls)

    @np.errstate(all="ignore")
    def derivative(self, axis: int) -> "FloatPolynomial":
        sources = monomials.raised(self.dimension, self.order, axis)
        powers = monomials.exponents(self.dimension, self.order)[sources, axis].astype(np.float64)
        balls = np.zeros_like(self.balls)
        balls[:, : len(sources)] = bilinear(np.multiply, self.balls[:, sources], np.array([powers, 0 * powers]), 1)
        return self._like(balls)

    @np.errstate(all="ignore")
    def integral(self, axis: int) -> "FloatPolynomial":
        targets = monomials.raised(self.dimension, self.order + 1, axis)
        inverses = 1 / (monomials.exponents(self.dimension, self.order)[:, axis] + 1).astype(np.float64)
        balls = np.zeros((2, monomials.count(self.dimension, self.order + 1)))
        balls[:, targets] = bilinear(np.multiply, self.balls, np.array([inverses, U * inverses]), 1)
        return FloatPolynomial(self.dimension, self.order + 1, balls)

    @np.errstate(all="ignore")
    def affine(self, offsets: Sequence[arb], scales: Sequence[arb]) -> "FloatPolynomial":
        if self.dimension == 1:  # where the order can be too high for a square matrix
            image = arb_poly(list(map(to_ball, *self.balls.tolist())))(arb_poly([offsets[0], scales[0]]))
            return self._like(from_balls(image[power] for power in range(self.order + 1)))
        balls = np.concatenate([self.balls, np.zeros((2, 1))], axis=1)
        for axis, (offset, scale) in enumerate(zip(offsets, scales, strict=True)):
            if not (offset.is_zero() and scale == ONE):
                lines = monomials.lines(self.dimension, self.order, axis)
                matrix = _substitution(self.order, pack(offset), pack(scale))
                # The matrix is triangular, so the padding receives only zeros.
                balls[:, lines] = bilinear(np.matmul, balls.take(lines, axis=1), matrix, self.order + 1)
        return self._like(balls[:, :-1])

    @np.errstate(all="ignore")
    def __call__(self, point: Sequence[arb]) -> arb:
        balls = self.balls.copy()
        for axis, coordinate in enumerate(point):
            powers = from_balls(accumulate([coordinate] * self.order, mul, initial=ONE))
            ranks = monomials.raised(self.dimension, self.order, axis)
            factors = powers.take(monomials.exponents(self.dimension, self.order)[ranks, axis], axis=1)
            balls[:, ranks] = bilinear(np.multiply, balls.take(ranks, axis=1), factors, 1)
        radius = self._like(balls).blur()
        total = math.fsum(balls[0].tolist())  # within one unit in the last place
        return arb(total, radius + 2 * U * abs(arb(total)))

    def _like(self, balls: Floats) -> "FloatPolynomial":
        return FloatPolynomial(self.dimension, self.order, balls)

    def __repr__(self) -> str:
        return f"FloatPolynomial({self.dimension}, {self.order}, {self.terms()})"


@table
def _odd(dimension: int, order: int) -> Floats:
    return 1.0 - np.array([monomials.is_even(dimension, order)] * 2)


@table
def _substitution(order: int, offset: PackedBall, scale: PackedBall) -> Floats:
    """Balls whose row j holds the coefficients of (offset + scale·u)^j."""
    matrix = np.zeros((2, order + 1, order + 1))
    with precision(96):
        line, power = arb_poly([unpack(offset), unpack(scale)]), arb_poly([1])
        for row in range(order + 1):
            matrix[:, row, : power.length()] = from_balls(power.coeffs())
            power *= line
    return matrix
