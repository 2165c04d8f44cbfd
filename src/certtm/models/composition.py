"""A function of a model, in any number of variables."""

from collections.abc import Callable
from functools import lru_cache

from flint import arb

from certtm.arith.balls import ONE, ZERO
from certtm.arith.errors import DomainError, Undecided
from certtm.arith.interval import Interval, around, between, symmetric
from certtm.expr.differentiation import Y, slope_formula
from certtm.expr.evaluation import enclose
from certtm.expr.graph import Expr, Op
from certtm.expr.parser import parse
from certtm.expr.traversal import postorder
from certtm.functions.elementary import COS, EXP, SIN
from certtm.functions.enclosures import coefficients, image
from certtm.functions.powers import CBRT, SQRT
from certtm.functions.record import Function
from certtm.models import defects
from certtm.models.unit_model import UnitModel
from certtm.models.univariate import Univariate

# Reads a formula in x, given a model of x and an interval that holds its values.
Reader = Callable[[Expr, UnitModel, Interval], UnitModel]

_ROOTS = {SQRT: 2, CBRT: 3}
_GRADED_FROM = 8  # the order from which Horner's rule gains by working at lower orders first


def compose(function: Function, g: UnitModel, values: Interval, read: Reader) -> UnitModel:
    """f(g), where `values` holds those of g. Raises `Undecided` unless f is analytic around them."""
    if isinstance(g.polynomial, Univariate):
        near = values + symmetric(g.radius) if g.radius is not ZERO else values  # holds p as well as g
        if not function.domain.analytic_on(near):
            raise Undecided(f"{function.name} may not be analytic on {near}")
        model = _of_polynomial(function, UnitModel(g.polynomial, sides=g.sides), near, read)
        if model is not None:
            # The mean value theorem, between p(u) and g(u).
            return model if g.radius is ZERO else model.widened(_steepest(function, near) * g.radius, g.contact)
    return _through_line(g, values, lambda line, near: compose(function, line, near, read))


def sin_cos(g: UnitModel) -> tuple[UnitModel, UnitModel]:
    """Both at the cost of one, in one variable. Neither is steeper than 1."""
    sine, cosine = defects.circular(g)
    return sine.widened(g.radius, g.contact), cosine.widened(g.radius, g.contact)


def divide(top: UnitModel, bottom: UnitModel, values: Interval) -> UnitModel:
    """top/bottom, where `values` holds those of bottom."""
    if isinstance(top.polynomial, Univariate):
        return defects.quotient(top, bottom, values)
    return top * _through_line(bottom, values, lambda line, near: defects.quotient(line.constant(ONE), line, near))


def absolute(g: UnitModel, values: Interval) -> UnitModel:
    """|g|, where `values` holds those of g."""
    lo, hi = values
    if lo >= 0 or hi <= 0:
        return g if lo >= 0 else -g
    # |x| - slope·x is convex and least at 0, for any slope in [-1, 1]; this one makes it equal at the two ends.
    slope = max(-ONE, min(ONE, ((hi + lo) / (hi - lo)).mid()))
    gap = max((hi * (1 - slope)).upper(), (-lo * (1 + slope)).upper())
    return g.scaled(slope) + g.within(between(ZERO, gap))


def substituted(outer: UnitModel, t: UnitModel) -> UnitModel:
    """outer(t), for a model of one variable whose sides hold the values of t. By Horner's rule."""
    weights, order = outer.polynomial.poly, t.order
    degree = max(weights.degree(), 0)
    pinched = t.polynomial.constant().is_zero() and t.contact > 0  # then |t| <= size·max|uᵢ|
    size = t.polynomial.norm() + t.radius
    if pinched and order >= _GRADED_FROM and degree <= order:
        result = _graded_horner(outer, t, size)
    else:
        result = t.constant(weights[degree])
        for k in reversed(range(degree)):
            result = (result * t).plus(weights[k])
    # |t| <= 1 on the outer sides, which serves where the contact is not kept.
    if not pinched:
        return result.widened(outer.radius, 0)
    return result.widened(outer.radius * size**outer.contact, outer.contact)


def _graded_horner(outer: UnitModel, t: UnitModel, size: arb) -> UnitModel:
    """The partial sum that tᵏ will multiply is needed only to order - k."""
    weights, degree = outer.polynomial.poly, max(outer.polynomial.poly.degree(), 0)
    total, error = t.constant(weights[degree]).polynomial.resized(t.order - degree), ZERO
    for k in reversed(range(degree)):
        order = t.order - k
        # (total + error)·t is the product below, what it cuts, total times the rest of t, and error·t.
        rest = t.polynomial.tail(order).norm() + t.radius
        product, cut = total.resized(order).times(t.polynomial.resized(order))
        error = error * size + cut + total.norm() * rest
        total = product.with_constant(weights[k])
    return UnitModel(total, error, t.contact, t.sides)


def _through_line(g: UnitModel, values: Interval, outer: Callable[[UnitModel, Interval], UnitModel]) -> UnitModel:
    """Write g = a + size·t with a = p(0) and |t| <= 1, model the function along that line, and substitute."""
    start, motion = g.polynomial.constant(), g.with_constant(ZERO)
    size = (motion.polynomial.norm() + g.radius).upper()
    near = values.hull(around(start))
    side = between(-ONE, ONE)
    if not size.is_zero():
        side = ((near - around(start)) / around(size)).intersection(side)
    line = Univariate.from_terms(1, max(g.order, 1), {(0,): start, (1,): size})
    model = outer(UnitModel(line, sides=(side,)), near)
    return substituted(model, motion if size.is_zero() else motion.scaled(1 / size))


def _of_polynomial(function: Function, p: UnitModel, values: Interval, read: Reader) -> UnitModel | None:
    """f(p) by the rule that fits the function's record; None if only Horner's rule is left."""
    if function is EXP:
        return defects.exponential(p, values)
    if function is SIN or function is COS:
        return defects.circular(p)[function is COS]
    if function in _ROOTS:
        return defects.power(function, ONE / _ROOTS[function], p, values)
    if function.exponent is not None:
        return defects.power(function, enclose(function.exponent, {}).ball(), p, values)
    try:
        if function.identity is not None:
            return read(_identity(function), p, values)
        if _is_primitive(function):
            return defects.primitive(function, p, read(slope_formula(function), p, values))
    except DomainError:
        pass  # the formula may fail where the function does not
    return defects.along_line(function, p, values) if p.polynomial.poly.length() <= 2 else None


@lru_cache(maxsize=256)
def _identity(function: Function) -> Expr:
    return parse(function.identity or "")


@lru_cache(maxsize=256)
def _is_primitive(function: Function) -> bool:
    """Whether f' is a formula in x alone whose functions all have rules of their own, so that reading it ends."""
    terms = postorder(slope_formula(function), leaf=lambda term: term.fixed)
    calls = [term.data for term in terms if term.op is Op.CALL and not term.fixed]
    return Y not in terms and all(f in (EXP, SIN, COS, *_ROOTS) or f.exponent is not None for f in calls)


def _steepest(function: Function, values: Interval) -> arb:
    """An upper bound of |f'| on the values."""
    if function is EXP:
        return values.hi.exp()
    try:
        return enclose(slope_formula(function), {"x": values, "y": image(function, values)}).magnitude
    except Undecided:
        return coefficients(function, values, 2)[1].abs_upper()
