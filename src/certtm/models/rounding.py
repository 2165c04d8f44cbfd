"""Rigorous float64 arithmetic on midpoints and radii, with rounding bounded a priori.

With u = 2⁻⁵³, a sum of n products, in any order and with or without FMA, errs by at most γₙ·Σ|xy| + n·2⁻¹⁰⁷⁴,
where γₙ = nu/(1 - nu); the last term is needed only if a product underflows. Every n here is below 2²⁰. So a
bound made of such sums of non-negative terms is itself rounded by a relative 2⁻³² or less, which `UP` covers,
together with the difference between γₙ and nu.
"""

import math
from collections.abc import Callable, Iterable

import numpy as np
from flint import arb

from certtm.models.monomials import Floats

U = 2.0**-53
UP = 1 + 2.0**-28
TINY = 2.0**-1040  # above the sum of all the underflows in one result
SAFE_EXPONENT = -900  # two numbers whose exponents sum to more have a normal product, even when multiplied by u/2

_SMALLEST = 5e-324


def is_ieee() -> bool:
    """Whether this thread rounds to nearest and keeps subnormals. A library built with -ffast-math can undo that."""
    return (_SMALLEST + _SMALLEST) * 2.0**1000 > 0 and 1 + U == 1 and 1 + 1.5 * U > 1


def from_ball(ball: arb) -> tuple[float, float]:
    """A midpoint and a radius that enclose the ball."""
    mid = float(ball)
    if not math.isfinite(mid):
        raise OverflowError("a number is past the range of float64")
    error = ball - mid
    return mid, 0.0 if error.is_zero() else math.nextafter(float(error.abs_upper()), math.inf)


def from_balls(balls: Iterable[arb]) -> Floats:
    """A row of midpoints above a row of radii."""
    return np.array([from_ball(ball) for ball in balls]).reshape(-1, 2).T


def to_ball(mid: float, radius: float) -> arb:
    return arb(mid, radius) if radius else arb(mid)


def least_exponent(values: Floats) -> int:
    """An e <= 0 such that each value is zero or at least 2^(e-1) in magnitude."""
    exponents = np.frexp(values)[1]
    return min(exponents.item(exponents.argmin()), 0) if exponents.size else 0


def bilinear(operation: Callable[[Floats, Floats], Floats], x: Floats, y: Floats, terms: int) -> Floats:
    """An enclosure of operation(x, y), each entry of which is a sum of at most `terms` products.

    All three have midpoints at [0] and radii at [1]. An entry with no non-zero product is exactly zero.
    """
    x_size, y_size = np.abs(x[0]), np.abs(y[0])
    # |xy - x̃ỹ| <= |x̃|·ry + rx·(|ỹ| + ry), and rounding adds γ·|x̃||ỹ|.
    radius = operation(x_size, y[1] + terms * U * y_size) + operation(x[1], y_size + y[1])
    if least_exponent(x) + least_exponent(y) < SAFE_EXPONENT:
        # The rounding term may have underflowed before it was multiplied by |x̃|.
        radius += operation(np.sign(x_size + x[1]) + x_size, np.sign(y_size + y[1]) * _SMALLEST * 4)
    return np.array([operation(x[0], y[0]), radius * UP])
