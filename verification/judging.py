"""Holding results against the oracle. A fault is an AssertionError, raised only once more precision confirms it."""

import itertools
import random
from contextlib import suppress
from fractions import Fraction

import mpmath
from mpmath import mp, mpf

from verification.oracle import Undefined, Unsure, real, value

_LEAST_BITS, _MOST_BITS = 200, 2500


def require(holds, message):
    if not holds:
        raise AssertionError(message)


def ends(enclosure):
    """The exact ends of an Interval or a ball, which must be finite."""
    if hasattr(enclosure, "lo"):
        lo, hi = real(enclosure.lo), real(enclosure.hi)
        require(lo <= hi, f"the ends of {enclosure} are reversed")
        return lo, hi
    middle, radius = real(enclosure.mid()), real(enclosure.rad())
    bits = max(enclosure.bits(), 64) + 2 * _MOST_BITS
    return mpmath.fsub(middle, radius, prec=bits, rounding="f"), mpmath.fadd(middle, radius, prec=bits, rounding="c")


def width(enclosure):
    lo, hi = ends(enclosure)
    return mpmath.fsub(hi, lo, prec=64, rounding="d")


def bits_to_resolve(size, gap):
    """A precision at which a number of this size is known far more finely than the gap."""
    return _LEAST_BITS if not size or not gap else min(max(_LEAST_BITS, mp.mag(size) - mp.mag(gap) + 100), _MOST_BITS)


def excess(true, lo, hi):
    """How far a value is outside [lo, hi], or 0 if that is within the oracle's own rounding."""
    miss = max(lo - true, true - hi)
    return miss if miss > mpmath.ldexp(abs(true), 24 - mp.prec) else 0


def confirm(miss, bits, what):
    """Fail if `miss()` is positive, or the formula undefined, and stays so as the precision rises.

    The oracle's own error shrinks with the precision, and a true miss does not.
    """
    found = []
    with suppress(Unsure):
        for level in (bits, 2 * bits, 3 * bits + 3000):
            with mp.workprec(level):
                try:
                    found.append(miss())
                except Undefined:
                    found.append(mp.inf)
            if found[-1] <= 0 or (len(found) > 1 and found[-1] * 2**32 < found[-2]):
                return
        require(found[-2:] != [mp.inf] * 2, f"{what}: there is a result, but the formula is undefined")
        require(abs(found[-1] - found[-2]) > found[-2] / 2, f"{what}: off by {mpmath.nstr(found[-1], 5)}")


def require_enclosed(enclosure, true, what, bits=0):
    """`true()` is the oracle's value at the current precision."""
    lo, hi = ends(enclosure)
    bits = max(bits, bits_to_resolve(max(abs(lo), abs(hi)), hi - lo))
    confirm(lambda: excess(true(), lo, hi), bits, f"{what} is not in {enclosure}")


def require_value(enclosure, truth, point, bits=0):
    require_enclosed(enclosure, lambda: value(truth, point), f"the value at {shown(point)}", bits)


def require_width(enclosure, tol):
    with mp.workprec(100):
        require(width(enclosure) <= real(Fraction(tol)) * (1 + mpf(2) ** -90), f"{enclosure} is wider than {tol}")


def shown(point):
    return ", ".join(f"{name} = {x}" for name, x in point.items())


def sides_of(box):
    return {name: (Fraction(lo), Fraction(hi)) for name, (lo, hi) in box.items()}


def inside(point, box):
    return all(lo <= point[name] <= hi for name, (lo, hi) in sides_of(box).items())


def samples(box, inner=4):
    """The corners, where errors are mostly largest; the middle; the point nearest 0; and some others."""
    sides = sides_of(box)
    chance = random.Random(repr(box))
    points = [
        *itertools.product(*sides.values()),
        tuple((lo + hi) / 2 for lo, hi in sides.values()),
        tuple(min(max(lo, Fraction(0)), hi) for lo, hi in sides.values()),
    ]
    for _ in range(inner):
        points.append(tuple(lo + (hi - lo) * Fraction(chance.randrange(1025), 1024) for lo, hi in sides.values()))
    return [dict(zip(sides, point, strict=True)) for point in dict.fromkeys(points)]


class Audit:
    """A Taylor model's contract: f(x) lies in the ball value of the polynomial plus the remainder."""

    def __init__(self, tm):
        names = list(tm.box)
        self._centre, self._order, self._remainder = tm.center, tm.order, ends(tm.remainder)
        self._terms = []
        for powers in itertools.product(range(tm.order + 1), repeat=len(names)):
            if sum(powers) <= tm.order:
                named = {name: k for name, k in zip(names, powers, strict=True) if k}
                if not (ball := tm.coefficient(**named)).is_zero():
                    self._terms.append((named, real(ball.mid()), real(ball.rad())))
        corner = {name: max(side, key=lambda end: abs(end - tm.center[name])) for name, side in tm.box.items()}
        size, blur = self._sums(corner, abs)
        self.width = self._remainder[1] - self._remainder[0] + 2 * blur
        # Fine enough to see a rounding error beside the polynomial, even where the remainder is far larger.
        self.bits = max(bits_to_resolve(size, self.width), bits_to_resolve(size, blur))

    def require_holds(self, true, point):
        """`true()` is f at the point, at the current precision."""

        def miss():
            centre, radius = self._sums(point, lambda x: x)
            return excess(true(), centre - radius + self._remainder[0], centre + radius + self._remainder[1])

        confirm(miss, self.bits, f"the model misses f at {shown(point)}")

    def _sums(self, point, signed):
        powers = {}
        for name, centre in self._centre.items():
            offset = signed(real(point[name] - centre))
            powers[name] = list(itertools.accumulate([offset] * self._order, mpf.__mul__, initial=mp.one))
        middles, radii = [], []
        for named, middle, radius in self._terms:
            monomial = mp.one
            for name, k in named.items():
                monomial = powers[name][k] if monomial is mp.one else monomial * powers[name][k]
            middles.append((signed(middle), monomial))
            if radius:
                radii.append((radius, abs(monomial)))
        return mp.fdot(middles), mp.fdot(radii)


def audit(tm, truth, box):
    """Check a model on the box that was asked for. Returns its total width."""
    for name, (lo, hi) in sides_of(box).items():
        require(tm.box[name][0] <= lo and hi <= tm.box[name][1], f"the model's box {tm.box} does not cover {box}")
    contract = Audit(tm)
    for point in samples(box):
        contract.require_holds(lambda point=point: value(truth, point), point)
    return contract.width
