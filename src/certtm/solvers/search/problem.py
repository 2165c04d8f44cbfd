"""What the engines share: the formula and its readings, the best point so far, and what a bound must reach."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from flint import arb

from certtm.arith.balls import ZERO, binary_exponent
from certtm.arith.box import Point
from certtm.arith.errors import DomainError
from certtm.arith.interval import Interval
from certtm.arith.limits import MAX_PRECISION
from certtm.arith.numbers import simplest_between
from certtm.arith.precision import precision
from certtm.expr.graph import Expr, Op
from certtm.expr.traversal import postorder
from certtm.solvers.search.batch import IN_FLOATS
from certtm.solvers.search.points import PointValues
from certtm.solvers.search.setting import Setting
from certtm.solvers.search.tape import Tape

INFINITY, MINUS_INFINITY = arb.pos_inf(), arb.neg_inf()


class Problem:
    """A formula in a setting. Where the hypotheses hold, `confined` equals it and the `safe` subterms are defined."""

    def __init__(
        self,
        formula: Expr,
        setting: Setting,
        confined: Expr | None = None,
        safe: Collection[Expr] = (),
        sources: Mapping[Expr, Expr] | None = None,
    ) -> None:
        self.formula, self.setting, self.safe = formula, setting, safe
        self.confined = formula if confined is None else confined
        self.sources = sources or {}  # how the user wrote the subterms of `confined`, for messages
        self.outer, self.inner, self.conditions = setting.outer, setting.inner, setting.conditions
        terms = postorder(self.confined, *(each.formula for each in self.conditions))
        self.size = len(terms)
        self.calls = sum(
            term.op is Op.CALL and term.data not in IN_FLOATS for term in terms
        )  # which are dear in floats
        self.blurred = any(term.op is Op.BALL or term.op is Op.NOISE for term in terms)
        self.memo: dict[Any, Any] = {}  # the searches for the minimum and the maximum begin with the same work

    def __reduce__(self) -> tuple[Any, ...]:
        return Problem, (self.formula, self.setting, self.confined, self.safe, self.sources)

    @cached_property
    def tape(self) -> Tape:
        return Tape(self.outer.names, self.safe)

    @cached_property
    def values(self) -> PointValues:
        return PointValues(self.formula, self.outer.names)

    @cached_property
    def _tests(self) -> list[tuple[PointValues, bool]]:
        return [(PointValues(each.formula, self.outer.names), each.strict) for each in self.conditions]

    def admits(self, point: Point) -> bool:
        """Whether the hypotheses certainly hold at a point of the inner box."""
        with suppress(DomainError):
            signs = ((values(point), strict) for values, strict in self._tests)
            return all(value is not None and (value.lo > 0 if strict else value.lo >= 0) for value, strict in signs)
        return False


@dataclass(frozen=True)
class Aim:
    """A lower bound will do if it is within `tolerance` of the best value, or at `level` (above it, if `strict`)."""

    tolerance: arb = ZERO
    level: arb = INFINITY
    strict: bool = False

    def reaches(self, lower: arb, cutoff: arb) -> bool:
        return lower > cutoff if self.strict else lower >= cutoff

    def fails(self, upper: arb) -> bool:
        """Whether a value this low shows that the level cannot be reached, when that is the whole aim."""
        return self.tolerance.is_zero() and self.level.is_finite() and not self.reaches(upper, self.level)


@dataclass
class Incumbent:
    """The lowest value of sign·f seen, at a point where the hypotheses hold."""

    problem: Problem
    sign: int
    point: Point | None = None
    value: Interval | None = None
    upper: arb = INFINITY
    _least: arb = field(default=INFINITY, repr=False)  # of the lower ends of all values seen

    def offer(self, point: Point, aim: Aim, known: Interval | None = None) -> Interval | None:
        """Tries the nearest point of the inner box, and returns sign·f there if it is a witness.

        `known` encloses sign·f at `point`, and serves where the formula is a removable 0/0.
        """
        problem = self.problem
        inside = tuple(min(max(x, lo), hi) for x, (lo, hi) in zip(point, problem.inner.sides, strict=True))
        if problem.conditions and not problem.admits(inside):
            return None
        with precision(64):
            width = (aim.tolerance / 64).lower()
        value = problem.values(inside, width)
        value = (known if inside == point else None) if value is None else value if self.sign > 0 else -value
        if value is not None:
            self.take(inside, value)
        return value

    def take(self, point: Point, value: Interval) -> None:
        self._least = min(self._least, value.lo)
        if value.hi < self.upper:
            self.point, self.value, self.upper = point, value, value.hi

    def simplify(self, aim: Aim, ceiling: arb) -> None:
        """Moves to a nearby point with simpler coordinates, if the value there is still at most `ceiling`."""
        start = self.point or ()
        for bits in (4, 12, 24, 48):
            sides = zip(start, self.problem.inner.sides, strict=True)
            near = [(x, min(hi - lo, abs(x) + 1) / 2**bits, lo, hi) for x, (lo, hi) in sides]
            point = tuple(simplest_between(max(lo, x - reach), min(hi, x + reach)) for x, reach, lo, hi in near)
            if point == start:
                return
            value = self.offer(point, aim)
            if value is not None and value.hi <= ceiling:
                self.point, self.value, self.upper = point, value, value.hi
                return

    def cutoff(self, aim: Aim) -> arb:
        """The least lower bound that meets the aim."""
        if self.value is None or aim.tolerance.is_zero():
            return min(aim.level, self.upper) if not aim.strict else aim.level
        # An interval in the formula blurs every value, and no search can remove that part of the gap.
        top = self._least if self.problem.blurred else self.upper
        with precision(bits_for(top, aim.tolerance)):
            return min(aim.level, (top - aim.tolerance).upper())


def bits_for(size: arb, accuracy: arb) -> int:
    """A precision at which numbers of this size are right to well within `accuracy`."""
    with precision(32):
        return min(max(binary_exponent(size) - binary_exponent(accuracy), 32) + 32, MAX_PRECISION)
