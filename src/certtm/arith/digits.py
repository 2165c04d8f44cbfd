"""Decimal text for numbers: exact, or rounded in a chosen direction."""

from flint import arb, fmpq, fmpz

from certtm.arith.balls import binary_exponent
from certtm.arith.numbers import dyadic
from certtm.arith.precision import precision


def exact_text(number: fmpq) -> str:
    """A decimal literal if a short one is exact, else p/q."""
    if number.q == 1 and number.p.bit_length() < 40:
        return str(number)
    places = number.q.bit_length()
    scaled = number * fmpz(10) ** places
    if scaled.q != 1:
        return str(number)
    decimal = _layout(scaled.p, -places)
    return decimal if len(decimal) <= len(str(number)) + 3 else str(number)


def rounded_text(point: arb, digits: int, direction: int) -> str:
    """An exact `arb` to about `digits` figures: never above it if direction < 0, never below if > 0, else nearest."""
    if point.is_zero():
        return "0"
    twos = binary_exponent(point)
    with precision(4 * digits + 64 + twos.bit_length()):
        tens = int(dyadic((abs(point).log() / arb.const_log10() + arb(2) ** (-4 * digits - 8)).mid()).floor())
        tens -= digits - 1
        if abs(twos) < 20_000:
            lo = hi = dyadic(point) / fmpq(10) ** tens
        else:
            scaled = point / arb(10) ** tens
            lo, hi = dyadic(scaled.lower()), dyadic(scaled.upper())
    return _layout(lo.floor() if direction < 0 else hi.ceil() if direction > 0 else (lo + fmpq(1, 2)).floor(), tens)


def _layout(mantissa: fmpz, tens: int) -> str:
    """mantissa · 10^tens, positional when that is short."""
    sign, figures = "-" if mantissa < 0 else "", str(abs(mantissa))
    point = len(figures) + tens
    figures = figures.rstrip("0")
    if not figures:
        return "0"
    if -4 < point <= 0:
        return f"{sign}0.{'0' * -point}{figures}"
    if 0 < point < len(figures):
        return f"{sign}{figures[:point]}.{figures[point:]}"
    if 0 < point <= len(figures) + 6:
        return sign + figures.ljust(point, "0")
    return f"{sign}{figures[0]}{'.' if figures[1:] else ''}{figures[1:]}e{fmpz(point - 1)}"
