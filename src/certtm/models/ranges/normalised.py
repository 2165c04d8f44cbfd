"""A polynomial of any kernel and any magnitude, as a constant plus a power of two times float64 coefficients."""

import math
from bisect import bisect_left
from typing import NamedTuple

import numpy as np
from flint import arb, arb_poly

from certtm.arith.balls import ZERO, binary_exponent, finite
from certtm.models import monomials
from certtm.models.float_kernel import FloatPolynomial
from certtm.models.monomials import Floats
from certtm.models.polynomial import Polynomial
from certtm.models.rounding import UP, U
from certtm.models.univariate import Univariate


def slack(operations: int) -> float:
    """A bound of the error of so many roundings of numbers whose magnitudes sum to 1, with room for underflow."""
    return 2 * U * (operations + 4)


class Normalised(NamedTuple):
    """constant + scale·(mid ± radii), to within scale·slack(0) in norm. Σ |mid| + radii <= 1, and mid[0] = 0."""

    dimension: int
    order: int
    constant: arb
    scale: arb
    mid: Floats
    radii: Floats

    def negated(self) -> "Normalised":
        return self._replace(constant=self.constant.neg(exact=True), mid=-self.mid)

    def envelope(self) -> tuple[Floats, float]:
        """Coefficients c and a blur, with mid ± radii >= c - blur - slack(1) on the cube."""
        even = self.radii * monomials.is_even(self.dimension, self.order)
        return self.mid - even, float((self.radii - even).sum()) * UP

    def groups(self) -> list[list[int]]:
        """The variables in classes that no monomial mixes, if it did not underflow. Absent variables are left out."""
        occurs = monomials.exponents(self.dimension, self.order)[(self.mid != 0) | (self.radii != 0)].astype(np.float32)
        linked = occurs.T @ occurs > 0
        for _ in range(self.dimension.bit_length()):
            linked = linked.astype(np.float32) @ linked > 0
        return [np.flatnonzero(row).tolist() for axis, row in enumerate(linked) if row[axis] and row.argmax() == axis]

    def below(self, value: float) -> arb:
        """A lower bound of constant + scale·value."""
        return (self.constant + self.scale * value).lower()

    def level(self, value: arb) -> float:
        """An upper bound of (value - constant)/scale, or else 4, which the coefficients cannot reach."""
        return min(max(math.nextafter(float(((value - self.constant) / self.scale).upper()), math.inf), -4.0), 4.0)


def normalised(p: Polynomial) -> Normalised | None:
    """None for a constant. The order is the degree, or 2 if that is more."""
    if isinstance(p, FloatPolynomial):
        balls = p.balls.copy()
        balls[:, 0] = 0
        exponent = math.frexp(np.abs(balls).sum() * UP)[1]
        present = np.flatnonzero(balls.any(axis=0))
        if not len(present):
            return None
        ranks, values = present, np.ldexp(balls[:, present], -exponent)
    else:
        varying = p.with_constant(ZERO)
        if (norm := varying.norm()).is_zero():
            return None
        exponent = binary_exponent(norm * UP)
        ranks, coefficients = _coefficients(varying.scaled(arb((1, -exponent))))
        values = np.array([list(map(float, coefficients)), list(map(float, map(arb.rad, coefficients)))])
    order = max(2, int(monomials.degree_starts(p.dimension, p.order).searchsorted(ranks.max(), side="right")) - 1)
    dense = np.zeros((2, monomials.count(p.dimension, order)))
    dense[:, ranks] = values
    return Normalised(p.dimension, order, finite(p.constant()), arb((1, exponent)), dense[0], dense[1])


def _coefficients(p: Polynomial) -> tuple[monomials.Ranks, list[arb]]:
    if isinstance(p, Univariate):
        zeros = leading_zeros(p.poly)
        return np.arange(zeros, p.poly.length()), p.poly.right_shift(zeros).coeffs()
    terms = p.terms()
    return monomials.ranks(np.array(list(terms)), p.order), list(terms.values())


def leading_zeros(poly: arb_poly) -> int:
    """The largest k such that uᵏ divides the polynomial exactly; 0 for the zero polynomial."""
    if not poly[0].is_zero():
        return 0
    # Reading a thousand zeros one by one would cost more than bounding the rest, so guess and then check.
    guess = bisect_left(range(poly.length()), True, key=lambda k: not (poly[k].is_zero() and poly[k - 1].is_zero()))
    if length := poly.truncate(guess).length():
        guess = bisect_left(range(length), True, key=lambda k: poly.truncate(k + 1).length() > 0)
    return guess
