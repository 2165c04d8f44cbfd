"""A remainder close to the true error: expand further than asked, and bound the signed range of the extra terms."""

from dataclasses import dataclass
from math import ceil
from typing import Any

from flint import arb

from certtm.arith.balls import ONE, UNIT, ZERO, binary_exponent
from certtm.arith.budget import Budget
from certtm.arith.errors import FixpointError, Undecided
from certtm.arith.interval import Interval, symmetric
from certtm.arith.limits import MAX_PRECISION, MAX_TERMS
from certtm.arith.precision import precision
from certtm.models.bounders import polynomial_range
from certtm.models.frame import Frame
from certtm.models.kernels import affordable_order
from certtm.models.taylor_model import TaylorModel
from certtm.solvers.local import Expander
from certtm.solvers.model.cells import by_cells, taylor_polynomial

_ATTEMPTS = 12


@dataclass
class _Attempt:
    """One expansion, cut at the order asked for. The three sizes say what limits its remainder."""

    model: TaylorModel
    guard: int
    tail: Any  # the polynomial that was cut
    width: arb  # of the tail's range
    radius: arb  # what lies beyond the tail
    blur: arb  # what the coefficients' radii add

    @property
    def total(self) -> arb:
        return (self.width + 2 * self.radius + 2 * self.blur).upper()


def first_precision(frame: Frame, order: int, least: int | None) -> int:
    """Bits that usually keep rounding well below an error of this order."""
    with precision(53):
        sizes = [
            (binary_exponent(arb(abs(c) + 1)), binary_exponent(arb(s)))
            for c, s in zip(frame.centre, frame.scales, strict=True)
            if s
        ]
    lost = max((max(0, centre - scale) for centre, scale in sizes), default=0)
    narrowness = max(0, -max((scale for _, scale in sizes), default=0))
    return min(MAX_PRECISION, max((least or 0) + 32, 96 + (2 + narrowness) * order) + lost)


def sharp_model(expander: Expander, frame: Frame, order: int, least: int | None, budget: Budget) -> TaylorModel:
    """Raise the guard orders and the precision, each only while it limits the remainder; failing that, subdivide."""
    single = frame.dimension == 1
    share = arb(1) / (1000 if single else 8)  # of the tail's width, for each of the other two sizes
    most = 2 * order + 400 if single else max(2, order + 40)
    most_guard = affordable_order(frame.dimension, order + most, 40_000) - order
    most_guard = max(most_guard, min(1, affordable_order(frame.dimension, order + 1, MAX_TERMS) - order))
    guard = min(most_guard, 20 + order // 16 if single else 2)
    bits = first_precision(frame, order, least)
    most_bits, floats = min(MAX_PRECISION, 4 * bits + 512), not single and (least or 0) <= 53
    best = last = None
    for _ in range(_ATTEMPTS):
        if budget.spent():
            raise budget.error(best.model if best else None)
        with precision(bits):
            try:
                now = _attempt(expander, frame, order, guard, floats)
            except (Undecided, FixpointError) as error:
                if floats:
                    floats = False
                    continue
                if best is None and isinstance(error, FixpointError):
                    raise
                break
            best = now if best is None or now.total < best.total else best
            signal = now.width > 16 * now.tail.blur()
            allowed = now.width * share if signal or now.width.is_zero() else _floor(now, least)
            exact = now.width.is_zero() and now.radius.is_zero()
            short_of_orders = now.radius > allowed
            blurred = floats if exact else now.blur > now.width * share and now.blur > now.radius * share
            # Radii that more bits did not shrink belong to the formula's own constants.
            stuck = last is not None and last.guard == guard and not 4 * now.blur < last.blur
            short_of_bits = blurred and (floats or (bits < most_bits and not stuck) or (signal and not stuck))
            if not short_of_orders and not short_of_bits:
                return now.model
            if short_of_bits:
                lacking = binary_exponent(now.blur) - binary_exponent(now.width * share) if signal else bits
                bits = bits if floats else min(MAX_PRECISION, bits + lacking + 32)
                floats = False
            more = _more_orders(now, last, order, allowed) if short_of_orders else 0
            if (
                short_of_orders
                and not short_of_bits
                and (more is None or guard == most_guard or guard + more > 2 * most_guard)
            ):
                break
            guard, last = min(most_guard, guard + (more or 0)), now
    with precision(bits):
        if best is not None and best.radius <= best.width / (200 if single else 2):
            return best.model
    return by_cells(expander, frame, order, bits, best.model if best else None, budget)


def _attempt(expander: Expander, frame: Frame, order: int, guard: int, floats: bool) -> _Attempt:
    whole = expander(frame, order + guard, floats)
    head, tail = whole.polynomial.resized(order), whole.polynomial.tail(order)
    if whole.contact <= order:  # its low terms are not quite Taylor's, so take those from the centre
        taylor = taylor_polynomial(expander, frame, order, floats)
        if taylor is not None and taylor.contact > order and type(taylor.polynomial) is type(head):
            head = taylor.polynomial
            tail = whole.polynomial - head.resized(whole.order)
    values: Interval = polynomial_range(
        tail, whole.sides, rtol=2e-4 if frame.dimension == 1 else 0.1, atol=whole.radius / 4
    )
    remainder = values + symmetric(whole.radius)
    if frame.dimension == 1 and whole.contact >= whole.order and (values.lo.is_zero() or values.hi.is_zero()):
        # The rest is a multiple of the top monomial, so an error of one sign can keep 0 as an end.
        rest = tail.from_terms(1, whole.order, {(whole.order,): UNIT * whole.radius})
        remainder = remainder.intersection(polynomial_range(tail + rest, whole.sides, atol=4 * whole.radius, work=20))
    model = TaylorModel.from_unit(frame, head, remainder)
    return _Attempt(model, guard, tail, values.width, whole.radius, whole.polynomial.blur())


def _floor(attempt: _Attempt, least: int | None) -> arb:
    """An error that is as good as none, for a tail that cannot be told from zero."""
    size = attempt.model._enclosure.polynomial.norm()
    return max(((size if size > 1024 * attempt.blur else ONE) * arb((1, -max(least or 0, 64)))).upper(), attempt.blur)


def _more_orders(now: _Attempt, last: _Attempt | None, order: int, allowed: arb) -> int | None:
    """A guess at how many more orders bring the radius down to what is allowed; None if more do not help."""
    if allowed.is_zero():
        return now.guard + 2
    if last is not None and last.guard < now.guard and not last.width.is_zero():
        steps, fall = now.guard - last.guard, last.radius / now.radius
        if not fall > 1.5:
            return None
    else:
        steps = (now.guard + 1) // 2
        far = now.tail.tail(order + steps).norm()
        fall = now.tail.norm() / far if far > ZERO else ONE
        if not fall > 2:
            return now.guard + 2
    needed = float(((now.radius / allowed).log() / fall.log()).mid()) * steps
    return max(1, ceil(min(needed * 1.1, 1e6)))
