"""Products of float64 series in time whose coefficients are polynomials in the initial values.

A series is an array with a row for each power of time and a column for each monomial, in graded order.
"""

from functools import cached_property, lru_cache
from math import comb

import numpy as np

from certtm.models import monomials
from certtm.models.monomials import Floats, Ranks, table
from certtm.models.rounding import UP, U

FLOOR = 2.0**-1000  # above the sum of the underflows in any one result
_ONE_BLOCK = 100  # monomials, up to which computing unwanted products is cheaper than avoiding them


def up(bound: Floats) -> Floats:
    """An upper bound of a sum of non-negative products, from its value in floating point."""
    return bound * UP + FLOOR


class Convolution:
    """For polynomials in `dimension` variables, cut above `degree`. `gamma` is the relative error of the scatter."""

    def __init__(self, dimension: int, degree: int) -> None:
        dimension = max(dimension, 1)  # with no variable the degree is 0, and the tables are the same
        self.dimension, self.degree = dimension, degree
        self.size = size = monomials.count(dimension, degree)
        self.starts = monomials.degree_starts(dimension, degree)
        self.gamma = U * float(monomials.divisor_counts(dimension, degree).max())
        left, right, self._targets = monomials.pairs(dimension, degree)
        # The monomials of degree j meet only those of degree at most degree - j: one matrix product for each j.
        ends = [*self.starts[1:].tolist(), size]
        self._blocks = list(zip(self.starts.tolist(), ends, reversed(ends), strict=True))
        if size <= _ONE_BLOCK:
            self._blocks = [(0, size, size)]
        widths = np.concatenate([np.full(stop - start, width) for start, stop, width in self._blocks])
        self._gather = (widths.cumsum() - widths)[left] + right

    def __call__(self, a: Floats, b: Floats, k: int) -> Floats:
        """Σ a[j]·b[k - j] over j <= k."""
        first, second = a[: k + 1].T, b[k::-1].copy()
        if len(self._blocks) == 1:
            products = first.dot(second)
        else:
            products = np.concatenate([first[i:j] @ second[:, :width] for i, j, width in self._blocks], axis=None)
        return np.add.reduceat(products.take(self._gather), self._targets)

    def operator(self, matrices: Floats) -> Floats:
        """Matrices of polynomials, by (…, monomial, row, column), as plain ones that act on (monomial, row)."""
        if self.size == 1:
            return matrices[..., 0, :, :]
        *lead, count, size, _ = matrices.shape
        padded = np.concatenate([matrices, np.zeros((*lead, 1, size, size))], axis=-3)
        return padded.take(self._quotients, axis=-3).swapaxes(-3, -2).reshape(*lead, count * size, count * size)

    @cached_property
    def _quotients(self) -> Ranks:
        """[i, j] is the rank of monomial i over monomial j, or the size if that is no monomial."""
        left, right, starts = monomials.pairs(self.dimension, self.degree)
        quotients = np.full((self.size, self.size), self.size)
        quotients[starts.searchsorted(np.arange(len(left)), side="right") - 1, right] = left
        return quotients

    def overflow(self, first: Floats, second: Floats) -> Floats:
        """A bound of the terms cut from a product of such matrices, given the magnitudes of their coefficients."""
        x, y = (np.add.reduceat(sizes, self.starts) for sizes in (first, second))
        # Degree a meets the a highest degrees.
        return up((up(x[1:]) @ up(y[:0:-1].cumsum(axis=0))).sum(axis=0))


convolution = lru_cache(maxsize=64)(Convolution)


@table
def _to_bernstein(order: int) -> Floats:
    return np.array([[comb(i, k) / comb(order, k) for k in range(order + 1)] for i in range(order + 1)])


def bernstein(series: Floats) -> tuple[Floats, Floats]:
    """Rows whose convex hull holds the values for time in [0, 1], and the rounding error of each column."""
    # The matrix has entries in [0, 1], each rounded once.
    return _to_bernstein(len(series) - 1) @ series, up(np.abs(series).sum(axis=0) * ((len(series) + 2) * U))
