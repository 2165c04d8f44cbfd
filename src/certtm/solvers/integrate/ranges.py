"""Enclosures of every subterm on a cell. Finding them proves that the formula is defined there."""

from contextlib import suppress
from functools import lru_cache

from flint import fmpq

from certtm.arith.box import Box
from certtm.arith.errors import DomainError, InputError, Undecided
from certtm.arith.interval import Interval, around, between, spanning
from certtm.arith.numbers import simplest_between
from certtm.expr.evaluation import interval_step
from certtm.expr.graph import Expr, Op, node, number
from certtm.expr.monotonic import enclose_by_monotonicity
from certtm.expr.powers import raised
from certtm.expr.printing import brief
from certtm.expr.traversal import postorder
from certtm.functions.powers import SQRT
from certtm.functions.record import Domain
from certtm.models.frame import Frame
from certtm.series.zeros import leading_zeros
from certtm.solvers.integrate.effort import Effort
from certtm.solvers.local import Expander

_DEEPEST_TOUCH = 32

terms_of = lru_cache(maxsize=256)(postorder)


class Ranges(dict[Expr, Interval]):
    """`modelled` says that some subterm needed a Taylor model, and `clipped` that an argument left a domain."""

    modelled = clipped = False


def ranges(formula: Expr, box: Box, defined: bool, effort: Effort) -> Ranges:
    """Raises `Undecided` if the box is too wide. If the formula is known to be `defined`, that is put to use."""
    sides, terms, found = box.intervals(), terms_of(formula), Ranges()
    effort.spend(400 + 40 * len(terms))  # with all that is done for every cell
    for term in terms:
        args = [found[arg] for arg in term.args]
        try:
            found[term] = sides[term.data] if term.op is Op.VARIABLE else _step(term, args)
        except Undecided:
            closed = term.op is Op.CALL and term.data.domain.closed
            if closed and (defined or _stays_inside(term.args[0], args[0], term.data.domain, box, effort)):
                found[term], found.clipped = interval_step(term, [_clipped(args[0], term.data.domain)]), True
            else:
                values = _range_over_root(term, box, defined, effort) if term.op is Op.DIV and 0 in args[0] else None
                found[term], found.modelled = values or _modelled_range(term, box, effort), True
    return found


def _step(term: Expr, args: list[Interval]) -> Interval:
    """A function with no rule for its range is evaluated on a ball, since a sharp image would take a search."""
    function = term.data
    if term.op is Op.CALL and function.range is None and not function.monotone and function.domain.contains(*args):
        return around(function.value(args[0].ball()))
    return interval_step(term, args)


def _modelled_range(term: Expr, box: Box, effort: Effort) -> Interval:
    """By a Taylor model of low order, which sees through cancellation and removable quotients."""
    effort.spend(len(box) ** 2 * (500 + 100 * len(terms_of(term))))
    try:
        return Expander(term)(Frame(box), 6 if len(box) == 1 else 3, floats=True).range()
    except (Undecided, InputError):  # the second if a range is too vast for exact numbers
        raise Undecided(f"{brief(term)} cannot be shown to be defined and finite") from None


def _range_over_root(quotient: Expr, box: Box, defined: bool, effort: Effort) -> Interval | None:
    """a/gᵖ is (a/gⁿ)·gⁿ⁻ᵖ for the next integer n above p. If a/gⁿ is removable where g = 0, the limit there is 0."""
    top, root = quotient.args
    power = root.op is Op.CALL and (number(fmpq(1, 2)) if root.data is SQRT else root.data.exponent)
    if isinstance(power, Expr) and power.op is Op.NUMBER and 0 < power.data < _DEEPEST_TOUCH:
        (g,), whole = root.args, int(power.data.ceil())
        same = top / g**whole * raised(g, whole - power)
        with suppress(DomainError):
            return ranges(same, box, defined, effort)[same]
    return None


def _clipped(values: Interval, domain: Domain) -> Interval:
    lo, hi = values
    if domain.lo is not None:
        lo = max(lo, spanning(fmpq(domain.lo), fmpq(domain.lo)).lo)
    if domain.hi is not None:
        hi = min(hi, spanning(fmpq(domain.hi), fmpq(domain.hi)).hi)
    if lo > hi:
        raise Undecided("an argument is outside its function's domain")
    return between(lo, hi)


def _stays_inside(argument: Expr, values: Interval, domain: Domain, box: Box, effort: Effort) -> bool:
    """Whether an argument is proved to reach the ends of a closed domain without passing them."""
    above = domain.lo is None or values.lo >= domain.lo or _touches_zero(argument - domain.lo, box, effort)
    return above and (domain.hi is None or values.hi <= domain.hi or _touches_zero(domain.hi - argument, box, effort))


def _touches_zero(g: Expr, box: Box, effort: Effort) -> bool:
    """Whether g is proved not negative: by monotonicity, or as (x - z)ᵏ·h for an exact zero z and an h of one sign."""
    if not g.names or any(term.op is Op.NOISE for term in terms_of(g)):
        return False
    if len(g.names) > 1:
        effort.spend(50 * len(box) * len(terms_of(g)))
        with suppress(Undecided):
            return bool(enclose_by_monotonicity(g, box).lo >= 0)
        return False
    (name,) = g.names
    lo, hi = side = box.sides[box.names.index(name)]
    x = node(Op.VARIABLE, (), name)
    for zero in dict.fromkeys((lo, hi, simplest_between(lo, hi))):
        with suppress(DomainError):
            effort.spend(100 * len(terms_of(g)))
            count = leading_zeros(g, name, zero, _DEEPEST_TOUCH)
            if count and (count % 2 == 0 or zero in side):
                distance = number(zero) - x if zero == hi else x - number(zero)
                return bool(_modelled_range(g / distance**count, Box((name,), (side,)), effort).lo >= 0)
    return False
