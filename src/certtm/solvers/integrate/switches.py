"""Where the switch of a kink changes sign. Each function raises `Undecided` if it cannot tell on so wide a cell."""

from contextlib import suppress
from typing import NamedTuple

from flint import arb, fmpq

from certtm.arith.box import Box, Side
from certtm.arith.errors import DomainError, Undecided
from certtm.arith.interval import Interval
from certtm.arith.numbers import dyadic, simplest_between
from certtm.arith.precision import working_precision
from certtm.expr import graph
from certtm.expr.differentiation import partial
from certtm.expr.evaluation import as_interval, enclose, enclose_exactly
from certtm.expr.graph import Expr, Op, number
from certtm.expr.powers import raised
from certtm.expr.traversal import substitute
from certtm.functions.powers import SQRT
from certtm.solvers.integrate.effort import Effort
from certtm.solvers.integrate.ranges import terms_of
from certtm.solvers.integrate.tape import tape_of


class Crossing(NamedTuple):
    """switch = sign·factor·(variable - root) on the cell, with a factor > 0 and a root that is free of the variable."""

    variable: Expr
    root: Expr
    factor: Expr
    sign: int


def runs_of_sign(g: Expr, name: str, side: Side, effort: Effort) -> list[tuple[Side, int]]:
    """Parts of the side with the sign of a monotone g on each. A sliver about an irrational zero has sign 0."""
    lo, hi = side
    slope = partial(g, name)
    effort.spend(200 + 30 * len(terms_of(slope)))
    rising = _strict_sign(enclose(slope, Box((name,), (side,)).intervals()))

    def value(x: fmpq) -> Interval:
        values = as_interval(enclose_exactly(g, Box.at((name,), (x,))))
        return values if rising > 0 else -values

    if value(lo).lo >= 0 or value(hi).hi <= 0:
        return [(side, rising if value(lo).lo >= 0 else -rising)]
    guess = _likely_zero(g, slope, name, side, rising)
    margin = max(abs(lo), abs(hi)) / 2 ** (working_precision() - 20)
    below, above = max(lo, guess - margin), min(hi, guess + margin)
    simple = simplest_between(below, above)
    if value(simple).magnitude.is_zero():
        below = above = simple
    if 4 * (above - below) > hi - lo or (below > lo and value(below).hi > 0) or (above < hi and value(above).lo < 0):
        raise Undecided("the zero of a switch is too uncertain to cut out")
    runs = [((lo, below), -rising), ((below, above), 0), ((above, hi), rising)]
    return [(part, sign) for part, sign in runs if part[0] < part[1]]


def _likely_zero(g: Expr, slope: Expr, name: str, side: Side, rising: int) -> fmpq:
    """Newton's method, kept inside a bracket."""
    f, rate = tape_of(g, (name,)), tape_of(slope, (name,))
    lo, hi = (arb(end).mid() for end in side)
    x = ((lo + hi) / 2).mid()
    for count in range(60):
        y = f.values([x]) * rising
        if not (y > 0 or y < 0):
            break
        lo, hi = (lo, x) if y > 0 else (x, hi)
        step = (x - y * rising / rate.values([x])).mid()
        if step == x:
            break
        x = min(max(step, lo), hi) if step.is_finite() and count % 16 != 15 else ((lo + hi) / 2).mid()
    return max(side[0], min(side[1], dyadic(x) if abs(x) > arb((1, -100_000)) else fmpq(0)))


def crossing(g: Expr, box: Box, effort: Effort) -> Crossing:
    """The zeros of g as a graph over all variables but one. The simplest graph is chosen."""
    sides, found = box.intervals(), []
    for name in sorted(g.names):
        effort.spend(200 + 50 * len(terms_of(g)))
        with suppress(DomainError):
            solved = _solved(g, graph.node(Op.VARIABLE, (), name), box, sides)
            values, side = enclose(solved.root, sides), sides[name]
            faces_met = (values.lo < side.lo) + (values.hi > side.hi)
            found.append(((not solved.factor.fixed, faces_met, len(terms_of(solved.root))), solved))
    if not found:
        raise Undecided("a switch cannot be solved for any variable")
    return min(found, key=lambda pair: pair[0])[1]


def _solved(g: Expr, y: Expr, box: Box, sides: dict[str, Interval]) -> Crossing:
    """Undo the operations around y one by one. Throughout, g = scale·(term - level), and only term and scale have y."""
    name, term, level, scale = y.data, g, graph.ZERO, graph.ONE
    while name in (slope := partial(term, name)).names:
        a, b = term.args[0], term.args[-1]
        inner, other = (a, b) if name in a.names else (b, a)
        if len(term.args) == 2 and name in other.names:
            raise Undecided("the variable occurs twice")
        if term.op is Op.ADD:
            level -= other
        elif term.op is Op.SUB:
            level, scale = (level + b, scale) if inner is a else (a - level, -scale)
        elif term.op is Op.NEG:
            level, scale = -level, -scale
        elif term.op is Op.MUL:
            level, scale = level / other, scale * other
        elif term.op is Op.DIV:
            level, scale = (level * b, scale / b) if inner is a else (a / level, -scale * level / b)
        else:
            level, ratio = _undone(term, level, sides)
            scale *= ratio
        term = inner
    start = number(box.sides[box.names.index(name)][0])
    scale *= slope
    sign = _strict_sign(enclose(scale, sides))
    return Crossing(y, start + (level - substitute(term, {y: start})) / slope, scale * sign, sign)


def _undone(term: Expr, level: Expr, sides: dict[str, Interval]) -> tuple[Expr, Expr]:
    """(r, q) with f(a) - level = q·(a - r), for a term f(a)."""
    (a,) = term.args
    if term.op is Op.POWER and 2 <= term.data <= 8:
        sign = _strict_sign(enclose(a, sides))
        size = level * sign**term.data
        if _strict_sign(enclose(size, sides)) > 0:
            root = raised(size, number(fmpq(1, term.data))) * sign
            return root, sum((a**k * root ** (term.data - 1 - k) for k in range(1, term.data)), root ** (term.data - 1))
    if term.data is SQRT:
        return level**2, 1 / (term + level)
    raise Undecided("a function around the variable has no inverse here")


def _strict_sign(values: Interval) -> int:
    if values.lo <= 0 <= values.hi:
        raise Undecided("a factor may vanish")
    return 1 if values.lo > 0 else -1
