"""Exact rational numbers: reading them from what users pass, and choosing simple ones."""

import re
from decimal import Decimal
from fractions import Fraction
from numbers import Rational
from typing import Any

from flint import arb, fmpq, fmpz

from certtm.arith.errors import InputError
from certtm.arith.limits import MAX_NUMBER_BITS

LITERAL = re.compile(
    r"0[xX](?P<hex>[0-9a-fA-F]+\.?[0-9a-fA-F]*|\.[0-9a-fA-F]+)(?:[pP](?P<twos>[-+]?[0-9]+))?"
    r"|(?P<decimal>[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE](?P<tens>[-+]?[0-9]+))?"
)
_TOO_LARGE = f"an exact number needs more than the limit of {MAX_NUMBER_BITS:,} bits"


def within_limit(number: fmpq) -> fmpq:
    if number.height_bits() > MAX_NUMBER_BITS:
        raise InputError(_TOO_LARGE)
    return number


def exact_power(base: fmpq, exponent: int) -> fmpq:
    """base ** exponent, refused before it is computed if it would pass the limit on size."""
    if (base.height_bits() - 1) * abs(exponent) > MAX_NUMBER_BITS:
        raise InputError(_TOO_LARGE)
    return within_limit(base**exponent)


def read_literal(text: str) -> fmpq:
    """The exact value of an unsigned decimal, scientific or hexadecimal-float literal."""
    match = LITERAL.fullmatch(text)
    if match is None:
        raise InputError(f"{text[:40]!r} is not a number")
    whole, _, fraction = (match["hex"] or match["decimal"]).partition(".")
    scale = match["twos"] or match["tens"] or "0"
    if len(text) > MAX_NUMBER_BITS or len(scale) > 20:
        raise InputError(_TOO_LARGE)
    if match["hex"]:
        return within_limit(int(whole + fraction, 16) * exact_power(fmpq(2), int(scale) - 4 * len(fraction)))
    return within_limit(fmpz(whole + fraction) * exact_power(fmpq(10), int(scale) - len(fraction)))


def as_rational(value: Any) -> fmpq | None:
    """The exact value of a Python, numpy, mpmath or FLINT scalar; None for anything else, or an inexact ball."""
    if isinstance(value, bool):
        return None
    if isinstance(value, int | fmpz | fmpq):
        return within_limit(fmpq(value))
    if isinstance(value, Rational):
        return within_limit(fmpq(int(value.numerator), int(value.denominator)))
    if isinstance(value, arb):
        _require_finite(value.is_finite(), value)
        return dyadic(value) if value.is_exact() else None
    if isinstance(value, Decimal):
        _require_finite(value.is_finite(), value)
        return read_literal(str(value.copy_abs())) * (-1 if value.is_signed() else 1)
    if type(value).__name__ == "constant":  # mpmath.pi is a recipe, and its current digits are not its value
        return None
    if hasattr(value, "_mpf_"):
        negative, mantissa, exponent, _ = value._mpf_
        _require_finite(bool(mantissa or not exponent), value)
        return within_limit(int(-mantissa if negative else mantissa) * exact_power(fmpq(2), int(exponent)))
    if hasattr(value, "as_integer_ratio"):
        _require_finite(value - value == 0 if abs(value) != float("inf") else False, value)
        return fmpq(*map(int, value.as_integer_ratio()))
    return None


def _require_finite(holds: bool, value: object) -> None:
    if not holds:
        raise InputError(f"a number must be finite, not {value}")


def dyadic(point: arb) -> fmpq:
    """An exact `arb` as a rational. `arb.fmpq()` aborts the process on a huge exponent; this refuses."""
    mantissa, exponent = point.man_exp()
    if abs(exponent) > 4 * MAX_NUMBER_BITS:
        raise InputError(_TOO_LARGE)
    return mantissa * fmpq(2) ** int(exponent)


def as_fraction(number: fmpq) -> Fraction:
    return Fraction(int(number.p), int(number.q))


def simplest_between(lo: fmpq, hi: fmpq) -> fmpq:
    """The rational of least denominator in [lo, hi], by the continued fraction that the two ends share."""
    if lo <= 0 <= hi:
        return fmpq(0)
    if hi < 0:
        return -simplest_between(-hi, -lo)
    p, q, p_before, q_before = fmpz(1), fmpz(0), fmpz(0), fmpz(1)
    while lo.ceil() > hi:
        whole = lo.floor()
        p, q, p_before, q_before = whole * p + p_before, whole * q + q_before, p, q
        lo, hi = 1 / (hi - whole), 1 / (lo - whole)
    return fmpq(lo.ceil() * p + p_before, lo.ceil() * q + q_before)
