"""Finding the order at which a model meets a tolerance."""

from bisect import bisect_left
from collections.abc import Callable

from flint import arb, fmpq

from certtm.arith.budget import Budget
from certtm.arith.digits import rounded_text
from certtm.arith.errors import BudgetError, FixpointError
from certtm.arith.limits import MAX_ORDER, MAX_PRECISION, MAX_TERMS
from certtm.arith.precision import precision
from certtm.models.bounders import polynomial_range
from certtm.models.frame import Frame
from certtm.models.kernels import affordable_order
from certtm.models.taylor_model import TaylorModel
from certtm.models.unit_model import UnitModel
from certtm.solvers.local import Expander
from certtm.solvers.model.effort import first_precision

_PATIENCE = 7  # rises of the order, each twice the last, that may pass without halving the error


def bits_to_meet(tol: fmpq) -> int:
    """A precision at which rounding is well within the tolerance, for a function of about unit size."""
    return min(MAX_PRECISION, max(0, int(tol.q.bit_length() - tol.p.bit_length())) + 10)


def likely_order(expander: Expander, frame: Frame, tol: fmpq, budget: Budget) -> int:
    """The least order at which the Taylor series' own tail is within the tolerance; 0 if it does not get there."""
    most = affordable_order(frame.dimension, 4096)
    order = min(most, 16 if frame.dimension == 1 else 4)
    previous, floats = None, frame.dimension > 1
    while True:
        budget.check()
        with precision(min(first_precision(frame, order, None) + bits_to_meet(tol), MAX_PRECISION)):
            taylor = expander.taylor(frame, order, floats)
            if taylor is None:
                return 0
            if floats and 64 * taylor.polynomial.tail(order // 2).blur() > arb(tol):
                floats = False
                continue
            last = taylor.polynomial.tail(order - max(2, order // 8)).norm()
            if last < arb(tol) / 16:
                return _least_order(taylor, tol)
            if order == most or (order >= 512 and previous is not None and last > previous):
                return 0
        order, previous = min(most, order + (order if frame.dimension == 1 else 1 + order // 3)), last


def _least_order(taylor: UnitModel, tol: fmpq) -> int:
    def meets(order: int) -> bool:
        return polynomial_range(taylor.polynomial.tail(order), taylor.sides, rtol=0.02, work=100).width < arb(tol)

    return bisect_left(range(taylor.order), True, key=meets)


def to_tolerance(
    build: Callable[[int], TaylorModel], frame: Frame, order: int, tol: fmpq, budget: Budget
) -> TaylorModel:
    """The first model, from this order up, whose error is at most `tol` wide."""
    most = affordable_order(frame.dimension, MAX_ORDER, MAX_TERMS // 10)
    best: TaylorModel | None = None
    failed, step, waited = order - 1, 1, 0
    while True:
        try:
            found = build(order)
        except FixpointError:
            if best is None:
                raise
            found = None
        except BudgetError as error:
            raise BudgetError(str(error), best or error.partial) from None
        with precision(64):
            if found is not None and _width(found) <= arb(tol):
                break
            halved = found is not None and (best is None or 2 * _width(found) < _width(best))
            best = found if found is not None and (best is None or _width(found) < _width(best)) else best
        waited = 0 if halved else waited + 1
        if best is not None and (waited >= _PATIENCE or order >= most):
            raise BudgetError(
                f"no order up to {order} meets the tolerance: the best, {best.order}, leaves an error "
                f"{rounded_text(_width(best), 3, 1)} wide; use a smaller box or a larger tolerance",
                best,
            )
        if budget.spent():
            raise budget.error(best, f"at order {order}")
        failed, order, step = order, min(most, order + step), 2 * step
    while found.order - failed > 1 and not budget.spent():  # the last rise may have gone further than needed
        middle = (found.order + failed) // 2
        try:
            lower = build(middle)
        except (FixpointError, BudgetError):
            break
        with precision(64):
            found, failed = (lower, failed) if _width(lower) <= arb(tol) else (found, middle)
    return found


def _width(model: TaylorModel) -> arb:
    """At least the width of the tube about the polynomial, and at least `model.error`."""
    remainder = model.remainder
    with precision(64):
        return max(model.error, (remainder.width + 2 * (model.error - remainder.magnitude)).upper())
