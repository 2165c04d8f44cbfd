"""Bernstein form: the values on a cell are averages of the coefficients, and those at its corners are values."""

from collections.abc import Sequence
from math import comb

import numpy as np
from flint import fmpz_poly

from certtm.models import monomials
from certtm.models.monomials import Floats, table
from certtm.models.ranges.descent import Cell, Place
from certtm.models.ranges.normalised import slack

MAX_MATRIX_DEGREE = 100


class BernsteinCell(Cell):
    """A tensor of coefficients, each at most `size` in magnitude and at most `error` above the true one."""

    def __init__(self, tensor: Floats, error: float, place: Place, size: float = 1) -> None:
        self._tensor, self._error, self._place, self._size = tensor, error, place, size
        self._least = int(tensor.argmin())
        self._corners = tensor[tuple(slice(None, None, length - 1) for length in tensor.shape)]
        self.lower = tensor.item(self._least) - error
        self.value = float(self._corners.min())
        self.cost = 0.5 + tensor.size / 5000 + (len(tensor) / 30 if len(tensor) > MAX_MATRIX_DEGREE else 0)

    @classmethod
    def of(cls, c: Floats, order: int, degrees: Sequence[int], error: float, place: Place) -> "BernsteinCell":
        """From the coefficients of monomials, whose degree in each variable is between 1 and `degrees`."""
        tensor = transform(c, order, [_from_powers(degree) for degree in degrees])
        return cls(tensor, error + slack(sum(degrees) + 2 * len(degrees)), place)

    @classmethod
    def on_ray(cls, c: Floats, error: float, place: Place) -> "BernsteinCell":
        """Of Σ c_k·tᵏ on [0, 1], at any degree n: coefficient i is Σ c_k·C(i, k)/C(n, k)."""
        degree = len(c) - 1
        tensor, column, i = np.zeros(degree + 1), np.ones(degree + 1), np.arange(degree + 1.0)
        for k in range(degree):
            tensor += c[k] * column
            column *= (i - k) / (degree - k)
        return cls(tensor + c[-1] * column, error + slack(3 * degree + 3), place)

    def place(self) -> Place:
        return self._place

    def point(self) -> tuple[float, ...]:
        return self._place.at(2.0 * int(k) - 1 for k in np.unravel_index(self._corners.argmin(), self._corners.shape))

    def refine(self) -> list[Cell]:
        axis = self._most_curved()
        tensor = self._tensor.swapaxes(0, axis)
        degree = len(tensor) - 1
        rows = tensor.reshape(degree + 1, -1)
        both = _de_casteljau(rows) if degree > MAX_MATRIX_DEGREE else _halving(degree) @ rows
        error, size = self._error + self._size * slack(2 * degree), self._size
        return [
            BernsteinCell(part.reshape(tensor.shape).swapaxes(0, axis), error, self._place.part(axis, side, 0.5), size)
            for side, part in ((-0.5, both[: degree + 1]), (0.5, both[degree:]))
        ]

    def _most_curved(self) -> int:
        """The axis along which the least coefficient lies furthest below the chord."""
        index = [int(k) for k in np.unravel_index(self._least, self._tensor.shape)]
        chords = []
        for axis, (k, length) in enumerate(zip(index, self._tensor.shape, strict=True)):
            first, last = (self._tensor.item(*index[:axis], end, *index[axis + 1 :]) for end in (0, length - 1))
            chords.append(first + (last - first) * k / (length - 1) if 0 < k < length - 1 else -np.inf)
        return chords.index(max(chords))


def transform(c: Floats, order: int, matrices: Sequence[Floats]) -> Floats:
    """The tensor Σ c_α·Π matrices[k][i_k, α_k]. Powers past a matrix's last column must be absent."""
    values = c[:, None]
    for axis in reversed(range(len(matrices))):
        lines = monomials.lines(axis + 1, order, axis)[:, : matrices[axis].shape[1]]
        gathered = np.concatenate([values, np.zeros((1, values.shape[1]))]).take(lines, axis=0)
        image = gathered[:, :, 0] @ matrices[axis].T if values.shape[1] == 1 else matrices[axis] @ gathered
        values = image.reshape(len(lines), -1)
    return values.reshape([len(matrix) for matrix in matrices])


def signed_sums(degree: int) -> list[list[int]]:
    """[i][k] is the sum of the products of k out of i ones and degree - i minus ones."""
    rows = (fmpz_poly([1, 1]) ** i * fmpz_poly([1, -1]) ** (degree - i) for i in range(degree + 1))
    return [list(map(int, row.coeffs())) for row in rows]


@table
def _from_powers(degree: int) -> Floats:
    """[i, k] is coefficient i of uᵏ on [-1, 1]: the mean of those products."""
    return np.array([[total / comb(degree, k) for k, total in enumerate(row)] for row in signed_sums(degree)])


@table
def _halving(degree: int) -> Floats:
    return _de_casteljau(np.eye(degree + 1))


def _de_casteljau(rows: Floats) -> Floats:
    """The coefficients on the two halves, end to end, with their common one once."""
    both = np.empty((2 * len(rows) - 1, rows.shape[1]))
    for k in range(len(rows)):
        both[k], both[-1 - k] = rows[0], rows[-1]
        rows = (rows[:-1] + rows[1:]) / 2
    return both
