"""The least value of a polynomial in one variable on [-1, 1], and where it is taken."""

import heapq

from flint import arb, arb_poly

from certtm.arith.balls import ONE, UNIT, ZERO

_HALF = arb(0.5)
_ENDS = (arb(-1), ONE)
_HALVES = [(side, arb_poly([side, _HALF])) for side in (arb(-0.5), _HALF)]
_NEWTON_STEPS = 12


def lowest(poly: arb_poly, atol: arb, cutoff: arb, pieces: int) -> tuple[arb, arb]:
    """A lower bound, and an exact point with a low value.

    It stops once the bound is above `cutoff` or within `atol` of that value, or after `pieces` bisections.
    """
    best, argmin = arb.pos_inf(), ZERO
    queue: list[tuple[arb, int, bool, arb, arb, arb_poly]] = []
    fresh = [(ZERO, ONE, poly)]  # each piece is poly(centre + radius·t)
    for turn in range(pieces + 1):
        for k, (centre, radius, piece) in enumerate(fresh):
            lower, t, final = _bound(piece, atol)
            value = piece(t).mid()
            if value < best:
                best, argmin = value, (centre + radius * t).mid()
            heapq.heappush(queue, (lower, -2 * turn - k, final, centre, radius, piece))
        lower, _, final, centre, radius, piece = heapq.heappop(queue)
        if final or lower > cutoff or best - lower <= atol:
            break
        fresh = [(centre + radius * side, radius * _HALF, piece(half)) for side, half in _HALVES]
    return lower, max(_ENDS[0], min(ONE, argmin))


def _bound(piece: arb_poly, atol: arb) -> tuple[arb, arb, bool]:
    """A lower bound, a promising point, and whether bisection has nothing to add."""
    slope = piece.derivative()
    rate = slope(UNIT)
    if rate >= 0 or rate <= 0:
        end = _ENDS[0] if rate >= 0 else ONE
        return piece(end).lower(), end, True
    curvature = slope.derivative()
    bend = curvature(UNIT)
    left, right = piece(_ENDS[0]).lower(), piece(ONE).lower()
    end = _ENDS[0] if left <= right else ONE
    if bend <= 0:
        return min(left, right), end, True
    if not bend > 0:
        # It is at most max(p'')/2 below its chord.
        lower = max(piece(UNIT).lower(), (min(left, right) - bend.upper() / 2).lower())
        return lower, ZERO if piece[0] < min(left, right) else end, False
    t = ZERO
    for _ in range(_NEWTON_STEPS):
        rate = slope(t)
        drop = (rate * t + abs(rate)).upper()  # a convex function is above its tangent, which falls by this much
        lower = (piece(t) - drop).lower()
        if 4 * drop <= atol:
            return lower, t, True
        t = max(_ENDS[0], min(ONE, (t - rate / curvature(t)).mid()))
    return lower, t, False
