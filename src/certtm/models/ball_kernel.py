"""The kernel on Arb balls, at any precision and in any number of variables: the reference."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import accumulate, chain
from operator import mul
from struct import Struct
from typing import TypeVar

from flint import arb, arb_poly

from certtm.arith.balls import ONE, ZERO, finite
from certtm.arith.interval import Interval, between
from certtm.arith.limits import check_terms
from certtm.models.polynomial import Index

# A monomial's key holds its exponents in 16-bit fields, the first variable lowest: keys add when monomials multiply.
_BITS = 16
_FIELD = 2**_BITS - 1

Form = dict[int, arb]  # a homogeneous polynomial, by key
_Ring = TypeVar("_Ring", arb, arb_poly)


class BallPolynomial:
    """A sparse `Polynomial`: one form for each degree up to the order, with no coefficient that is exactly zero."""

    __slots__ = ("_forms", "_graded", "dimension", "order")

    def __init__(self, dimension: int, forms: list[Form]) -> None:
        self.dimension = dimension
        self.order = len(forms) - 1
        self._forms = forms
        self._graded: list[arb] | None = None

    @classmethod
    def from_terms(cls, dimension: int, order: int, terms: Mapping[Index, arb]) -> "BallPolynomial":
        check_terms(dimension, order)
        fields = Struct(f"<{dimension}H")
        forms: list[Form] = [{} for _ in range(order + 1)]
        for index, value in terms.items():
            if not value.is_zero():
                forms[sum(index)][int.from_bytes(fields.pack(*index), "little")] = value
        return cls(dimension, forms)

    def terms(self) -> dict[Index, arb]:
        fields = Struct(f"<{self.dimension}H")
        return {fields.unpack(key.to_bytes(fields.size, "little")): value for key, value in self._items()}

    def constant(self) -> arb:
        return self._forms[0].get(0, ZERO)

    def with_constant(self, value: arb) -> "BallPolynomial":
        return self._like([_nonzero({0: value}), *self._forms[1:]])

    def __add__(self, other: "BallPolynomial") -> "BallPolynomial":
        return self._like([_sum(a, b) for a, b in zip(self._forms, other._forms, strict=True)])

    def __sub__(self, other: "BallPolynomial") -> "BallPolynomial":
        return self + -other

    def __neg__(self) -> "BallPolynomial":
        return self._like([{key: value.neg(exact=True) for key, value in form.items()} for form in self._forms])

    def scaled(self, factor: arb) -> "BallPolynomial":
        if factor.is_zero():
            return self.tail(self.order)
        return self._like([{key: value * factor for key, value in form.items()} for form in self._forms])

    def times(self, other: "BallPolynomial") -> tuple["BallPolynomial", arb]:
        # Σ |a_i||b_j| over the degrees i + j > order.
        cut = sum(map(mul, self.norms()[1:], accumulate(other.norms()[:0:-1])), ZERO)
        return self._like(_product(self.dimension, self._forms, other._forms)), finite(cut).upper()

    def norm(self) -> arb:
        return finite(sum(self.norms(), ZERO)).upper()

    def norms(self) -> list[arb]:
        if self._graded is None:
            self._graded = [sum(map(arb.abs_upper, form.values()), ZERO) for form in self._forms]
        return self._graded

    def blur(self) -> arb:
        return finite(sum(map(arb.rad, chain.from_iterable(map(dict.values, self._forms))), ZERO)).upper()

    def extent(self) -> Interval:
        low_bits = (2 ** (_BITS * self.dimension) - 1) // _FIELD
        odd = down = up = ZERO
        for key, value in self._items():
            if key & low_bits:
                odd += value.abs_upper()
            elif key:  # a square lies in [0, 1]
                down += min(finite(value).lower(), ZERO)
                up += max(value.upper(), ZERO)
        constant = self.constant()
        return between(finite(constant + down - odd).lower(), finite(constant + up + odd).upper())

    def resized(self, order: int) -> "BallPolynomial":
        check_terms(self.dimension, order)
        return self._like(self._forms[: order + 1] + [{} for _ in range(order - self.order)])

    def tail(self, order: int) -> "BallPolynomial":
        return self._like([form if degree > order else {} for degree, form in enumerate(self._forms)])

    def derivative(self, axis: int) -> "BallPolynomial":
        shift = _BITS * axis
        forms = [
            {key - (1 << shift): value * power for key, value in form.items() if (power := key >> shift & _FIELD)}
            for form in self._forms[1:]
        ]
        return self._like([*forms, {}])

    def integral(self, axis: int) -> "BallPolynomial":
        check_terms(self.dimension, self.order + 1)
        shift = _BITS * axis
        forms = [
            {key + (1 << shift): value / ((key >> shift & _FIELD) + 1) for key, value in form.items()}
            for form in self._forms
        ]
        return self._like([{}, *forms])

    def affine(self, offsets: Sequence[arb], scales: Sequence[arb]) -> "BallPolynomial":
        forms = self._forms
        for axis, (offset, scale) in enumerate(zip(offsets, scales, strict=True)):
            if not (offset.is_zero() and scale == ONE):
                forms = _substituted(forms, _BITS * axis, arb_poly([offset, scale]))
        return self._like(forms)

    def __call__(self, point: Sequence[arb]) -> arb:
        values = dict(self._items())
        for coordinate in point:
            lines: defaultdict[int, arb_poly] = defaultdict(arb_poly)
            for key, value in values.items():
                lines[key >> _BITS][key & _FIELD] = value
            values = {key: line(coordinate) for key, line in lines.items()}
        return values.get(0, ZERO)

    def _items(self) -> Iterator[tuple[int, arb]]:
        return chain.from_iterable(map(dict.items, self._forms))

    def _like(self, forms: list[Form]) -> "BallPolynomial":
        return BallPolynomial(self.dimension, forms)

    def __repr__(self) -> str:
        return f"BallPolynomial({self.dimension}, {self.order}, {self.terms()})"


def _nonzero(form: Form) -> Form:
    if any(map(arb.is_zero, form.values())):
        return {key: value for key, value in form.items() if not value.is_zero()}
    return form


def _sum(first: Form, second: Form) -> Form:
    if not (first and second):
        return first or second
    total = first | second
    for key in first.keys() & second.keys():
        total[key] = first[key] + second[key]
    return _nonzero(total)


def _product(dimension: int, first: list[Form], second: list[Form]) -> list[Form]:
    sizes = sum(map(len, first)), sum(map(len, second))
    if dimension > 1 and min(sizes) > 20:
        left, right = list(map(_rows, first)), list(map(_rows, second))
        # A product of two rows costs about as much as five of two coefficients.
        if 5 * _pair_count(left, right) < _pair_count(first, second):
            return list(map(_from_rows, _convolve(left, right)))
    return list(map(_nonzero, _convolve(first, second) if sizes[0] <= sizes[1] else _convolve(second, first)))


def _pair_count(first: Sequence[Mapping[int, object]], second: Sequence[Mapping[int, object]]) -> int:
    return sum(map(mul, map(len, reversed(first)), accumulate(map(len, second))))


def _convolve(first: list[dict[int, _Ring]], second: list[dict[int, _Ring]]) -> list[dict[int, _Ring]]:
    """The truncated product of graded polynomials, over balls or over rows."""
    result: list[dict[int, _Ring]] = [{} for _ in first]
    present = [(degree, form.items()) for degree, form in enumerate(second) if form]
    for i, form in enumerate(first):
        for j, items in present if form else ():
            if i + j >= len(result):
                break
            sums = result[i + j]
            for base, a in form.items():
                for key, b in items:
                    key += base
                    sums[key] = sums[key] + a * b if key in sums else a * b
    return result


def _rows(form: Form) -> dict[int, arb_poly]:
    """The form with u₀ = t·u₁, so that its coefficients are polynomials in t and FLINT does the inner loops."""
    rows: defaultdict[int, arb_poly] = defaultdict(arb_poly)
    for key, value in form.items():
        power = key & _FIELD
        rows[key + power * _FIELD][power] = value
    return rows


def _from_rows(rows: dict[int, arb_poly]) -> Form:
    return _nonzero(
        {key - power * _FIELD: value for key, row in rows.items() for power, value in enumerate(row.coeffs())}
    )


def _substituted(forms: list[Form], shift: int, inner: arb_poly) -> list[Form]:
    """The forms with `inner`, of degree at most 1, in place of the variable whose field is at `shift`."""
    lines: list[defaultdict[int, arb_poly]] = [defaultdict(arb_poly) for _ in forms]
    for degree, form in enumerate(forms):
        for key, value in form.items():
            power = key >> shift & _FIELD
            lines[degree - power][key - (power << shift)][power] = value
    result: list[Form] = [{} for _ in forms]
    for degree, group in enumerate(lines):
        for key, line in group.items():
            for power, value in enumerate(line(inner).coeffs()):
                result[degree + power][key + (power << shift)] = value
    return list(map(_nonzero, result))
