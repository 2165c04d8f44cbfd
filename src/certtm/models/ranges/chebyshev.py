"""Economisation, for a polynomial whose Bernstein tensor would be too large.

In Chebyshev's basis uᵏ has only 2¹⁻ᵏ of its weight at degree k, so each variable's degree is cheap to cut.
"""

from math import comb, log, prod

import numpy as np
from flint import fmpz_poly

from certtm.models import monomials
from certtm.models.monomials import Floats, table
from certtm.models.ranges.bernstein import BernsteinCell, signed_sums, transform
from certtm.models.ranges.descent import Place
from certtm.models.ranges.normalised import slack
from certtm.models.rounding import UP

SMALL_TENSOR = 20_000
MAX_TENSOR = 600_000


def economised(c: Floats, order: int, error: float, place: Place, allowance: float) -> BernsteinCell | None:
    """A cell for coefficients of norm at most 1, if that adds no more than `allowance` to the error."""
    dimension = len(place.axes)
    for axis in range(dimension):
        c = monomials.along(c, dimension, order, axis, _from_powers(order))  # which never raises the norm
    powers = monomials.exponents(dimension, order).T
    degrees = _degrees([np.bincount(row, np.abs(c)).tolist() for row in powers], allowance / 2)
    if prod(degree + 1 for degree in degrees) > MAX_TENSOR:
        return None
    dropped = (powers > np.array(degrees)[:, None]).any(axis=0)
    loss = float(np.abs(c[dropped]).sum()) * UP + slack(dimension * (order + 2))  # since |T_k| <= 1
    c = np.where(dropped, 0, c)
    matrices = list(map(_to_bernstein, degrees))
    sizes = np.abs(c)
    for row, matrix in zip(powers, matrices, strict=True):
        sizes *= np.abs(matrix).max(axis=0).take(row, mode="clip")
    size = max(float(sizes.sum()) * UP, 1)  # of the sum that gives any one entry of the tensor
    loss += size * slack(sum(degrees) + 2 * dimension)
    return BernsteinCell(transform(c, order, matrices), error + loss, place, size) if loss <= allowance else None


def _degrees(weights: list[list[float]], allowance: float) -> list[int]:
    """Lower the degrees, the cheapest first. `weights[axis][k]` is the norm of the terms of degree k in it."""
    while prod(map(len, weights)) > SMALL_TENSOR:
        rows = [row for row in weights if len(row) > 2 and row[-1] <= allowance]
        if not rows:
            break
        allowance -= min(rows, key=lambda row: row[-1] / log(len(row) / (len(row) - 1))).pop()
    return [len(row) - 1 for row in weights]


@table
def _from_powers(order: int) -> Floats:
    """Row j holds the Chebyshev coefficients of uʲ, which are not negative and sum to 1."""
    matrix = np.zeros((order + 1, order + 1))
    for j in range(order + 1):
        for k in range(j % 2, j + 1, 2):
            matrix[j, k] = (2 if k else 1) * comb(j, (j - k) // 2) / 2**j
    return matrix


@table
def _to_bernstein(degree: int) -> Floats:
    """[i, k] is Bernstein coefficient i of T_k on [-1, 1], rounded once."""
    common = prod(range(1, degree + 1))
    shares = [common // comb(degree, m) for m in range(degree + 1)]
    chebyshev = [list(map(int, fmpz_poly.chebyshev_t(k).coeffs())) for k in range(degree + 1)]
    rows = [[a * share for a, share in zip(row, shares, strict=True)] for row in signed_sums(degree)]
    return np.array([[sum(map(int.__mul__, row, t)) / common for t in chebyshev] for row in rows])
