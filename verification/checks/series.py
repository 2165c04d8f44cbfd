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
from verification.formulas import Formulas, filled
from verification.harness import Check
from verification.judging import bits_to_resolve, confirm, ends, excess, require, require_enclosed, width

_SIMPLE = ["2", "(1/2)", "(-1)", "(-1/2)", "(-8)", "12", "sqrt(2)", "(-sqrt(3)/2)", "(-sqrt(3))", "log(2)", "exp(1)"]
_IDENTITIES = [
    *("sin(a)^2 + cos(b)^2", "sin(a)*cos(b)", "sin(a) + sin(b)", "cos(a) - cos(b)", "tan(a)*tan(b)", "sin(a)/cos(b)"),
    *("asin(sin(a))/pi", "acos(cos(a))/pi", "atan(tan(a))/pi", "(atan(a) + atan(1/b))/pi", "(asin(a) + acos(b))/pi"),
    *("sqrt(a^2) - b", "sqrt(a^2)/b", "cbrt(a^3)/b", "cbrt(a)*cbrt(b)^2", "(a^2)^1.5/b^3", "abs(a)/b", "min(a, b)/a"),
    *("log(exp(a)) - b", "exp(log(a^2)/2)/b", "log(a^2) - 2*log(abs(b))", "exp(a)*exp(-b)", "log2(a^2) - log2(b^2)"),
    *("cosh(a)^2 - sinh(b)^2", "asinh(sinh(a)) - b", "acosh(cosh(a))/b", "atanh(tanh(a))/b", "expm1(a) - exp(b)"),
    *(
        "erf(a) + erfc(b)",
        "gamma(a)/gamma(b)",
        "airy_ai(a)/airy_ai(b)",
        "airy_ai(a)/airy_bi(b)",
        "(a^2)^b/abs(a)^(2*b)",
    ),
]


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
            require(not excess(oracle.real(rational), lo, hi), f"the rational coefficient is not in {ball}")

    def miss():
        true = oracle.coefficient(truth or f, exact(at), powers)
        found = excess(true, lo, hi) if rational is None else excess(true, *[oracle.real(rational)] * 2)
        return found if found > mpmath.ldexp(1, -mp.prec) else 0  # the differences leave this much of a true zero

    confirm(miss, bits, f"the coefficient is not in {ball}")
    if not pole:
        confirm(lambda: 0 * oracle.value(truth or f, exact(at)), 200, "at the point itself")
    return ball


def verify_wild_series(f, at, **case):
    """At a pole there may be a Laurent series, of which differences say nothing."""
    with mp.workprec(300):
        singular = oracle.is_singular(f, exact(at))
    if singular:
        ct.series(f, at=at, prec=case["prec"]).coefficient(**case["powers"])
    else:
        verify_series(f, at, **case)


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


def verify_constant(c):
    """What is found to be exactly rational, and so can cancel a pole or close a proof, must be so."""
    expansion = ct.series(f"{c} + x")
    require_enclosed(expansion[0], lambda: oracle.value(c, {}), c)
    if (rational := expansion.rational()) is not None:
        confirm(lambda: abs(oracle.value(c, {}) - oracle.real(rational)) - 2.0**-250, 400, f"{c} is not {rational}")


@st.composite
def constant_cases(draw):
    """Few ingredients, so that identities, and near misses of them, are common."""
    angle = f"({draw(st.integers(-25, 25))}*pi/{draw(st.sampled_from([2, 3, 4, 6, 12]))})"
    a = draw(st.sampled_from([angle, angle, *_SIMPLE]))
    b = draw(st.sampled_from([a, f"(-{a})", f"(2*{a})", f"({a} + 1e-90)", *_SIMPLE[:3]]))
    return {"c": filled(draw(st.sampled_from(_IDENTITIES)), a=a, b=b)}


CHECKS = [
    Check("series, exact constants", constant_cases(), verify_constant, 0.15, 80, 2500),
    Check("series", series_cases(), verify_tame_series, 0.01, 120, 14000),
    Check("series, wild", series_cases(wild=True), verify_wild_series, 0.3, 80, 8000),
    Check("series of integrals and fixpoints", series_cases(calculus=True), verify_tame_series, 0.01, 50, 4000),
    Check("series by partitions", partition_cases, verify_partitions, 0, 50, 5000),
]
