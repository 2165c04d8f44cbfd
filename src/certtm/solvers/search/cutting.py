"""Where to cut an exact cell, and how finely it has been cut."""

from flint import fmpq

from certtm.arith.box import Box, Point
from certtm.arith.numbers import simplest_between

_ORDINARY = fmpq(1901, 4703)


def ordinary(box: Box) -> Point:
    """A point at which a formula is unlikely to do anything special."""
    return tuple(lo + (hi - lo) * _ORDINARY for lo, hi in box.sides)


def simplest(box: Box) -> Point:
    return tuple(simplest_between(*side) for side in box.sides)


def resolution(box: Box) -> int:
    """The bits that tell a side's ends apart."""
    return max((_log2(max(-lo, hi) / (hi - lo)) for lo, hi in box.sides if lo < hi), default=0)


def halvings(box: Box, axis: int, root: Box) -> int:
    """How far a side has been subdivided, counted from the size of its own ends where the box is vast."""
    (lo, hi), (start, stop) = box.sides[axis], root.sides[axis]
    size = max(-lo, hi) if lo > 0 or hi < 0 else fmpq(1)
    return _log2(min(stop - start, size) / (hi - lo))


def halves(box: Box, axis: int, root: Box) -> tuple[Box, Box]:
    """A side that spans many binades is cut in the exponent, so that 1e-300 is ten cuts away and not a thousand."""
    lo, hi = box.sides[axis]
    near, far, sign = (lo, hi, 1) if lo >= 0 else (-hi, -lo, -1)
    span = min(root.sides[axis][1] - root.sides[axis][0], fmpq(1))
    if near > 0 and far > 2**20 * near:
        cut = fmpq(2) ** ((_log2(near) + _log2(far)) // 2)
    elif near == 0 and far * 2**8 < span:
        cut = fmpq(2) ** (_log2(far) - min(_log2(span / far) // 2, 64))
    elif near <= 0 and hi - lo > 2**20:
        cut = fmpq(0 if near < 0 else 1)
    else:
        return box.split(axis)
    return box.with_side(axis, lo, sign * cut), box.with_side(axis, sign * cut, hi)


def _log2(x: fmpq) -> int:
    return int(x.p.bit_length() - x.q.bit_length())
