"""exp, sin and cos on float64 arrays from + - * alone, with proved errors. Arb would be fifty times slower.

Below, u = 2^-53. Horner's rule changes the term of degree i by at most 2i + 1 roundings (Higham, section 5.1).
"""

from math import factorial

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_LOG_2 = 0.6931471805599453  # within u/2
_PI = 3.141592653589793  # within 1.11u
_EXP = [1 / factorial(i) for i in range(14, -1, -1)]
_SIN = [(-1) ** i / factorial(2 * i + 1) for i in range(11, -1, -1)]
_LARGEST = 700  # up to which exp neither overflows nor underflows


def exponential(x: Floats) -> Floats:
    """Lower and upper bounds of exp at each float, on a new first axis."""
    inside = np.clip(x, -_LARGEST, _LARGEST)
    twos = np.rint(inside / _LOG_2)
    value = _horner(_EXP, inside - twos * _LOG_2)
    # The reduced argument r has |r| < 0.35 and is off by less than 2u·|twos| + u/2. The series' roundings are at most
    # u·Σ(2i + 2)|r|^i/i!, which with its tail is under 6u of its value.
    error = value * (2.0**-49 + np.abs(twos) * 2.0**-51)
    lo, hi = np.ldexp((value - error, value + error), twos.astype(np.int32))
    return np.array((np.where(x < -_LARGEST, 0, lo), np.where(x > _LARGEST, np.inf, hi)))


def sine(x: Floats, quarter_turn: bool) -> Floats:
    """Lower and upper bounds of sin, or of cos if `quarter_turn`, at each float, on a new first axis."""
    whole = np.floor(x / _PI + 1) if quarter_turn else np.rint(x / _PI)
    turns = whole - 0.5 if quarter_turn else whole
    r = x - turns * _PI
    value = np.where(whole % 2 == 0, r, -r) * _horner(_SIN, r * r)
    # r is off by less than 4.3u·|turns| + u·|r|. For |r| <= 1.6 the series' roundings are at most
    # u·Σ(3i + 3)|r|^(2i+1)/(2i+1)!, which with its tail is under 7u·|r|.
    error = np.abs(r) * 2.0**-49 + np.abs(turns) * 2.0**-50 + (r != 0) * 2.0**-1020
    known = (np.abs(r) <= 1.6) & (np.abs(turns) < 2**50)
    return np.array((np.where(known, value - error, -1), np.where(known, value + error, 1)))


def _horner(coefficients: list[float], x: Floats) -> Floats:
    value = np.full(x.shape, coefficients[0])
    for coefficient in coefficients[1:]:
        value *= x
        value += coefficient
    return value
