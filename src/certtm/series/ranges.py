"""Interval tools for the ranges of nodes."""

from collections.abc import Sequence
from contextlib import suppress

from flint import arb

from certtm.arith.balls import UNIT, intersection
from certtm.arith.errors import Undecided
from certtm.arith.interval import Interval, between
from certtm.expr.printing import brief
from certtm.functions.enclosures import coefficients, modulus
from certtm.functions.record import Function
from certtm.series.nodes import Node

_REACHES = [2 ** (k / 4) for k in range(-24, 17)]


def common(a: Interval, b: Interval) -> Interval:
    """From two enclosures of one range. Under a wrong guess they can be disjoint, and then either will do."""
    return a if a.hi < b.lo or b.hi < a.lo else a.intersection(b)


def divided(a: Interval, b: Interval, node: Node) -> Interval:
    if b.lo <= 0 <= b.hi:
        raise Undecided(f"the divisor of {brief(node.term)} may be zero")
    return a / b


def derivative_ranges(function: Function, x: Interval, length: int) -> list[arb]:
    """Balls, not all finite, that hold f⁽ᵏ⁾/k! on x for k < length. f must be analytic on x."""
    found = [arb.nan()] * length
    with suppress(Undecided):
        found = coefficients(function, x, length)
    # Those can be very wide at high orders. Cauchy's estimate M(R)/Rᵏ grows only geometrically.
    for reach in map(arb, _REACHES):
        most = modulus(function, x.ball(), reach)
        if not most.is_finite():
            break
        found = [intersection(ball, UNIT * (most / reach**k)) for k, ball in enumerate(found)]
    return found


def bisected(sides: Sequence[Interval], count: int) -> list[Sequence[Interval]]:
    """A box in about `count` pieces, cut along each side in turn."""
    pieces, axes = [sides], [axis for axis, side in enumerate(sides) if side.lo < side.hi]
    for turn in range(count.bit_length() - 1 if axes else 0):
        axis = axes[turn % len(axes)]
        pieces = [
            [*piece[:axis], half, *piece[axis + 1 :]]
            for piece in pieces
            for half in (between(piece[axis].lo, piece[axis].midpoint), between(piece[axis].midpoint, piece[axis].hi))
        ]
    return pieces
