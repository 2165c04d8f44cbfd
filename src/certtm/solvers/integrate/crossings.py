"""The zeros of a switch in several variables, as the graph of a formula."""

from typing import NamedTuple

from flint import arb, fmpq

from certtm.arith.box import Box
from certtm.arith.errors import DomainError, Undecided
from certtm.arith.interval import Interval, around
from certtm.expr import graph
from certtm.expr.differentiation import X, partial
from certtm.expr.evaluation import enclose
from certtm.expr.graph import Expr, Op, number
from certtm.expr.parser import parse
from certtm.expr.powers import raised
from certtm.expr.traversal import substitute
from certtm.functions.elementary import ASIN, COS, SIN
from certtm.functions.powers import SQRT
from certtm.solvers.integrate.effort import Effort
from certtm.solvers.integrate.ranges import terms_of
from certtm.solvers.integrate.zeros import strict_sign

_Sides = dict[str, Interval]

# Of functions that increase on their whole domain. Each is defined only on the values that its function takes.
_INVERSES = {
    "exp": "log(x)",
    "expm1": "log1p(x)",
    "log": "exp(x)",
    "log1p": "expm1(x)",
    "log2": "2^x",
    "log10": "10^x",
    "cbrt": "x^3",
    "sinh": "asinh(x)",
    "asinh": "sinh(x)",
    "tanh": "atanh(x)",
    "atanh": "tanh(x)",
}


class Crossing(NamedTuple):
    """On the cell, the switch has the sign of sign·(variable - root), and the root is free of the variable.

    That holds at least `margin` away from the root. If there is a `factor`, it is positive, and
    |switch| = factor·|variable - root|.
    """

    variable: Expr
    root: Expr
    sign: int
    factor: Expr | None
    margin: fmpq | int = 0  # at most an eighth of the side


class NoClosedForm(Undecided):
    """A smaller cell would not help."""


def crossing(g: Expr, box: Box, effort: Effort) -> Crossing:
    """The simplest graph. Raises `Undecided` if no variable can be solved for on this cell."""
    sides, found, hopeless = box.intervals(), [], True
    enclose(g, sides)  # so it has no 0/0, and `partial` is its derivative
    for name in sorted(g.names):
        effort.spend(200 + 50 * len(terms_of(g)))
        try:
            solved = _solved(g, graph.node(Op.VARIABLE, (), name), number(box.sides[box.names.index(name)][0]), sides)
            values, side = enclose(solved.root, sides), sides[name]
        except DomainError as failure:
            hopeless = hopeless and isinstance(failure, NoClosedForm)
            continue
        faces_met = (values.lo < side.lo) + (values.hi > side.hi)
        varying = solved.factor is not None and not solved.factor.fixed  # and it may vanish just off the cell
        found.append(((varying, faces_met, len(terms_of(solved.root))), solved))
    if not found:
        raise (NoClosedForm if hopeless else Undecided)("a switch cannot be solved for any variable")
    return min(found, key=lambda pair: pair[0])[1]


def _solved(g: Expr, y: Expr, start: Expr, sides: _Sides) -> Crossing:
    """Undo the operations around y, down to a term of degree 1 or 2. Throughout, g = scale·(term - level).

    Once a function has been undone by its inverse, the two sides only have the same sign.
    """
    name, term, level, scale, exact = y.data, g, graph.ZERO, graph.ONE, True
    while name in (slope := partial(term, name)).names:
        a, b = term.args[0], term.args[-1]
        inner, other = (a, b) if name in a.names else (b, a)
        if len(term.args) == 2 and name in other.names:
            inner, level, ratio = _completed_square(term, slope, level, y, start, sides)
        elif len(term.args) == 2:
            level, ratio = _binary_undone(term.op, inner is a, level, other, b)
        elif term.op is Op.NEG:
            level, ratio = -level, number(-1)
        elif term.op is Op.POWER:
            level, ratio = _power_undone(a, term.data, level, sides)
        elif term.data is SQRT:
            level, ratio = level**2, 1 / (term + level)
        else:
            level, ratio = _inverted(term, level, sides)
            exact = False
        term, scale = inner, scale * ratio
    scale *= slope
    sign = strict_sign(enclose(scale, sides))
    root = start + (level - substitute(term, {y: start})) / slope
    return Crossing(y, root, sign, scale * sign if exact else None)


# Each of these gives (r, q) with term - level = q·(inner - r).


def _binary_undone(op: Op, first: bool, level: Expr, other: Expr, second: Expr) -> tuple[Expr, Expr]:
    if op is Op.ADD:
        return level - other, graph.ONE
    if op is Op.SUB:
        return (level + other, graph.ONE) if first else (other - level, number(-1))
    if op is Op.MUL:
        return level / other, other
    return (level * other, 1 / other) if first else (other / level, -level / second)


def _power_undone(inner: Expr, exponent: int, level: Expr, sides: _Sides) -> tuple[Expr, Expr]:
    sign = strict_sign(enclose(inner, sides))
    size = level * sign**exponent
    if not 2 <= exponent <= 16 or strict_sign(enclose(size, sides)) < 0:
        raise Undecided("a power has no root here")
    root = raised(size, number(fmpq(1, exponent))) * sign
    return root, sum(
        (inner**k * root ** (exponent - 1 - k) for k in range(1, exponent - 1)), inner ** (exponent - 1)
    ) + root ** (exponent - 1)


def _completed_square(
    term: Expr, slope: Expr, level: Expr, y: Expr, start: Expr, sides: _Sides
) -> tuple[Expr, Expr, Expr]:
    """The inner term is the slope, and comes first: for a quadratic, slope² - 2·bend·term is free of y."""
    bend = partial(slope, y.data)
    if y.data in bend.names:
        raise NoClosedForm("the variable occurs twice")
    root, ratio = _power_undone(slope, 2, substitute(slope**2 + 2 * bend * (level - term), {y: start}), sides)
    return slope, root, ratio / (2 * bend)


def _inverted(term: Expr, level: Expr, sides: _Sides) -> tuple[Expr, Expr]:
    """Here q is only the sign of the ratio."""
    function, (inner,) = term.data, term.args
    if function.name in _INVERSES:
        return substitute(parse(_INVERSES[function.name]), {X: level}), graph.ONE
    if function.exponent is not None and enclose(level, sides).lo > 0:
        return raised(level, 1 / function.exponent), number(function.monotone)
    if (function is SIN or function is COS) and enclose(level, sides).magnitude < 1:
        # Both are monotone within π/2 of a zero, which is at π·(k - phase).
        phase = fmpq(1 if function is COS else 0, 2)
        turns = enclose(inner, sides) / around(arb.pi()) + phase
        k = (turns.midpoint + 0.5).floor().unique_fmpz() if turns.magnitude < 2**40 else None
        if k is not None and (turns - k).magnitude < 0.5:
            sign = -1 if k % 2 else 1
            return graph.PI * number(k - phase) + sign * graph.call(ASIN, level), number(sign)
    invertible = function is SIN or function is COS or function.exponent is not None
    raise (Undecided if invertible else NoClosedForm)("a function around the variable has no inverse here")
