"""Taylor models in the time s of one step, in [0, 1], and in the initial values u, in the cube.

The part at u = 0 is an Arb polynomial, at any precision. The rest is float64, whose rounding is relative to the
size of the set and not to its position. So one arithmetic serves points, tiny boxes and wide boxes.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from flint import arb, arb_poly, arb_series

from certtm.arith.balls import ONE, ZERO, binary_exponent, finite, norm, through_series
from certtm.arith.errors import Undecided
from certtm.arith.interval import Interval, around, between
from certtm.functions.record import Function
from certtm.models.monomials import Floats
from certtm.models.rounding import UP, U
from certtm.solvers.ode.convolution import FLOOR, Convolution
from certtm.solvers.ode.outer import expansion, steepest
from certtm.solvers.ode.program import ADD, MULTIPLY, RECIPROCAL, SCALE, SUBTRACT, Program


class Truncation(NamedTuple):
    """Where results are cut: the centre above `order`, deviations by `product`, and a function's series where its
    terms fall below 2^-bits of the largest."""

    order: int
    bits: int
    product: Convolution


class Tube:
    """A function within radius + spill of centre(s) + deviation(s, u), for some centre in the balls.

    The two errors mean the same. They are kept apart to steer the integrator: a shorter step lessens `radius`, while
    `spill` comes from the size of the set. `spread` bounds the sum of the deviation's magnitudes.
    """

    __slots__ = ("centre", "deviation", "radius", "spill", "spread")

    def __init__(self, centre: arb_poly, deviation: Floats | None = None, radius: arb = ZERO, spill: arb = ZERO):
        self.centre, self.radius, self.spill = centre, radius, spill
        size = 0.0 if deviation is None else float(np.abs(deviation).sum())
        self.deviation = deviation if size else None
        self.spread = _bound(size) if size else ZERO

    def magnitude(self) -> arb:
        return finite(norm(self.centre) + self.spread + self.radius + self.spill).abs_upper()

    def range(self) -> Interval:
        """A quick enclosure."""
        # Each s^k lies in 1/2 ± 1/2, for k >= 1.
        start, motion = self.centre[0], self.centre.right_shift(1)
        middle = start + motion(ONE) / 2
        reach = finite(norm(motion) / 2 + self.spread + self.radius + self.spill)
        return between((finite(middle).lower() - reach.upper()).lower(), (middle.upper() + reach.upper()).upper())

    def __add__(self, other: "Tube") -> "Tube":
        radius, spill = self.radius + other.radius, self.spill + other.spill
        if self.deviation is None or other.deviation is None:
            deviation = other.deviation if self.deviation is None else self.deviation
            return Tube(self.centre + other.centre, deviation, radius, spill)
        rounding = (self.spread + other.spread) * U
        return Tube(self.centre + other.centre, self.deviation + other.deviation, radius + rounding, spill)

    def __neg__(self) -> "Tube":
        return Tube(-self.centre, None if self.deviation is None else -self.deviation, self.radius, self.spill)

    def scaled(self, factor: arb) -> "Tube":
        size = factor.abs_upper()
        if self.deviation is None:
            return Tube(self.centre * factor, None, self.radius * size, self.spill * size)
        near = float(factor)
        rounding = self.spread * ((factor - near).abs_upper() + _bound(abs(near)) * U) + FLOOR
        return Tube(self.centre * factor, self.deviation * near, self.radius * size + rounding, self.spill * size)

    def rate(self) -> "Tube":
        """The derivative in s of the polynomial."""
        if self.deviation is None:
            return Tube(self.centre.derivative())
        rows = len(self.deviation)
        deviation = np.zeros_like(self.deviation)
        deviation[:-1] = self.deviation[1:] * np.arange(1, rows)[:, None]
        return Tube(self.centre.derivative(), deviation, _bound(float(np.abs(deviation).sum()) * 2 * U))

    def times(self, other: "Tube", cut: Truncation) -> "Tube":
        # (p + r)(q + t) - pq = (p + r)t + qr.
        mine, theirs = norm(self.centre) + self.spread, norm(other.centre) + other.spread
        centre = self.centre * other.centre
        radius = (mine + self.radius) * other.radius + theirs * self.radius + norm(centre.right_shift(cut.order + 1))
        spill = (mine + self.radius + self.spill) * other.spill + (theirs + other.radius) * self.spill
        like = other.deviation if self.deviation is None else self.deviation
        if like is None:
            return Tube(centre.truncate(cut.order + 1), None, radius, spill)
        (a, a_slip), (b, b_slip) = self.in_floats(like.shape), other.in_floats(like.shape)
        deviation = np.array([cut.product(a, b, k) for k in range(len(a))])
        deviation[:, 0] = 0
        late, high = _cut_terms(a, b, cut.product)
        radius += a_slip * other.spread + b_slip * self.spread + late
        return Tube(centre.truncate(cut.order + 1), deviation, radius, spill + high)

    def rows(self) -> int:
        """The number of powers of s."""
        return max(self.centre.length(), 0 if self.deviation is None else len(self.deviation))

    def in_floats(self, shape: tuple[int, ...]) -> tuple[Floats, arb]:
        """The polynomial as one array that can hold the deviation, and how far its first column is from the centre."""
        column = list(map(float, self.centre.truncate(shape[0]).coeffs()))
        array = np.zeros(shape)
        if self.deviation is not None:
            array[: len(self.deviation)] = self.deviation
        array[: len(column), 0] = column
        return array, norm(self.centre - arb_poly(column))

    def through(self, function: Function, cut: Truncation) -> "Tube":
        """f of the tube. Raises `Undecided` unless f is analytic on all its values."""
        origin = self.centre[0].mid()
        values = self.range().hull(around(origin))
        if not function.domain.analytic_on(values):
            raise Undecided(f"{function.name} may not be analytic on {values}")
        if function is RECIPROCAL:  # 1/a - w = (1 - a·w)/a, for any w
            guess, scale = self._rough_inverse(cut), 1 / abs(values).lo
            rest = self.times(guess, cut) + Tube(arb_poly([-ONE]))
            radius = norm(rest.centre) + rest.spread + rest.radius
            return Tube(guess.centre, guess.deviation, radius * scale, rest.spill * scale)
        motion = Tube(self.centre - origin, self.deviation)
        degree = cut.order + cut.product.degree
        reach = motion.range()
        weights, remainder = expansion(function, origin, reach, degree + degree // 4 + 2, cut.bits)
        if self.deviation is not None and abs(exponent := binary_exponent(reach.magnitude)) > 8:
            # In a unit of its own size, as its powers and their weights could each leave the range of float64.
            motion = motion.scaled(arb((1, -exponent)))
            weights = [weight * arb((1, exponent * j)) for j, weight in enumerate(weights)]
        result = motion._substituted(weights, cut)
        # The mean value theorem, between the polynomial and the function that it models.
        slope = ZERO if (self.radius + self.spill).is_zero() else steepest(function, values)
        radius, spill = result.radius + slope * self.radius, result.spill + slope * self.spill
        if self.deviation is not None and 2 * float(np.abs(self.deviation[0]).sum()) > reach.magnitude:
            return Tube(result.centre, result.deviation, radius, spill + remainder)  # a shorter step would not help
        return Tube(result.centre, result.deviation, radius + remainder, spill)

    def _rough_inverse(self, cut: Truncation) -> "Tube":
        """The series of 1/self, which is not trusted. It costs about one product, and a composition about ten."""
        series = through_series(arb_series.inv, self.centre, cut.order + 1)
        centre = arb_poly([*map(arb.mid, series.coeffs())])
        if self.deviation is None:
            return Tube(centre)
        a, w = self.in_floats(self.deviation.shape)[0], np.zeros_like(self.deviation)
        w[0, 0] = first = float(centre[0])
        for _ in range(cut.product.degree):  # each round makes one more degree right
            w[0, 1:] -= first * cut.product(a, w, 0)[1:]
        for k in range(1, len(w)):
            w[k] = -cut.product(w, cut.product(a, w, k)[None], 0)
        w[:, 0] = 0
        return Tube(centre, w)

    def _substituted(self, weights: list[arb], cut: Truncation) -> "Tube":
        """Σ weights[j]·selfʲ by Paterson and Stockmeyer's rule, with about 2√n products."""
        is_line = self.deviation is None and self.radius.is_zero() and self.centre.length() <= 2
        if is_line and len(weights) <= cut.order + 1:
            return Tube(arb_poly(weights)(self.centre))
        stride = math.isqrt(len(weights) - 1) + 1
        powers = [Tube(arb_poly([ONE])), self]
        while len(powers) <= min(stride, len(weights) - 1):
            powers.append(powers[-1].times(self, cut))
        result = powers[0].scaled(ZERO)
        for start in reversed(range(0, len(weights), stride)):
            if start + stride < len(weights):
                result = result.times(powers[stride], cut)
            result = sum(map(Tube.scaled, powers, weights[start : start + stride]), result)
        return result


def run(program: Program, inputs: Sequence[Tube], cut: Truncation) -> list[Tube]:
    """A program's outputs."""
    slots = [*inputs, *(Tube(arb_poly([constant])) for constant in program.constants())]
    for operation, _, a, b, function in program.instructions:
        if operation == SCALE:
            slots.append(slots[a].scaled(slots[b].centre[0]))
        elif operation in (ADD, SUBTRACT):
            slots.append(slots[a] + (slots[b] if operation == ADD else -slots[b]))
        elif operation == MULTIPLY:
            slots.append(slots[a].times(slots[b], cut))
        else:
            slots.append(slots[a].through(function, cut))
    return [slots[output] for output in program.outputs]


def _bound(size: float) -> arb:
    """An upper bound of a sum of non-negative products, from its value in floating point."""
    if not size < 2.0**1020:  # an infinity or a NaN survives every sum and product, so it is caught here
        raise Undecided("the set of states is past the range of float64")
    return arb(size * UP + FLOOR)


def _cut_terms(a: Floats, b: Floats, product: Convolution) -> tuple[arb, arb]:
    """What the deviation of a·b lacks: rounding and high powers of s, and then high degrees in u."""
    x, y = (np.add.reduceat(np.abs(array), product.starts, axis=1) for array in (a, b))  # by power of s and degree
    in_time = np.convolve(x[:, 1:].sum(axis=1), y.sum(axis=1)) + np.convolve(x[:, 0], y[:, 1:].sum(axis=1))
    # Each coefficient is a sum over time, then one over pairs of monomials, of products that `in_time` counts.
    rounding = in_time.sum() * (product.gamma + (len(a) + 1) * U)
    high = np.convolve(x.sum(axis=0), y.sum(axis=0))[len(product.starts) :].sum()
    return _bound(float(in_time[len(a) :].sum() + rounding)), _bound(float(high))
