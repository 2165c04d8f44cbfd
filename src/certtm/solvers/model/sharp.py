"""A remainder close to the true error: expand further than asked, and bound the signed range of the extra terms."""

from certtm.arith.balls import UNIT
from certtm.arith.budget import Budget
from certtm.arith.errors import FixpointError, InputError, Undecided
from certtm.arith.interval import symmetric
from certtm.arith.precision import precision
from certtm.models.bounders import polynomial_range
from certtm.models.frame import Frame
from certtm.models.taylor_model import TaylorModel
from certtm.solvers.local import Expander
from certtm.solvers.model.cells import by_cells, by_marching
from certtm.solvers.model.effort import Attempt, Effort

_ATTEMPTS = 12


def sharp_model(expander: Expander, frame: Frame, order: int, least: int | None, budget: Budget) -> TaylorModel:
    """Expand with more and more effort until the extra terms are nearly all of the error; failing that, subdivide."""
    effort = Effort(expander.formula, frame, order, least)
    best: Attempt | None = None
    failure: FixpointError | None = None
    for _ in range(_ATTEMPTS):
        if budget.spent():
            raise budget.error(best.model if best else None)
        with precision(effort.bits):
            try:
                now = _attempt(expander, frame, order, effort.guard, effort.floats)
            except (Undecided, FixpointError) as error:
                if effort.floats:
                    effort.floats = False
                    continue
                failure = error if isinstance(error, FixpointError) and best is None else None
                break
            except InputError:  # past the limit on size
                if best is None:
                    raise
                break
            if effort.suffices(now):
                return now.model
            best = now if best is None or now.total < best.total else best
            if not effort.rise(now):
                break
    with precision(effort.bits):
        if best is not None and effort.tolerates(best):
            return best.model
    if failure is not None:
        # The solution's series does not reach across the box, which leaves only steps.
        found = by_marching(expander.formula, frame, order, effort.bits, budget)
        if found is None:
            raise failure
        return found
    return by_cells(expander, frame, order, effort.bits, best.model if best else None, budget)


def _attempt(expander: Expander, frame: Frame, order: int, guard: int, floats: bool) -> Attempt:
    whole = expander(frame, order + guard, floats)
    head, tail, blur = whole.polynomial.resized(order), whole.polynomial.tail(order), whole.polynomial.blur()
    if whole.contact <= order:  # its low terms are not quite Taylor's, so take those from the centre
        taylor = expander.taylor(frame, order, floats)
        if taylor is not None and taylor.contact > order and type(taylor.polynomial) is type(head):
            head = taylor.polynomial
            tail = whole.polynomial - head.resized(whole.order)
            blur = tail.blur()
    values = polynomial_range(tail, whole.sides, rtol=2e-4 if frame.dimension == 1 else 0.1, atol=whole.radius / 4)
    remainder = values + symmetric(whole.radius)
    if frame.dimension == 1 and whole.contact >= whole.order and (values.lo.is_zero() or values.hi.is_zero()):
        # The rest is a multiple of the top monomial, so an error of one sign can keep 0 as an end.
        rest = tail.from_terms(1, whole.order, {(whole.order,): UNIT * whole.radius})
        remainder = remainder.intersection(polynomial_range(tail + rest, whole.sides, atol=4 * whole.radius, work=20))
    model = TaylorModel._from_unit(frame, head, remainder)
    return Attempt(model, guard, head, tail, values.width, whole.radius, blur, whole.contact > order)
