"""Every fact of every record, against mpmath."""

from fractions import Fraction

import mpmath
import pytest
from flint import acb, arb, fmpq
from hypothesis import given, settings
from hypothesis import strategies as st

import certtm as ct
from certtm.arith.errors import Undecided
from certtm.arith.precision import precision
from certtm.expr.differentiation import slope_formula
from certtm.expr.evaluation import enclose
from certtm.functions.enclosures import coefficients, image, modulus, taylor
from certtm.functions.table import lookup
from tests.oracle import FUNCTIONS, assert_encloses, ends, grid, real

NAMES = [name for name in FUNCTIONS if name not in ("pi", "min", "max")]
SMOOTH_ON = {"asin": (-0.9, 0.9), "acos": (-0.9, 0.9), "atanh": (-0.9, 0.9), "acosh": (1.2, 6), "tan": (-1.4, 1.4)}
SMOOTH_ON |= dict.fromkeys(["log", "log2", "log10", "log1p", "sqrt", "gamma"], (0.3, 6))
SMOOTH_ON |= dict.fromkeys(["abs", "cbrt"], (-6, -0.3))
fractions = st.integers(0, 256).map(lambda k: Fraction(k, 256))


def inside(name, fraction):
    lo, hi = map(Fraction, SMOOTH_ON.get(name, (-6, 6)))
    return lo + (hi - lo) * fraction


def true_series(name, x, order):
    with mpmath.workprec(250):
        return mpmath.taylor(FUNCTIONS[name], real(x), order, chop=False)


@pytest.mark.parametrize("name", NAMES)
@settings(max_examples=10)
@given(a=fractions, b=fractions)
def test_the_image_holds_every_value_and_little_more(name, a, b):
    lo, hi = sorted((inside(name, a), inside(name, b)))
    found = ends(getattr(ct, name)(ct.Interval(lo, hi)))
    with mpmath.workprec(300):
        values = [FUNCTIONS[name](real(x)) for x in grid(lo, hi, 40)]
        assert found[0] <= min(values) + 1e-80 and max(values) - 1e-80 <= found[1]
        assert found[1] - found[0] <= 1.1 * (max(values) - min(values)) + 1e-30


@pytest.mark.parametrize("name", NAMES)
@settings(max_examples=3)
@given(a=fractions)
def test_series_derivative_identity_and_continuation_agree(name, a):
    record, x = lookup(name), inside(name, a)
    true = true_series(name, x, 4)
    with precision(100):
        point = ct.Interval(x)
        found = [*taylor(record, point.ball(), 5).coeffs(), *[arb(0)] * 5]
        slope = enclose(slope_formula(record), {"x": point, "y": image(record, point)})
        same = enclose(ct.parse(record.identity or f"{name}(x)"), {"x": point})
        continued = record.holomorphic(acb(point.ball())).real
    for enclosure, wanted in [*zip(found, true, strict=False), (slope, true[1]), (same, true[0]), (continued, true[0])]:
        lo, hi = ends(enclosure)
        with mpmath.workprec(250):
            assert lo - 1e-60 <= wanted <= hi + 1e-60 and hi - lo < 1e-20


@pytest.mark.parametrize("name", NAMES)
def test_coefficients_on_an_interval_hold_at_each_of_its_points(name):
    lo, hi = inside(name, Fraction(1, 4)), inside(name, Fraction(5, 16))
    with precision(80):
        found = coefficients(lookup(name), ct.Interval(lo, hi), 4)
    for x in grid(lo, hi, 2):
        for ball, true in zip(found, true_series(name, x, 3), strict=True):
            assert ends(ball)[0] - 1e-60 <= true <= ends(ball)[1] + 1e-60 and ball.rad() < 50


@pytest.mark.parametrize(("name", "centre", "radius"), [("gamma", 2, 1.5), ("gamma", -1.5, 0.4), ("atan", 0, 0.5)])
def test_the_modulus_bounds_the_function_on_a_circle(name, centre, radius):
    with precision(53):
        bound = modulus(lookup(name), arb(centre), arb(radius))
    largest = max(abs(FUNCTIONS[name](centre + radius * mpmath.expjpi(k / 16))) for k in range(32))
    assert largest <= real(bound) <= 100 * largest


@pytest.mark.parametrize(
    ("name", "centre"),
    [("log", 0.5), ("sqrt", 0.5), ("cbrt", 0.5), ("atan", 0), ("asinh", 0), ("asin", 0), ("acosh", 2), ("gamma", 1)],
)
def test_there_is_no_modulus_across_a_singularity(name, centre):
    with precision(53):
        assert not modulus(lookup(name), arb(centre), arb(1.1)).is_finite()


@pytest.mark.parametrize(
    ("name", "lo", "hi"),
    [
        ("log", 0, 1),
        ("sqrt", "-1e-60", 1),
        ("asin", 0, "1 + 1e-30"),
        ("atanh", 0, 1),
        ("acosh", 0.5, 2),
        ("log1p", -1, 0),
        ("tan", 1, 2),
        ("tan", "1e20*pi + 1.5", "1e20*pi + 1.6"),
        ("gamma", -0.5, 0.5),
        ("gamma", -2.5, -1.5),
        ("gamma", 0, 1),
    ],
)
def test_an_interval_that_leaves_the_domain_is_refused(name, lo, hi):
    with pytest.raises(ct.DomainError):
        getattr(ct, name)(ct.Interval(lo, hi))


def test_the_edges_of_domains_are_reached_but_have_no_series():
    assert ct.sqrt(ct.Interval(0, 4)) == ct.Interval(0, 2)
    assert_encloses(ct.asin(ct.Interval(0, 1)), "pi/2", 1.5708)
    assert_encloses(ct.cbrt(ct.Interval(-8, 0)), -2, 2.0001)
    for name, x in [("sqrt", 0), ("asin", 1), ("cbrt", 0), ("abs", 0)]:
        with precision(53), pytest.raises(Undecided):
            taylor(lookup(name), arb(x), 3)


def test_a_range_of_many_binades_keeps_its_sign():
    assert_encloses(ct.log(ct.exp(ct.Interval(-300, 300))), -300, 600.001)


@pytest.mark.parametrize("name", NAMES)
def test_an_exact_value_is_the_value(name):
    points = [fmpq(0), fmpq(1), fmpq(-1), fmpq(4), fmpq(-8), fmpq(1, 8), fmpq(100)]
    known = {x: lookup(name).exact(x) for x in points}
    for x, y in known.items():
        with mpmath.workprec(200):
            assert y is None or mpmath.almosteq(FUNCTIONS[name](real(x)), real(y), 1e-50, 1e-50)
    assert name.startswith("airy") or any(y is not None for y in known.values())


def test_primes_name_derivatives():
    with precision(100):
        found = taylor(lookup("gamma''"), arb(2.5), 2)
    true = true_series("gamma", 2.5, 3)
    with mpmath.workprec(250):
        assert_encloses(found[0], 2 * true[2], 1e-25)
        assert_encloses(found[1], 6 * true[3], 1e-25)


def test_the_cube_root_of_a_nan_is_not_finite():
    assert not lookup("cbrt").value(arb.nan()).is_finite()
