"""A function of a model, in any number of variables."""

from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from operator import attrgetter

from flint import arb

from certtm.arith.balls import ONE, ZERO
from certtm.arith.errors import DomainError, Undecided
from certtm.arith.interval import Interval, around, between, symmetric
from certtm.expr.differentiation import Y, slope_formula
from certtm.expr.evaluation import enclose
from certtm.expr.graph import Expr, Op
from certtm.expr.parser import parse
from certtm.expr.traversal import postorder
from certtm.functions.elementary import COS, EXP, EXPM1, SIN, TAN, TANH
from certtm.functions.enclosures import coefficients, image
from certtm.functions.powers import CBRT, SQRT
from certtm.functions.record import Function
from certtm.models import defects, rays
from certtm.models.unit_model import UnitModel
from certtm.models.univariate import Univariate

# Reads a formula in x, given a model of x and an interval that holds its values.
Reader = Callable[[Expr, UnitModel, Interval], UnitModel]

_ROOTS = {SQRT: 2, CBRT: 3}
_QUOTIENTS = (TAN, TANH)  # whose identities move the poles into a division
_ENTIRE = (SIN, COS, EXPM1)  # whose slopes are no easier than themselves
_RADIUS = attrgetter("radius")
_GRADED_FROM = 8  # the order from which Horner's rule gains by working at lower orders first


def compose(function: Function, g: UnitModel, values: Interval, read: Reader) -> UnitModel:
    """f(g), where `values` holds those of g. Raises `Undecided` unless f is analytic around them."""
    single = isinstance(g.polynomial, Univariate)
    if single:
        p, near = _polynomial_part(function, g, values)
        model = _of_polynomial(function, p, near, read)
        if model is not None:
            return _with_error_of(g, function, model, near)
    model = _through_line(g, values, lambda line, near: compose(function, line, near, read))
    if not single and rays.is_loose(model):
        with suppress(DomainError):
            p, near = _polynomial_part(function, g, values)
            sharper = _along_rays(function, model, p, near, read)
            if sharper is not None:
                return min(model, _with_error_of(g, function, sharper, near), key=_RADIUS)
    return model


def sin_cos(g: UnitModel) -> tuple[UnitModel, UnitModel]:
    """Both at the cost of one, in one variable. Neither is steeper than 1."""
    sine, cosine = defects.circular(g)
    return sine.widened(g.radius, g.contact), cosine.widened(g.radius, g.contact)


def divide(top: UnitModel, bottom: UnitModel, values: Interval) -> UnitModel:
    """top/bottom, where `values` holds those of bottom."""
    if isinstance(top.polynomial, Univariate):
        return defects.quotient(top, bottom, values)
    inverse = _through_line(bottom, values, lambda line, near: defects.quotient(line.constant(ONE), line, near))
    if rays.is_loose(inverse):
        # 1/g - Q = (1 - Q·p - Q·(g - p))/g.
        candidate = inverse.polynomial
        radius = (rays.cut(candidate, bottom.polynomial) + candidate.norm() * bottom.radius) / abs(values).lo
        inverse = min(inverse, UnitModel(candidate, radius, inverse.contact, inverse.sides), key=_RADIUS)
    return top * inverse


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


def _polynomial_part(function: Function, g: UnitModel, values: Interval) -> tuple[UnitModel, Interval]:
    """The polynomial p of g, and an interval that holds p as well as g, on which f is analytic."""
    near = values + symmetric(g.radius) if g.radius is not ZERO else values
    if not function.domain.analytic_on(near):
        raise Undecided(f"{function.name} may not be analytic on {near}")
    return UnitModel(g.polynomial, sides=g.sides), near


def _with_error_of(g: UnitModel, function: Function, model: UnitModel, near: Interval) -> UnitModel:
    """f(g) from f(p), by the mean value theorem between p(u) and g(u)."""
    return model if g.radius is ZERO else model.widened(_steepest(function, near) * g.radius, g.contact)


def _exponent(function: Function) -> arb | None:
    """The c with x·y' = c·y, for a root or a real power."""
    if function in _ROOTS:
        return ONE / _ROOTS[function]
    return None if function.exponent is None else enclose(function.exponent, {}).ball()


def _along_rays(
    function: Function, horner: UnitModel, p: UnitModel, values: Interval, read: Reader
) -> UnitModel | None:
    """f(p) in several variables, from a model whose polynomial is Taylor's; None if no rule fits."""
    if (exponent := _exponent(function)) is not None:
        radius = rays.power(function, exponent, horner.polynomial, p.polynomial, values)
    elif function in _QUOTIENTS:
        return read(_identity(function), p, values)
    elif function not in _ENTIRE and _is_primitive(function):
        slope = read(slope_formula(function), p, values)
        if slope.contact <= slope.order:
            return None
        radius = rays.primitive(slope, p.polynomial)
    else:
        return None
    return UnitModel(horner.polynomial, radius, horner.contact, horner.sides)


def _of_polynomial(function: Function, p: UnitModel, values: Interval, read: Reader) -> UnitModel | None:
    """f(p) by the rule that fits the function's record; None if only Horner's rule is left."""
    if function is EXP:
        return defects.exponential(p, values)
    if function is SIN or function is COS:
        return defects.circular(p)[function is COS]
    if (exponent := _exponent(function)) is not None:
        return defects.power(function, exponent, p, values)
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
    """For tanh, one that takes a single exponential, where the record's takes four."""
    return parse("1 - 2/(exp(2*x) + 1)" if function is TANH else function.identity or "")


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
