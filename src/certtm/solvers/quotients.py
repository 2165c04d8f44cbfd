"""What can be read off a quotient's formula: where its parts vanish, and how it can be rewritten."""

from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import accumulate

from flint import fmpq

from certtm.arith.box import Box
from certtm.arith.errors import DomainError
from certtm.arith.numbers import simplest_between
from certtm.arith.precision import precision, working_precision
from certtm.expr import graph
from certtm.expr.differentiation import X, partial
from certtm.expr.evaluation import as_interval, enclose, enclose_exactly
from certtm.expr.graph import Expr, Op
from certtm.expr.traversal import postorder, rebuilt, substitute
from certtm.series.zeros import leading_zeros

_DEEPEST_ZERO = 256
_DEEPEST_PLANE = 7
_ORDINARY = fmpq(1901, 4703), fmpq(2311, 3001)  # shares of a side, at which a formula is unlikely to be special


@lru_cache(maxsize=4096)
def vanishing(formula: Expr, name: str, point: fmpq) -> int:
    """How many leading Taylor coefficients are proved zero; a formula that is zero throughout counts as many."""
    with suppress(DomainError):
        value = as_interval(enclose_exactly(formula, Box.at((name,), (point,))))
        if not value.lo <= 0 <= value.hi:
            return 0
    try:
        return leading_zeros(formula, name, point, _DEEPEST_ZERO)
    except DomainError:
        return 0


@lru_cache(maxsize=256)
def noisy(term: Expr) -> bool:
    return any(each.op is Op.NOISE for each in postorder(term))


@lru_cache(maxsize=256)
def sole_argument(term: Expr) -> Expr | None:
    """A compound subterm through which alone the quotient depends on its variables."""
    candidates = [each for each in postorder(term.args[1]) if each.args and each.names == term.names]
    for inner in reversed(candidates[-30:]):
        rest = postorder(term, leaf={inner}.__contains__)
        if all(each is inner or each.args or each.fixed for each in rest):
            return inner
    return None


def varies(inner: Expr, box: Box) -> bool:
    """Whether a subterm is shown not to be constant around the box. If it were, its 0/0 would have no neighbours."""
    for side_step in (fmpq(1, 2**20), fmpq(-1, 2**20)):  # off a side that is a point, whichever way is defined
        sides = list(enumerate(box.sides, 1))
        points = [[lo + (hi - lo or side_step) * share**k for k, (lo, hi) in sides] for share in _ORDINARY]
        with suppress(DomainError), precision(4 * working_precision()):
            first, second = (enclose(inner, Box.at(box.names, point).intervals()) for point in points)
            return first.hi < second.lo or second.hi < first.lo
    return False


@lru_cache(maxsize=256)
def shifts(term: Expr) -> list[tuple[Expr, Expr]]:
    """The subterms t = a·x + b with an irrational zero, each with the quotient in one variable as one in t."""
    if len(term.names) != 1 or noisy(term):
        return []
    (name,), found = term.names, []
    x = graph.node(Op.VARIABLE, (), name)
    sums = [each for each in postorder(term) if each.op in (Op.ADD, Op.SUB) and not each.fixed]
    for inner in sums[:30]:
        slope = partial(inner, name)
        if slope.fixed and (offset := substitute(inner, {x: graph.ZERO})).op is not Op.NUMBER:
            outer = substitute(term, {inner: X, x: (X - offset) / slope})
            found += [(inner, outer)] * (outer.op is Op.DIV)
    return found


def factors_of(term: Expr) -> list[Expr]:
    found: list[Expr] = []
    stack = [term]
    while stack:
        factor = stack.pop()
        if len(factor.names) > 1 and len(found) + len(stack) < 100 and factor.op is Op.MUL:
            stack += factor.args
        elif len(factor.names) > 1 and factor.op is Op.NEG:
            stack += [graph.number(-1), *factor.args]
        else:
            found.append(factor)
    return found


def plane_of_zeros(term: Expr, box: Box) -> tuple[int, fmpq, int] | None:
    """An axis, a value z on it and a k > 0 such that (x - z)ᵏ divides both parts of a quotient in several variables.

    That is proved only if the parts and their first k derivatives are defined on the box with no 0/0.
    """
    if len(term.names) == 1 or noisy(term):
        return None
    for name in sorted(term.args[1].names):
        axis = box.names.index(name)
        lo, hi = box.sides[axis]
        for zero in dict.fromkeys((simplest_between(lo, hi), (lo + hi) / 2, lo, hi)):
            count = _vanishing_across(term.args[1], name, zero)
            if 0 < count < _DEEPEST_PLANE and _vanishing_across(term.args[0], name, zero, count) == count:
                return axis, zero, count
    return None


def derivatives(formula: Expr, name: str, count: int) -> Iterator[Expr]:
    """The formula and its first `count` derivatives."""
    return accumulate([name] * count, partial, initial=formula)


@lru_cache(maxsize=4096)
def _vanishing_across(formula: Expr, name: str, zero: fmpq, most: int = _DEEPEST_PLANE) -> int:
    """How many of the first derivatives in one variable reduce to 0 at this value of it."""
    plane = {graph.node(Op.VARIABLE, (), name): graph.number(zero)}
    rates = derivatives(formula, name, most - 1)
    return next((k for k, rate in enumerate(rates) if not _reduces_to_zero(substitute(rate, plane))), most)


def _reduces_to_zero(formula: Expr) -> bool:
    """Whether it is 0 wherever it is defined, by 0·a = 0/a = a - a = 0 and what the constructors fold."""
    done: dict[Expr, Expr] = {}
    for term in postorder(formula):
        args = tuple(done[arg] for arg in term.args)
        zeros = [arg is graph.ZERO for arg in args]
        absorbed = (term.op is Op.MUL and any(zeros)) or (term.op is Op.DIV and zeros[0])
        done[term] = graph.ZERO if absorbed or (term.op is Op.SUB and args[0] is args[1]) else rebuilt(term, args)
    return done[formula] is graph.ZERO
