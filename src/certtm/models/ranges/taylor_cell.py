"""Cells that carry the polynomial re-expanded about their centre. Their size is that of the polynomial itself.

Restricting to a face or a half never raises the norm, so it stays at most 1 and each rounding has a fixed price.
"""

import math

import numpy as np

from certtm.models import monomials
from certtm.models.monomials import Floats, table
from certtm.models.ranges.bernstein import MAX_MATRIX_DEGREE, BernsteinCell, transform
from certtm.models.ranges.chebyshev import MAX_TENSOR, SMALL_TENSOR, economised
from certtm.models.ranges.chords import Ray
from certtm.models.ranges.descent import Cell, Place
from certtm.models.ranges.minorants import minorants
from certtm.models.ranges.normalised import slack
from certtm.models.rounding import UP

COARSE = 1e-6  # a tolerance above which bounds that converge only quadratically are the quickest


class TaylorCell(Cell):
    """Coefficients whose polynomial is at most `error` above the true one.

    `tolerance` and `rough` only choose the method: a rough bound comes soonest from Bernstein form, at any size.
    """

    def __init__(self, c: Floats, order: int, error: float, place: Place, tolerance: float, rough: bool) -> None:
        self._rough = rough
        self.cost = 2 + len(c) * len(place.axes) / 8000
        while dimension := len(place.axes):
            self._slopes = slope_bounds(c, dimension, order)
            # Where the linear term outweighs the rest of a partial derivative, the minimum is on a face.
            sides = [
                -math.copysign(1.0, g) if 2 * abs(g) >= slope * UP else 0.0
                for g, slope in zip(c[1 : dimension + 1].tolist(), self._slopes.tolist(), strict=True)
            ]
            if not any(sides):
                break
            c, error, place = _on_face(c, order, sides), error + slack(len(c)), place.face(sides)
        self._c, self._order, self._error, self._place, self._tolerance = c, order, error, place, tolerance
        if dimension:
            lower, self._point, _, _ = max(minorants(c, dimension, order))
            self.lower, self.value = lower - error, _value(c, order, self._point)
        else:
            self.lower, self.value, self._point = c.item(0) - error, c.item(0), []

    def place(self) -> Place:
        return self._place

    def point(self) -> tuple[float, ...]:
        return self._place.at(self._point)

    def refine(self) -> list[Cell]:
        c, order, error, place = self._c, self._order, self._error, self._place
        dimension, coarse = len(place.axes), self._tolerance >= COARSE
        if dimension == 0:  # a corner, whose bound is already its value
            return [self]
        if dimension == 1:
            ray = Ray if coarse and order > 12 else BernsteinCell.on_ray
            return [ray(c, error, place.part(0, 0.5, 0.5)), ray(mirrored(c), error, place.part(0, -0.5, -0.5))]
        if coarse and order <= MAX_MATRIX_DEGREE:
            degrees = monomials.exponents(dimension, order).T.compress(c != 0, axis=1).max(axis=1, initial=1).tolist()
            size = math.prod(degree + 1 for degree in degrees)
            if (
                self._rough
                and size > 5 * SMALL_TENSOR
                and (cell := economised(c, order, error, place, self._tolerance / 2))
            ):
                cell.cost += self.cost
                return [cell]
            if size <= MAX_TENSOR:
                return [BernsteinCell.of(c, order, degrees, error, place)]
        axis = int((self._slopes - np.abs(c[1 : dimension + 1])).argmax())
        error += slack(2 * order)
        halves = (monomials.along(c, dimension, order, axis, matrix) for matrix in _halving(order))
        return [
            TaylorCell(half, order, error, place.part(axis, side, 0.5), self._tolerance, self._rough)
            for side, half in zip((-0.5, 0.5), halves, strict=True)
        ]


def slope_bounds(c: Floats, dimension: int, order: int) -> Floats:
    """The norm of each partial derivative, rounded to nearest."""
    return np.einsum("ij,i->j", monomials.exponents(dimension, order), np.abs(c))  # type: ignore[no-any-return]


def mirrored(c: Floats) -> Floats:
    """The coefficients of p(-u), in one variable."""
    result = c.copy()
    result[1::2] *= -1
    return result


def sampled_peak(c: Floats, dimension: int, order: int) -> float:
    """About the largest value on a small grid."""
    nodes = next((n for n in (17, 9, 5, 3, 2) if n**dimension <= max(300, 2 * len(c))), 0)
    return float(transform(c, order, [_powers(nodes, order)] * dimension).max()) if nodes else c.item(0)


def _on_face(c: Floats, order: int, sides: list[float]) -> Floats:
    powers = monomials.exponents(len(sides), order).T
    flips = np.bitwise_xor.reduce(powers[[side < 0 for side in sides]], axis=0) & 1
    free = powers[[not side for side in sides]]
    return np.bincount(monomials.ranks(free.T, order), np.where(flips, -c, c)).astype(np.float64, copy=False)


def _value(c: Floats, order: int, point: list[float]) -> float:
    powers = np.array(point)[:, None] ** np.arange(order + 1)
    for row, exponents in zip(powers, monomials.exponents(len(point), order).T, strict=True):
        c = c * row.take(exponents)
    return float(c.sum())


@table
def _powers(nodes: int, order: int) -> Floats:
    return np.vander(np.linspace(-1.0, 1.0, nodes), order + 1, increasing=True).astype(np.float64)


@table
def _halving(order: int) -> Floats:
    """Row j of the two matrices holds the coefficients of ((u - 1)/2)ʲ and of ((u + 1)/2)ʲ."""
    both = np.zeros((2, order + 1, order + 1))
    both[:, 0, 0] = 1
    for j in range(order):
        both[:, j + 1, 1:] = both[:, j, :-1] / 2
        both[:, j + 1] += both[:, j] * [[-0.5], [0.5]]
    return both
