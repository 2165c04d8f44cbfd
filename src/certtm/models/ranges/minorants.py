"""Makino and Berz's linear dominated and quadratic bounders, as simple functions that lie below a polynomial."""

import math
from typing import NamedTuple

import numpy as np

from certtm.models import monomials
from certtm.models.monomials import Floats, Ranks, table
from certtm.models.ranges.descent import Sides, padded
from certtm.models.ranges.normalised import slack
from certtm.models.rounding import UP


class Minorant(NamedTuple):
    """lower + Σ slopes[i]·|u_i - point[i]| + curvatures[i]·(u_i - point[i])², with no negative term in the sum."""

    lower: float
    point: list[float]
    slopes: list[float]
    curvatures: list[float]

    def sublevel(self, level: float) -> Sides | None:
        """A box outside which it exceeds `level`; None if nothing is left."""
        if self.lower > level:
            return None
        room, box = level - self.lower, []
        for z, slope, curvature in zip(self.point, self.slopes, self.curvatures, strict=True):
            reach = min(room / slope if slope else 2.0, math.sqrt(room / curvature) if curvature else 2.0) * UP
            box.append(padded(z - reach, z + reach))
        return box


def minorants(c: Floats, dimension: int, order: int) -> list[Minorant]:
    """One or two, on the cube, for coefficients of norm at most 1 and order at least 2."""
    cubic = monomials.count(dimension, 2)
    quadratic = c.take(_quadratic_ranks(dimension))
    gradient, squares = c[1 : dimension + 1].tolist(), quadratic.diagonal().tolist()
    # Higher terms are bounded one by one; a square with a positive coefficient takes nothing away.
    higher = c[cubic:]
    loss = -float(np.minimum(higher, higher * _other_ends(dimension, order)[cubic:]).sum())
    mixed = float(np.abs(c[dimension + 1 : cubic]).sum()) - sum(map(abs, squares))
    base = c.item(0) - loss - slack(len(c) + cubic + 8 * dimension)
    found = [_separable(base - mixed, gradient, squares)]
    if mixed > loss / 4 and mixed > slack(dimension) and max(squares) > 0:
        form = quadratic / 2
        form.flat[:: dimension + 1] = squares
        found.append(_convex(base, np.array(gradient), form, found[0].point))
    return found


def _separable(base: float, gradient: list[float], squares: list[float]) -> Minorant:
    """Of base + Σ g·u + h·u². Where h <= 0 this is the linear dominated bounder."""
    point, slopes, curvatures = [], [], []
    for g, h in zip(gradient, squares, strict=True):
        z = -g / (2 * h) if abs(g) < 2 * h else -math.copysign(1.0, g)
        base += (g + h * z) * z
        point.append(z)
        # At a distance t <= 2 from an end the rise is (|g| - 2h)·t + h·t², which is at least |g|·t if h < 0.
        slopes.append(max(abs(g) - 2 * max(h, 0.0), 0.0))
        curvatures.append(max(h, 0.0))
    return Minorant(base, point, slopes, curvatures)


def _convex(base: float, gradient: Floats, form: Floats, start: list[float]) -> Minorant:
    """Of base + g·u + uᵀHu, by completing squares about a guessed minimiser z. A bad guess only weakens it."""
    dimension = len(gradient)
    z = _minimiser(gradient, form, start)
    image = form @ z
    rise = gradient + 2 * image
    # With w = u - z the value is q(z) + rise·w + wᵀHw. At an end from which it climbs, rise·w = |rise||w| with
    # |w| <= 2, so a part of that slope can be traded for curvature. Other coordinates lose up to 2|rise|.
    climb = np.where((np.abs(z) == 1) & (rise * z < 0), np.abs(rise), 0)
    matrix = form + np.diag(climb * (7 / 16))
    sizes = np.sqrt(np.maximum(matrix.diagonal(), 1e-30))
    values, vectors = np.linalg.eigh(matrix / sizes / sizes[:, None])
    least = max(values.item(0), 0.0)
    curvatures = least * sizes**2
    factor = sizes[:, None] * vectors * np.sqrt(np.maximum(values - least, 0))
    # matrix = factor·factorᵀ + diag(curvatures) + residue; the first part is never negative, and |w_i·w_j| <= 4.
    residue = float(np.abs(matrix - factor @ factor.T - np.diag(curvatures)).sum())
    magnitude = float((np.abs(factor).sum(axis=0) ** 2).sum() + curvatures.sum())
    loss = (4 * residue + 2 * float((np.abs(rise) - climb).sum())) * UP + slack(dimension) * (4 * magnitude + 16)
    return Minorant(base + float((gradient + image) @ z) - loss, z.tolist(), (climb / 8).tolist(), curvatures.tolist())


def _minimiser(gradient: Floats, form: Floats, start: list[float]) -> Floats:
    """Near a local minimiser on the cube: sweeps of coordinate descent, each followed by a Newton step."""
    z = np.array(start)
    for _ in range(2 + min(len(start), 8)):
        for i, (row, g) in enumerate(zip(form, gradient.tolist(), strict=True)):
            h = row.item(i)
            g += 2 * (float(row @ z) - h * z.item(i))
            z[i] = -g / (2 * h) if abs(g) < 2 * h else -math.copysign(1.0, g)
        free = np.flatnonzero(np.abs(z) < 1)
        if not len(free):
            break
        block = form[free][:, free]
        block.flat[:: len(free) + 1] *= 1 + 2.0**-48  # keeps a valley's matrix regular
        try:
            step = np.linalg.solve(block, -(gradient / 2 + form @ z)[free])
        except np.linalg.LinAlgError:
            break
        fraction = float(((1 - np.sign(step) * z[free]) / np.abs(step)).min())
        if not fraction > 0:
            break
        z[free] = np.clip(z[free] + min(fraction * UP, 1) * step, -1, 1)
        if fraction >= 1 and ((gradient + 2 * form @ z) * z)[np.abs(z) == 1].max(initial=0) <= 0:
            break
    return z


@table
def _quadratic_ranks(dimension: int) -> Ranks:
    """[i, j] is the rank of u_i·u_j."""
    return np.array([monomials.raised(dimension, 2, axis)[1:] for axis in range(dimension)])


@table
def _other_ends(dimension: int, order: int) -> Floats:
    """The least value of each monomial on the cube."""
    return monomials.is_even(dimension, order) - 1.0
