"""How errors move during a step: the variational equation in float64, with every error of its own bounded.

An error obeys e' = J·e + δ, where only an enclosure of J is known: a matrix J₀ of polynomials in s and u, give or take
a width. With M a polynomial solution of M' ≈ J₀·M, the difference z = e - M·e(0) starts at 0 and obeys

    z' = J·z + (J - J₀)·M·e(0) + (J₀·M - M')·e(0) + δ.

Since M depends on u, each error follows its own trajectory. One M for the whole set would have a wide J - J₀, which
feeds on the errors and makes them grow exponentially.
"""

from collections.abc import Sequence

import numpy as np

from certtm.arith.errors import Undecided
from certtm.models.monomials import Floats
from certtm.models.rounding import U
from certtm.solvers.ode.convolution import Convolution, bernstein, up
from certtm.solvers.ode.tube import Tube
from certtm.solvers.ode.zonotope import Zonotope


class Variation:
    """From the non-zero entries of J, whose deviations are cut by `product`.

    Arrays have the axes (power of s, monomial, row, column). `rate` is about the fastest growth, decay or rotation.
    """

    def __init__(self, size: int, positions: Sequence[tuple[int, int]], entries: Sequence[Tube], product: Convolution):
        self._product = product
        rows = max([1, *(entry.rows() for entry in entries)])
        self._series = np.zeros((rows, product.size, size, size))
        self._blur, self.spill = np.zeros((2, size, size))
        for (i, j), entry in zip(positions, entries, strict=True):
            self._series[:, :, i, j], slip = entry.in_floats((rows, product.size))
            self._blur[i, j], self.spill[i, j] = (
                float((slip + entry.radius).abs_upper()),
                float(entry.spill.abs_upper()),
            )
        self._width = up(self._blur + self.spill)
        largest, highest = _suprema(self._series)
        self.rate = spectral_radius(largest)
        # |z|' <= K·|z| + (the rest), where a negative diagonal entry of J only helps.
        largest.flat[:: size + 1] = highest.flat[:: size + 1]
        self._comparison = up(largest + self._width)

    def solve(self, order: int) -> None:
        """Find M to this order in s, and bound its defect."""
        product = self._product
        terms, count, size, _ = self._series.shape
        height = count * size
        row = product.operator(self._series).transpose(1, 0, 2).reshape(height, -1)
        stack = np.zeros(((order + terms) * height, size))  # M's coefficients, from the last down, then zeros
        stack[order * height : order * height + size] = np.eye(size)
        for k in range(order):
            at = (order - k) * height
            stack[at - height : at] = row.dot(stack[at : at + terms * height]) / (k + 1)
        series = stack[: (order + 1) * height].reshape(order + 1, count, size, size)

        # J₀·M - M' is rounding, but for the products of too high a power of s or too high a degree in u.
        j_sizes, m_sizes = np.abs(self._series), np.abs(series)
        j_by_power, m_tails = up(j_sizes.sum(axis=1)), up(m_sizes.sum(axis=1).cumsum(axis=0))
        rounding = up(j_by_power.sum(axis=0) @ m_tails[-1]) * ((terms * height + 2) * U)
        late = (j_by_power @ m_tails[np.minimum(np.arange(terms), order)]).sum(axis=0)
        high = product.overflow(j_sizes.sum(axis=0), m_sizes.sum(axis=0))
        self._rough = up(late + rounding)
        self._largest = _suprema(series[::-1])[0]
        self._forcing = up(self._width @ self._largest + self._rough + high)
        self._final = series.sum(axis=0)
        self._slip = up(m_tails[-1] * ((order + 1) * U))

    def is_rough(self, limit: float) -> bool:
        """Whether a shorter step would give a notably better M."""
        return exceeds(self._rough + self._blur, limit)

    def carried(self, initial: Floats) -> Floats:
        """A bound of |M·e(0)| throughout the step, given one of |e(0)|."""
        return up(self._largest @ initial)

    def added(self, initial: Floats, defect: Floats) -> Floats:
        """A bound of |z| throughout the step, given bounds of |e(0)| and |δ|."""
        # By comparison, |z| <= Σ Kᵏ·g/(k + 1)! when |z|' <= K·|z| + g.
        matrix = self._comparison
        total = term = up(self._forcing @ initial + defect)
        for k in range(2, 50 + 4 * len(defect)):
            term = up(matrix.dot(term)) / k
            total = total + term
            if k % 4 == 0 and (term * 16 <= total).all() and (up(matrix.dot(total)) * 2 <= total * k).all():
                # K·total <= total·k/2, so the terms after this one fall by at least half each time.
                return up(total * (1 + (term / total).max()))
        raise Undecided("the errors grow too fast")

    def moved(self, errors: Zonotope, added: Floats) -> Zonotope:
        """The errors at the end of the step: M(1)·errors + added."""
        return errors.moved(self._final, self._product, up(added + self._slip @ errors.extent()))


def _suprema(series: Floats) -> tuple[Floats, Floats]:
    """For each entry, bounds of its magnitude and of its positive part, for all s and u."""
    hull, rounding = bernstein(series.reshape(len(series), -1))
    hull = hull.reshape(series.shape)
    rest = np.abs(hull[:, 1:]).sum(axis=1) + rounding.reshape(series.shape[1:]).sum(axis=0)
    return up((np.abs(hull[:, 0]) + rest).max(axis=0)), up(np.maximum(hull[:, 0] + up(rest), 0).max(axis=0))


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
