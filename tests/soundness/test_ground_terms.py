"""Inputs on which one small term or check of the lowest layers is all that keeps a result true."""

import random
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from flint import arb

import certtm as ct
from certtm.arith.precision import precision
from certtm.expr.monotonic import enclose_by_monotonicity
from certtm.expr.region import as_region
from certtm.functions.enclosures import coefficients, modulus
from certtm.functions.table import lookup
from certtm.models.ball_kernel import BallPolynomial
from certtm.models.bounders import polynomial_range
from certtm.models.ranges.bernstein import BernsteinCell
from certtm.models.ranges.descent import Place
from tests.oracle import FUNCTIONS, assert_encloses, real


def test_an_even_power_across_zero_starts_at_zero():
    assert ct.Interval(-1, 2) ** 2 == ct.Interval(0, 4)
    assert ct.Interval(-2, 1) ** 4 == ct.Interval(0, 16)


@pytest.mark.parametrize("k", range(-3, 3))
def test_each_pole_of_tan_is_seen(k):
    assert not lookup("tan").domain.contains(ct.Interval(f"{k}*pi + 1", f"{k}*pi + 2"))
    assert lookup("tan").domain.contains(ct.Interval(f"{k}*pi - 1", f"{k}*pi + 1"))


@pytest.mark.parametrize(("name", "end"), [("log", 0), ("log1p", -1), ("atanh", -1), ("atanh", 1)])
def test_an_open_domain_leaves_out_its_ends(name, end):
    assert not lookup(name).domain.contains(ct.Interval(*sorted((end, 0.5))))


@pytest.mark.parametrize("pole", [0, -1, -5])
def test_a_pole_of_gamma_is_seen_at_either_end(pole):
    domain = lookup("gamma").domain
    assert not domain.contains(ct.Interval(pole, pole + 0.5))
    assert not domain.contains(ct.Interval(pole - 0.5, pole))
    assert domain.contains(ct.Interval(pole - 0.75, pole - 0.25))


@pytest.mark.parametrize("name", ["asin", "acos"])
def test_there_is_no_bound_on_a_disc_with_a_branch_point(name):
    with precision(64):
        assert modulus(lookup(name), arb(0.999), arb(0.0001)) < 4
        assert not modulus(lookup(name), arb(0.999), arb(0.002)).is_finite()


@pytest.mark.parametrize(("name", "lo", "hi"), [("gamma", 0.25, 0.5), ("gamma", 0.5, 1.5), ("atanh", 0.25, 0.75)])
def test_derivatives_hold_at_the_end_nearest_a_pole(name, lo, hi):
    """There all the terms of a re-expansion have one sign, so that nothing hides what it leaves out."""
    with precision(64):
        found = coefficients(lookup(name), ct.Interval(lo, hi), 6)
    for end in (lo, hi):
        with mpmath.workprec(100):
            true = mpmath.taylor(FUNCTIONS[name], real(end), 5)
        for ball, coefficient in zip(found, true, strict=True):
            assert_encloses(ball, coefficient, 1e12)


def test_monotonicity_does_not_step_over_a_hole():
    with precision(64), pytest.raises(ct.DomainError):
        enclose_by_monotonicity(ct.parse("x + 0*log(x^2)"), as_region({"x": (-1, 1)}).outer())


def test_a_mixed_term_below_the_range_of_floats_counts_in_a_separable_range():
    terms = {tuple(int(k == axis) for k in range(4)): arb(1) for axis in range(4)}
    with precision(3000):
        found = polynomial_range(BallPolynomial.from_terms(4, 2, terms | {(1, 1, 0, 0): arb((1, -2000))}))
    assert 4 + Fraction(1, 2**2000) in found
    assert found.width < 8.1


def test_a_bernstein_bound_allows_for_its_own_rounding():
    chance = random.Random(0)
    for _ in range(30):
        c = np.array([-chance.random() / 8 for _ in range(8)])
        least = sum(map(Fraction, c.tolist()))  # at t = 1
        assert least - Fraction(1, 10**12) < BernsteinCell.on_ray(c, 0.0, Place.cube(1)).lower <= least
