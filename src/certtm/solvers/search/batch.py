"""Interval arithmetic on float64 arrays, whose first axis holds the lower and the upper ends.

Only IEEE 754's + - * / and sqrt are trusted; other functions come from those or from Arb. A lower end is never +inf,
an upper end is never -inf, and neither is NaN. A partial function encloses its values where it is defined.
Callers silence numpy's warnings.
"""

import sys
from collections.abc import Callable

import numpy as np
from flint import arb, fmpq
from numpy.typing import NDArray

from certtm.arith.box import Point
from certtm.arith.errors import Undecided
from certtm.arith.interval import between
from certtm.arith.precision import precision
from certtm.functions.elementary import COS, COSH, EXP, SIN, TAN
from certtm.functions.enclosures import image
from certtm.functions.powers import ABS, SQRT
from certtm.functions.record import Function
from certtm.solvers.search.transcendental import exponential, sine

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

ENTIRE = np.array([[-np.inf], [np.inf]])
IN_FLOATS = (ABS, SQRT, EXP, SIN, COS)  # the others call Arb at each distinct end
_SIGNS = np.array([[-1.0], [1.0]])
_AWAY = {2: ENTIRE, 3: ENTIRE[:, :, None]}
_LEAST = 5e-324
_BITS = 64


def outward(x: Floats) -> Floats:
    """Rounded results, moved one float outward in place. Zeros stay, so they must be exact."""
    np.nextafter(x, _AWAY[x.ndim], out=x, where=x != 0)
    return x


def float_above(x: arb) -> float:
    """The least float that is not below an exact or infinite `arb`."""
    return between(x, x).floats()[1] if x.is_finite() else float(x)


def exact(point: Floats) -> Point:
    return tuple(fmpq(*x.as_integer_ratio()) for x in point.tolist())


def thin(x: Floats) -> Floats:
    return np.array((x, x))


def add(a: Floats, b: Floats) -> Floats:
    return outward(a + b)  # a sum never underflows


def subtract(a: Floats, b: Floats) -> Floats:
    return outward(a - b[::-1])


def negate(a: Floats) -> Floats:
    return -a[::-1]


def multiply(a: Floats, b: Floats) -> Floats:
    corners = a[:, None] * b
    if not np.abs(corners).min(initial=1) > 0:
        # An underflow must not pass for an exact zero, and 0 times an unbounded end is 0.
        np.copysign(_LEAST, corners, out=corners, where=corners == 0)
        corners[(a == 0)[:, None] | (b == 0)] = 0
    result = np.empty(corners.shape[1:])
    least, most = np.minimum(corners[0], corners[1]), np.maximum(corners[0], corners[1])
    np.minimum(least[0], least[1], out=result[0])
    np.maximum(most[0], most[1], out=result[1])
    return outward(result)


def reciprocal(a: Floats) -> Floats:
    result = outward(1 / a[::-1])
    if holds_zero(a).any():
        result[0, (a[0] < 0) & (a[1] >= 0) | (a[1] == 0)] = -np.inf
        result[1, (a[1] > 0) & (a[0] <= 0) | (a[0] == 0)] = np.inf
    return result


def holds_zero(a: Floats) -> Mask:
    mask: Mask = (a[0] <= 0) & (a[1] >= 0)
    return mask


def absolute(a: Floats) -> Floats:
    result: Floats = np.maximum(a, -a[::-1])
    result[1] = np.maximum(a[1], -a[0])
    np.maximum(result[0], 0, out=result[0])
    return result


def power(a: Floats, exponent: int) -> Floats:
    if exponent < 2:
        return a if exponent else np.ones_like(a)
    base = result = a if exponent % 2 else absolute(a)  # on which the power increases
    for bit in bin(exponent)[3:]:
        result = result * result * base if bit == "1" else result * result
    # The relative error is that of exponent - 1 products, and a result that underflowed is below 2^-1021.
    result = np.clip(result, -sys.float_info.max, sys.float_info.max)
    result += _SIGNS * (np.abs(result) * ((exponent + 1) * 2.0**-52) + (base != 0) * 2.0**-1020)
    return result if exponent % 2 else np.maximum(result, 0)


def apply(function: Function, x: Floats) -> tuple[Floats, Mask, Mask]:
    """f's values, where f may be undefined somewhere on x, and where it is certainly defined nowhere on x."""
    domain = function.domain
    doubt = void = np.zeros(x.shape[1], dtype=bool)
    if isinstance(domain.lo, fmpq) or isinstance(domain.hi, fmpq):  # which floats may not hold
        return _one_by_one(function, x, doubt, void)
    if domain.lo is not None or domain.hi is not None:
        lo, hi = -np.inf if domain.lo is None else domain.lo, np.inf if domain.hi is None else domain.hi
        below = np.less if domain.closed else np.less_equal
        if domain.lo is not None:
            doubt, void = below(x[0], lo), below(x[1], lo)
        if domain.hi is not None:
            doubt, void = doubt | below(hi, x[1]), void | below(hi, x[0])
        x = np.clip(x, lo, hi)
    if function is ABS:
        return absolute(x), doubt, void
    if function is SQRT:
        return outward(np.sqrt(x)), doubt, void
    if function is SIN or function is COS:
        return _wave(function, x), doubt, void
    if function is COSH:
        return _monotone(function, absolute(x), 1), doubt, void
    if function is TAN:
        doubt = _may_meet(x, 0.5, 1)
        return np.where(doubt, ENTIRE, _monotone(function, x, 1)), doubt, void
    if function.monotone and domain.near_pole is None:
        return _monotone(function, x, function.monotone), doubt, void
    return _one_by_one(function, x, doubt, void)


def _at_points(value: Callable[[arb], arb], x: Floats) -> Floats:
    """Enclosures of a function at floats, on a new first axis. Neighbouring cells share ends, so each is done once."""
    distinct, places = np.unique(x, return_inverse=True)
    with precision(_BITS):
        balls = list(map(value, map(arb, distinct.tolist())))
    middle = np.fromiter(map(float, balls), float, len(balls))
    radius = np.fromiter(map(float, map(arb.rad, balls)), float, len(balls))
    # Each conversion to a float is off by less than one step.
    ends = np.nextafter(np.nextafter(middle, ENTIRE) + _SIGNS * np.nextafter(radius, np.inf), ENTIRE)
    for k in np.flatnonzero(middle == 0):
        ends[:, k] = 0 if balls[k].is_zero() else ends[:, k]
    known = ~np.isnan(ends) & np.isfinite(distinct)
    return np.where(known, ends, ENTIRE)[:, places.reshape(x.shape)]


def _monotone(function: Function, x: Floats, direction: int) -> Floats:
    x = x[::direction]
    ends = exponential(x) if function is EXP else _at_points(function.value, x)
    result = np.array((ends[0, 0], ends[1, 1]))
    for edge in () if function.domain.closed else (function.domain.lo, function.domain.hi):
        if edge is not None:  # where the record's `value` means nothing
            result = np.where(x == edge, ENTIRE, result)
    return result


def _may_meet(x: Floats, phase: float, period: int) -> Mask:
    """False only where x certainly has no point π·(phase + period·k)."""
    turns = (x / np.pi - phase) / period
    turns += _SIGNS * (np.abs(turns) + 1) * 2.0**-49  # more than the three roundings and the error of np.pi
    mask: Mask = ~(np.ceil(turns[0]) > turns[1])
    return mask


def _wave(function: Function, x: Floats) -> Floats:
    """sin and cos are monotone between their crests and troughs."""
    crest = 0.5 if function is SIN else 0
    ends = sine(x, function is COS)
    lo = np.where(_may_meet(x, crest + 1, 2), -1, ends[0].min(axis=0))
    hi = np.where(_may_meet(x, crest, 2), 1, ends[1].max(axis=0))
    result: Floats = np.clip(np.array((lo, hi)), -1, 1)
    return result


def _one_by_one(function: Function, x: Floats, doubt: Mask, void: Mask) -> tuple[Floats, Mask, Mask]:
    """`apply` for any function record, with more doubt wherever it gives no enclosure."""
    distinct, places = np.unique(x, axis=1, return_inverse=True)
    values = np.tile(ENTIRE, distinct.shape[1])
    for k in np.flatnonzero(np.isfinite(distinct).all(axis=0)):
        try:
            with precision(_BITS):
                values[:, k] = image(function, between(*map(arb, distinct[:, k].tolist()))).floats()
        except Undecided:
            continue
    values = values[:, places.ravel()]
    return values, doubt | np.isinf(values).all(axis=0), void
