"""Enclosures of any function record over an interval: its values, and its Taylor coefficients."""

from math import comb

from flint import acb, arb, arb_poly

from certtm.arith.balls import ONE, UNIT, intersection, through_series
from certtm.arith.errors import Undecided
from certtm.arith.interval import Interval, around, between
from certtm.functions.record import Function

_BISECTIONS = 8
_NAN = arb.nan()


def image(function: Function, x: Interval) -> Interval:
    """An interval that contains f(x). Raises `Undecided` unless f is certainly defined on all of x."""
    if not function.domain.contains(x):
        raise Undecided(f"{function.name} is not defined on all of {x}")
    if function.range is not None:
        return function.range(x)
    if x.lo == x.hi:
        return around(function.value(x.lo))
    if function.monotone:
        return at_ends(function, x)
    return _image_by_slope(function, x, _BISECTIONS)


def at_ends(function: Function, x: Interval) -> Interval:
    """The hull of f at the two ends, which is its range if it is monotone on x."""
    return around(function.value(x.lo)).hull(around(function.value(x.hi)))


def _image_by_slope(function: Function, x: Interval, depth: int) -> Interval:
    try:
        value, slope = coefficients(function, x, 2)
        if slope > 0 or slope < 0:
            return at_ends(function, x)
    except Undecided:
        value = function.value(x.ball())
    if depth == 0:
        return around(value)
    middle = x.midpoint
    left, right = between(x.lo, middle), between(middle, x.hi)
    return _image_by_slope(function, left, depth - 1).hull(_image_by_slope(function, right, depth - 1))


def taylor(function: Function, at: arb, length: int) -> arb_poly:
    """The first `length` Taylor coefficients of f about a narrow ball, on which f must be analytic."""
    if not function.domain.analytic_on(around(at)):
        raise Undecided(f"{function.name} has no Taylor series at {around(at)}")
    return through_series(function.series, arb_poly([at, ONE]), length)


def coefficients(function: Function, x: Interval, length: int) -> list[arb]:
    """Balls that contain f⁽ᵏ⁾(ξ)/k! for k < length and every ξ of x, on which f must be analytic."""
    if not function.domain.analytic_on(x):
        raise Undecided(f"{function.name} is not analytic on all of {x}")
    ball = x.ball()
    try:
        direct = taylor(function, ball, length)
        found = [direct[k] for k in range(length)]
    except Undecided:
        found = [_NAN] * length
    # FLINT's recurrences can lose everything on a wide ball, so where they have, re-expand from the middle.
    if function.holomorphic is not None and not ball.is_exact() and found[-1].rel_accuracy_bits() < 2:
        found = list(map(intersection, found, _shifted(function, ball, length)))
    if not all(map(arb.is_finite, found)):
        raise Undecided(f"the derivatives of {function.name} cannot be bounded on {x}")
    return found


def modulus(function: Function, centre: arb, radius: arb) -> arb:
    """An upper bound of |f| within `radius` of the real ball `centre`; non-finite unless f is holomorphic there."""
    if function.holomorphic is None:
        return _NAN
    value = function.holomorphic(acb(centre + UNIT * radius, UNIT * radius))
    return value.abs_upper() if value.is_finite() else _NAN


def _shifted(function: Function, ball: arb, length: int) -> list[arb]:
    middle, radius, total = ball.mid(), ball.rad(), length + 12
    # Cauchy: coefficient `total` is at most M(R)/R^total at every point of the ball.
    reaches = [radius * factor for factor in (0.25, 0.5, 1, 2, 4, 16, 256)]
    bounds = [(modulus(function, ball, reach) / reach**total).upper() for reach in reaches]
    top = min(filter(arb.is_finite, bounds), default=None)
    if top is None:
        return [_NAN] * length
    # Lagrange, for the k-th coefficient as a function of the point: its remainder is C(total, k)·top·r^(total-k).
    shifted = taylor(function, middle, total)(arb_poly([UNIT * radius, ONE]))
    return [shifted[k] + UNIT * (top * comb(total, k) * radius ** (total - k)) for k in range(length)]
