"""Functions of a model in one variable, validated after the fact.

FLINT's series gives a candidate Q, whose balls hold the Taylor coefficients of f(p). The defect of Q in the
function's own equation therefore has no terms of low degree, and the rest of it bounds the error. That takes one
or two products, where Horner's rule takes one for each order.

Each rule but the quotient takes the polynomial p alone, and an interval that holds its values on the sides.
"""

from flint import arb, arb_poly, arb_series

from certtm.arith.balls import ONE, norm, through_series
from certtm.arith.errors import Undecided
from certtm.arith.interval import Interval, around
from certtm.functions.enclosures import coefficients, image, modulus, taylor
from certtm.functions.record import Function
from certtm.models.unit_model import UnitModel
from certtm.models.univariate import Univariate


def _model(like: UnitModel, candidate: arb_poly, radius: arb) -> UnitModel:
    return UnitModel(Univariate(candidate, like.order), radius, like.order + 1, like.sides)


def _integrated(defect: arb_poly, order: int) -> arb:
    """A c with ∫|defect| <= c·|u|^(order+1) from 0 to u, for a defect whose terms below `order` are really zero."""
    return norm(defect.right_shift(order)) / (order + 1)


def quotient(top: UnitModel, bottom: UnitModel, values: Interval) -> UnitModel:
    """top/bottom, where `values` holds those of bottom."""
    length, divisor = top.order + 1, bottom.polynomial.poly
    least = abs(values).lo
    if not least > 0 or not (divisor[0] > 0 or divisor[0] < 0):
        raise Undecided("the divisor may be zero")
    candidate = through_series(lambda s: s / arb_series(divisor, prec=length), top.polynomial.poly, length)
    # f/g - Q = (f - Q·g)/g. Of the polynomials in the numerator, only the high terms of Q·g are left.
    defect = norm((candidate * divisor).right_shift(length)) + top.radius + norm(candidate) * bottom.radius
    return UnitModel(Univariate(candidate, top.order), defect / least, min(top.contact, bottom.contact), top.sides)


def exponential(p: UnitModel, values: Interval) -> UnitModel:
    argument = p.polynomial.poly
    candidate = through_series(arb_series.exp, argument, p.order + 1)
    # (Q·e⁻ᵖ)' = (Q' - p'Q)·e⁻ᵖ, so Q(u) - exp p(u) is the integral of the defect times exp(p(u) - p(s)).
    return _model(p, candidate, _integrated(argument.derivative() * candidate, p.order) * values.width.exp())


def circular(p: UnitModel) -> tuple[UnitModel, UnitModel]:
    """sin p and cos p."""
    argument, cosines = p.polynomial.poly, []

    def both(s: arb_series) -> arb_series:
        sine, cosine = s.sin_cos()
        cosines.append(cosine)
        return sine

    sine = through_series(both, argument, p.order + 1)
    cosine = through_series(lambda _: cosines[0], argument, p.order + 1)
    # As for the exponential, with Q = cos + i·sin and exp(ip), whose modulus is 1.
    rate = argument.derivative()
    radius = _integrated(rate * sine, p.order) + _integrated(rate * cosine, p.order)
    return _model(p, sine, radius), _model(p, cosine, radius)


def power(function: Function, exponent: arb, p: UnitModel, values: Interval) -> UnitModel:
    """f(p), for a function with x·y' = exponent·y that is analytic on the values."""
    argument = p.polynomial.poly
    candidate = through_series(function.series, argument, p.order + 1)
    # (Q/y)' = (pQ' - exponent·p'Q)/(p·y), so Q - y is y times the integral of that.
    defect = argument * candidate.derivative() - argument.derivative() * candidate * exponent
    sizes = abs(image(function, values))
    return _model(p, candidate, _integrated(defect, p.order) * sizes.hi / (sizes.lo * abs(values).lo))


def primitive(function: Function, p: UnitModel, slope: UnitModel) -> UnitModel:
    """f(p) = f(p(0)) + ∫f'(p)·p', from a model of f'(p)."""
    rate = UnitModel(p.polynomial.derivative(0), sides=p.sides)
    start = image(function, around(p.polynomial.constant())).ball()
    return (slope * rate).integral(0).resized(p.order).plus(start)


def along_line(function: Function, p: UnitModel, values: Interval) -> UnitModel:
    """f(p) for p = a + b·u, from the series of f alone."""
    start, rate, length = p.polynomial.poly[0], p.polynomial.poly[1], p.order + 1
    series = taylor(function, start, length + 2)(arb_poly([0, rate]))
    try:
        radius = (coefficients(function, values, length + 1)[length] * rate.abs_upper() ** length).abs_upper()
    except Undecided:
        radius = arb.pos_inf()
    # Lagrange's remainder, above, is far too large if the interval is wide. Cauchy's estimate on the disc |u| <= ρ
    # bounds coefficient k by M/ρᵏ, and so the whole tail by a geometric series.
    if not radius <= 64 * norm(series.right_shift(length)):
        for reach in (ONE + arb(2) ** step / 8 for step in range(10)):
            bound = modulus(function, start, reach * rate.abs_upper()) / reach**length / (1 - 1 / reach)
            if not bound.is_finite():
                break
            radius = min(radius, bound.upper())
    return _model(p, series.truncate(length), radius)
