"""The outer function of a composition, as a polynomial with a remainder."""

from itertools import accumulate
from operator import mul

from flint import arb

from certtm.arith.balls import ONE, ZERO
from certtm.arith.errors import Undecided
from certtm.arith.interval import Interval, around, between
from certtm.functions.enclosures import coefficients, taylor
from certtm.functions.record import Function

_SEGMENTS = 8


def expansion(function: Function, origin: arb, motion: Interval, most: int, bits: int) -> tuple[list[arb], arb]:
    """At most `most` Taylor coefficients of f about an exact origin, and a bound of their error at origin + motion.

    It stops sooner if the terms fall below 2^-bits of the largest.
    """
    motion = motion.hull(around(ZERO))
    values, series = motion + around(origin), taylor(function, origin, most + 1)
    powers = list(accumulate([motion.magnitude] * most, mul, initial=ONE))
    sizes = [(series[k] * power).abs_upper() for k, power in enumerate(powers)]
    small = (max(sizes) * arb((1, -bits))).upper()
    count = min(most, 2 + max((k for k, size in enumerate(sizes) if size > small), default=0))
    count, remainder = _lagrange(function, values, powers, count, (4 * max(small, *sizes[-2:])).upper())
    if remainder > 256 * max(small, *sizes[-2:]):
        count, remainder = min((count, remainder), (most, _by_segments(function, origin, motion, most)), key=_second)
    return [series[k] for k in range(count)], remainder.abs_upper()


def steepest(function: Function, values: Interval) -> arb:
    """An upper bound of |f'| on the values."""
    return coefficients(function, values, 2)[1].abs_upper()


def _second(pair: tuple[int, arb]) -> arb:
    return pair[1]


def _lagrange(function: Function, values: Interval, powers: list[arb], least: int, enough: arb) -> tuple[int, arb]:
    """A number of terms, and Lagrange's remainder after them: the first that is small enough, or else the least."""
    try:  # the direct enclosure of the derivatives is cheap, and nearly always good enough
        direct = taylor(function, values.ball(), len(powers))
        for k in range(least, len(powers)):
            if (remainder := (direct[k] * powers[k]).abs_upper()) <= enough:
                return k, remainder
    except Undecided:
        pass
    try:
        bounds = coefficients(function, values, len(powers))
    except Undecided:
        return least, arb("inf")
    found = [(k, (bounds[k] * powers[k]).abs_upper()) for k in range(1, len(powers))]
    return next((pair for pair in found if pair[1] <= enough), min(found, key=_second))


def _by_segments(function: Function, origin: arb, motion: Interval, n: int) -> arb:
    """The remainder xⁿ·∫ n(1 - τ)ⁿ⁻¹·fₙ(origin + τx) dτ, where fₙ is the n-th coefficient.

    Its weight is small where fₙ is large, so it converges nearly up to a singularity, and Lagrange's only half way.
    """
    total = ZERO
    for end in motion:
        side, largest = ZERO, ZERO
        for i in range(_SEGMENTS):
            segment = between(arb(i), arb(i + 1)) * around(end / _SEGMENTS) + around(origin)
            # For an x short of the end, τx is in this segment or an earlier one.
            largest = max(largest, coefficients(function, segment, n + 1)[n].abs_upper())
            side += largest * (1 - arb(i) / _SEGMENTS) ** n
        total = max(total, (side * abs(end) ** n).abs_upper())
    return total
