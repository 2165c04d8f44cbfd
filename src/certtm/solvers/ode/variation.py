"""How errors move during a step: the variational equation in float64, with every error of its own bounded.

An error obeys e' = J(s)·e + δ(s), where only an enclosure of J is known: a polynomial matrix J₀, give or take `width`.
With M a polynomial solution of M' ≈ J₀·M, the difference z = e - M·e(0) starts at 0 and obeys

    z' = J·z + (J - J₀)·M·e(0) + (J₀·M - M')·e(0) + δ.
"""

from collections.abc import Sequence

import numpy as np
from flint import arb_poly

from certtm.arith.balls import norm
from certtm.arith.errors import Undecided
from certtm.models.monomials import Floats
from certtm.models.rounding import U
from certtm.solvers.ode.convolution import bernstein, up
from certtm.solvers.ode.tube import Tube

ORDER = 24  # of J₀ and of M, at most
_FASTEST = 12.0  # growth rate in one step, past which no useful bound is left


class Variation:
    """From the non-zero entries of J. `rate` is about the fastest rate of growth, decay or rotation."""

    def __init__(self, size: int, positions: Sequence[tuple[int, int]], entries: Sequence[Tube]) -> None:
        series = np.zeros((max([1, *(entry.centre.length() for entry in entries)]), size, size))
        self._blur, self.spill = np.zeros((2, size, size))
        for (i, j), entry in zip(positions, entries, strict=True):
            column = list(map(float, entry.centre.coeffs()))
            series[: len(column), i, j] = column
            self._blur[i, j] = float((norm(entry.centre - arb_poly(column)) + entry.radius).abs_upper())
            self.spill[i, j] = float((entry.spill + entry.spread).abs_upper())
        self._series = series
        self._width = up(self._blur + self.spill)
        hull, rounding = bernstein(series.reshape(len(series), -1))
        largest = (np.abs(hull).max(axis=0) + rounding).reshape(size, size)
        self.rate = spectral_radius(largest)
        # |z|' <= K·|z| + (the rest), where a negative diagonal entry of J only helps.
        largest.flat[:: size + 1] = (np.maximum(hull.max(axis=0), 0) + rounding)[:: size + 1]
        self._comparison = up(largest + self._width)

    def solve(self) -> None:
        """Find M. Then `final` is M(1) to within `slip`, and `roughness` is about M's relative error."""
        size, terms = len(self._width), len(self._series)
        row = self._series.transpose(1, 0, 2).reshape(size, -1)
        stack = np.zeros(((ORDER + terms) * size, size))  # M's coefficients, from the last down, then zeros
        stack[ORDER * size : (ORDER + 1) * size] = np.eye(size)
        for k in range(ORDER):
            at = (ORDER - k) * size
            stack[at - size : at] = row.dot(stack[at : at + terms * size]) / (k + 1)
        series = stack[: (ORDER + 1) * size].reshape(ORDER + 1, size, size)
        tails, sizes = up(np.abs(series).cumsum(axis=0)), np.abs(self._series)
        # J₀·M - M' is rounding below s^ORDER; from there on, J₀[j] meets the last j + 1 coefficients of M.
        rounding = up(sizes.sum(axis=0) @ tails[-1]) * ((terms * size + 2) * U)
        defect = up((sizes @ tails[np.minimum(np.arange(terms), ORDER)]).sum(axis=0) + rounding)
        hull, error = bernstein(series[::-1].reshape(ORDER + 1, -1))
        self._largest = up(np.abs(hull).max(axis=0) + error).reshape(size, size)
        self._forcing = up(self._width @ self._largest + defect)
        self.final = series.sum(axis=0)
        self.slip = up(tails[-1] * ((ORDER + size + 2) * U))  # which also covers rounding in a product with `final`
        self._rough = defect + self._blur

    def is_rough(self, limit: float) -> bool:
        """Whether a shorter step would give a notably better M."""
        return exceeds(self._rough, limit)

    def carried(self, initial: Floats) -> Floats:
        """A bound of |M(s)·e(0)| throughout the step, given one of |e(0)|."""
        return up(self._largest @ initial)

    def added(self, initial: Floats, defect: Floats) -> Floats:
        """A bound of |z| throughout the step, given bounds of |e(0)| and |δ|."""
        # By comparison, |z| <= Σ Kᵏ·g/(k + 1)! when |z|' <= K·|z| + g.
        matrix = self._comparison
        total = term = up(self._forcing @ initial + defect)
        for k in range(2, 4 * int(_FASTEST) + 4 * len(defect)):
            term = up(matrix.dot(term)) / k
            total = total + term
            if k % 4 == 0 and (term * 16 <= total).all() and (up(matrix.dot(total)) * 2 <= total * k).all():
                # K·total <= total·k/2, so the terms after this one, at most total/16, fall by half each time.
                return up(total * (1 + (term / total).max()))
        raise Undecided("the errors grow too fast")


def spectral_radius(matrix: Floats) -> float:
    """An estimate, for steering only."""
    if not np.isfinite(matrix).all():
        raise Undecided("the Jacobian is past the range of float64")
    try:
        return float(np.abs(np.linalg.eigvals(matrix)).max())
    except np.linalg.LinAlgError:
        return float(matrix.sum(axis=1).max())


def exceeds(matrix: Floats, limit: float) -> bool:
    """Whether a non-negative matrix is larger than the limit, in a sense that does not depend on units."""
    return not matrix.sum() <= limit and spectral_radius(matrix) > limit
