"""Taking abs, min and max out of an integrand, by cutting its box where they switch.

The switch of |g| is g, and that of min(a, b) or max(a, b) is a - b. Every formula here is known to be defined.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

from flint import arb, fmpq

from certtm.arith.box import Box
from certtm.arith.errors import DomainError
from certtm.expr import graph
from certtm.expr.graph import Expr, Op, maximum, minimum, number
from certtm.expr.powers import raised
from certtm.expr.traversal import rebuilt, substitute
from certtm.functions.powers import ABS, CBRT, SQRT
from certtm.solvers.integrate.crossings import Crossing, NoClosedForm, crossing
from certtm.solvers.integrate.effort import Effort
from certtm.solvers.integrate.ranges import Ranges, terms_of
from certtm.solvers.integrate.strips import strip
from certtm.solvers.integrate.zeros import runs_of_sign, weak_sign

_SIZE = graph.node(Op.VARIABLE, (), "|switch|")
_MOST_TRIES = 4  # switches tried on one cell


class Piece(NamedTuple):
    """The integral of a formula over a box."""

    formula: Expr
    box: Box


def resolved(formula: Expr, found: Ranges) -> Expr:
    """The formula with each kink whose switch keeps its sign replaced by the branch that it takes."""

    def branch(term: Expr, args: tuple[Expr, ...]) -> Expr | None:
        first, last = found[term.args[0]], found[term.args[-1]]
        lo, hi = (arb(0), arb(0)) if term.op is Op.CALL else last
        return _branch(term, args, 1) if first.lo >= hi else _branch(term, args, -1) if first.hi <= lo else None

    return _rewritten(formula, branch) if switches(formula) else formula


@lru_cache(maxsize=256)
def _factored(formula: Expr) -> Expr:
    """With |a·b| = |a|·|b|, |aⁿ| = |a|ⁿ and sqrt(a²) = |a|, whose switches have simpler zeros.

    A cube root in several variables becomes a kink too.
    """
    done: dict[Expr, Expr] = {}
    for term in terms_of(formula):
        new = rebuilt(term, tuple(done[arg] for arg in term.args))
        if new.op is Op.CALL and not new.fixed:
            (inner,) = new.args
            if new.data is ABS and inner.op is Op.MUL and len(inner.names) > 1:
                new = abs(inner.args[0]) * abs(inner.args[1])
            elif new.data is ABS and inner.op is Op.POWER:
                new = abs(inner.args[0]) ** inner.data
            elif new.data is SQRT and inner.op is Op.POWER and inner.data == 2:
                new = abs(inner.args[0])
            elif new.data is CBRT and len(inner.names) > 1:
                third = number(fmpq(1, 3))
                new = raised(maximum(inner, graph.ZERO), third) - raised(-minimum(inner, graph.ZERO), third)
        done[term] = new
    return done[formula]


@lru_cache(maxsize=256)
def switches(formula: Expr) -> list[Expr]:
    """Inner ones first."""
    return list(dict.fromkeys(_switch(term) for term in terms_of(formula) if _is_kink(term)))


def unfolded(formula: Expr, box: Box, share: arb, insist: bool, effort: Effort) -> list[Piece] | None:
    """Pieces with the same total integral, in which one switch keeps its sign; None if no switch allows that.

    The kink may be left in a sliver, or in a strip that is about this share of the box. Strips are dear, so unless
    the caller insists, they are kept for switches that no smaller cell would solve.
    """
    formula, unsolved = _factored(formula), []
    simple = [switch for switch in switches(formula) if switch.names and not switches(switch)]
    for switch in sorted(simple, key=lambda switch: len(switch.names))[:_MOST_TRIES]:
        try:
            if sign := weak_sign(switch, box, effort):
                return [Piece(_with_sign(formula, switch, sign), box)]
            if len(switch.names) == 1:
                return _across_a_point(formula, box, switch, effort)
            return list(_across_a_graph(formula, box, switch, crossing(switch, box, effort), effort))
        except DomainError as failure:
            if len(switch.names) > 1 and (insist or isinstance(failure, NoClosedForm)):
                unsolved.append(switch)
    for switch in unsolved:
        with suppress(DomainError):
            return list(_across_a_graph(formula, box, switch, strip(switch, box, share / 16, effort), effort))
    return None


def _across_a_point(formula: Expr, box: Box, switch: Expr, effort: Effort) -> list[Piece]:
    axis = box.names.index(min(switch.names))
    return [
        Piece(_with_sign(formula, switch, sign) if sign else formula, box.with_side(axis, *side))
        for side, sign in runs_of_sign(switch, box.names[axis], box.sides[axis], effort)
    ]


def _across_a_graph(formula: Expr, box: Box, switch: Expr, found: Crossing, effort: Effort) -> Iterator[Piece]:
    """The parts below and above y = root, each stretched over 0 <= y <= 1. New kinks are free of y."""
    y, root, axis = found.variable, found.root, box.names.index(found.variable.data)
    lo, hi = map(number, box.sides[axis])
    margin, stretched_box = number(found.margin), box.with_side(axis, fmpq(0), fmpq(1))
    # The sign of the switch on a face can show that the root never passes it, where the root's formula does not.
    stops = {
        direction: not found.margin and weak_sign(substitute(switch, {y: face}), box, effort) == direction * found.sign
        for direction, face in ((-1, lo), (1, hi))
    }
    for direction, face, gap in ((-1, lo, root - (lo + margin)), (1, hi, hi - margin - root)):
        reach = gap if stops[direction] else maximum(gap, graph.ZERO)
        length = reach if stops[-direction] else minimum(reach, hi - lo)
        moved = {y: face - length * y if direction > 0 else face + length * y}
        if found.factor is None:
            stretched = substitute(_with_sign(formula, switch, direction * found.sign), moved)
        else:  # |switch| as a product of terms that are plainly not negative, so that its square root has an enclosure
            distance = length * (1 - y) + (0 if stops[-direction] else maximum(reach - (hi - lo), graph.ZERO))
            branch = _with_sign(formula, switch, direction * found.sign, _SIZE)
            stretched = substitute(branch, {**moved, _SIZE: substitute(found.factor, moved) * distance})
        # Where the length is 0 the branch is the wrong one, but it has no weight.
        yield Piece(length * stretched, stretched_box)
    if found.margin:
        length = maximum(minimum(2 * margin, minimum(root + margin - lo, hi + margin - root)), graph.ZERO)
        start = minimum(maximum(root - margin, lo), hi)
        yield Piece(length * substitute(formula, {y: start + length * y}), stretched_box)


def _with_sign(formula: Expr, switch: Expr, sign: int, size: Expr | None = None) -> Expr:
    """The formula where a switch has this sign. `size` stands for its absolute value."""

    def branch(term: Expr, args: tuple[Expr, ...]) -> Expr | None:
        if _switch(term) is not switch:
            return None
        taken = _branch(term, args, sign)
        if size is None:
            return taken
        if term.op is Op.CALL:
            return size
        other = _branch(term, args, -sign)
        return taken if not other.fixed else other + size if term.op is Op.MAX else other - size

    return _rewritten(formula, branch)


def _rewritten(formula: Expr, branch: Callable[[Expr, tuple[Expr, ...]], Expr | None]) -> Expr:
    done: dict[Expr, Expr] = {}
    for term in terms_of(formula):
        args = tuple(done[arg] for arg in term.args)
        taken = branch(term, args) if _is_kink(term) else None
        if term.op is Op.MUL and any(arg is graph.ZERO for arg in args):
            taken = graph.ZERO
        done[term] = rebuilt(term, args) if taken is None else taken
    return done[formula]


def _is_kink(term: Expr) -> bool:
    return not term.fixed and (term.op is Op.MIN or term.op is Op.MAX or term.data is ABS)


def _switch(kink: Expr) -> Expr:
    return kink.args[0] if kink.op is Op.CALL else graph.subtract(*kink.args)


def _branch(kink: Expr, args: tuple[Expr, ...], sign: int) -> Expr:
    if kink.op is Op.CALL:
        return args[0] if sign > 0 else -args[0]
    return args[(sign > 0) != (kink.op is Op.MAX)]
