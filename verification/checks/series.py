"""Series coefficients against finite differences, and against Panchekha's sums over partitions."""

from fractions import Fraction
from functools import cache
from math import factorial, prod

import mpmath
from hypothesis import strategies as st
from mpmath import mp

import certtm as ct
from verification import oracle
from verification.boxes import any_sides, boxes, exact, point_in, precisions, small_rationals
from verification.checks.models import around_start
from verification.formulas import Formulas
from verification.harness import Check
from verification.judging import bits_to_resolve, confirm, ends, excess, require, require_enclosed, width


def verify_series(f, at, powers, prec=None, truth=None, pole=0):
    """With `pole`, the series is that of f/(x - at)^pole."""
    text = f"{f}/(x - ({at['x']}))^{pole}" if pole else f
    expansion = ct.series(text, at=at, prec=prec)
    asked = powers | {"x": powers["x"] - pole}
    ball, rational = expansion.coefficient(**asked), expansion.rational(**asked)
    lo, hi = ends(ball)
    bits = min(bits_to_resolve(max(abs(lo), abs(hi)), hi - lo), 1200)
    if rational is not None:
        with mp.workprec(bits + 5000):
            require(not excess(oracle.real(rational), lo, hi), f"{rational} is not in {ball}")

    def miss():
        true = oracle.coefficient(truth or f, exact(at), powers)
        found = excess(true, lo, hi) if rational is None else excess(true, *[oracle.real(rational)] * 2)
        return found if found > mpmath.ldexp(1, -mp.prec) else 0  # the differences leave this much of a true zero

    confirm(miss, bits, f"the coefficient is not in {ball}")
    if not pole:
        confirm(lambda: 0 * oracle.value(truth or f, exact(at)), 200, "at the point itself")
    return ball


def verify_tame_series(**case):
    ball = verify_series(**case)
    require(width(ball) <= 2.0**-40 * max(1, abs(ends(ball)[0])), f"the coefficient {ball} is wide")


@st.composite
def series_cases(draw, wild=False, calculus=False):
    if calculus:
        box, start = around_start(draw, 3)
        at = point_in(draw, box) | {"x": str(start)}
        term = Formulas(draw, box, starts=start).whole(3)
    else:
        box = draw(boxes(1, 4, any_sides))
        at = point_in(draw, box)
        term = Formulas(draw, box, wild=wild, kinks=wild, removable=len(box) == 1, derivatives=True).whole()
    prec = draw(precisions)
    degree = draw(st.integers(0, 3 if (prec or 0) > 300 else 6))
    picked = [draw(st.sampled_from(list(box))) for _ in range(degree)] if len(box) > 1 else ["x"] * degree
    case = {"f": term.text, "at": at, "powers": {name: picked.count(name) for name in box}, "prec": prec}
    if len(box) == 1 and not wild:
        case["pole"] = draw(st.sampled_from([0, 0, 0, 1, 3]))
    return case | ({"truth": term.truth} if calculus else {})


@cache
def _partitions(n, largest):
    """The ways to write n as a sum of k·l over distinct l <= largest, as tuples of (k, l)."""
    if n == 0 or largest == 0:
        return [()] * (n == 0)
    return [
        rest + ((k, largest),) * (k > 0)
        for k in range(n // largest + 1)
        for rest in _partitions(n - k * largest, largest - 1)
    ]


def verify_partitions(function, a, n, prec=None):
    """Panchekha (2014): the x^n coefficient of exp(Σ a_l x^l) is e^a_0 Σ Π a_l^k/k!, over the partitions of n.

    For sin and cos, take the imaginary or real part after putting i·a for a.
    """
    text = f"{function}({' + '.join(f'({c})*x^{k}' for k, c in enumerate(a))})"
    a, by_parts = list(map(Fraction, a)), [Fraction(0)] * 4  # by the number of parts, modulo 4
    for partition in _partitions(n, len(a) - 1):
        by_parts[sum(k for k, _ in partition) % 4] += prod(a[power] ** k / factorial(k) for k, power in partition)

    def true():
        first = oracle.real(a[0])
        if function == "exp":
            return mp.exp(first) * oracle.real(sum(by_parts))
        whole = mp.expj(first) * mp.mpc(oracle.real(by_parts[0] - by_parts[2]), oracle.real(by_parts[1] - by_parts[3]))
        return whole.imag if function == "sin" else whole.real

    ball = ct.series(text, at={"x": 0}, prec=prec)[n]
    require_enclosed(ball, true, "the series' coefficient")
    require(width(ball) <= 2.0**-40 * max(1, abs(ends(ball)[0])), f"the coefficient {ball} is wide")
    tm = ct.model(text, {"x": ("-1/64", "1/64")}, order=n, prec=prec)
    require_enclosed(tm.coefficient(x=n), true, "the model's coefficient")


partition_cases = st.fixed_dictionaries(
    {
        "function": st.sampled_from(["exp", "sin", "cos"]),
        "a": st.lists(small_rationals.map(str), min_size=2, max_size=7),
        "n": st.integers(0, 16),
        "prec": precisions,
    }
)

CHECKS = [
    Check("series", series_cases(), verify_tame_series, 0.01, 120, 14000),
    Check("series, wild", series_cases(wild=True), verify_series, 0.5, 80, 8000),
    Check("series of integrals and fixpoints", series_cases(calculus=True), verify_tame_series, 0.01, 50, 4000),
    Check("series by partitions", partition_cases, verify_partitions, 0, 50, 5000),
]
