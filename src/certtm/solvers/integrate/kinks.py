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
from certtm.expr.traversal import rebuilt, substitute
from certtm.functions.powers import ABS, SQRT
from certtm.solvers.integrate.crossings import Crossing, crossing
from certtm.solvers.integrate.effort import Effort
from certtm.solvers.integrate.ranges import Ranges, terms_of
from certtm.solvers.integrate.zeros import runs_of_sign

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
    """With |a·b| = |a|·|b|, |aⁿ| = |a|ⁿ and sqrt(a²) = |a|, whose switches have simpler zeros."""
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
        done[term] = new
    return done[formula]


@lru_cache(maxsize=256)
def switches(formula: Expr) -> list[Expr]:
    """Inner ones first."""
    return list(dict.fromkeys(_switch(term) for term in terms_of(formula) if _is_kink(term)))


def unfolded(formula: Expr, box: Box, effort: Effort) -> list[Piece] | None:
    """Pieces with the same total integral, in which one switch keeps its sign; None if no switch allows that."""
    formula = _factored(formula)
    for switch in sorted(switches(formula), key=lambda switch: len(switch.names))[:_MOST_TRIES]:
        if switch.names and not switches(switch):
            with suppress(DomainError):
                if len(switch.names) == 1:
                    return _across_a_point(formula, box, switch, effort)
                return list(_across_a_graph(formula, box, switch, crossing(switch, box, effort)))
    return None


def _across_a_point(formula: Expr, box: Box, switch: Expr, effort: Effort) -> list[Piece]:
    axis = box.names.index(*switch.names)
    return [
        Piece(_with_sign(formula, switch, sign) if sign else formula, box.with_side(axis, *side))
        for side, sign in runs_of_sign(switch, box.names[axis], box.sides[axis], effort)
    ]


def _across_a_graph(formula: Expr, box: Box, switch: Expr, found: Crossing) -> Iterator[Piece]:
    """The parts below and above y = root, each stretched over 0 <= y <= 1. New kinks are free of y."""
    y, axis = found.variable, box.names.index(found.variable.data)
    lo, hi = box.sides[axis]
    for direction, face in ((-1, number(lo)), (1, number(hi))):
        reach = maximum(face - found.root if direction > 0 else found.root - face, graph.ZERO)
        length = minimum(reach, number(hi - lo))
        moved = {y: face - length * y if direction > 0 else face + length * y}
        if found.factor is None:
            stretched = substitute(_with_sign(formula, switch, direction * found.sign), moved)
        else:  # |switch| as a product of terms that are plainly not negative, so that its square root has an enclosure
            distance = length * (1 - y) + maximum(reach - number(hi - lo), graph.ZERO)
            branch = _with_sign(formula, switch, direction * found.sign, _SIZE)
            stretched = substitute(branch, {**moved, _SIZE: substitute(found.factor, moved) * distance})
        # Where the length is 0 the branch is the wrong one, but it has no weight.
        yield Piece(graph.node(Op.MUL, (length, stretched)), box.with_side(axis, fmpq(0), fmpq(1)))


def _with_sign(formula: Expr, switch: Expr, sign: int, size: Expr | None = None) -> Expr:
    """The formula where a switch has this sign. `size` stands for its absolute value."""

    def branch(term: Expr, args: tuple[Expr, ...]) -> Expr | None:
        if _switch(term) is not switch:
            return None
        taken = _branch(term, args, sign)
        if size is None or taken is graph.ZERO or (term.op is not Op.CALL and not any(a is graph.ZERO for a in args)):
            return taken
        return -size if term.op is Op.MIN else size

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
