"""How far and how finely to expand. Nothing here bears on soundness: every attempt gives a valid model."""

from dataclasses import dataclass
from functools import cached_property
from math import ceil

from flint import arb

from certtm.arith.balls import ONE, ZERO, binary_exponent
from certtm.arith.limits import MAX_PRECISION, MAX_TERMS
from certtm.arith.precision import precision
from certtm.expr.graph import Expr, Op
from certtm.expr.traversal import closure
from certtm.models.frame import Frame
from certtm.models.kernels import affordable_order
from certtm.models.polynomial import Polynomial
from certtm.models.taylor_model import TaylorModel

_BITS_FOR_SANITY = 20_000  # beyond the first, while rounding swamps the function itself, as in sin(1e1000 + x)


@dataclass
class Attempt:
    """One expansion, cut at the order asked for. The three sizes say what limits its remainder."""

    model: TaylorModel
    guard: int
    head: Polynomial
    tail: Polynomial  # what was cut
    width: arb  # of the tail's range
    radius: arb  # what lies beyond the tail
    blur: arb  # what the coefficients' radii add
    smooth: bool  # whether the radius bounds further terms, which it overrates, and not a kink

    @property
    def total(self) -> arb:
        return (self.width + 2 * self.radius + 2 * self.blur).upper()

    @cached_property
    def faint(self) -> bool:
        """Whether the tail may be all rounding. The formula may be an identity, or its terms may cancel heavily."""
        return not self.smooth if self.width.is_zero() else not self.width > 16 * self.tail.blur()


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


class Effort:
    """The guard orders, the bits and the kernel of the next attempt. Each rises only while it limits the remainder."""

    def __init__(self, formula: Expr, frame: Frame, order: int, least: int | None) -> None:
        self._formula, self._order, self._least = formula, order, least or 0
        self._single = single = frame.dimension == 1
        self._share = 1 / 1024 if single else 1 / 8  # of the tail's width, for each of the other two sizes
        top = max(3 * order, min(10 * order, 2000)) + 400 if single else 2 * order + 40
        top = affordable_order(frame.dimension, top, 40_000)
        top = top if top > order else affordable_order(frame.dimension, order + 1, MAX_TERMS)
        self._most_guard = top - order
        self.guard = min(self._most_guard, 20 + order // 16 if single else 2)
        self.bits = self._first_bits = first_precision(frame, order, least)
        self.floats = not single and self._least <= 53
        self._last: Attempt | None = None

    def suffices(self, now: Attempt) -> bool:
        return not now.radius > self._allowed(now) and not self._lacks_bits(now)

    def tolerates(self, best: Attempt) -> bool:
        """Whether subdivision, which costs far more, would gain too little."""
        return not best.faint and best.radius * (400 if self._single else 2 if best.smooth else 6) <= best.width

    def rise(self, now: Attempt) -> bool:
        """Prepares for a better attempt than this one; False if none is in reach."""
        more = self._more_orders(now) if now.radius > self._allowed(now) else 0
        if self._lacks_bits(now):
            wanted = now.width * self._share
            lacking = self.bits if now.faint or not wanted > 0 else binary_exponent(now.blur / wanted)
            self.bits = self.bits if self.floats else min(MAX_PRECISION, self.bits + lacking + 32)
            self.floats = False
        elif more is None or self.guard == self._most_guard or self.guard + more > 2 * self._most_guard:
            return False
        self.guard, self._last = min(self._most_guard, self.guard + (more or 0)), now
        return True

    def _allowed(self, now: Attempt) -> arb:
        """The radius that would do."""
        # The errors of a series never vanish, though its terms may.
        unseen = now.faint or (now.width.is_zero() and not self._formula.elementary)
        return max(self._negligible(now), now.blur) if unseen else now.width * self._share

    def _negligible(self, now: Attempt) -> arb:
        """An error that is as good as none beside the function."""
        size = now.head.norm()
        return ((size if size > 1024 * now.blur else ONE) * arb((1, -max(self._least, 64)))).upper()

    def _lacks_bits(self, now: Attempt) -> bool:
        shows = now.blur > now.width * self._share and now.blur > now.radius * self._share
        if self.floats:
            return shows
        if not (shows or now.faint) or self.bits == MAX_PRECISION or self._blurred_by_input(now):
            return False
        if not now.faint and (now.width > 0 or now.radius > self._allowed(now)):
            return True
        if now.blur > self._negligible(now):
            return self.bits < self._first_bits + _BITS_FOR_SANITY
        # A tail as small as 1/n! of its operands' may be hiding. Past that, the formula passes for a polynomial.
        hiding = 2 * self._first_bits + 256 + self._order * self._order.bit_length()
        return now.faint and (shows or self._single) and self.bits < hiding

    def _blurred_by_input(self, now: Attempt) -> bool:
        """Whether the radii belong to the formula's own constants."""
        last = self._last
        return last is not None and not 4 * now.blur < last.blur and _has_ball(self._formula)

    def _more_orders(self, now: Attempt) -> int | None:
        """A guess at how many more orders bring the radius down to what is allowed; None if more do not help."""
        allowed, last = self._allowed(now), self._last
        if allowed.is_zero():
            return now.guard + 2
        if last is not None and last.guard < now.guard and (last.faint or not last.width.is_zero()):
            steps, fall = now.guard - last.guard, last.radius / now.radius
            if not fall > 1.5:
                return None
        else:
            steps = (now.guard + 1) // 2
            far = now.tail.tail(self._order + steps).norm()
            fall = now.tail.norm() / far if far > ZERO else ONE
            if not fall > 2:
                return now.guard + 2
        needed = float(((now.radius / allowed).log() / fall.log()).mid()) * steps
        return max(1, ceil(min(needed * 1.1, 1e6)))


def _has_ball(formula: Expr) -> bool:
    return any(
        term.op is Op.BALL or (term.op is Op.CALL and term.data.exponent is not None and _has_ball(term.data.exponent))
        for term in closure(formula)
    )
