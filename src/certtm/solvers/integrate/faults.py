"""Finding where a formula fails on a cell, so that the search for an enclosure ends promptly."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice, product

from flint import arb

from certtm.arith.box import Box, Point
from certtm.arith.errors import DomainError, Undecided
from certtm.arith.numbers import simplest_between
from certtm.arith.precision import precision, working_precision
from certtm.expr.evaluation import enclose, enclose_exactly
from certtm.expr.graph import Expr, Op, call
from certtm.expr.printing import brief
from certtm.functions.elementary import COS, TAN
from certtm.functions.powers import ABS, CBRT, SQRT
from certtm.solvers.integrate.effort import Effort
from certtm.solvers.integrate.ranges import ranges, terms_of
from certtm.solvers.integrate.zeros import strict_sign

_ZOOM = 256  # bits


def look_for_fault(formula: Expr, box: Box, effort: Effort) -> None:
    """Raises `DomainError` at a corner or simple point where the formula fails, or at a pole between two."""
    points = list(
        dict.fromkeys([tuple(simplest_between(*side) for side in box.sides), *islice(product(*box.sides), 16)])
    )
    sides = box.intervals()
    for point in points:
        effort.spend(30 * len(terms_of(formula)))
        try:
            enclose_exactly(formula, Box.at(box.names, point))
        except Undecided:
            _zoom(formula, box, point, effort)
    for term in terms_of(formula):
        with suppress(Undecided):
            if term.op is Op.DIV and not term.args[1].fixed:
                strict_sign(enclose(term.args[0], sides))  # so that no zero of the divisor is removable
                for factor in islice(_factors(term.args[1]), 20):
                    _look_for_zero(term, factor, box, points)
            elif term.data is TAN:
                _look_for_zero(term, call(COS, *term.args), box, points)


def near(box: Box, point: Point) -> str:
    """A point of the box, to a dozen figures."""
    with precision(64):
        figures = (arb(x).str(12, radius=False) if x.height_bits() > 20 else str(x) for x in point)
        return "near " + ", ".join(f"{name} = {x}" for name, x in zip(box.names, figures, strict=True))


def _zoom(formula: Expr, box: Box, point: Point, effort: Effort) -> None:
    """Give up at once at a 0/0 around which even a minute cell has no enclosure."""
    reaches = ((hi - lo) / 2**_ZOOM for lo, hi in box.sides)
    sides = [(x, x + r) if x + r <= hi else (x - r, x) for x, r, (_, hi) in zip(point, reaches, box.sides, strict=True)]
    with precision(working_precision() + 8 * _ZOOM):
        try:
            ranges(formula, Box(box.names, sides), False, effort)
        except Undecided as doubt:
            raise DomainError(f"{doubt} {near(box, point)}", box.named(point)) from None


def _factors(term: Expr) -> Iterator[Expr]:
    stack = [term]
    while stack:
        factor = stack.pop()
        if factor.op is Op.MUL or (factor.op is Op.POWER and factor.data > 0) or factor.data in (ABS, CBRT, SQRT):
            stack += factor.args
        else:
            yield factor


def _look_for_zero(term: Expr, factor: Expr, box: Box, points: list[Point]) -> None:
    """A factor that is continuous on the box and takes both signs has a zero, which bisection finds."""

    def sign(point: Point) -> int:
        values = enclose(factor, Box.at(box.names, point).intervals())
        return (values.lo > 0) - (values.hi < 0)

    enclose(factor, box.intervals())
    ends = {sign(point): point for point in points}
    if 1 in ends and -1 in ends:
        for _ in range(64):
            middle = tuple((a + b) / 2 for a, b in zip(ends[1], ends[-1], strict=True))
            ends[sign(middle)] = middle
        raise DomainError(f"{brief(term)} has a pole {near(box, middle)}", box.named(middle))
