"""What certtm knows about a function of one real variable. Every reading of a formula is generic over this."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from flint import acb, arb, arb_series, fmpq

from certtm.arith.interval import Interval


@dataclass(frozen=True)
class Domain:
    """Where a function is defined: between `lo` and `hi` (None for no end), but for its poles.

    It is continuous there, and analytic except at the ends and at `kink`.
    """

    lo: int | fmpq | None = None
    hi: int | fmpq | None = None
    closed: bool = False
    kink: int | None = None
    near_pole: Callable[[Interval], bool] | None = None  # False only if the interval certainly has no pole
    pole_at: Callable[[arb], bool] | None = None  # True only if the exact point is a pole

    def contains(self, x: Interval) -> bool:
        """Whether the function is certainly defined on all of x."""
        return self._inside(x, self.closed)

    def analytic_on(self, x: Interval) -> bool:
        return self._inside(x, False) and (self.kink is None or not x.lo <= self.kink <= x.hi)

    def excludes(self, x: Interval) -> bool:
        """Whether the function is certainly defined nowhere on x."""
        below = self.lo is not None and (x.hi < self.lo if self.closed else x.hi <= self.lo)
        above = self.hi is not None and (x.lo > self.hi if self.closed else x.lo >= self.hi)
        return below or above or (self.pole_at is not None and x.lo == x.hi and self.pole_at(x.lo))

    def _inside(self, x: Interval, ends_too: bool) -> bool:
        return (
            (self.lo is None or (x.lo >= self.lo if ends_too else x.lo > self.lo))
            and (self.hi is None or (x.hi <= self.hi if ends_too else x.hi < self.hi))
            and (self.near_pole is None or not self.near_pole(x))
        )


REALS = Domain()


@dataclass(frozen=True, eq=False)
class Function:
    """The facts about one function. Each is trusted, and each callable works at the current precision.

    Formulas are text in `x`, the argument; `derivative` may also use `y`, the function's value.
    """

    name: str
    value: Callable[[arb], arb]  # encloses f on a ball inside the domain
    series: Callable[[arb_series], arb_series]  # f of a series, whose constant term is where f is analytic
    derivative: str | None = None  # the defining equation y' = ...; without one, f' is read off the series
    domain: Domain = REALS
    monotone: int = 0  # 1 if f increases on every interval of its domain, -1 if it decreases
    range: Callable[[Interval], Interval] | None = None  # for a function that is not monotone
    exact: Callable[[fmpq], fmpq | None] = lambda x: None  # f(x), where it is known to be rational
    identity: str | None = None  # f in terms of more basic functions, on the whole domain
    holomorphic: Callable[[acb], acb] | None = None  # f continued from the real line; non-finite near a singularity
    exponent: Any = None  # of a real power: a constant Expr

    def __repr__(self) -> str:
        return f"<function {self.name}>"
