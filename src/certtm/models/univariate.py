"""The kernel in one variable, on FLINT's ball polynomials."""

from collections.abc import Mapping, Sequence

from flint import arb, arb_poly

from certtm.arith.balls import ZERO, finite, norm
from certtm.arith.interval import Interval, around, symmetric
from certtm.models.polynomial import Index


class Univariate:
    """A `Polynomial` in one variable."""

    __slots__ = ("_norm", "order", "poly")
    dimension = 1

    def __init__(self, poly: arb_poly, order: int) -> None:
        self.poly = poly
        self.order = order
        self._norm: arb | None = None

    @classmethod
    def from_terms(cls, dimension: int, order: int, terms: Mapping[Index, arb]) -> "Univariate":
        poly = arb_poly()
        for (power,), value in terms.items():
            poly[power] = value
        return cls(poly, order)

    def terms(self) -> dict[Index, arb]:
        return {(power,): value for power, value in enumerate(self.poly.coeffs()) if not value.is_zero()}

    def constant(self) -> arb:
        return self.poly[0]

    def with_constant(self, value: arb) -> "Univariate":
        poly = self.poly.right_shift(1).left_shift(1)
        poly[0] = value
        return Univariate(poly, self.order)

    def __add__(self, other: "Univariate") -> "Univariate":
        return Univariate(self.poly + other.poly, self.order)

    def __sub__(self, other: "Univariate") -> "Univariate":
        return Univariate(self.poly - other.poly, self.order)

    def __neg__(self) -> "Univariate":
        return Univariate(-self.poly, self.order)

    def scaled(self, factor: arb) -> "Univariate":
        return Univariate(self.poly * factor, self.order)

    def times(self, other: "Univariate") -> tuple["Univariate", arb]:
        product, length = self.poly * other.poly, self.order + 1
        if product.length() <= length:
            return Univariate(product, self.order), ZERO
        return Univariate(product.truncate(length), self.order), norm(product.right_shift(length))

    def norm(self) -> arb:
        if self._norm is None:
            self._norm = norm(self.poly)
        return self._norm

    def norms(self) -> list[arb]:
        return [self.poly[power].abs_upper() for power in range(self.order + 1)]

    def blur(self) -> arb:
        return finite(sum(map(arb.rad, self.poly.coeffs()), ZERO)).upper()

    def extent(self) -> Interval:
        return around(self.poly[0]) + symmetric(norm(self.poly.right_shift(1)))

    def resized(self, order: int) -> "Univariate":
        return Univariate(self.poly.truncate(order + 1), order)

    def tail(self, order: int) -> "Univariate":
        return Univariate(self.poly.right_shift(order + 1).left_shift(order + 1), self.order)

    def derivative(self, axis: int) -> "Univariate":
        return Univariate(self.poly.derivative(), self.order)

    def integral(self, axis: int) -> "Univariate":
        return Univariate(self.poly.integral(), self.order + 1)

    def affine(self, offsets: Sequence[arb], scales: Sequence[arb]) -> "Univariate":
        return Univariate(self.poly(arb_poly([offsets[0], scales[0]])), self.order)

    def __call__(self, point: Sequence[arb]) -> arb:
        return self.poly(point[0])
