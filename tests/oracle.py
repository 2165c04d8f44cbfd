"""The tests' reference: mpmath's point arithmetic, at a much higher precision than the code under test."""

import re
from fractions import Fraction

import mpmath
from mpmath import mp

BITS = 1500
_NUMBER = re.compile(r"(?<![\w.])(\d+\.?\d*(?:[eE][-+]?\d+)?|\.\d+)")
_SHARED = "exp expm1 log log1p log10 sqrt sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh erf erfc gamma pi"
FUNCTIONS = {name: getattr(mpmath, name) for name in _SHARED.split()} | {
    "log2": lambda x: mpmath.log(x, 2),
    "cbrt": lambda x: mpmath.sign(x) * mpmath.cbrt(abs(x)),
    "airy_ai": mpmath.airyai,
    "airy_bi": mpmath.airybi,
    "abs": abs,
    "min": min,
    "max": max,
}


def real(number):
    """An int, Fraction, fmpq, float, constant formula or exact arb as an mpf. It fails on a non-finite arb."""
    if hasattr(number, "is_finite") and hasattr(number, "man_exp"):
        assert number.is_finite() and number.is_exact(), f"{number} is not a finite point"
        mantissa, exponent = map(int, number.man_exp())
        with mp.workprec(max(53, mantissa.bit_length())):
            return mpmath.ldexp(mantissa, exponent)
    if isinstance(number, str):
        return value(number)
    with mp.workprec(BITS):
        if hasattr(number, "denominator"):
            return mpmath.mpf(int(number.numerator)) / int(number.denominator)
        return +mpmath.mpf(number)


def value(text, **point):
    """A formula's value at a point."""
    code = _NUMBER.sub(r"mpf('\1')", text).replace("^", "**")
    with mp.workprec(BITS):
        return +eval(code, {"mpf": mpmath.mpf, **FUNCTIONS}, {name: real(x) for name, x in point.items()})


def ends(enclosure):
    """The ends of an Interval or a ball, which must be finite."""
    if hasattr(enclosure, "lo"):
        return real(enclosure.lo), real(enclosure.hi)
    with mp.workprec(4 * BITS):
        return real(enclosure.mid()) - real(enclosure.rad()), real(enclosure.mid()) + real(enclosure.rad())


def assert_encloses(enclosure, true, width):
    """The enclosure is finite, holds the true value, and is at most `width` wide."""
    lo, hi = ends(enclosure)
    with mp.workprec(BITS):
        true = real(true)
        fuzz = mpmath.ldexp(max(abs(true), abs(lo), abs(hi)), 100 - BITS)
        assert lo - fuzz <= true <= hi + fuzz, f"{mpmath.nstr(true, 25)} is outside {enclosure}"
        assert hi - lo <= real(width), f"{enclosure} is wider than {width}"


def grid(lo, hi, steps):
    """Evenly spaced rationals, with both ends."""
    lo, hi = Fraction(lo), Fraction(hi)
    return [lo + (hi - lo) * k / steps for k in range(steps + 1)]
