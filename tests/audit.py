"""Holding a Taylor model against mpmath at sample points."""

import itertools
import random
from fractions import Fraction

import mpmath

from tests.oracle import BITS, ends, grid, real, value


def sample_points(box, steps=24):
    """A grid in one variable; the corners and some seeded points in several."""
    if len(box) == 1:
        return [dict.fromkeys(box, x) for x in grid(*next(iter(box.values())), steps)]
    chance = random.Random(0)
    inner = [[lo + (hi - lo) * Fraction(chance.randrange(101), 100) for lo, hi in box.values()] for _ in range(steps)]
    return [dict(zip(box, point, strict=True)) for point in [*itertools.product(*box.values()), *inner]]


def limit(text, point):
    """The value, or at a 0/0 the value very close by."""
    try:
        return value(text, **point)
    except ZeroDivisionError:
        return value(text, **{name: x + Fraction(1, 2**200) for name, x in point.items()})


def audit(tm, text, steps=24):
    """Check the model's contract. Returns its total width, and the width of the sampled errors."""
    powers = [p for p in itertools.product(range(tm.order + 1), repeat=len(tm.box)) if sum(p) <= tm.order]
    balls = [(p, tm.coefficient(**dict(zip(tm.box, p, strict=True)))) for p in powers]
    terms = [(p, real(ball.mid()), real(ball.rad())) for p, ball in balls if not ball.is_zero()]
    lo, hi = ends(tm.remainder)
    errors, blur = [], 0
    with mpmath.workprec(BITS):
        for point in sample_points(tm.box, steps):
            offsets = [real(point[name] - tm.center[name]) for name in tm.box]
            monomials = [mpmath.fprod(x**k for x, k in zip(offsets, p, strict=True)) for p, _, _ in terms]
            true = limit(text, point)
            error = true - mpmath.fdot(monomials, [mid for _, mid, _ in terms])
            radius = mpmath.fdot(map(abs, monomials), [rad for _, _, rad in terms])
            fuzz = mpmath.ldexp(1 + abs(true), -1200 if _defined(text, point) else -190)
            assert lo - radius - fuzz <= error <= hi + radius + fuzz, f"{mpmath.nstr(error, 9)} escapes at {point}"
            errors.append(error)
            blur = max(blur, radius)
        return hi - lo + 2 * blur, max(errors) - min(errors)


def _defined(text, point):
    try:
        value(text, **point)
    except ZeroDivisionError:
        return False
    return True
