import pickle
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from math import comb, factorial

import mpmath
import pytest
from flint import ctx, fmpq
from hypothesis import given, settings
from hypothesis import strategies as st
from mpmath import mp

import certtm as ct
from certtm.functions.table import FUNCTIONS
from certtm.series.expansion import lower_limits
from certtm.series.reading import Balls
from tests.oracle import assert_encloses, real, value

x, y, t = ct.variables("x y t")
NAMES = sorted(name for name in FUNCTIONS if "'" not in name)


def holds(ball, true):
    assert_encloses(ball, true, abs(real(true)) * 1e-16)


def derivative(text, at, powers):
    """A Taylor coefficient by finite differences, right to about 200 bits."""
    step, total = Fraction(1, 2**200), 0
    with mp.workprec(1500):
        for i in range(powers[0] + 1):
            for j in range(powers[1] + 1):
                weight = (-1) ** (sum(powers) - i - j) * comb(powers[0], i) * comb(powers[1], j)
                total += weight * value(text, x=at[0] + i * step, y=at[1] + j * step)
        return total / real(step) ** sum(powers) / factorial(powers[0]) / factorial(powers[1])


def near(ball, true):
    with mp.workprec(300):
        assert real(ball.rad()) <= 1e-17 * abs(true) + 1e-50
        assert abs(real(ball.mid()) - true) <= real(ball.rad()) + 1e-50


@pytest.mark.parametrize("name", NAMES)
def test_every_function_in_one_and_two_variables(name):
    for inner, powers in (("x + x^2", (4, 0)), ("x + x*y - y^2", (2, 2))):
        text = f"{name}({inner} + {int(name == 'acosh')})"
        s = ct.series(text, at={"x": "1/3", "y": "1/5"})
        near(s.coefficient(x=powers[0], y=powers[1]), derivative(text, (Fraction(1, 3), Fraction(1, 5)), powers))


FORMULAS = st.recursive(
    st.sampled_from(["x", "y", "(2/3)", "pi"]),
    lambda f: (
        st.builds("({} {} {})".format, f, st.sampled_from("+-*"), f)
        | st.builds("({}/(2 + ({})^2))".format, f, f)
        | st.builds(str.format, st.sampled_from(["sin({})", "atan({})", "({})^3", "(1 + ({})^2)^(1/3)"]), f)
    ),
    max_leaves=6,
)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(FORMULAS, st.sampled_from([Fraction(0), Fraction(-2, 7)]), st.integers(0, 3), st.integers(0, 2))
def test_coefficients_of_formulas_derivatives_and_integrals(text, at, i, j):
    true, point = derivative(text, (at, at), (i, j)), {"x": at, "y": at}
    near(ct.series(text, at=point).coefficient(x=i, y=j), true)
    with mp.workprec(1500):
        near(ct.series(ct.derivative(text, x, i), at=point).coefficient(y=j), true * factorial(i))
        near(ct.series(ct.integral(text, y, at), at=point).coefficient(x=i, y=j + 1), true / (j + 1))


def test_high_orders_and_cancellation_stay_accurate():
    holds(ct.series("x/(exp(x) - 1)")[300], fmpq.bernoulli(300) / factorial(300))
    holds(ct.series("exp(x)*exp(-x*99/100)")[400], Fraction(1, 100**400 * factorial(400)))
    holds(ct.series(ct.fixpoint(lambda u: 1 + ct.integral(u, x)))[3000], Fraction(1, factorial(3000)))
    holds(ct.series("(1 - cos(1e-100))*x")[1], "1 - cos(1e-100)")
    assert ct.series("exp(x)", prec=1000)[7].rel_accuracy_bits() > 990


def test_long_quotients():
    s = ct.series("x/(exp(x) - 1)")
    terms = s.terms(600)
    assert list(terms) == [(k,) for k in range(601) if k == 1 or k % 2 == 0]
    assert s.network.coefficients.bits < 1000  # the recurrence alone loses more than two bits a term
    holds(terms[600,], fmpq.bernoulli(600) / factorial(600))
    assert s.rational(x=200) == Fraction(str(fmpq.bernoulli(200) / factorial(200)))
    nested = ct.series("y*" + "1/(1 + " * 30 + "1/(1 - x)" + ")" * 30)
    with mp.workprec(1500):  # it is (a - b·x)/(c - d·x), with Fibonacci numbers
        a, b, c, d = map(mpmath.fib, (31, 30, 32, 31))
        holds(nested.coefficient(x=150, y=1), (a / c - b / d) * (d / c) ** 150)
    root = ct.series("1/(2*sqrt(exp(x)))")
    holds(root[150], Fraction(1, 2**151 * factorial(150)))


def test_a_higher_order_computes_only_what_is_new():
    def work(*orders):
        s = ct.series("exp(x)/(3 - x)")
        for order in orders:
            s.terms(order)
        return s.network.coefficients.work

    assert work(20) < work(21) < 1.1 * work(20)
    assert work(20, 10, 21, 21) == work(21)


@pytest.mark.parametrize(
    ("f", "at", "power", "true"),
    [
        ("1/tan(x)", 0, -1, "1"),
        ("1/tan(x)", 0, 3, "-1/45"),
        ("1/x - 1/sin(x)", 0, 1, "-1/6"),
        ("x^40/x^39", 0, 1, "1"),
        ("sqrt(x^4)", 0, 2, "1"),
        ("sqrt((1 - cos(x - pi))^2)", "pi", 4, "-1/24"),
        ("cbrt(x^4 - x^3)", 0, 2, "1/3"),
        ("sqrt(1 + 1/x^4)", 0, 2, "1/2"),
        ("(x^6 + x^7)^(-2/3)", 0, -3, "-2/3"),
        ("x^500/sin(x)^500", 0, 2, "500/6"),
        ("(exp(x) - exp(1))/(x - 1)", 1, 1, "exp(1)/2"),
        ("sin(pi*x)/(x - 1)", 1, 0, "-pi"),
        ("(2^x - 1 - x*log(2))/x^2", 0, 0, "log(2)^2/2"),
        ("(sqrt(x) - sqrt(2))/(x - 2)", 2, 0, "sqrt(2)/4"),
        ("sin(x)/(x - pi)", "pi", 2, "1/6"),
        ("tan(x)", "pi/2", 1, "1/3"),
        ("gamma(x)", -2, -1, "1/2"),
        ("(sin(x) + 1e-400)/x", 0, -1, "1e-400"),
        (ct.derivative("1/sin(x)", x, 2), 0, -3, "2"),
        ("abs(-x^2 - x^3) + min(x, 1) + max(x^3, -2)", 0, 3, "2"),
    ],
)
def test_poles_common_zeros_and_branches(f, at, power, true):
    holds(ct.series(f, at=at)[power], true)


@pytest.mark.parametrize(
    "f",
    [
        *["log(x)", "0*log(x - 1)", "sqrt(x)", "abs(x^3)", "exp(1/x)", "1/(x - x)", "cos(x + y)/(x + y)"],
        *["sqrt(x^2)", "sqrt(x^6)", "sqrt(-x^4)", "(x^3)^(2/3)", "cbrt(x^2)", "sqrt(x - x)", "sqrt(x^4 + y^4)"],
        *[
            "(x^4)^(1/4)",
            "sqrt(x^4*y^2)",
            "sin(x + y)/(x - y)",
            "x*sin(x + y)/(x + y)^2",
            "sqrt(x^999999996)*sqrt(x^2)",
        ],
        "1/(gamma(1/2)^2 - pi + x)",
        "abs(x^999999999)",
        ct.integral(1 / x, x),
        ct.fixpoint(lambda u: 1 + ct.integral(u / x, x)),
    ],
    ids=str,
)
def test_no_series(f):
    with pytest.raises(ct.DomainError):
        ct.series(f)


@pytest.mark.parametrize(
    ("text", "at"),
    [
        ("sin(x + y)/(x + y)", 0),
        ("exp(y)*3*(1 - cos(x - y))/(x - y)^2", Fraction(1, 3)),
        ("log(sin(x*y)/(x*y))", 0),
        ("(exp(x + y^2) - exp(2))/(x + y^2 - 2)", 1),
        ("(x + y)^3/(x + y)", 0),
    ],
)
def test_a_common_zero_in_a_subterm_of_several_variables(text, at):
    s, beside = ct.series(text, at={"x": at, "y": at}), (at + Fraction(1, 2**180), at + Fraction(1, 2**190))
    for powers in ((0, 0), (1, 1), (2, 2), (0, 3)):
        near(s.coefficient(x=powers[0], y=powers[1]), derivative(text, beside, powers))
    with pytest.raises(ct.DomainError, match="no error domain"):
        ct.model(s, {"x": (at, at + 1), "y": (at, at + 1)}, order=2, errors=ct.Intervals())


def test_recursive_definitions():
    heat = ct.fixpoint(lambda u: ct.sin(x) + ct.integral(ct.derivative(u, x, 2), t))
    holds(ct.series(heat).coefficient(x=13, t=12), Fraction(1, factorial(13) * factorial(12)))
    wave = ct.fixpoint(lambda u: ct.exp(x) + 4 * ct.integral(ct.integral(ct.derivative(u, x, 2), t), t))
    assert ct.series(wave).rational(x=3, t=4) == Fraction(16, 6 * 24)
    assert ct.series(ct.fixpoint(lambda u: 1 + x * u**2))[10] == 16796
    assert ct.series(ct.fixpoint(lambda u: 1 + ct.sin(x) * u)).rational(x=3) == Fraction(5, 6)
    assert ct.series(ct.fixpoint(lambda u: x * ct.exp(u))).rational(x=5) == Fraction(125, 24)
    nested = ct.fixpoint(lambda u: 1 + ct.integral(ct.fixpoint(lambda v: u + ct.integral(v, x)), x))
    assert ct.series(nested).rational(x=4) == Fraction(1, 3)
    sine, _ = ct.fixpoint(lambda s, c: (ct.integral(c, x), 1 - ct.integral(s, x)))
    assert ct.series(1 / sine).polynomial(1) == ct.parse("1/x + 1/6*x")


@pytest.mark.parametrize(
    "body",
    [
        lambda u: u,
        lambda u: x + u**2,
        lambda u: abs(u),
        lambda u: 1 + ct.derivative(u, x),
        lambda u: ct.exp(t) + ct.derivative(u, x, 2),
        lambda u: 1 + ct.integral(ct.derivative(u, x), x),
        lambda u: 1 + ct.integral(ct.derivative(u, x, 2), x),
        lambda u: x + t + ct.integral(ct.derivative(ct.derivative(u, x), t), t),
    ],
)
def test_a_definition_that_cycles_or_climbs_is_refused(body):
    with pytest.raises(ct.CausalityError):
        ct.series(ct.fixpoint(body)).terms(3)


def test_an_implicit_equation_says_where_it_can_be_expanded():
    with pytest.raises(ct.CausalityError, match="choose a centre"):
        ct.series(ct.fixpoint(lambda u: x * ct.exp(-u)), at=1)


def test_an_integral_expands_at_its_lower_limit_only():
    logarithm = ct.integral(1 / x, x, start=2)
    assert lower_limits(logarithm) == {"x": 2} and ct.series(logarithm).point == {"x": 2}
    assert ct.series(logarithm).rational(x=2) == Fraction(-1, 8)
    for f, at in ((logarithm, 3), (logarithm + ct.integral(x, x), None)):
        with pytest.raises(ct.InputError):
            ct.series(f, at=at)


@pytest.mark.parametrize(
    "call",
    [
        lambda: ct.series("x*y", at=1),
        lambda: ct.series("x", at="y"),
        lambda: ct.series("x", prec=0),
        lambda: ct.series("x*y")[1],
        lambda: ct.series("x")[1.5],
        lambda: ct.series("x")[10**9],
        lambda: ct.series("x").coefficient(y=1),
        lambda: ct.series("exp(x + y)").coefficient(x=5000, y=5000),
        lambda: ct.series("(exp(x)/x)^1000000000"),
        lambda: list(ct.series("x")),
    ],
)
def test_bad_input(call):
    with pytest.raises(ct.InputError):
        call()


def test_a_deep_formula_does_not_recurse():
    assert ct.series(sum((x**k for k in range(2, 1500)), x))[700] == 1


def test_pickling_and_threads():
    s = pickle.loads(pickle.dumps(ct.series(ct.fixpoint(lambda u: y + ct.integral(u, x)), at={"y": "pi"}, prec=200)))
    assert s.prec == 200 and s.point == {"x": 0, "y": ct.pi}
    with ThreadPoolExecutor(4) as pool:
        for k, ball in enumerate(pool.map(lambda k: s.coefficient(x=k), range(60))):
            holds(ball, f"pi/{factorial(k)}")
    assert ctx.prec == 53


def test_an_exception_half_way_loses_nothing(monkeypatch):
    s, checked, calls = ct.series(ct.fixpoint(lambda u: ct.integral(1 + u**2, x))), Balls.checked, iter(range(30))

    def interrupted(*args):
        if next(calls, None) is None:
            raise KeyboardInterrupt
        return checked(*args)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Balls, "checked", interrupted)
        s[41]
    with mp.workprec(1500):
        holds(s[41], 4**21 * (4**21 - 1) * abs(mpmath.bernoulli(42)) / factorial(42))
