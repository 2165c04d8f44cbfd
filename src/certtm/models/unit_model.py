"""Taylor models on the cube [-1, 1]ᵈ, and their ring operations. Everything runs at the working precision."""

from collections.abc import Sequence
from typing import Any

from flint import arb

from certtm.arith.balls import ONE, ZERO, finite
from certtm.arith.interval import Interval, symmetric
from certtm.models.bounders import polynomial_range
from certtm.models.frame import Frame, Sides
from certtm.models.polynomial import Polynomial


class UnitModel:
    """A function f with |f(u) - p(u)| <= radius·max|uᵢ|^contact on `sides`, for some p in the polynomial's balls.

    So the balls of degree below `contact` hold the Taylor coefficients of f, and a zero of f can be divided out.
    """

    __slots__ = ("contact", "polynomial", "radius", "sides")

    def __init__(self, polynomial: Polynomial, radius: arb = ZERO, contact: int = 0, sides: Sides = None) -> None:
        self.polynomial: Any = polynomial
        self.sides = sides
        if radius.is_zero():
            self.radius, self.contact = ZERO, polynomial.order + 1
        else:
            self.radius, self.contact = finite(radius).abs_upper(), min(contact, polynomial.order + 1)

    @property
    def order(self) -> int:
        return int(self.polynomial.order)

    def constant(self, value: arb, radius: arb = ZERO) -> "UnitModel":
        """A model of the same shape, of any function within `radius` of one number of the ball."""
        shape = self.polynomial
        polynomial = shape.from_terms(shape.dimension, shape.order, {(0,) * shape.dimension: finite(value)})
        return UnitModel(polynomial, radius, 0, self.sides)

    def within(self, values: Interval) -> "UnitModel":
        """A model of the same shape, of any function with these values."""
        ball = values.ball()
        return self.constant(ball.mid(), ball.rad())

    def range(self) -> Interval:
        """A quick enclosure of f."""
        extent: Interval = self.polynomial.extent()
        return extent if self.radius is ZERO else extent + symmetric(self.radius)

    def sharp_range(self, rtol: float) -> Interval:
        return polynomial_range(self.polynomial, self.sides, rtol=rtol, atol=self.radius / 4) + symmetric(self.radius)

    def __add__(self, other: "UnitModel") -> "UnitModel":
        contact = min(self.contact, other.contact)
        return UnitModel(self.polynomial + other.polynomial, self.radius + other.radius, contact, self.sides)

    def __sub__(self, other: "UnitModel") -> "UnitModel":
        contact = min(self.contact, other.contact)
        return UnitModel(self.polynomial - other.polynomial, self.radius + other.radius, contact, self.sides)

    def __neg__(self) -> "UnitModel":
        return UnitModel(-self.polynomial, self.radius, self.contact, self.sides)

    def __mul__(self, other: "UnitModel") -> "UnitModel":
        # (p + r)(q + s) - pq = (p + r)s + qr, and the terms cut from pq vanish to an order above the model's.
        product, radius = self.polynomial.times(other.polynomial)
        if other.radius is not ZERO:
            radius += (self.polynomial.norm() + self.radius) * other.radius
        if self.radius is not ZERO:
            radius += other.polynomial.norm() * self.radius
        return UnitModel(product, radius, min(self.contact, other.contact), self.sides)

    def __pow__(self, exponent: int) -> "UnitModel":
        if exponent == 0:
            return self.constant(ONE)
        result = self
        for bit in bin(exponent)[3:]:
            result = result * result * self if bit == "1" else result * result
        return result

    def scaled(self, factor: arb) -> "UnitModel":
        return UnitModel(self.polynomial.scaled(factor), self.radius * factor, self.contact, self.sides)

    def plus(self, value: arb) -> "UnitModel":
        return self.with_constant(self.polynomial.constant() + value)

    def with_constant(self, value: arb) -> "UnitModel":
        return UnitModel(self.polynomial.with_constant(value), self.radius, self.contact, self.sides)

    def widened(self, radius: arb, contact: int) -> "UnitModel":
        """The model of f + g, where |g(u)| <= radius·max|uᵢ|^contact."""
        if radius.is_zero():
            return self
        return UnitModel(self.polynomial, self.radius + radius.abs_upper(), min(self.contact, contact), self.sides)

    def resized(self, order: int) -> "UnitModel":
        cut = self.polynomial.tail(order).norm() if order < self.order else ZERO
        return UnitModel(self.polynomial.resized(order), self.radius + cut, self.contact, self.sides)

    def integral(self, axis: int) -> "UnitModel":
        """The integral in one uᵢ from 0, of one order more. The path stays on the sides, since they hold 0."""
        # In one variable ∫|u|^m = |u|^(m+1)/(m+1). In several, the path is only known to be at most max|uᵢ| long.
        radius = self.radius / (self.contact + 1) if self.polynomial.dimension == 1 else self.radius
        return UnitModel(self.polynomial.integral(axis), radius, self.contact + 1, self.sides)

    def affine(self, offsets: Sequence[arb], scales: Sequence[arb], sides: Sides) -> "UnitModel":
        """The model of f(offsets + scales·u) on `sides`, which that map must take into this model's own."""
        pinched = all(map(arb.is_zero, offsets)) and all(abs(scale) <= 1 for scale in scales)
        return UnitModel(self.polynomial.affine(offsets, scales), self.radius, self.contact if pinched else 0, sides)

    def moved(self, source: Frame, target: Frame) -> "UnitModel":
        """The same function in another frame, whose box lies in that of this model's frame."""
        if source.centre == target.centre and source.scales == target.scales:
            return UnitModel(self.polynomial, self.radius, self.contact, target.sides())
        return self.affine(*source.seen_from(target), target.sides())
