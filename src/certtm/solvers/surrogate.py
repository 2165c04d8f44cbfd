"""Integrals and fixpoints as polynomials with noise, so that the searches need only elementary formulas."""

from itertools import pairwise

from flint import arb, fmpq

from certtm.arith.balls import binary_exponent
from certtm.arith.box import Box
from certtm.arith.budget import Budget
from certtm.arith.errors import FixpointError, Undecided
from certtm.arith.interval import symmetric
from certtm.arith.limits import MAX_PRECISION
from certtm.arith.precision import precision
from certtm.expr.differentiation import without_derivatives
from certtm.expr.graph import Expr, Op, add, node
from certtm.expr.traversal import substitute, variables_of
from certtm.models.frame import Frame
from certtm.models.kernels import affordable_order
from certtm.models.taylor_model import TaylorModel
from certtm.series.expansion import lower_limits
from certtm.solvers.local import Expander, calculus_leaves, reaching


def elementary(formula: Expr, box: Box, tol: fmpq, budget: Budget | None = None) -> Expr:
    """A formula that takes the same values on the box, for some choice of its noise.

    Each noise is about `tol` wide, or as narrow as one Taylor model on the box can make it.
    """
    formula = without_derivatives(formula)
    return substitute(formula, {leaf: _stand_in(leaf, box, tol, budget) for leaf in calculus_leaves(formula)})


def _stand_in(leaf: Expr, box: Box, tol: fmpq, budget: Budget | None) -> Expr:
    used = variables_of(leaf) or set(box.names[:1])
    part = Box(*zip(*(pair for pair in zip(box.names, box.sides, strict=True) if pair[0] in used), strict=True))
    if leaf.op is Op.INTEGRAL:
        frame = Frame(part)
    else:  # a solution is expanded where it starts
        starts = lower_limits(leaf)
        part = reaching(part, starts)
        frame = Frame(part, [starts.get(name, c) for name, c in zip(part.names, part.midpoint(), strict=True)])
    expander, most, order = Expander(leaf, budget), affordable_order(len(part), 600), 8
    best: TaylorModel | None = None
    trend: list[tuple[int, float]] = []  # orders, with the logarithms of the last terms' sizes
    while True:
        order = min(order, most)
        with precision(min(MAX_PRECISION, 96 + 3 * order + max(0, -binary_exponent(arb(tol))))):
            try:
                model = expander(frame, order)
                found = TaylorModel._from_unit(frame, model.polynomial, symmetric(model.radius))
                best = found if best is None or found.error < best.error else best
            except (FixpointError, Undecided):
                if best is None and order >= min(most, 64):
                    raise
            if best is not None and (2 * best.error <= arb(tol) or order == most or _diverges(trend)):
                return add(best.polynomial(), node(Op.NOISE, (), symmetric(best.error)))
            taylor = expander.taylor(frame, order)
            if taylor is not None and (size := taylor.polynomial.tail(order - 2 - order // 8).norm()) > 0:
                trend.append((order, float(size.log())))
        order += order // 2


def _diverges(trend: list[tuple[int, float]]) -> bool:
    """Whether the terms fall hardly or not at all, with no sign of turning down as an entire function's would."""
    if len(trend) < 4:
        return False
    before, last = ((b - a) / (n - m) for (m, a), (n, b) in pairwise(trend[-3:]))
    return last > -0.02 and last > before - 0.05
