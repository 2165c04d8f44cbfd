"""Models of quotients whose divisor vanishes in the box. A common zero is cancelled only once it is proved exactly."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial, reduce
from math import comb

from flint import arb, fmpq

from certtm.arith.balls import ONE, ZERO, binary_exponent
from certtm.arith.box import Box
from certtm.arith.errors import DomainError, Undecided
from certtm.arith.interval import around
from certtm.arith.limits import MAX_NUMBER_BITS
from certtm.arith.numbers import dyadic, simplest_between
from certtm.arith.precision import working_precision
from certtm.expr import graph
from certtm.expr.differentiation import X
from certtm.expr.graph import Expr, Op
from certtm.expr.printing import brief
from certtm.expr.traversal import substitute
from certtm.functions.powers import ABS
from certtm.models.composition import divide, substituted
from certtm.models.expansion import Expansion
from certtm.models.frame import Frame
from certtm.models.unit_model import UnitModel
from certtm.models.univariate import Univariate
from certtm.solvers.quotients import (
    derivatives,
    factors_of,
    noisy,
    plane_of_zeros,
    shifts,
    sole_argument,
    vanishing,
    varies,
)

# Models a formula in a frame and at an order, from its lazy series.
SeriesModels = Callable[[Expr, Frame, int], UnitModel]

_DEEPEST_NESTING = 40


class Canceller:
    """Cancels for one expansion. It keeps the expansions about each zero, so nested quotients share them."""

    def __init__(self, from_series: SeriesModels) -> None:
        self._from_series = from_series
        self._about: dict[tuple[str, int], Expansion] = {}
        self._depth = 0

    def __call__(self, expansion: Expansion, term: Expr) -> UnitModel:
        ways = (
            self._at_rational_zero,
            self._through_subterm,
            self._at_irrational_zero,
            self._by_factors,
            self._across_plane,
        )
        if self._depth < _DEEPEST_NESTING:
            self._depth += 1
            try:
                for way in ways if term.elementary else [self._by_series]:
                    with suppress(Undecided):
                        model = way(expansion, term)
                        if model is not None:
                            return model
            finally:
                self._depth -= 1
        raise Undecided(f"the divisor of {brief(term)} may be zero on {expansion.frame.box}")

    def _at_rational_zero(self, expansion: Expansion, term: Expr) -> UnitModel | None:
        """In one variable: expand about the zero, and drop the terms that are proved to vanish."""
        if len(term.names) != 1 or noisy(term):
            return None
        (name,), (top, bottom) = term.names, term.args
        axis = expansion.frame.box.names.index(name)
        frame = expansion.frame.along(axis)
        divisor = self._expansion(frame, expansion.order if expansion.order > 4 else 4).model(bottom)
        zero = next((z for z in _likely_zeros(divisor, frame) if vanishing(bottom, name, z)), None)
        if zero is None:
            return None
        count, cancelled = vanishing(bottom, name, zero), vanishing(top, name, zero)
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
        quotient = _divided(_deflated(numerator, count), _deflated(denominator, count))
        return quotient.moved(about, frame).resized(expansion.order)

    def _through_subterm(self, expansion: Expansion, term: Expr) -> UnitModel | None:
        """sin(x·y)/(x·y) is a function of x·y alone: model that function, and substitute."""
        inner = sole_argument(term)
        if inner is None or not varies(inner, expansion.frame.box):
            return None
        # The 0/0 must have neighbours where it is defined, so the subterm may be constant on no part of the box. That
        # holds if it is analytic, as a model with contact shows, but for outer functions that are at most two-to-one.
        core = inner
        while core.op is Op.CALL and (core.data is ABS or core.data.monotone):
            core = core.args[0]
        if not expansion.own_model(core).contact:
            return None
        return self._composed(expansion, inner, lambda outer: outer.model(substitute(term, {inner: X})))

    def _at_irrational_zero(self, expansion: Expansion, term: Expr) -> UnitModel | None:
        """sin(x)/(x - pi) is sin(t + pi)/t for t = x - pi, and there the zero is rational."""
        for inner, outer in shifts(term):
            values = expansion.values(inner, lambda _: True, lambda _: True)
            if values.lo <= 0 <= values.hi:
                return self._composed(expansion, inner, partial(self._at_rational_zero, term=outer))
        return None

    def _composed(
        self, expansion: Expansion, inner: Expr, read: Callable[[Expansion], UnitModel | None]
    ) -> UnitModel | None:
        """A function of a subterm, which `read` models in `X` on the subterm's values."""
        values, argument = expansion.values(inner, lambda _: True, lambda _: False), expansion.own_model(inner)
        start = argument.polynomial.constant().mid()
        motion = argument.with_constant(ZERO) if argument.polynomial.constant().is_exact() else argument.plus(-start)
        values = values.hull(around(start))
        reach = (values - around(start)).magnitude
        size = max(reach, (motion.polynomial.norm() + motion.radius).upper())
        size = ONE if size.is_zero() else size
        if any(abs(binary_exponent(x)) > MAX_NUMBER_BITS for x in (*values, start, size) if not x.is_zero()):
            return None  # a box has rational ends
        frame = Frame(Box("x", [(dyadic(values.lo), dyadic(values.hi))]), [dyadic(start)], [dyadic(size)])
        try:
            outer = read(self._expansion(frame, expansion.order))
        except DomainError:
            return None  # the subterm may never take the value at fault
        return None if outer is None else substituted(outer, motion.scaled(1 / size))

    def _by_factors(self, expansion: Expansion, term: Expr) -> UnitModel | None:
        """y·sin(x)/x is y·(sin(x)/x): pair the factors that are in the same variables."""
        above, below = map(factors_of, term.args)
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

    def _across_plane(self, expansion: Expansion, term: Expr) -> UnitModel | None:
        """sin(x·y)/x: both parts vanish wherever x = 0, whatever the other variables are."""
        frame, found = expansion.frame, plane_of_zeros(term, expansion.frame.box)
        if found is None:
            return None
        axis, zero, count = found
        about = Frame(frame.box, (*frame.centre[:axis], zero, *frame.centre[axis + 1 :]))
        # With no canceller, its models show that there is no other 0/0, as `plane_of_zeros` assumes.
        inner = Expansion(about, expansion.order, expansion.kernel)
        return _divided(*(_mean_derivative(inner, part, axis, count) for part in term.args)).moved(about, frame)

    def _by_series(self, expansion: Expansion, term: Expr) -> UnitModel | None:
        """The lazy series can cancel through integrals and fixpoints, at the point where they start."""
        try:
            return self._from_series(term, expansion.frame, expansion.order)
        except DomainError:
            return None  # which does not prove a pole

    def _expansion(self, frame: Frame, order: int) -> Expansion:
        key = (frame.key, order)
        if key not in self._about:
            self._about[key] = Expansion(frame, order, cancel=self)
        return self._about[key]


def _divided(numerator: UnitModel, denominator: UnitModel) -> UnitModel:
    values = denominator.range()
    return divide(numerator, denominator, denominator.sharp_range(0.02) if values.lo <= 0 <= values.hi else values)


def _mean_derivative(expansion: Expansion, formula: Expr, axis: int, count: int) -> UnitModel:
    """k!·f/(x - centre)ᵏ, for an f whose first k derivatives in x vanish on the plane x = centre.

    By Taylor's formula it is the mean of f's k-th derivative on the way from that plane, with weight k·(1 - s)ᵏ⁻¹.
    """
    for each in derivatives(formula, expansion.frame.box.names[axis], count):
        model = expansion.model(each)  # so each of them is defined
    p = model.polynomial
    terms = {index: ball / comb(index[axis] + count, count) for index, ball in p.terms().items()}
    return UnitModel(p.from_terms(p.dimension, p.order, terms), model.radius, model.contact, model.sides)


def _deflated(model: UnitModel, count: int) -> UnitModel:
    """f/u^count, for an f whose first `count` Taylor coefficients are zero."""
    if model.contact < count:
        raise Undecided("a remainder does not vanish to the order of the zero")
    polynomial = Univariate(model.polynomial.poly.right_shift(count), model.order - count)
    return UnitModel(polynomial, model.radius, model.contact - count, model.sides)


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
