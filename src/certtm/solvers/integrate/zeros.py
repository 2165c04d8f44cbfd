"""The sign of a switch. `Undecided` is raised if it cannot be told on so wide a cell."""

from functools import cache
from itertools import product

from flint import arb, fmpq

from certtm.arith.box import Box, Side
from certtm.arith.errors import Undecided
from certtm.arith.interval import Interval
from certtm.arith.numbers import dyadic, simplest_between
from certtm.arith.precision import working_precision
from certtm.expr.differentiation import partial
from certtm.expr.evaluation import as_interval, enclose, enclose_exactly
from certtm.expr.graph import Expr
from certtm.solvers.integrate.effort import Effort
from certtm.solvers.integrate.ranges import terms_of
from certtm.solvers.integrate.tape import tape_of

_MOST_CORNER_VARIABLES = 6


def runs_of_sign(g: Expr, name: str, side: Side, effort: Effort) -> list[tuple[Side, int]]:
    """Parts of the side with the sign of a monotone g on each. A sliver about an irrational zero has sign 0."""
    lo, hi = side
    slope = partial(g, name)
    effort.spend(200 + 30 * len(terms_of(slope)))
    sides = Box((name,), (side,)).intervals()
    enclose(g, sides)  # so it has no 0/0, and `slope` is its derivative
    rising = strict_sign(enclose(slope, sides))

    @cache
    def value(x: fmpq) -> Interval:
        point = Box.at((name,), (x,))
        values = enclose(g, point.intervals())
        if values.lo <= 0 <= values.hi:
            values = as_interval(enclose_exactly(g, point))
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


def weak_sign(g: Expr, box: Box, effort: Effort) -> int:
    """1 if g is proved >= 0 on the box, -1 if <= 0, and otherwise 0."""
    names = sorted(g.names)
    effort.spend(10 * len(terms_of(g)) * (1 + len(names)))
    values = enclose(g, box.intervals())
    if values.lo >= 0 or values.hi <= 0:
        return 1 if values.lo >= 0 else -1
    if not 1 < len(names) <= _MOST_CORNER_VARIABLES or any(name in partial(g, name).names for name in names):
        return 0
    # It is affine in each variable, so its extremes are at corners.
    signs = {1, -1}
    for corner in product(*(box.sides[box.names.index(name)] for name in names)):
        effort.spend(10 * len(terms_of(g)))
        values = as_interval(enclose_exactly(g, Box.at(names, corner)))
        signs -= {sign for sign, broken in ((1, values.lo < 0), (-1, values.hi > 0)) if broken}
        if not signs:
            return 0
    return max(signs)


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


def strict_sign(values: Interval) -> int:
    if values.lo <= 0 <= values.hi:
        raise Undecided("a factor may vanish")
    return 1 if values.lo > 0 else -1
