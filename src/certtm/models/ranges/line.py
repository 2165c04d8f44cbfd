"""The range in one variable, worked outward from the origin: re-expanding would fill in the zeros of a tail."""

import numpy as np
from flint import arb, arb_poly

from certtm.arith.balls import ONE, UNIT, ZERO, finite, power
from certtm.arith.interval import Interval, between
from certtm.models.ranges.chords import Ray
from certtm.models.ranges.descent import Place, descend
from certtm.models.ranges.normalised import Normalised, leading_zeros, normalised, slack
from certtm.models.ranges.taylor_cell import COARSE, mirrored
from certtm.models.rounding import UP
from certtm.models.univariate import Univariate


def line_range(p: Univariate, side: Interval, rtol: float, atol: arb, work: float) -> Interval | None:
    """The range on `side`. None if p has to be re-expanded, or if the tolerance is too fine for chords."""
    slope = p.poly.derivative()
    zeros = leading_zeros(slope)
    constant, rest = p.poly[0], p.poly.right_shift(zeros + 1)
    has_origin, is_symmetric = side.lo <= ZERO <= side.hi, side.lo.neg(exact=True) == side.hi
    values = [finite(constant + power(end, zeros + 1) * rest(end)) for end in side] + [finite(constant)] * has_origin
    lo, hi = min(map(arb.lower, values)), max(map(arb.upper, values))
    # The derivative is uᵏ·s(u). If s has no zero, p is monotone on each side of the origin.
    if not slope.right_shift(zeros)(UNIT * side.hi if is_symmetric else side.ball()).contains(ZERO):
        return between(lo, hi)
    if not has_origin:
        return None
    tolerance = max(atol.lower(), ((hi - lo) * rtol).lower())
    for end in [side.hi] if is_symmetric else side:
        form = normalised(p if end == ONE else Univariate(p.poly(arb_poly([0, end])), p.order))
        if form is None:
            continue
        if not tolerance / form.scale >= COARSE:
            return None
        for ray in [form, form._replace(mid=mirrored(form.mid))] if is_symmetric else [form]:
            if _is_monotone(ray, zeros + 1):
                continue
            lo = _lowered(lo, ray, tolerance, work / 4)
            hi = _lowered(hi.neg(exact=True), ray.negated(), tolerance, work / 4).neg(exact=True)
    return between(lo, hi)


def _is_monotone(form: Normalised, start: int) -> bool:
    """On [0, 1], for a polynomial that moves from degree `start` on.

    By Abel's summation, its derivative over a power of t is an average of the partial sums of its coefficients.
    """
    degrees = np.arange(start, len(form.mid), dtype=np.float64)
    sums = (form.mid[start:] * degrees).cumsum()
    doubt = float(form.radii[start:] @ degrees) * UP + form.order * slack(form.order + 8)
    return bool(sums.min() > doubt if sums[0] > 0 else sums.max() < -doubt)


def _lowered(bound: arb, form: Normalised, tolerance: arb, work: float) -> arb:
    """The bound, lowered so that it holds on [0, 1] too."""
    atol = float(tolerance / form.scale)
    ray = Ray(form.mid - form.radii, slack(1), Place.cube(1))
    descent = descend(ray, atol=atol, rtol=0, peak=0, enough=form.level(bound) - atol, work=work)
    return min(bound, form.below(descent.lower))
