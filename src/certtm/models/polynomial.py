"""The kernel protocol: truncated polynomials with ball coefficients, on the cube [-1, 1]ᵈ."""

from collections.abc import Mapping, Sequence
from typing import Protocol, Self

from flint import arb

from certtm.arith.interval import Interval

Index = tuple[int, ...]  # the exponents of a monomial


class Polynomial(Protocol):
    """An immutable set of real polynomials of total degree at most `order`: one for each choice in its balls.

    Each operation's result holds the exact result for every such choice. Two operands have the same class,
    dimension and order. A kernel that runs out of exponent range raises `OverflowError`.
    """

    @property
    def dimension(self) -> int: ...

    @property
    def order(self) -> int: ...

    @classmethod
    def from_terms(cls, dimension: int, order: int, terms: Mapping[Index, arb]) -> Self: ...

    def terms(self) -> dict[Index, arb]:
        """The coefficients that are not exactly zero."""

    def constant(self) -> arb: ...

    def with_constant(self, value: arb) -> Self:
        """The same, with the constant coefficient replaced."""

    def __add__(self, other: Self) -> Self: ...

    def __sub__(self, other: Self) -> Self: ...

    def __neg__(self) -> Self: ...

    def scaled(self, factor: arb) -> Self: ...

    def times(self, other: Self) -> tuple[Self, arb]:
        """The product cut at `order`, and an upper bound of the `norm` of what was cut."""

    def norm(self) -> arb:
        """An upper bound of the sum of the coefficients' magnitudes."""

    def norms(self) -> list[arb]:
        """For each degree up to the order, a ball that reaches above the `norm` of its terms."""

    def blur(self) -> arb:
        """An upper bound of the sum of the coefficients' radii."""

    def extent(self) -> Interval:
        """A quick enclosure of the values on the cube."""

    def resized(self, order: int) -> Self:
        """The terms of degree at most `order`, as a polynomial of that order."""

    def tail(self, order: int) -> Self:
        """The terms of degree above `order`."""

    def derivative(self, axis: int) -> Self:
        """Of the same order."""

    def integral(self, axis: int) -> Self:
        """From 0, and of one order more."""

    def affine(self, offsets: Sequence[arb], scales: Sequence[arb]) -> Self:
        """p(offsets + scales·u)."""

    def __call__(self, point: Sequence[arb]) -> arb: ...
