"""The truncated product of float64 polynomials in midpoint-radius form: a few matrix products and one scatter.

Each operand becomes three rows: its midpoints m, e = r + w·|m| and s = |m| + r/2, where the weights w pay for
rounding. The product of two coefficients then has the midpoint m₁·m₂ and the radius s₁·e₂ + e₁·s₂.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from certtm.models import monomials
from certtm.models.monomials import Floats, Ranks, table
from certtm.models.rounding import SAFE_EXPONENT, TINY, UP, U, least_exponent

# From (m, r, |m|, w·|m|) to (m, e, s). Every term of a radius has one factor e, so rounding up is done here.
_ROWS = np.array([[1, 0, 0, 0], [0, UP, 0, UP], [0, 0.5, 1, 0]])


def product(dimension: int, order: int, x: Floats, y: Floats) -> Floats:
    """Each of the three has a row of midpoints above a row of radii. Overflow leaves an infinity or a NaN."""
    parts = np.empty((4, 2, x.shape[1]))
    parts[:2, 0], parts[:2, 1] = x, y
    np.multiply(np.abs(parts[0], out=parts[2]), _rounding_weights(dimension, order), out=parts[3])
    rows = _ROWS.dot(parts.reshape(4, -1)).reshape(3, 2, -1)
    if 2 * least_exponent(parts[:2]) >= SAFE_EXPONENT:
        return _convolve(dimension, order, rows)
    # Something may underflow: allow for it wherever a coefficient is not structurally zero.
    present = parts[:2].any(axis=0).astype(np.float64)
    rows[1:] += TINY * present
    balls = _convolve(dimension, order, rows)
    balls[1] += TINY * np.sign(_convolve(dimension, order, np.array([present] * 3))[0])
    return balls


@table
def _rounding_weights(dimension: int, order: int) -> Floats:
    """Weights with w_i + w_j >= u·n_ij, where n_ij products are summed into the coefficient of monomial i times j."""
    # n_ij <= n_i·n_j <= (n_i² + n_j²)/2. So low degrees, which are the large ones, are charged little.
    counts = monomials.divisor_counts(dimension, order)
    return np.array([U * np.minimum(counts * counts / 2, counts.max())] * 2)


def _convolve(dimension: int, order: int, rows: Floats) -> Floats:
    length = rows.shape[2]
    if length * length > 250_000:
        pairs = monomials.pair_count(dimension, order)
        first, second = map(np.flatnonzero, rows[1])
        if pairs > 2 * monomials.MAX_PAIRS or len(first) * len(second) * (dimension + 4) < pairs / 2:
            return _scattered(rows, monomials.products(dimension, order, first, second))
    low, blocks, targets = _plan(dimension, order)
    # left[i]·right[j] is the midpoint, then the radius, of x_i·y_j + y_i·x_j. Its even terms are those of x_i·y_j.
    left, spread = rows.reshape(6, length).T, np.zeros((3, 2, length, 2))
    spread[0, :, :, 0], spread[1:, :, :, 1] = rows[0, ::-1], rows[:0:-1, ::-1]
    right, terms = spread.reshape(6, -1), np.empty(2 * len(targets))
    np.matmul(left[:low, ::2], right[::2, : 2 * low], out=terms[: 2 * low * low].reshape(low, -1))
    for lower, upper, place, shape in blocks:
        np.matmul(left[lower], right[:, upper], out=terms[place].reshape(shape))
    # Seen as complex numbers, midpoints and radii are summed in one pass.
    sums = np.zeros(length, np.complex128)
    np.add.at(sums, targets, terms.view(np.complex128))
    return sums.view(np.float64).reshape(length, 2).T.copy()


def _scattered(rows: Floats, chunks: Iterator[tuple[Ranks, Ranks, Ranks]]) -> Floats:
    """The same, pair by pair: for sparse operands, and where a table would be too large."""
    sums = np.zeros((2, rows.shape[2]))
    x, y = rows.swapaxes(0, 1).copy()
    for i, j, targets in chunks:
        a, b = x.take(i, axis=1), y.take(j, axis=1)
        np.add.at(sums[0], targets, a[0] * b[0])
        np.add.at(sums[1], targets, a[1] * b[2] + a[2] * b[1])
    return sums


class _Plan(NamedTuple):
    """The pairs of monomials as rectangles: all those up to half the order, then each low degree with higher ones."""

    low: int
    blocks: list[tuple[slice, slice, slice, tuple[int, int]]]
    targets: Ranks


@table
def _plan(dimension: int, order: int) -> _Plan:
    ends = [monomials.count(dimension, degree) for degree in range(-1, order + 1)]
    low = ends[order // 2 + 1]
    blocks, start = [], 2 * low * low
    for degree in range((order + 1) // 2):
        top = ends[order - degree + 1]
        shape = ends[degree + 1] - ends[degree], 2 * (top - low)
        place = slice(start, start := start + shape[0] * shape[1])
        blocks.append((slice(ends[degree], ends[degree + 1]), slice(2 * low, 2 * top), place, shape))
    lows, highs = np.arange(low), np.arange(low, ends[-1])
    chunks = (chunk for other in (lows, highs) for chunk in monomials.products(dimension, order, lows, other))
    return _Plan(low, blocks, np.concatenate([targets for _, _, targets in chunks]))
