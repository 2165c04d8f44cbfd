"""Which kernel holds a polynomial at any precision, and how large a one is worth making."""

from bisect import bisect_right
from math import comb

from certtm.models.ball_kernel import BallPolynomial
from certtm.models.polynomial import Polynomial
from certtm.models.univariate import Univariate


def ball_kernel(dimension: int) -> type[Polynomial]:
    return Univariate if dimension == 1 else BallPolynomial


def affordable_order(dimension: int, most: int, terms: int = 12_000) -> int:
    """The highest order up to `most` at which a polynomial has at most this many terms."""
    return bisect_right(range(1, most + 1), terms, key=lambda order: comb(dimension + order, order))
