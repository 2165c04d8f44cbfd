"""The exact parts of a search. They are tested alone, since a lucky witness would hide their faults in `prove`."""

import pickle
from fractions import Fraction

import pytest
from flint import arb, arb_poly, fmpq
from hypothesis import given
from hypothesis import strategies as st

import certtm as ct
from certtm.arith.budget import Budget
from certtm.arith.precision import precision
from certtm.expr.reading import as_claim
from certtm.expr.region import as_region
from certtm.solvers.search.algebra import Algebra, combination, summands
from certtm.solvers.search.local_bound import estimate
from certtm.solvers.search.lowest import lowest
from certtm.solvers.search.minimiser import Means
from certtm.solvers.search.problem import INFINITY, Problem
from certtm.solvers.search.relaxation import _substituted
from certtm.solvers.search.rewriting import sufficient_claims
from certtm.solvers.search.setting import setting_of
from certtm.solvers.search.touching import Closer
from tests.oracle import grid, real, value


def setting(box, hypotheses=()):
    return setting_of(as_region(box), as_claim(hypotheses, box), 100)


@given(st.lists(st.integers(-9, 9), max_size=9), st.sampled_from([0, 2, 200]))
def test_lowest_is_below_every_value_and_sharp_if_given_time(coefficients, pieces):
    with precision(128):
        poly = arb_poly(coefficients)
        lower, point = lowest(poly, arb(1e-12), INFINITY, pieces)
        assert abs(point) <= 1 and (pieces < 200 or poly(point) - lower < 1e-11)
    assert all(real(lower) <= real(sum(c * x**k for k, c in enumerate(coefficients))) for x in grid(-1, 1, 16))


@pytest.mark.parametrize(("order", "bits"), [(2, 53), (2, 128), (5, 53)])
def test_a_cells_bound_counts_the_remainder_and_the_hypothesis(order, bits):
    where = setting({"x": (0, 1), "y": (0, 1)}, "x^3 + y^3 <= 1")
    problem = Problem(ct.parse("-exp(2*x + 2*y)"), where)
    with precision(128):
        for live, least in (([], "-exp(4)"), (list(where.conditions), "-exp(4/cbrt(2))")):
            found = estimate(problem, 1, where.outer, live, order, bits, INFINITY, arb(1e-3))
            assert -1000 < real(found.lower) <= value(least)


@pytest.mark.parametrize(
    ("f", "box", "closed"),
    [
        ("x - sin(x)", {"x": (0, 1)}, True),
        ("x - sin(x)", {"x": ("-1e-9", 1)}, False),
        ("x^2 - 2*x^3", {"x": (0, "0.4")}, True),
        ("x^2 - 2*x^3", {"x": (0, "0.51")}, False),
        ("x^2 - 1e-80*x", {"x": (0, 1)}, False),
        ("x^2 - 1e9*x^70", {"x": (0, 1)}, False),
        ("sqrt(x) - 2*x", {"x": (0, "0.2")}, True),
        ("sqrt(x) - 2*x", {"x": (0, "0.26")}, False),
        ("cbrt(x)", {"x": (-1, 1)}, False),
        ("min(x, x^2)", {"x": ("-0.5", "0.5")}, False),
        ("asin(x) - pi/2", {"x": ("0.9", 1)}, False),
        ("pi - acos(x)", {"x": (-1, "-0.9")}, True),
        ("x^2 + y^2 - x*y - x^3", {"x": ("-0.1", "0.1"), "y": ("-0.1", "0.1")}, True),
        ("x^2 + y^2 - x*y - x^3", {"x": ("-0.8", "0.8"), "y": ("-0.8", "0.8")}, False),
        ("x^2 + y^2 - 2.1*x*y", {"x": (-1, 1), "y": (-1, 1)}, False),
        ("x^2 + y^2 - x*y + 1e-80*x", {"x": (-1, 1), "y": (-1, 1)}, False),
        ("y*(sin(x)/x - sin(2*x)/x)", {"x": 0, "y": (0, 1)}, False),
        ("y*(1 - sin(2*x*y)/sin(x*y))", {"x": 0, "y": (0, 1)}, False),
        ("1 - sin(x*y)/(x*y)", {"x": 2, "y": (0, "0.5")}, True),
    ],
)
def test_a_contact_closes_a_cell_only_if_the_claim_holds_on_all_of_it(f, box, closed):
    where = setting(box)
    assert Closer(ct.parse(f), where, False)(where.outer) == closed
    assert not Closer(ct.parse(f), where, True)(where.outer)


@pytest.mark.parametrize(
    ("f", "strict", "evident"),
    [
        ("x/(1 + x) - 1 + 1/(x + 1)", False, True),
        ("x - x", True, False),
        ("x*(0/0) - x*(0/0)", False, False),
        ("x^2 + y^2 + 1 - x*y - x - y", False, True),
        ("x^2 + y^2 + 0.99 - x*y - x - y", False, False),
        ("x*y", False, False),
        ("abs(x) - x", False, True),
        ("x - abs(x)", False, False),
        ("min(x, y) - x", False, False),
        ("2*(x + 3*y)", False, True),
        ("2*(x + 3*y)", True, False),
        ("-(x + 3*y)", False, False),
    ],
)
def test_what_is_evident(f, strict, evident):
    where = setting({"x": (-1, 1), "y": (-1, 1)}, "x + 3*y >= 0")
    assert ([] in list(sufficient_claims(ct.parse(f), strict, where))) == evident


def test_factors_say_nothing_at_a_lone_removable_point():
    assert not list(sufficient_claims(ct.parse("-sin(x)/x"), False, setting({"x": 0})))


def test_normal_forms_and_summands():
    f, g = ct.parse("(a + b + c)/2 - c"), ct.parse("c - a - b + 1")
    assert Algebra(f, g).relation(f, g) == (fmpq(-1, 2), fmpq(1, 2))
    total = ct.parse("3*(sin(x) - y/2) - (y - x*y) + 0*log(x)")
    weights = summands(total)
    assert weights[ct.parse("y")] == fmpq(-5, 2) and weights[ct.parse("log(x)")] == 0
    difference = total - combination(weights.items())
    assert Algebra(difference).constant(difference) == 0


def test_a_strict_bound_on_one_variable_becomes_an_open_end():
    where = setting({"x": (0, 2)}, ["2*x > 1", "x <= 1.5", "x < 9"])
    assert not where.conditions and where.outer["x"] == (Fraction(1, 2), Fraction(3, 2))
    assert Fraction(1, 2) < where.inner["x"][0] < 0.5000001 and where.inner["x"][1] == Fraction(3, 2)


def test_a_subterm_becomes_a_new_variable_that_can_travel_to_a_worker():
    problem = Problem(ct.parse("sin(x*y)*cos(x*y)*t0"), setting({"x": (0, 1), "y": (0, 2), "t0": (5, 6)}))
    (relaxed,) = pickle.loads(pickle.dumps(_substituted(problem, 30, Means(Budget(), None, 5))))
    assert relaxed.outer.names == ("t0", "t1") and relaxed.outer["t0"] == (5, 6)
    assert relaxed.outer["t1"][0] <= 0 and 2 <= relaxed.outer["t1"][1] < 2.001
