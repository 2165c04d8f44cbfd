"""Reading stored steps: a part of a step as tubes, and the set of states at one time."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from functools import lru_cache
from math import comb
from typing import NamedTuple

import numpy as np
from flint import arb, arb_poly, fmpq

from certtm.arith.balls import ONE, ZERO
from certtm.arith.box import Box, Side
from certtm.arith.interval import Interval, around, between
from certtm.models import monomials
from certtm.models.bounders import lowest, polynomial_range
from certtm.models.float_kernel import FloatPolynomial
from certtm.models.monomials import Floats, table
from certtm.models.rounding import U
from certtm.solvers.ode.convolution import FLOOR
from certtm.solvers.ode.step import Step
from certtm.solvers.ode.tube import Tube


class Window(NamedTuple):
    """The part of a step from s = lo to s = hi."""

    step: Step
    lo: fmpq
    hi: fmpq

    def tube(self, index: int) -> Tube:
        """One variable, in a time that runs over [0, 1] again."""
        step = self.step
        error = step.final_error if self.lo == 1 else step.error
        return during(Tube(step.centre[index], step.deviation[index], ZERO, error[index]), self.lo, self.hi)

    def elapsed(self) -> Tube:
        step = self.step
        return Tube(arb_poly([arb(step.start + self.lo * step.length), arb((self.hi - self.lo) * step.length)]))


class Piece(NamedTuple):
    """The solutions from the initial values x = midpoint + half-width·u of a box."""

    box: Box
    steps: Sequence[Step]

    @property
    def reach(self) -> fmpq:
        return self.steps[-1].end

    @property
    def bits(self) -> int:
        """A precision at which its centres lose nothing."""
        steps = self.steps[:: 1 + len(self.steps) // 16]
        return 128 + max(c.bits() for step in (*steps, self.steps[-1]) for p in step.centre for c in (p[0], p[1], p[2]))

    def windows(self, span: Side) -> Iterator[Window]:
        """They cover a span of elapsed time within its reach."""
        lo, hi = span
        for position in range(bisect_left(self.steps, lo, key=lambda step: step.end), len(self.steps)):
            step = self.steps[position]
            if step.length == 0:
                yield Window(step, fmpq(1), fmpq(1))
            else:
                first, last = max(lo, step.start), min(hi, step.end)
                yield Window(step, (first - step.start) / step.length, (last - step.start) / step.length)
            if step.end >= hi:
                return


class Section(NamedTuple):
    """A function of u within `error` of constant + deviation(u)."""

    constant: arb
    deviation: FloatPolynomial | None
    error: arb

    def quick_range(self) -> Interval:
        middle = around(self.constant) + between(self.error.neg(exact=True), self.error)
        return middle if self.deviation is None else middle + self.deviation.extent()

    def rough_range(self) -> Interval:
        """Within a few percent, for a small and fixed amount of work."""
        if self.deviation is None:
            return self.quick_range()
        quick = self.deviation.extent()
        linear = float(np.abs(self.deviation.balls[0, 1 : 1 + self.deviation.dimension]).sum())
        values = quick if quick.width * 0.95 < 2 * linear else polynomial_range(self.deviation, rtol=0.03, work=20)
        return self._replace(deviation=None).quick_range() + values.intersection(quick)

    def least(self, atol: arb, work: int, cutoff: arb | None = None) -> tuple[arb, tuple[arb, ...]]:
        """A lower bound, within `atol` of the best that the error allows, and a point near which it is attained."""
        floor = self.constant - self.error
        if self.deviation is None:
            return floor.lower(), ()
        lower, point = lowest(self.deviation, atol=atol, cutoff=None if cutoff is None else cutoff - floor, work=work)
        return (floor + lower).lower(), point

    def at(self, point: Sequence[arb]) -> arb:
        """Without the error."""
        if self.deviation is None:
            return self.constant
        return self.constant + self.deviation(point or [ZERO] * self.deviation.dimension)

    def negated(self) -> "Section":
        return Section(-self.constant, None if self.deviation is None else -self.deviation, self.error)


def section(tube: Tube, dimension: int, degree: int, at_end: bool = False, slack: arb = ZERO) -> Section:
    """A tube at s = 0, or at s = 1, with `slack` more error."""
    error = tube.radius + tube.spill + slack
    constant = tube.centre(ONE) if at_end else tube.centre[0]
    if tube.deviation is None:
        return Section(constant, None, error.abs_upper())
    row = tube.deviation.sum(axis=0) if at_end else tube.deviation[0]
    error += tube.spread * (U * len(tube.deviation) * at_end)
    return Section(constant, FloatPolynomial(dimension, degree, np.array([row, 0 * row])), error.abs_upper())


def motion(tube: Tube, first: int) -> arb:
    """A bound of the sum of the magnitudes of the terms in s^first and higher powers."""
    later = None if tube.deviation is None else tube.deviation[first:]
    return Tube(tube.centre.right_shift(first), later).magnitude()


def during(tube: Tube, lo: fmpq, hi: fmpq) -> Tube:
    """The tube at lo + (hi - lo)·s, for 0 <= lo <= hi <= 1."""
    if lo == 0 and hi == 1:
        return tube
    centre = tube.centre(arb_poly([arb(lo), arb(hi - lo)])) if lo < hi else arb_poly([tube.centre(arb(lo))])
    if tube.deviation is None:
        return Tube(centre, None, tube.radius, tube.spill)
    # Column k of the matrix holds (lo + (hi - lo)·s)^k, whose coefficients sum to at most 1. Rounding the two
    # numbers, building it and applying it each cost a few units of rounding per row.
    rows = len(tube.deviation)
    deviation = _substitution(rows, float(arb(lo)), float(arb(hi - lo))) @ tube.deviation
    return Tube(centre, deviation, tube.radius + tube.spread * (8 * rows * U) + FLOOR, tube.spill)


@lru_cache(maxsize=16)
def _substitution(rows: int, offset: float, scale: float) -> Floats:
    offsets, scales = (np.cumprod([1.0] + [x] * (rows - 1)) for x in (offset, scale))
    k = np.arange(rows)
    return np.asarray(_binomials(rows).T * offsets[abs(k - k[:, None])] * scales[:, None])


@table
def _binomials(rows: int) -> Floats:
    return np.array([[float(comb(k, j)) for j in range(rows)] for k in range(rows)])


def half(tube: Tube, dimension: int, degree: int, axis: int, side: int) -> Tube:
    """The tube at (u + side)/2 on one axis, where side is 1 or -1."""
    if tube.deviation is None:
        return tube
    lines = monomials.lines(dimension, degree, axis)
    padded = np.pad(tube.deviation, ((0, 0), (0, 1)))
    # The matrix is exact and triangular, and the magnitudes in each row sum to 1.
    padded[:, lines] = padded[:, lines] @ _substitution(degree + 1, side / 2, 0.5).T
    centre = tube.centre + arb_poly(padded[:, 0].tolist())
    padded[:, 0] = 0
    return Tube(centre, padded[:, :-1], tube.radius + tube.spread * ((degree + 2) * U) + FLOOR, tube.spill)


def sections(piece: Piece, span: Side, count: int) -> list[list[Section]]:
    """For each window of a very short span, the first `count` variables."""
    found = []
    for window in piece.windows(span):
        tubes = map(window.tube, range(count))
        found.append([section(tube, len(piece.box), window.step.degree, False, motion(tube, 1)) for tube in tubes])
    return found


class Extent(NamedTuple):
    """`outer` holds all the values of a variable. For each end of `seen`, some value is within `error` of it."""

    outer: Interval
    seen: Interval
    error: arb


def extent(part: Section) -> Extent:
    """As sharp as the error is small."""
    atol = ZERO if part.deviation is None else max(part.error / 4, part.deviation.norm() * 2.0**-44).upper()
    (lo, low_point), (minus_hi, high_point) = part.least(atol, 2000), part.negated().least(atol, 2000)
    low, high = part.at(low_point), part.at(high_point)
    seen = around(low.mid()).hull(around(high.mid()))
    return Extent(between(lo, minus_hi.neg(exact=True)), seen, (part.error + low.rad() + high.rad()).abs_upper())


def extents(piece: Piece, span: Side, count: int) -> list[Extent]:
    """The first `count` variables at a time that lies in a very short span."""
    merged = []
    for first, *others in zip(*([*map(extent, parts)] for parts in sections(piece, span, count)), strict=True):
        for other in others:  # the time is in one of the windows, and which is not known
            gaps = abs(other.seen.lo - first.seen.lo) + abs(other.seen.hi - first.seen.hi)
            first = Extent(first.outer.hull(other.outer), first.seen, (first.error + other.error + gaps).abs_upper())
        merged.append(first)
    return merged
