from fractions import Fraction

import mpmath
import pytest
from flint import fmpq
from hypothesis import given
from hypothesis import strategies as st

import certtm as ct
from certtm.arith.errors import Undecided
from certtm.arith.precision import precision
from certtm.expr.differentiation import without_derivatives
from certtm.expr.evaluation import as_interval, enclose, enclose_exactly
from certtm.expr.graph import number
from certtm.expr.horner import horner
from certtm.expr.monotonic import enclose_by_monotonicity
from certtm.expr.region import as_region
from tests.oracle import assert_encloses, ends, grid, real, value

FORMULAS = [
    "x*exp(-x^2)/(2 + cos(3*x))",
    "min(x, x^3) - max(sin(x), 0.2) + abs(x - 0.3)",
    "(2 + x)^(2/3) * (3 + x)^x - (x + 4)^-2",
    "gamma(x + 3)*airy_ai(x) - tan(x/2)*sqrt(x + 2)",
]
points = st.fractions(-1, 1, max_denominator=97)


def box(**sides):
    return as_region(sides).outer()


@pytest.mark.parametrize("text", FORMULAS)
@given(a=points, b=points)
def test_interval_readings_hold_the_values_and_shrink_with_the_box(text, a, b):
    formula, (lo, hi) = ct.parse(text), sorted((a, b))
    cell = box(x=(lo, hi))
    with precision(80):
        found = [enclose(formula, cell.intervals()), as_interval(enclose_exactly(formula, cell))]
        found.append(enclose_by_monotonicity(formula, cell))
    for x in grid(lo, hi, 1):
        true = value(text, x=x)
        for enclosure in found:
            assert_encloses(enclosure, true, 40 * (hi - lo) + Fraction(1, 10**18))


@pytest.mark.parametrize("text", FORMULAS)
@pytest.mark.parametrize("times", [1, 3])
def test_symbolic_derivatives_match_numerical_ones(text, times):
    rate = without_derivatives(ct.derivative(text, "x", times))
    with precision(100):
        lo, hi = ends(enclose(rate, {"x": ct.Interval("0.7")}))
    with mpmath.workprec(200):
        true = mpmath.diff(lambda x: value(text, x=x), real("0.7"), times)
        assert lo - 1e-40 <= true <= hi + 1e-40 and hi - lo < 1e-20


def test_rational_ends_reach_the_edge_of_a_domain():
    with precision(53):
        assert enclose_exactly(ct.parse("sqrt(x - 0.1)"), box(x=("0.1", "0.35"))) == (0, fmpq(1, 2))
        assert enclose_by_monotonicity(ct.parse("x - x^2"), box(x=(0, "1/4"))) == ct.Interval(0, "3/16")


@pytest.mark.parametrize(
    "text", ["0*log(x)", "log(x)^0", "log(x) - log(x)", "derivative(log(x), x)", "1/(x + 1)", "gamma(x)"]
)
def test_simplifying_never_enlarges_a_domain(text):
    with precision(53), pytest.raises(ct.DomainError, match="undefined at x = -1") as caught:
        enclose_exactly(without_derivatives(ct.parse(text)), box(x=-1))
    assert caught.value.witness == {"x": -1}


@pytest.mark.parametrize("exponent", ["-pi", "-1/2", "between(-2, -1)", "-2"])
def test_zero_has_no_negative_power(exponent):
    with precision(53), pytest.raises(ct.DomainError):
        enclose_exactly(ct.parse(f"0^({exponent})"), box(x=0))
    assert ct.parse("0^pi") == 0


def test_zero_over_zero_is_left_undecided():
    with precision(53), pytest.raises(Undecided):
        enclose_exactly(ct.parse("sin(x)/x"), box(x=0))


@given(st.dictionaries(st.tuples(st.integers(0, 5), st.integers(0, 5)), st.integers(-9, 9)))
def test_horners_form_has_the_polynomials_value(terms):
    formula = horner({index: number(c) for index, c in terms.items()}, ct.variables("x y"))
    true = sum(c * 3**i * (-5) ** j for (i, j), c in terms.items())
    with precision(53):
        assert enclose_exactly(formula, box(x=3, y=-5)) == (true, true)
