"""The conformance suite of error domains, and the errors of recursive definitions."""

import doctest
from fractions import Fraction
from functools import partial
from itertools import product
from pathlib import Path

import mpmath
import pytest
from flint import arb
from hypothesis import given, settings
from hypothesis import strategies as st
from mpmath import mp

import certtm as ct
from certtm import derivative, fixpoint, integral
from certtm.arith.budget import Budget
from certtm.arith.precision import precision
from certtm.expr.region import as_region
from certtm.functions.table import FUNCTIONS
from certtm.series import errors
from certtm.series.domain import absorb, lift
from certtm.series.errors import pinched_terms
from certtm.series.guesses import Tied
from certtm.series.layers import Layers
from certtm.series.loops import Feedback
from certtm.series.ranges import derivative_ranges
from tests.oracle import assert_encloses, grid, real, value

x, y = ct.variables("x y")


def documented_domain():
    page = (Path(__file__).parents[2] / "docs" / "error-domains.md").read_text(encoding="utf-8")
    scope = {}
    exec(next(e.source for e in doctest.DocTestParser().get_examples(page) if e.source.startswith("class")), scope)
    return scope["Ends"]()


DOMAINS = [ct.ZeroCentred(), ct.Intervals(), documented_domain()]
every_domain = pytest.mark.parametrize("domain", DOMAINS, ids=lambda domain: type(domain).__name__)


def terms_of(f, box, order, domain=DOMAINS[1], at=None, budget=None):
    return pinched_terms(ct.series(f, at=at), as_region(box).outer(), order, domain, budget)


def audit(f, truth, box, order, domain, at=None):
    """Check the model on a grid. Returns its largest radius, and the largest true error of the Taylor polynomial."""
    s, box = ct.series(f, at=at), as_region(box).outer()
    terms, radius, error = pinched_terms(s, box, order, domain), 0, 0
    taylor = s.terms(order)
    with mp.workprec(1500):
        for point in product(*(grid(*box[name], 7 if len(box) == 1 else 3) for name in box)):
            h = {name: real(p) - real(str(s.point.get(name, 0))) for name, p in zip(box, point, strict=True)}
            true = value(truth, **dict(zip(box, point, strict=True))) if isinstance(truth, str) else truth(*point)

            def total(terms, names, part, h=h):
                return sum(
                    part(c, mp.fprod(h[n] ** k for n, k in zip(names, a, strict=True))) for a, c in terms.items()
                )

            middle = total(terms, box, lambda c, power: real(c.mid()) * power)
            spread = total(terms, box, lambda c, power: real(c.rad()) * abs(power))
            assert abs(true - middle) <= spread + mp.ldexp(1, -1400), point
            radius = max(radius, spread)
            error = max(error, abs(true - total(taylor, s.names, lambda c, power: real(c.mid()) * power)))
    return radius, error


NUMBERS = st.fractions(-5, 5, max_denominator=9)
SIDES = st.tuples(NUMBERS, NUMBERS).map(sorted)


@every_domain
@settings(max_examples=25, deadline=None, derandomize=True)
@given(SIDES, SIDES, NUMBERS)
def test_operations_hold_every_choice(domain, first, second, number):
    assert isinstance(domain, ct.ErrorDomain)
    with precision(20):  # so that a lost rounding shows
        a, b = domain.enclose(ct.Interval(*first)), domain.enclose(ct.Interval(*second))
        v = arb(number.numerator) / number.denominator
        results = [domain.combine([v, arb(-2)], [a, b]), domain.multiply(a, b), lift(domain, a, v, b)]
        found = [domain.bounds(error) for error in (*results, absorb(domain, a, v, None))]
    for p, q in product(first, second):
        true = [number * p - 2 * q, p * q, p * (number + q), p * number]
        assert all(each in bounds for each, bounds in zip(true, found, strict=True))
    assert found[1].magnitude <= 1.01 * max(map(abs, first)) * max(map(abs, second))


@every_domain
@pytest.mark.parametrize("name", sorted(name for name in FUNCTIONS if "'" not in name))
def test_every_function_in_one_and_two_variables(domain, name):
    shift = "3/2" if name in ("acosh", "gamma") else "1/2"
    for inner, box, order in (("x", {"x": ("-1/8", "1/6")}, 8), ("x + x*y", {"x": (0, "1/8"), "y": ("-1/8", 0)}, 3)):
        text = f"{name}({shift} + {inner})"
        radius, error = audit(text, text, box, order, domain)
        assert radius <= 12 * error + 1e-30


FORMULAS = st.recursive(
    st.sampled_from(["x", "x", "y", "(2/3)"]),
    lambda f: (
        st.builds("({} {} {})".format, f, st.sampled_from("+-*"), f)
        | st.builds("({}/(2 + ({})^2))".format, f, f)
        | st.builds(str.format, st.sampled_from(["cos({})", "atan({})", "({})^3", "sqrt(1 + ({})^2)"]), f)
    ),
    max_leaves=4,
)


@every_domain
@settings(max_examples=20, deadline=None, derandomize=True)
@given(FORMULAS, st.integers(0, 4), st.sampled_from([0, "1/3", "sqrt(1/5)"]))
def test_formulas(domain, text, order, at):
    radius, _ = audit(text, text, {"y": ("-1/4", "1/2"), "x": (0, "1/2")}, order, domain, {"x": at})
    assert radius < 100


def twice(f):
    return integral(integral(f, x), x)


AIRY = fixpoint(lambda f: ct.parse("airy_ai(0) - x*3^(-1/3)/gamma(1/3)") + twice(x * f))
TANGENT = fixpoint(lambda u: integral(1 + u**2, x))
SOLUTIONS = {  # formula, solution, box, order, and the most that the radius may be over the true error
    "airy": (AIRY, "airy_ai(x)", {"x": (-10, 10)}, 150, 2),
    "tangent": (TANGENT, "tan(x)", {"x": ("-1.4", "1.4")}, 41, 1.2),
    "system": (fixpoint(lambda s, c: (integral(c, x), 1 - integral(s, x)))[1], "cos(x)", {"x": (-10, 10)}, 50, 1.3),
    "logistic": (fixpoint(lambda u: 0.5 + integral(u * (1 - u), x)), "1/(1 + exp(-x))", {"x": (-2, 2)}, 30, 4),
    "pendulum": (fixpoint(lambda u: 2 * x - twice(ct.sin(u))), "4*atan(exp(x)) - pi", {"x": (-1, 1)}, 30, 4),
    "through exp": (fixpoint(lambda u: integral(ct.exp(-u), x)), "log(1 + x)", {"x": ("-0.7", "0.7")}, 20, 4),
    "order zero": (fixpoint(lambda u: integral(ct.exp(-u), x)), "log(1 + x)", {"x": ("-0.2", "0.2")}, 0, 2),
    "quotient": (fixpoint(lambda u: 1 + integral(1 / (2 * u), x)), "sqrt(1 + x)", {"x": ("-0.6", "0.6")}, 15, 4),
    "damped": (fixpoint(lambda u: x - 2 * twice(derivative(u, x) + u)), "exp(-x)*sin(x)", {"x": (-4, 4)}, 30, 2),
    "bessel": (
        fixpoint(lambda u: 1 - integral(integral(x * u, x) / x, x)),
        lambda p: mpmath.besselj(0, real(p)),
        {"x": (-10, 10)},
        40,
        2,
    ),
    "removable in a loop": (
        fixpoint(lambda u: x + twice(u / x)),
        lambda p: real(p) * mpmath.hyp0f1(2, real(p)),
        {"x": (-3, 3)},
        10,
        2,
    ),
    "implicit": (fixpoint(lambda u: 1 + x * u**2), "2/(1 + sqrt(1 - 4*x))", {"x": ("-0.2", "0.2")}, 20, 4),
    "implicit derivative": (
        fixpoint(lambda u: x + twice(x**2 * derivative(u, x, 2) + x * derivative(u, x))),
        "asin(x)",
        {"x": ("-0.7", "0.7")},
        20,
        4,
    ),
    "branch": (fixpoint(lambda u: -1 + integral(abs(u), x)), "-exp(-x)", {"x": (-1, 1)}, 10, 2),
    "nested": (fixpoint(lambda u: 1 + integral(TANGENT * u, x)), "1/cos(x)", {"x": (-1, 1)}, 20, 4),
    "parameter": (fixpoint(lambda u: 1 + integral(y * u, x)), "exp(x*y)", {"x": (-3, 3), "y": (-1, 1)}, 24, 4),
    "two integrals": (
        fixpoint(lambda u: 1 + integral(integral(u, x), y)),
        lambda p, q: mpmath.hyp0f1(1, real(p * q)),
        {"x": (-2, 2), "y": (0, 3)},
        14,
        4,
    ),
    "inside a formula": (ct.log(2 + AIRY), "log(2 + airy_ai(x))", {"x": (-1, 1)}, 15, 6),
    "derivative": (derivative(TANGENT, x, 2), "2*tan(x)/cos(x)^2", {"x": (-1, 1)}, 20, 4),
    "derived quotient": (derivative("sin(x)/x", x), "cos(x)/x - sin(x)/x^2", {"x": (-3, 3)}, 12, 4),
    "third derivative": (derivative("x*exp(x)/(1 + x)*(1 + x)", x, 3), "(x + 3)*exp(x)", {"x": (0, "0.1")}, 6, 6),
    "integral": (integral("exp(-x^2)", x), "sqrt(pi)/2*erf(x)", {"x": (-3, 3)}, 60, 4),
    "removable": ("(y + 1)*sin(x)/x", "(y + 1)*sin(x)/x", {"x": (-2, 2), "y": (0, 1)}, 8, 4),
    "near a pole": ("tan(x)", "tan(x)", {"x": ("-1.5", "1.5")}, 9, 4),
    "root of a zero": ("sqrt(x^4*(2 + y))", "x^2*sqrt(2 + y)", {"x": (-1, 1), "y": (-1, 1)}, 6, 4),
    "unused name": (TANGENT, "tan(x)", {"y": (5, 6), "x": (-1, 1)}, 9, 4),
    "tiny box": (TANGENT, "tan(x)", {"x": ("-1e-30", "1e-30")}, 8, 1.1),
}


@every_domain
@pytest.mark.parametrize("case", SOLUTIONS)
def test_recursive_definitions_and_calculus(domain, case):
    f, truth, box, order, ratio = SOLUTIONS[case]
    radius, error = audit(f, truth, box, order, domain)
    assert radius <= ratio * error


def test_a_divergent_series_is_tied_at_order_zero():
    f = fixpoint(lambda u: integral(ct.exp(-u), x))
    assert audit(f, "log(1 + x)", {"x": (0, 2)}, 4, ct.Intervals())[0] < 100


def test_signs_halve_the_error_on_a_one_sided_box():
    centred, signed = (audit("exp(x)", "exp(x)", {"x": (0, 1)}, 6, domain)[0] for domain in DOMAINS[:2])
    assert signed < 0.51 * centred


def test_zero_centred_errors_follow_the_worse_side_and_grow_with_the_box():
    assert terms_of("log(1 + x)", {"x": (-0.5, 0.5)}, 0, DOMAINS[0])[0,].contains(arb(0.5).log())
    radii = [terms_of("sin(x)", {"x": (-r, r)}, 0, DOMAINS[0])[0,].rad() for r in (1, 2, 3, 6)]
    assert radii == sorted(radii) and radii[-1] < 1.001


@pytest.mark.parametrize(
    ("body", "radius", "why"),
    [
        (lambda u: 1 + integral(u**2, x), "1.5", "blow up"),
        (lambda u: 1 + x * u**2, "0.26", "blow up"),
        (lambda u: 1 - integral(1 / (2 * u), x), "1.1", "blow up"),
        (lambda u: x + x**2 * derivative(u, x), "0.01", "more derivatives than integrals in x"),
        (lambda u: ct.sin(y) + integral(derivative(u, y, 2), x), "0.1", "more derivatives than integrals in y"),
    ],
)
def test_no_solution_on_the_box(body, radius, why):
    for f in (fixpoint(body), 0 * fixpoint(body)):
        with pytest.raises(ct.FixpointError, match=why):
            terms_of(f, {"x": ("-" + radius, radius), "y": (0, 1)}, 5)


def test_an_implicit_equation_needs_a_feedback_below_one():
    # Where 3x·cos(u) = 1 the equation need not determine u.
    tiny = fixpoint(lambda u: 3 * x * ct.sin(u))
    assert terms_of(tiny, {"x": (0, "0.3")}, 3)[3,].rad() < 1e-30
    with pytest.raises(ct.FixpointError):
        terms_of(tiny, {"x": (0, 1)}, 3)


def test_feedback_is_checked_on_the_loops_with_no_integral(monkeypatch):
    checked = []
    monkeypatch.setattr(Feedback, "check", lambda self, implicit: checked.append(len(implicit)))
    for case in ("tangent", "damped", "implicit", "implicit derivative"):
        terms_of(SOLUTIONS[case][0], {"x": (0, "0.1")}, 3)
        assert bool(checked.pop()) == case.startswith("implicit")


def test_a_mean_does_not_open_a_loop():
    # Along y = 0 this is u = 1 + x·u², which has a branch point; no check of the feedback covers it.
    with pytest.raises(ct.FixpointError, match="divides an implicit unknown"):
        terms_of(fixpoint(lambda u: 1 + y + x * (integral(u**2, y) / y)), {"x": (0, "0.01"), "y": (0, "0.01")}, 1)
    bessel = fixpoint(lambda u: 1 - y * integral(integral(x * u, x) / x, x))
    box = {"x": (-2, 2), "y": (0, 1)}
    radius, error = audit(bessel, lambda p, q: mpmath.hyp0f1(1, -real(p * p * q) / 4), box, 11, DOMAINS[1])
    assert radius < 4 * error


@pytest.mark.parametrize("body", [lambda u: x * u**2, lambda u: x * ct.exp(u), lambda u: 1 + x / (u / 2)])
def test_feedback_passes_only_with_small_ranges(body):
    network = ct.series(fixpoint(body)).network
    with precision(64):
        Feedback(network.algebra, lambda node: ct.Interval("1/4")).check(network.unknowns)
        with pytest.raises(ct.FixpointError):
            Feedback(network.algebra, lambda node: ct.Interval(1, 2)).check(network.unknowns)


@pytest.mark.parametrize(
    "f",
    [
        "1/(x - 1/2)",
        "0*log(x + 1/2)",
        "1/x",
        "x + 0*(1/x)",
        "1/(1 + (1/x)^2)",
        fixpoint(lambda u: 1 + integral(x * (u / x), x)),
        "abs(x + 1/2)",
        "sqrt(x^4 - 2*x^5)",
        "x^2*(x^4)^(-1/2)",
        "tan(2*x)",
        fixpoint(lambda u: 1 + integral(u + 0 * ct.log(2 - u), x)),
        fixpoint(lambda u: 1 + integral(ct.min(u, 2), x)),
    ],
    ids=str,
)
def test_a_formula_that_is_not_analytic_on_the_box_is_refused(f):
    with pytest.raises(ct.DomainError):
        terms_of(f, {"x": (-1, 1)}, 4)


def test_other_refusals():
    with pytest.raises(ct.CausalityError):
        terms_of(fixpoint(lambda u: 1 + integral(derivative(u, x, 2), x)), {"x": (0, 1)}, 0)
    with pytest.raises(ct.CausalityError):
        ct.model(fixpoint(lambda u: 1 + derivative(u, x)), {"x": (0, 1)}, order=3)
    with pytest.raises(ct.BudgetError):
        terms_of(TANGENT, {"x": (0, 1)}, 10, budget=Budget(0))
    for box, domain in (({"x": (1, 2)}, DOMAINS[0]), ({"y": (0, 1)}, DOMAINS[0]), ({"x": (0, 1)}, ct.Intervals)):
        with pytest.raises(ct.InputError):
            terms_of("exp(x)", box, 3, domain)


def test_errors_reuse_the_coefficients():
    s, box = ct.series(TANGENT), as_region({"x": (-Fraction(1, 2), 0)}).outer()
    s.terms(60)
    pinched_terms(s, box, 5, DOMAINS[0])
    before = s.network.coefficients.work
    pinched_terms(s, box, 20, DOMAINS[1])
    assert s.network.coefficients.work == before


@pytest.mark.parametrize(
    ("body", "radius"),
    [
        (lambda u: 1 + integral(u**2, x), 1),
        (lambda u: integral(ct.exp(-u), x), 1),
        (lambda u: integral(ct.sqrt(1 - u**2), x), 2),
        (lambda u: 3 * x * ct.sin(u), 1),
        (lambda u: ct.Interval("0.9", "1.1") + integral(u**2, x), 2),
    ],
)
def test_a_hopeless_search_ends_early(monkeypatch, body, radius):
    spent, spend = [], Layers.spend
    monkeypatch.setattr(Layers, "spend", lambda self: (spent.append(self.work), spend(self)))
    s = ct.series(fixpoint(body))
    with pytest.raises(ct.FixpointError):
        pinched_terms(s, as_region({"x": (-radius, radius)}).outer(), 10, DOMAINS[1], Budget(60))
    assert max(spent) < 300_000 and s.network.coefficients.work < 1_000_000


def test_rounding_is_not_taken_for_divergence():
    radius, error = audit(
        fixpoint(lambda u: integral(ct.sqrt(1 - u**2), x)), "sin(x)", {"x": (0, "1.35")}, 9, DOMAINS[0]
    )
    assert radius < 4 * error


MEAN = integral(ct.exp(x + y), x) / x
RULES = [
    (ct.exp(integral(ct.cos(x), x)), "exp(sin(x))"),
    (derivative(integral(ct.sin(x + 5 * y), x), y), "5*(sin(x + 5*y) - sin(5*y))"),
    (derivative(MEAN, y), "exp(y)*expm1(x)/x"),
    (derivative("expm1(x)/x", x), "exp(x)/x - expm1(x)/x^2"),
    (derivative("exp(x*y)/(2 - x - y)", x), "exp(x*y)*(y + 1/(2 - x - y))/(2 - x - y)"),
    (integral(ct.exp(x + y), x) * ct.sin(y) / y, "exp(y)*expm1(x)*sin(y)/y"),
    (fixpoint(lambda u: y + integral(ct.exp(-u), x)), "log(exp(y) + x)"),
]


@pytest.mark.parametrize(("f", "truth"), RULES, ids=str)
def test_rules_alone(monkeypatch, f, truth):
    # With no orders to spare, the errors are the rules' own, and not mostly known terms.
    monkeypatch.setattr(errors, "_GUARD", 0)
    monkeypatch.setattr(errors, "_SHARPENING_WORK", 0)
    for order in range(4):
        radius, error = audit(f, truth, {"x": ("-1/50", "1/3"), "y": ("-1/70", "1/2")}, order, DOMAINS[1])
        assert radius < 20 * error


def test_check_that_errors_vanish_with_their_divisor():
    with pytest.raises(ct.DomainError, match="do not vanish"):
        terms_of(derivative(MEAN, x), {"x": (0, 1), "y": (0, 1)}, 2)


def test_check_of_a_guess_is_strict_at_both_ends():
    guess, inside = {0: ct.Interval(-2, 2)}, partial(Tied.inside, None)
    assert inside({0: ct.Interval(-1, 1)}, guess)
    assert not inside({0: ct.Interval(-2, 1)}, guess) and not inside({0: ct.Interval(-1, 2)}, guess)


def test_check_that_a_solution_stays_off_a_kink():
    # Tied at order 0 this contracts, but u reaches 0, where cbrt is not Lipschitz.
    with pytest.raises(ct.FixpointError):
        terms_of(0 * fixpoint(lambda u: 0.125 - integral(ct.cbrt(u), x)), {"x": (0, "0.5")}, 0)


@pytest.mark.parametrize("side", [0, 1])
def test_check_of_feedback_counts_both_factors(side):
    network = ct.series(fixpoint(lambda u: (x * u) * (x * x * u))).network
    product = network.unknowns[0].args[0]
    large = {product.args[side]: ct.Interval(100)}
    with precision(64), pytest.raises(ct.FixpointError):
        Feedback(network.algebra, lambda node: large.get(node, ct.Interval("1/4"))).check(network.unknowns)


def test_check_of_the_derivatives_of_gamma_on_a_range():
    with precision(64):
        found = derivative_ranges(FUNCTIONS["gamma"], ct.Interval(1, 3), 12)
    with mp.workprec(200):
        for point in (1, 3):
            for ball, true in zip(found, mpmath.taylor(mpmath.gamma, point, 11), strict=True):
                assert_encloses(ball, true, 1e4)
