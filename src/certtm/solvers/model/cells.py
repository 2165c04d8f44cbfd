"""The remainder found directly, as the range of f - P, where the series diverges or f is not smooth."""

from contextlib import suppress
from functools import reduce

from flint import arb, fmpq

from certtm.arith.balls import ONE, ZERO, binary_exponent
from certtm.arith.box import Box
from certtm.arith.budget import Budget
from certtm.arith.errors import BudgetError, CausalityError, DomainError, FixpointError, InputError, Undecided
from certtm.arith.interval import Interval, symmetric
from certtm.arith.limits import MAX_PRECISION
from certtm.arith.numbers import dyadic
from certtm.arith.precision import precision, working_precision
from certtm.expr import graph
from certtm.expr.evaluation import enclose
from certtm.expr.graph import Expr, Op
from certtm.expr.horner import horner
from certtm.expr.printing import brief
from certtm.expr.traversal import closure
from certtm.models.coefficients import displacements
from certtm.models.frame import Frame
from certtm.models.kernels import affordable_order, ball_kernel
from certtm.models.polynomial import Polynomial
from certtm.models.taylor_model import TaylorModel
from certtm.series.expansion import lower_limits
from certtm.solvers.bound import range_to_width
from certtm.solvers.local import Expander
from certtm.solvers.model.marching import March
from certtm.solvers.search.posing import point_text
from certtm.solvers.surrogate import elementary

_COARSEST = arb((1, -40))  # tolerance of a step, whose error the later steps may magnify


def starts(formula: Expr) -> dict[str, fmpq]:
    """Where the integrals start; nothing if they start at several points."""
    try:
        return lower_limits(formula)
    except InputError:
        return {}


def by_cells(
    expander: Expander, frame: Frame, order: int, bits: int, known: TaylorModel | None, budget: Budget
) -> TaylorModel:
    """The better of the model that subdivision gives and the one that is `known`."""
    try:
        found = by_marching(expander.formula, frame, order, bits, budget)
        found = found or _by_search(expander, frame, order, bits, budget)
    except BudgetError as error:
        best = _better(error.partial, known)
        if best is None:
            raise
        if budget.spent():
            raise budget.error(best, "while the remainder was being sharpened") from None
        return best
    except (DomainError, FixpointError, InputError):  # the last for numbers too large to write exactly
        if known is None:
            raise
        return known  # which has proved that the formula is defined
    return _better(found, known) or found


def _better(found: TaylorModel | None, known: TaylorModel | None) -> TaylorModel | None:
    return min(filter(None, (found, known)), key=lambda model: model.remainder.width, default=None)


def by_marching(formula: Expr, frame: Frame, order: int, bits: int, budget: Budget) -> TaylorModel | None:
    """For integrals and fixpoints in one variable that start at one point; None for others, or if a step fails."""
    name, centre, side = frame.box.names[0], frame.centre[0], frame.box.sides[0]
    start = starts(formula).get(name)
    if start is None or frame.dimension > 1 or _is_uncertain(formula):
        return None
    with suppress(Undecided, FixpointError, CausalityError):  # an implicit equation is not causal away from its start
        if start != centre:
            formula = March(name, bits // 2, bits + 64, arb((1, 32 - bits)), budget).moved(formula, start, centre)
        head, size, bits = _head(Expander(formula, budget), frame, order, bits)
        march = March(name, max(order + 16, 28), bits + 64, min(size * 2**-20, _COARSEST), budget)
        error = formula - _as_formula(head, frame)
        values = [march.range(error, centre, end) for end in side if end != centre]
        with precision(bits):
            values = values or [Expander(error, budget)(frame, order).range()]  # the box is a point
            return TaylorModel._from_unit(frame, head, reduce(Interval.hull, values))
    return None


def _is_uncertain(formula: Expr) -> bool:
    """Whether it has a fixpoint and a wide constant, whose width each step would multiply."""
    terms = closure(formula)
    wide = any(term.op is Op.BALL and term.data.width > _COARSEST for term in terms)
    return wide and any(term.op is Op.UNKNOWN for term in terms)


def _by_search(expander: Expander, frame: Frame, order: int, bits: int, budget: Budget) -> TaylorModel:
    head, size, bits = _head(expander, frame, order, bits)
    error = elementary(expander.formula, frame.box, dyadic(size) / 10**5, budget) - _as_formula(head, frame)

    def wrapped(remainder: Interval) -> TaylorModel:
        with precision(bits):
            return TaylorModel._from_unit(frame, head, remainder)

    with precision(bits):
        error = _with_floor(error, expander, frame, head)
    try:
        return wrapped(range_to_width(error, frame.box, budget, bits, order + 4 * (frame.dimension == 1)))
    except BudgetError as failure:
        raise BudgetError(str(failure), None if failure.partial is None else wrapped(failure.partial)) from None
    except DomainError as failure:
        if expander.formula.elementary:
            raise
        # The search saw polynomials in place of the integrals and fixpoints, and its message would show them.
        where = f"next to {point_text(failure.witness)}" if failure.witness else f"on {frame.box}"
        message = f"{brief(expander.formula)} is undefined, or cannot be shown to be defined, {where}"
        raise DomainError(message, failure.witness) from None


def _as_formula(head: Polynomial, frame: Frame) -> Expr:
    """The midpoints are one choice in the balls, and the contract of a model asks for no more."""
    units = [x / scale if scale else graph.ZERO for x, scale in zip(displacements(frame), frame.scales, strict=True)]
    return horner({index: graph.number(dyadic(ball.mid())) for index, ball in head.terms().items()}, units)


def _with_floor(error: Expr, expander: Expander, frame: Frame, head: Polynomial) -> Expr:
    """An error that looks like zero gets a little noise, so that the search does not chase its digits for ever."""
    size = head.norm() if head.norm() > 1024 * head.blur() else ONE
    rounding = 1024 * head.blur() + size * arb((1, 20 - working_precision()))
    for share in (fmpq(1, 4703), fmpq(1901, 4703), fmpq(4702, 4703)):
        point = [lo + (hi - lo) * share**k for k, (lo, hi) in enumerate(frame.box.sides, 1)]
        try:
            if enclose(error, Box.at(frame.box.names, point).intervals()).magnitude > rounding:
                return error
        except DomainError:
            return error
    # Each bit costs little where f is analytic, a level of subdivision at an edge, and many cells in several variables.
    ends = (expander.taylor(Frame(frame.box, corner), 2) for corner in zip(*frame.box.sides, strict=True))
    bits = 12 if frame.dimension > 1 else 64 if all(end is not None and end.contact > 2 for end in ends) else 30
    return error + graph.node(Op.NOISE, (), symmetric(size * arb((1, -bits))))


def _head(expander: Expander, frame: Frame, order: int, bits: int) -> tuple[Polynomial, arb, int]:
    """The Taylor polynomial, or 0 if there is none; a guess at the size of its error; and the precision used."""
    beyond = max(order, affordable_order(frame.dimension, order + 2))
    for last in (False, False, True):
        with precision(bits):
            taylor = expander.taylor(frame, beyond)
            if taylor is None:
                return ball_kernel(frame.dimension).from_terms(frame.dimension, order, {}), ONE, bits
            whole = taylor.polynomial
            size = whole.tail(order).norm()
            if last or size.is_zero() or whole.blur() * 2**20 < size:
                break
        bits = min(MAX_PRECISION, 2 * bits)
    with precision(bits):
        size = size if size > ZERO else max(whole.norm(), ONE) / 2**40
        return whole.resized(order), arb((1, max(-bits, min(bits, binary_exponent(size))))), bits
