"""The protocol of error domains, and the two operations written against it."""

from collections.abc import Sequence
from typing import Protocol, TypeVar, runtime_checkable

from flint import arb

from certtm.arith.balls import ONE
from certtm.arith.interval import Interval, between

E = TypeVar("E")
_EXACTLY_ONE = between(ONE, ONE)


@runtime_checkable
class ErrorDomain(Protocol[E]):
    """A way to hold errors. An error of type `E` stands for an interval of reals, and is never changed in place.

    Each method is called with the working precision set, and its result holds the exact result for every choice
    in its arguments, each chosen independently.
    """

    def enclose(self, values: Interval) -> E:
        """An error that holds these values."""

    def bounds(self, error: E) -> Interval:
        """An interval that holds the error."""

    def combine(self, weights: Sequence[arb], errors: Sequence[E]) -> E:
        """The sum of weight·error, over at least one pair."""

    def multiply(self, first: E, second: E) -> E:
        """The product."""


def lift(domain: ErrorDomain[E], offset: E, value: arb, error: E | None) -> E:
    """h·(value + error), for h in `offset`: a whole coefficient becomes part of the error one order below."""
    one = domain.enclose(_EXACTLY_ONE)
    whole = domain.combine((value,), (one,)) if error is None else domain.combine((value, ONE), (one, error))
    return domain.multiply(offset, whole)


def absorb(domain: ErrorDomain[E], offset: E, value: arb, error: E | None) -> E:
    """The integral of value + error from 0 to h, for h in `offset`.

    It is h times a mean of the integrand, and a mean stays in an interval.
    """
    return lift(domain, offset, value, error)
