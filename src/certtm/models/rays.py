"""Defects in several variables, along the rays from the centre.

Horner's rule gives a polynomial Q whose balls hold the Taylor coefficients of f(p), with an error that follows the
series of f on all of p's values. That series can diverge where the series of f(p) does not. Here the error is bounded
again as in `defects`, with Euler's operator E = Σ uᵢ∂ᵢ for d/du: h(u) - h(0) = ∫₀¹ (Eh)(su) ds/s, and E multiplies a
term by its degree. Only the terms above the order are left in a defect, so the norms of each degree bound it.

`power` and `primitive` return a c with |f(p) - Q| <= c·max|uᵢ|^(order+1).
"""

from collections.abc import Callable

from flint import arb

from certtm.arith.balls import ONE, ZERO
from certtm.arith.interval import Interval
from certtm.functions.enclosures import image
from certtm.functions.record import Function
from certtm.models.polynomial import Polynomial
from certtm.models.unit_model import UnitModel


def is_loose(model: UnitModel) -> bool:
    """Whether the polynomial is Taylor's, and the radius is well above what its last terms suggest."""
    return model.contact > model.order > 1 and model.radius > 2 * sum(model.polynomial.norms()[-2:], ZERO)


def cut(a: Polynomial, b: Polynomial) -> arb:
    """A bound of the norm of the terms of a·b above the order."""
    return _beyond(a, b, lambda i, j: ONE)


def power(function: Function, exponent: arb, candidate: Polynomial, p: Polynomial, values: Interval) -> arb:
    """For a function with x·y' = exponent·y that is analytic on `values`, which holds those of p."""
    # E(Q/y) = (p·EQ - exponent·Q·Ep)/(p·y), so Q - y is y times the integral of that.
    sizes = abs(image(function, values))
    defect = _beyond(candidate, p, lambda i, j: abs(i - exponent * j) / (i + j))
    return defect * sizes.hi / (sizes.lo * abs(values).lo)


def primitive(slope: UnitModel, p: Polynomial) -> arb:
    """From a model of f'(p) with full contact."""
    # E(f(p) - Q) = f'(p)·Ep - EQ, and f'(p) is the slope's polynomial plus its error.
    rate = sum((j * size / (p.order + 1 + j) for j, size in enumerate(p.norms())), ZERO)
    return _beyond(slope.polynomial, p, lambda i, j: arb(j) / (i + j)) + slope.radius * rate


def _beyond(a: Polynomial, b: Polynomial, weight: Callable[[int, int], arb]) -> arb:
    """Σ weight(i, j)·‖a_i‖·‖b_j‖ over the degrees with i + j above the order."""
    first, order = a.norms(), a.order
    present = [(j, size) for j, size in enumerate(b.norms()) if not size.is_zero()]
    return sum((weight(i, j) * first[i] * size for j, size in present for i in range(order + 1 - j, order + 1)), ZERO)
