"""The set of errors that one step hands to the next, kept so that wrapping does not grow exponentially."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from flint import arb

from certtm.arith.balls import binary_exponent
from certtm.models.monomials import Floats
from certtm.models.rounding import U
from certtm.solvers.ode.convolution import Convolution, up

_BOXES = 32  # on one level of the cascade


@dataclass(frozen=True)
class Zonotope:
    """For each u, the points 2^exponent·G(u)·ξ with ξ in a cube. `generators` is G, by (monomial, row, column).

    The generators are boxes, moved by the steps since. This is Kühn's cascade: a box joins level 0, and a full level
    is wrapped in one box of the next, like a carry in counting. So over n steps an error is wrapped about log₃₂ n
    times, whatever the scales of the variables. The exponent lets errors be of any size.
    """

    generators: Floats
    exponent: int
    added: int

    @classmethod
    def box(cls, bounds: Sequence[arb]) -> "Zonotope":
        exponent = max(map(binary_exponent, bounds))
        return cls(np.diag(in_units(bounds, exponent))[None], exponent, 1)

    @cached_property
    def _sizes(self) -> Floats:
        return np.asarray(np.abs(self.generators).sum(axis=2, keepdims=True))

    def extent(self) -> Floats:
        """The half-widths of its hull, in units of 2^exponent."""
        return up(self._sizes.sum(axis=0)[:, 0])

    def beside(self, bounds: Sequence[arb]) -> "Zonotope":
        """The same set, in a unit that suits both it and these numbers. `extent` allows for any underflow."""
        exponent = max(self.exponent + int(np.frexp(self.extent().max())[1]), *map(binary_exponent, bounds))
        if abs(exponent - self.exponent) < 16:
            return self
        return Zonotope(np.ldexp(self.generators, max(self.exponent - exponent, -3000)), exponent, self.added)

    def without(self, rows: Collection[int]) -> "Zonotope":
        """For variables whose errors are known to be zero."""
        if not rows:
            return self
        generators = self.generators.copy()
        generators[:, list(rows)] = 0
        return Zonotope(generators, self.exponent, self.added)

    def moved(self, matrix: Floats, product: Convolution, box: Floats) -> "Zonotope":
        """matrix(u)·self + box, for a matrix by (monomial, row, column)."""
        count, size, columns = self.generators.shape
        padded, sizes = np.zeros((product.size, size, columns)), np.zeros((product.size, size, 1))
        padded[:count], sizes[:count] = self.generators, self._sizes
        generators = (product.operator(matrix) @ padded.reshape(-1, columns)).reshape(padded.shape)
        magnitudes = np.abs(matrix)
        # The inner `up` also pays for what `beside` may have lost to underflow.
        rounding = magnitudes.sum(axis=0) @ up(self.extent() * (product.size * size * U))
        box = up(box + rounding + product.overflow(magnitudes, sizes)[:, 0])
        carry = self.added + 1
        while carry % _BOXES == 0:
            carry //= _BOXES
            kept = generators.shape[2] - (_BOXES - 1) * size
            generators, box = generators[:, :, :kept], up(box + np.abs(generators[:, :, kept:]).sum(axis=(0, 2)))
        fresh = np.zeros((product.size, size, size))
        fresh[0].flat[:: size + 1] = box
        return Zonotope(np.concatenate([generators, fresh], axis=2), self.exponent, self.added + 1)


def in_units(bounds: Sequence[arb], exponent: int) -> Floats:
    """Upper bounds of magnitudes, in units of 2^exponent."""
    scale = arb((1, -exponent))
    return up(np.array([float((bound * scale).abs_upper()) for bound in bounds]))


def from_units(bounds: Floats, exponent: int) -> tuple[arb, ...]:
    """Exact upper bounds."""
    unit = arb((1, exponent))
    return tuple((unit * bound).upper() for bound in bounds.tolist())
