"""CoqInterval's ways of enclosing a term on a cell, imitated in order to learn what a proof will need.

Nothing here is trusted: Coq checks the proof. An imitation should be as wide as the original or a little wider.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from flint import arb

from certtm.arith.balls import ONE, ZERO, binary_exponent
from certtm.arith.errors import Undecided
from certtm.arith.interval import Interval, around, between, symmetric
from certtm.expr.evaluation import interval_step
from certtm.expr.graph import Expr, Op
from certtm.expr.printing import brief
from certtm.expr.traversal import postorder
from certtm.functions.elementary import ATAN, COS, EXP, LOG, SIN
from certtm.functions.enclosures import image
from certtm.functions.powers import ABS, SQRT
from certtm.functions.record import Function

Cell = Mapping[str, Interval]

TRANSCENDENTAL = 60  # the cost in Coq of exp, ln, sin, cos or atan, where that of a product of intervals is 1
_ONE, _ZERO = between(ONE, ONE), between(ZERO, ZERO)
_MOST_EXPONENT = 2_000_000
_FIRST_TURN = 4.7  # beyond about 3π/2, CoqInterval bounds sin and cos by their slope alone


class Extreme(Undecided):
    """A number is too large or too small for CoqInterval."""


@dataclass(frozen=True, eq=False)
class Program:
    """An unfolded formula, in order of evaluation. An object serves one precision."""

    root: Expr

    @cached_property
    def steps(self) -> list[Expr]:
        return [term for term in postorder(self.root) if not term.fixed and term.args]

    @cached_property
    def constants(self) -> dict[Expr, Interval]:
        values: dict[Expr, Interval] = {}
        for term in postorder(self.root):
            if term.fixed:
                values[term] = step(term, [values[arg] for arg in term.args])
        return values

    @cached_property
    def variables(self) -> list[Expr]:
        return [term for term in postorder(self.root) if term.op is Op.VARIABLE]

    @cached_property
    def cost(self) -> int:
        """Of one evaluation on intervals in Coq."""
        return 1 + sum(map(cost_of, self.steps))

    def values(self, cell: Cell) -> dict[Expr, Interval]:
        values = self.constants | {term: cell[term.data] for term in self.variables}
        for term in self.steps:
            values[term] = step(term, [values[arg] for arg in term.args])
        return values

    def naive(self, cell: Cell) -> Interval:
        return self.values(cell)[self.root]

    def slope(self, values: dict[Expr, Interval], name: str) -> Interval:
        """The derivative in one variable, on the cell where the subterms have these values."""
        slopes = {term: _ONE for term in self.variables if term.data == name}
        for term in self.steps:
            if name in term.names or term.data is ABS or term.data is SQRT:  # a kink spoils even a zero slope
                slopes[term] = _slope(term, values, [slopes.get(arg, _ZERO) for arg in term.args])
        return slopes.get(self.root, _ZERO)

    def autodiff(self, cell: Cell, name: str) -> Interval:
        """i_autodiff: the values at the ends if the term is monotone in the variable, else the mean value form."""
        values, side = self.values(cell), cell[name]
        try:
            slope = self.slope(values, name)
        except Undecided:
            return values[self.root]
        if slope.lo >= 0 or slope.hi <= 0:
            first, last = (self.naive({**cell, name: between(end, end)}) for end in side)
            return first.hull(last)
        middle = between(side.midpoint, side.midpoint)
        return values[self.root].intersection(self.naive({**cell, name: middle}) + (side - middle) * slope)


def cost_of(term: Expr) -> int:
    if term.op is not Op.CALL:
        return 2 if term.op in (Op.DIV, Op.POWER) else 1
    return 1 if term.data is ABS else 4 if term.data is SQRT else TRANSCENDENTAL


def step(term: Expr, args: list[Interval]) -> Interval:
    value = applied(term.data, args[0]) if term.op is Op.CALL else interval_step(term, args)
    steep = term.data is EXP or (term.op is Op.POWER and term.data > 100)
    if steep and any(not end.is_zero() and abs(binary_exponent(end)) > _MOST_EXPONENT for end in value):
        raise Extreme(f"{brief(term)} goes beyond 2^±{_MOST_EXPONENT:,}, where CoqInterval's sums exhaust the memory")
    return value


def applied(function: Function, x: Interval) -> Interval:
    if function is SQRT and x.lo < 0 and (x.hi.is_zero() or x.hi * 2**20 > -x.lo):
        # Below 0 it is 0, but it gets no bound if all of x is there, which rounding must not decide.
        return image(SQRT, between(ZERO, x.hi))
    if (function is SIN or function is COS) and x.magnitude > _FIRST_TURN:
        if x.width > 2.9:
            return symmetric(ONE)
        return (around(function.value(x.midpoint)) + symmetric(x.width / 2)).intersection(symmetric(ONE))
    return image(function, x)


def _slope(term: Expr, values: dict[Expr, Interval], slopes: list[Interval]) -> Interval:
    u, v, value, du, dv = values[term.args[0]], values[term.args[-1]], values[term], slopes[0], slopes[-1]
    match term.op:
        case Op.MUL:
            return du * v + dv * u
        case Op.DIV:
            return (du - dv * value) / v
        case Op.POWER:
            return du * (u ** max(term.data - 1, 0) * around(arb(term.data)))
        case Op.CALL if term.data is ABS:
            if u.lo <= 0 <= u.hi:
                raise Undecided("abs has a kink")
            return du if u.lo > 0 else -du
        case Op.CALL if term.data is SQRT:
            return du / (value + value)
        case Op.CALL if term.data is EXP:
            return du * value
        case Op.CALL if term.data is LOG:
            return du / u
        case Op.CALL if term.data is ATAN:
            return du / (_ONE + u**2)
        case Op.CALL:
            return du * (applied(COS, u) if term.data is SIN else -applied(SIN, u))
    return interval_step(term, slopes)
