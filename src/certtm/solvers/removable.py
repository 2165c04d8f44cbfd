"""Models of quotients whose divisor vanishes in the box. A common zero is cancelled only once it is proved exactly."""

from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache, reduce

from flint import arb, fmpq

from certtm.arith.balls import ONE, ZERO
from certtm.arith.box import Box
from certtm.arith.errors import DomainError, Undecided
from certtm.arith.interval import around
from certtm.arith.numbers import dyadic, simplest_between
from certtm.arith.precision import working_precision
from certtm.expr import graph
from certtm.expr.differentiation import X
from certtm.expr.evaluation import as_interval, enclose_exactly
from certtm.expr.graph import Expr, Op
from certtm.expr.printing import brief
from certtm.expr.traversal import postorder, substitute
from certtm.models.composition import divide, substituted
from certtm.models.expansion import Expansion
from certtm.models.frame import Frame
from certtm.models.unit_model import UnitModel
from certtm.models.univariate import Univariate
from certtm.series.zeros import leading_zeros

_DEEPEST_ZERO = 256
_DEEPEST_NESTING = 40


class Canceller:
    """Cancels for one expansion. It keeps the expansions about each zero, so nested quotients share them."""

    def __init__(self) -> None:
        self._about: dict[tuple[str, int], Expansion] = {}
        self._depth = 0

    def __call__(self, expansion: Expansion, term: Expr) -> UnitModel:
        if term.elementary and self._depth < _DEEPEST_NESTING:
            self._depth += 1
            try:
                for way in (self._at_rational_zero, self._through_subterm, self._by_factors):
                    with suppress(Undecided):
                        model = way(expansion, term)
                        if model is not None:
                            return model
            finally:
                self._depth -= 1
        raise Undecided(f"the divisor of {brief(term)} may be zero on {expansion.frame.box}")

    def _at_rational_zero(self, expansion: Expansion, term: Expr) -> UnitModel | None:
        """In one variable: expand about the zero, and drop the terms that are proved to vanish."""
        if len(term.names) != 1 or _noisy(term):
            return None
        (name,), (top, bottom) = term.names, term.args
        axis = expansion.frame.box.names.index(name)
        frame = expansion.frame.along(axis)
        divisor = self._expansion(frame, expansion.order if expansion.order > 4 else 4).model(bottom)
        zero = next((z for z in _likely_zeros(divisor, frame) if _vanishing(bottom, name, z)), None)
        if zero is None:
            return None
        count, cancelled = _vanishing(bottom, name, zero), _vanishing(top, name, zero)
        about, spare = frame if (zero,) == frame.centre else Frame(frame.box, (zero,)), 0
        if frame.box.sides[0] == (zero, zero):
            # A model on one point says nothing of the Taylor coefficients, so take a tiny box around it.
            reach = fmpq(1, 2 ** (working_precision() // 4))
            about, spare = Frame(frame.box.with_side(0, zero - reach, zero + reach)), 4
        inner = self._expansion(about, expansion.order + count + spare)
        numerator, denominator = inner.model(top), inner.model(bottom)
        if cancelled < count:
            if numerator.contact > cancelled and not numerator.polynomial.poly[cancelled].contains(ZERO):
                point = [zero if each == axis else c for each, c in enumerate(expansion.frame.centre)]
                message = f"{brief(term)} has a pole at {Box.at((name,), (zero,))}"
                raise DomainError(message, expansion.frame.box.named(point))
            return None
        numerator, denominator = _deflated(numerator, count), _deflated(denominator, count)
        values = denominator.range()
        if values.lo <= 0 <= values.hi:
            values = denominator.sharp_range(0.02)
        return divide(numerator, denominator, values).moved(about, frame).resized(expansion.order)

    def _through_subterm(self, expansion: Expansion, term: Expr) -> UnitModel | None:
        """sin(x·y)/(x·y) is a function of x·y alone: model that function, and substitute."""
        inner = _sole_argument(term)
        if inner is None:
            return None
        values, argument = expansion.values(inner, lambda _: True, lambda _: False), expansion.own_model(inner)
        start = argument.polynomial.constant().mid()
        motion = argument.with_constant(ZERO) if argument.polynomial.constant().is_exact() else argument.plus(-start)
        values = values.hull(around(start))
        reach = (values - around(start)).magnitude
        size = max(reach, (motion.polynomial.norm() + motion.radius).upper())
        size = ONE if size.is_zero() else size
        frame = Frame(Box("x", [(dyadic(values.lo), dyadic(values.hi))]), [dyadic(start)], [dyadic(size)])
        try:
            outer = self._expansion(frame, expansion.order).model(substitute(term, {inner: X}))
        except DomainError:
            return None  # the subterm may never take the value at fault
        return substituted(outer, motion.scaled(1 / size))

    def _by_factors(self, expansion: Expansion, term: Expr) -> UnitModel | None:
        """y·sin(x)/x is y·(sin(x)/x): pair the factors that are in the same variables."""
        above, below = map(_factors, term.args)
        groups = dict.fromkeys(factor.names for factor in above + below)
        if len(groups.keys() - {frozenset()}) <= 1:
            return None

        def product(factors: list[Expr], names: frozenset[str]) -> Expr:
            return reduce(graph.multiply, [factor for factor in factors if factor.names == names], graph.ONE)

        regrouped = reduce(graph.multiply, [graph.divide(product(above, g), product(below, g)) for g in groups])
        try:
            return expansion.own_model(regrouped)
        except DomainError:
            return None  # another pairing might cancel

    def _expansion(self, frame: Frame, order: int) -> Expansion:
        key = (frame.key, order)
        if key not in self._about:
            self._about[key] = Expansion(frame, order, cancel=self)
        return self._about[key]


def _deflated(model: UnitModel, count: int) -> UnitModel:
    """f/u^count, for an f whose first `count` Taylor coefficients are zero."""
    if model.contact < count:
        raise Undecided("a remainder does not vanish to the order of the zero")
    polynomial = Univariate(model.polynomial.poly.right_shift(count), model.order - count)
    return UnitModel(polynomial, model.radius, model.contact - count, model.sides)


@lru_cache(maxsize=4096)
def _vanishing(formula: Expr, name: str, point: fmpq) -> int:
    """How many leading Taylor coefficients are proved zero; a formula that is zero throughout counts as many."""
    with suppress(DomainError):
        value = as_interval(enclose_exactly(formula, Box.at((name,), (point,))))
        if not value.lo <= 0 <= value.hi:
            return 0
    try:
        return leading_zeros(formula, name, point, _DEEPEST_ZERO)
    except DomainError:
        return 0


def _likely_zeros(divisor: UnitModel, frame: Frame) -> Iterator[fmpq]:
    """Rationals of the box at which the divisor may vanish. These are only guesses."""
    (lo, hi), (centre,), (scale,) = frame.box.sides[0], frame.centre, frame.scales
    yield from dict.fromkeys((centre, simplest_between(lo, hi), lo, hi))
    # Newton's method on p/p', whose zeros are all simple.
    p = divisor.polynomial.poly
    slope, u = p.derivative(), ZERO
    bend = slope.derivative()
    for _ in range(12):
        step = (p(u) * slope(u) / (slope(u) * slope(u) - p(u) * bend(u))).mid()
        if not step.is_finite() or not abs(step) > arb((1, -200)):
            break
        u = max(-ONE, min(ONE, (u - step).mid()))
    root = centre + scale * (dyadic(u) if abs(u) > arb((1, -400)) else 0)
    guesses = (simplest_between(root - scale / 2**bits, root + scale / 2**bits) for bits in (4, 8, 16, 32, 64))
    yield from (guess for guess in dict.fromkeys(guesses) if lo <= guess <= hi)


@lru_cache(maxsize=256)
def _noisy(term: Expr) -> bool:
    return any(each.op is Op.NOISE for each in postorder(term))


@lru_cache(maxsize=256)
def _sole_argument(term: Expr) -> Expr | None:
    """A compound subterm through which alone the quotient depends on its variables."""
    candidates = [each for each in postorder(term.args[1]) if each.args and each.names == term.names]
    for inner in reversed(candidates[-30:]):
        rest = postorder(term, leaf={inner}.__contains__)
        if all(each is inner or each.args or each.fixed for each in rest):
            return inner
    return None


def _factors(term: Expr) -> list[Expr]:
    factors: list[Expr] = []
    stack = [term]
    while stack:
        factor = stack.pop()
        if len(factor.names) > 1 and len(factors) + len(stack) < 100 and factor.op is Op.MUL:
            stack += factor.args
        elif len(factor.names) > 1 and factor.op is Op.NEG:
            stack += [graph.number(-1), *factor.args]
        else:
            factors.append(factor)
    return factors
