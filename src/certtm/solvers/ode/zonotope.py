"""The set of errors that one step hands to the next, kept so that wrapping does not grow exponentially."""

from dataclasses import dataclass

import numpy as np

from certtm.models.monomials import Floats
from certtm.solvers.ode.convolution import up

_BOXES = 32  # on one level of the cascade


@dataclass(frozen=True)
class Zonotope:
    """The points 2^exponent·generators·ξ, for ξ in a cube. The generators are boxes, moved by the steps since.

    This is Kühn's cascade. A box joins level 0, and a full level is wrapped in one box of the next, like a carry in
    counting. So over n steps an error is wrapped about log₃₂ n times, whatever the scales of the variables.
    """

    generators: Floats
    exponent: int = 0
    added: int = 0

    def extent(self) -> Floats:
        """The half-widths of its hull, in units of 2^exponent."""
        return up(np.abs(self.generators).sum(axis=1))

    def moved(self, matrix: Floats, box: Floats, exponent: int) -> "Zonotope":
        """matrix·self + box, with the box in units of 2^exponent. It must allow for the rounding of the product."""
        generators = matrix @ np.ldexp(self.generators, max(self.exponent - exponent, -3000))
        carry = self.added + 1
        while carry % _BOXES == 0:
            carry //= _BOXES
            kept = generators.shape[1] - (_BOXES - 1) * len(box)
            generators, box = generators[:, :kept], up(box + np.abs(generators[:, kept:]).sum(axis=1))
        return Zonotope(np.concatenate([generators, np.diag(box)], axis=1), exponent, self.added + 1)
