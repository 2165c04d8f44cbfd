"""The remainder found directly, as the range of f - P, where the series diverges or f is not smooth."""

from flint import arb

from certtm.arith.balls import ONE, ZERO, binary_exponent
from certtm.arith.budget import Budget
from certtm.arith.errors import BudgetError, FixpointError, Undecided
from certtm.arith.interval import Interval
from certtm.arith.limits import MAX_PRECISION
from certtm.arith.numbers import dyadic
from certtm.arith.precision import precision
from certtm.expr import graph
from certtm.expr.horner import horner
from certtm.models.coefficients import displacements
from certtm.models.frame import Frame
from certtm.models.kernels import affordable_order, ball_kernel
from certtm.models.polynomial import Polynomial
from certtm.models.taylor_model import TaylorModel
from certtm.models.unit_model import UnitModel
from certtm.solvers.bound import range_to_width
from certtm.solvers.local import Expander
from certtm.solvers.surrogate import elementary


def taylor_polynomial(expander: Expander, frame: Frame, order: int, floats: bool) -> UnitModel | None:
    """A model that holds only next to the centre, for the sake of its coefficients."""
    try:
        return expander(frame.near_centre(), order, floats)
    except (Undecided, FixpointError):
        return None


def by_cells(
    expander: Expander, frame: Frame, order: int, bits: int, known: TaylorModel | None, budget: Budget
) -> TaylorModel:
    """The better of the model that subdivision gives and the one that is `known`."""
    head, size, bits = _head(expander, frame, order, bits)
    units = [x / scale if scale else graph.ZERO for x, scale in zip(displacements(frame), frame.scales, strict=True)]
    # The midpoints are one choice in the balls, and the contract of a model asks for no more.
    polynomial = horner({index: graph.number(dyadic(ball.mid())) for index, ball in head.terms().items()}, units)

    def wrapped(remainder: Interval) -> TaylorModel:
        with precision(bits):
            found = TaylorModel.from_unit(frame, head, remainder)
            return known if known is not None and known.remainder.width < remainder.width else found

    formula = elementary(expander.formula, frame.box, dyadic(size) / 10**5, budget)
    try:
        return wrapped(
            range_to_width(formula - polynomial, frame.box, budget, bits, order + 4 * (frame.dimension == 1))
        )
    except BudgetError as error:
        if known is not None and not budget.spent():
            return known
        raise BudgetError(str(error), known if error.partial is None else wrapped(error.partial)) from None


def _head(expander: Expander, frame: Frame, order: int, bits: int) -> tuple[Polynomial, arb, int]:
    """The Taylor polynomial, or 0 if there is none; a guess at the size of its error; and the precision used."""
    beyond = max(order, affordable_order(frame.dimension, order + 2))
    for last in (False, False, True):
        with precision(bits):
            taylor = taylor_polynomial(expander, frame, beyond, False)
            if taylor is None:
                return ball_kernel(frame.dimension).from_terms(frame.dimension, order, {}), ONE, bits
            whole = taylor.polynomial
            size = whole.tail(order).norm()
            if last or size.is_zero() or whole.blur() * 2**20 < size:
                break
        bits = min(MAX_PRECISION, 2 * bits)
    with precision(bits):
        size = size if size > ZERO else whole.norm() / 2**40 if whole.norm() > ZERO else ONE
        return whole.resized(order), arb((1, max(-bits, min(bits, binary_exponent(size))))), bits
