"""Closed intervals with exact ends. Unlike a ball, [0, 1] is exact and a product of positives stays positive."""

import math
import operator
import sys
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, NoReturn

from flint import arb, fmpq

from certtm.arith.balls import ONE, UNIT, ZERO, PackedBall, binary_exponent, finite, pack, unpack
from certtm.arith.digits import rounded_text
from certtm.arith.errors import DomainError, InputError, Undecided
from certtm.arith.limits import MAX_EXPONENT, whole_number
from certtm.arith.numbers import as_rational
from certtm.arith.precision import DEFAULT_PRECISION, in_scope, precision, working_precision


class Interval:
    """The reals from `lo` to `hi`, which are exact, finite `flint.arb` points. Arithmetic rounds outward.

    >>> Interval(1, 3) * Interval(1, 3)
    [1, 9]
    >>> "0.1" in Interval(0, "1/10")
    True
    """

    __slots__ = ("hi", "lo")
    lo: arb
    hi: arb

    # The expression layer sets this, so that a constant formula is a number here as it is everywhere else.
    _read_formula: ClassVar[Callable[[Any], "fmpq | Interval"]]

    def __init__(self, lo: Any, hi: Any = None) -> None:
        with precision(working_precision()):
            first = _read(lo)
            last = first if hi is None else _read(hi)
            self.lo, self.hi = _enclose(first).lo, _enclose(last).hi
            if self.lo > self.hi or (isinstance(first, fmpq) and isinstance(last, fmpq) and first > last):
                raise InputError(f"the ends of the interval from {lo} to {hi} are reversed")

    @property
    def width(self) -> arb:
        """An upper bound of hi - lo."""
        with self._scope():
            return (self.hi - self.lo).upper()

    @property
    def magnitude(self) -> arb:
        """The largest absolute value."""
        return max(self.hi, self.lo.neg(exact=True))

    @property
    def midpoint(self) -> arb:
        """An exact point of the interval, near its middle."""
        with self._scope():
            return min(max(((self.lo + self.hi) / 2).mid(), self.lo), self.hi)

    def ball(self) -> arb:
        """A `flint.arb` that contains the interval."""
        if self.lo == self.hi:
            return self.lo
        with self._scope():
            return (self.lo + self.hi) / 2 + UNIT * ((self.hi - self.lo) / 2)

    def floats(self) -> tuple[float, float]:
        """The ends as floats, rounded outward."""
        return _float_below(self.lo), 0.0 - _float_below(self.hi.neg(exact=True))

    def hull(self, other: "Interval") -> "Interval":
        """The least interval that contains both."""
        return between(min(self.lo, other.lo), max(self.hi, other.hi))

    def intersection(self, other: "Interval") -> "Interval":
        """The common part, which must not be empty."""
        lo, hi = max(self.lo, other.lo), min(self.hi, other.hi)
        if lo > hi:
            raise DomainError(f"{self} and {other} have no point in common")
        return between(lo, hi)

    def __contains__(self, value: Any) -> bool:
        """Whether a number, ball or interval lies wholly inside. The answer is exact, or the call raises."""
        bits = self._bits()
        for attempt in (bits, 4 * bits, 16 * bits):
            with precision(attempt):
                number = _read(value)
                if isinstance(number, fmpq):
                    return _at_most(self.lo, number) and _at_most(self.hi.neg(exact=True), -number)
                if self.lo <= number.lo and number.hi <= self.hi:
                    return True
                if isinstance(value, Interval) or number.hi < self.lo or number.lo > self.hi:
                    return False
        if isinstance(value, arb):
            return False
        raise Undecided(f"{value} is too close to an end of {self} to tell whether it is inside")

    def __add__(self, other: Any) -> "Interval":
        if type(other) is not Interval or not in_scope():
            return self._mixed(operator.add, other)
        return between((self.lo + other.lo).lower(), (self.hi + other.hi).upper())

    def __sub__(self, other: Any) -> "Interval":
        if type(other) is not Interval or not in_scope():
            return self._mixed(operator.sub, other)
        return between((self.lo - other.hi).lower(), (self.hi - other.lo).upper())

    def __mul__(self, other: Any) -> "Interval":
        if type(other) is not Interval or not in_scope():
            return self._mixed(operator.mul, other)
        a, b, c, d = self.lo, self.hi, other.lo, other.hi
        # A product is monotone in each factor, so the signs say at which corners its extremes are.
        if a >= ZERO:
            return between(((a if c >= ZERO else b) * c).lower(), ((b if d >= ZERO else a) * d).upper())
        if b <= ZERO:
            return between(((a if d >= ZERO else b) * d).lower(), ((b if c >= ZERO else a) * c).upper())
        return between(min((a * d).lower(), (b * c).lower()), max((a * c).upper(), (b * d).upper()))

    def __truediv__(self, other: Any) -> "Interval":
        if type(other) is not Interval or not in_scope():
            return self._mixed(operator.truediv, other)
        a, b, c, d = self.lo, self.hi, other.lo, other.hi
        if c > ZERO:
            return between((a / (d if a >= ZERO else c)).lower(), (b / (c if b >= ZERO else d)).upper())
        if d < ZERO:
            return -self / -other
        raise Undecided("division by an interval that contains zero")

    def __pow__(self, exponent: int) -> "Interval":
        if type(exponent) is not int or not 0 <= exponent <= MAX_EXPONENT or not in_scope():
            whole = whole_number(exponent, "the power of an interval", -MAX_EXPONENT, MAX_EXPONENT)
            with self._scope():
                return self**whole if whole >= 0 else between(ONE, ONE) / self**-whole
        base = self if exponent % 2 else abs(self)  # on which the power increases
        return between((base.lo**exponent).lower(), (base.hi**exponent).upper())

    def __neg__(self) -> "Interval":
        return between(self.hi.neg(exact=True), self.lo.neg(exact=True))

    def __abs__(self) -> "Interval":
        if self.lo >= ZERO:
            return self
        return -self if self.hi <= ZERO else between(ZERO, self.magnitude)

    def __radd__(self, other: Any) -> "Interval":
        return self._mixed(operator.add, other)

    def __rmul__(self, other: Any) -> "Interval":
        return self._mixed(operator.mul, other)

    def __rsub__(self, other: Any) -> "Interval":
        return (-self)._mixed(operator.add, other)

    def __rtruediv__(self, other: Any) -> "Interval":
        return self._mixed(lambda a, b: b / a, other)

    def _mixed(self, operation: Callable[["Interval", "Interval"], "Interval"], other: Any) -> "Interval":
        if not isinstance(other, Interval | arb | str) and as_rational(other) is None:
            return NotImplemented  # type: ignore[no-any-return]
        with self._scope(other):
            return operation(self, _enclose(_read(other)))

    def _bits(self) -> int:
        return max(DEFAULT_PRECISION, self.lo.bits() + 32, self.hi.bits() + 32)

    def _scope(self, other: object = None) -> precision:
        """The open scope's precision, or outside any, enough for the operands."""
        if in_scope():
            return precision(working_precision())
        return precision(max(self._bits(), other._bits() if isinstance(other, Interval) else 0))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Interval) and self.lo == other.lo and self.hi == other.hi

    def __hash__(self) -> int:
        return hash((pack(self.lo), pack(self.hi)))

    def _no_order(self, other: object) -> NoReturn:
        raise InputError("intervals have no order; compare their ends, as in a.hi < b.lo")

    __lt__ = __le__ = __gt__ = __ge__ = _no_order

    def __iter__(self) -> Iterator[arb]:
        return iter((self.lo, self.hi))

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle, (pack(self.lo), pack(self.hi))

    def __format__(self, spec: str) -> str:
        """`f"{interval:.8}"` gives eight figures, rounded outward."""
        figures = spec.removeprefix(".").removesuffix("g")
        if spec and not (spec.startswith(".") and figures.isdecimal() and 0 < int(figures) <= 100_000):
            raise InputError(f"an interval's format is a number of figures, such as .8, not {spec!r}")
        digits = int(figures) if spec else self._telling_digits()
        return f"[{rounded_text(self.lo, digits, -1)}, {rounded_text(self.hi, digits, 1)}]"

    def __repr__(self) -> str:
        return format(self)

    def _telling_digits(self) -> int:
        """The figures that the ends share, and a few in which they differ."""
        if self.lo == self.hi:
            return max(17, self.lo.bits() // 3)
        shared = binary_exponent(self.magnitude) - binary_exponent(self.width)
        return max(6, math.ceil(shared * math.log10(2)) + 3)


def between(lo: arb, hi: arb) -> Interval:
    """The interval with these exact, finite, ordered ends. Unchecked, for inner loops."""
    interval = object.__new__(Interval)
    interval.lo = lo
    interval.hi = hi
    return interval


def around(ball: arb) -> Interval:
    """An interval that contains the ball, at the working precision."""
    if finite(ball).is_exact():
        return between(ball, ball)
    return between(ball.lower(), ball.upper())


def spanning(lo: fmpq, hi: fmpq) -> Interval:
    """An interval that contains the rationals lo <= hi, at the working precision. Dyadic ends stay exact."""
    return between(_enclose(lo).lo, _enclose(hi).hi)


def symmetric(radius: arb) -> Interval:
    """[-r, r] for an upper bound r of |radius|."""
    top = finite(radius).abs_upper()
    return between(top.neg(exact=True), top)


def _read(value: Any) -> fmpq | Interval:
    if isinstance(value, Interval):
        return value
    if isinstance(value, arb) and value.is_finite():
        with precision(max(working_precision(), value.bits() + 32)):
            return around(value)
    number = value if isinstance(value, fmpq) else as_rational(value)
    return Interval._read_formula(value) if number is None else number


def _enclose(number: fmpq | Interval) -> Interval:
    if isinstance(number, Interval):
        return number
    twos = number.q.bit_length() - 1
    return around(arb((number.p, -twos)) if number.q == 1 << twos else arb(number))


def _at_most(point: arb, number: fmpq) -> bool:
    """point <= number, exactly: the denominator is cleared at a precision where the product is exact."""
    with precision(point.bits() + number.q.bit_length() + 2):
        return point * arb(number.q) <= arb(number.p)


def _float_below(point: arb) -> float:
    nearest = min(float(point), sys.float_info.max)
    return nearest if nearest == -math.inf or arb(nearest) <= point else math.nextafter(nearest, -math.inf)


def _unpickle(lo: PackedBall, hi: PackedBall) -> Interval:
    return between(unpack(lo), unpack(hi))
