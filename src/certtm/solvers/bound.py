"""The global minimum and maximum of a formula on a box."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from flint import arb, fmpq

from certtm.arith.balls import ZERO
from certtm.arith.box import Box
from certtm.arith.budget import Budget
from certtm.arith.digits import rounded_text
from certtm.arith.errors import BudgetError, DomainError
from certtm.arith.interval import Interval, between
from certtm.arith.limits import MAX_PRECISION
from certtm.arith.numbers import dyadic
from certtm.arith.precision import precision
from certtm.expr.graph import Claim, Expr, Op, number
from certtm.expr.reading import as_claim, as_formula, as_tolerance
from certtm.expr.region import Region, as_region
from certtm.expr.traversal import closure
from certtm.solvers.search.extremes import extremes
from certtm.solvers.search.minimiser import Means
from certtm.solvers.search.posing import Posed, point_text

_DEFAULT_RTOL = fmpq(1, 10**6)
_WORK_SECONDS = 40
_END_BITS = 200  # to which irrational ends are first known
_NOISE = fmpq(1, 2**50)  # to which integrals and fixpoints are first known


@dataclass(frozen=True)
class Bound:
    """Enclosures of the least and greatest values of `formula` on `region`, where `given` holds.

    The value at `argmin` lies in `minimum`, and that at `argmax` in `maximum`.
    """

    minimum: Interval
    maximum: Interval
    argmin: dict[str, Fraction]
    argmax: dict[str, Fraction]
    formula: Expr | None  # None for a result joined from several formulas
    region: Region
    given: Claim

    @property
    def range(self) -> Interval:
        """An interval that holds every value."""
        return between(self.minimum.lo, self.maximum.hi)

    @property
    def magnitude(self) -> Interval:
        """An enclosure of the largest absolute value: the sup norm."""
        return between(max(ZERO, self.maximum.lo, (-self.minimum).lo), self.range.magnitude)

    def __repr__(self) -> str:
        rows = ("minimum", self.minimum, self.argmin), ("maximum", self.maximum, self.argmax)
        return "\n".join(f"{name} in {value}" + (f" at {point_text(at)}" if at else "") for name, value, at in rows)


def bound(
    f: Any, box: Any, tol: Any = None, rtol: Any = None, *, given: Any = None, timeout: Any = None, executor: Any = None
) -> Bound:
    """The minimum and maximum of f on the box, or on the part of it where the hypotheses `given` hold.

    Each is enclosed to within `tol`, or `rtol` times the largest magnitude if that is more; by default rtol = 1e-6.

    >>> bound("x*(1 - x)", {"x": (0, 1)})
    minimum in [0, 0] at x = 0
    maximum in [0.25, 0.25] at x = 0.5
    """
    means = Means(Budget(timeout), executor, _WORK_SECONDS)
    region = as_region(box)
    formula, hypotheses = as_formula(f, region.names), as_claim(() if given is None else given, region.names)
    absolute = fmpq(0) if tol is None else as_tolerance(tol)
    relative = as_tolerance(rtol, "rtol") if rtol is not None else _DEFAULT_RTOL if tol is None else fmpq(0)
    with precision(64):
        least = arb(absolute).lower()

    def tolerance(low: Interval, high: Interval) -> arb:
        return max(abs(low).lo, abs(high).lo) * arb(relative)

    asked = max(absolute, relative)
    bits = min(_END_BITS + 2 * max(0, int(asked.q.bit_length() - asked.p.bit_length())), MAX_PRECISION // 2)
    noise, found = min(asked / 64, _NOISE), None
    for _ in range(3):
        posed = Posed(region, hypotheses, bits, noise, means.budget)
        try:
            low, high, aimed = extremes(posed.formula(formula), posed.setting, tolerance, least, means)
        except DomainError as error:
            raise posed.located(error) from None
        if low is None or high is None:
            break
        found = Bound(low.value, high.value, low.witness, high.witness, formula, region, hypotheses)
        # An interval in the formula can leave more than the default width, which was not a promise.
        blurred = tol is None and rtol is None and any(term.op is Op.BALL for term in closure(formula))
        if _width(found) <= aimed or (blurred and not means.spent()):
            return found
        if means.spent() or not posed.noisy:
            break
        noise = min(noise / 2**40, dyadic(aimed) / 2**20)
    raise _shortfall(found, means)


def range_to_width(
    formula: Expr, box: Box, budget: Budget, bits: int = 0, order: int = 0, rtol: float | None = None
) -> Interval:
    """The range of an elementary formula, each end to within `rtol` of the range's width if the work allows.

    It is for f - P, where `bits` and `order` suit the first models. A spent budget raises, with any valid range.
    """
    share = rtol or (0.003 if len(formula.names) <= 1 else 0.2)
    region = Region(box.names, tuple((number(lo), number(hi)) for lo, hi in box.sides))
    posed, means = Posed(region, Claim(()), _END_BITS, _NOISE, budget), Means(budget, None, _WORK_SECONDS / 4)

    def tolerance(low: Interval, high: Interval) -> arb:
        return max((high.lo - low.hi).lower(), low.width, high.width) * arb(share / 2)

    try:
        low, high, _ = extremes(formula, posed.setting, tolerance, ZERO, means, order, bits)
    except DomainError as error:
        raise posed.located(error) from None
    found = None if low is None or high is None else between(low.value.lo, high.value.hi)
    if found is None or budget.spent():
        raise BudgetError(str(_shortfall(None, means)), found)
    return found


def _width(found: Bound) -> arb:
    with precision(64):
        return max((each.hi - each.lo).upper() for each in (found.minimum, found.maximum))


def _shortfall(found: Bound | None, means: Means) -> BudgetError:
    if found is None:
        detail = "before a point was found and the formula shown to be defined"
    else:
        detail = f"with the extremes known to within {rounded_text(_width(found), 2, 1)}"
    if means.budget.spent():
        return means.budget.error(found, detail)
    if means.spent():
        return BudgetError(f"the work limit was reached {detail}; raise the tolerance, or give a timeout", found)
    cause = "an interval in the formula, a hypothesis that holds only on a thin set, or the limit on precision"
    return BudgetError(f"the search can go no further, {detail}; the cause is {cause}. Raise the tolerance", found)
