"""Each behaviour of python-flint that could silently break a proof, and the code that stops it."""

import pickle
import threading
from decimal import Decimal
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from flint import arb, arb_poly, arb_series, ctx, fmpq
from hypothesis import given
from hypothesis import strategies as st

import certtm as ct
from certtm.arith.balls import UNIT, finite, norm, pack, power, primitive, through_series, unpack
from certtm.arith.errors import Undecided
from certtm.arith.numbers import as_rational, dyadic, simplest_between
from certtm.arith.precision import precision, working_precision


def test_the_scope_restores_precision_and_series_length_after_an_error():
    before = ctx.prec, ctx.cap
    with pytest.raises(KeyError), precision(300):
        ctx.cap = 77
        raise KeyError
    assert (ctx.prec, ctx.cap) == before


def test_one_scope_can_be_entered_twice():
    before, scope = ctx.prec, precision(200)
    with scope, scope:
        assert working_precision() == 200
    assert ctx.prec == before


def test_threads_keep_their_own_precision():
    seen = {}

    def work(bits):
        seen[bits] = set()
        for _ in range(300):
            with precision(bits):
                for _ in range(100):
                    seen[bits].add(ctx.prec)

    threads = [threading.Thread(target=work, args=(bits,)) for bits in (20, 200, 2000)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert seen == {20: {20}, 200: {200}, 2000: {2000}}


def test_the_callers_context_is_not_read():
    wanted = ct.Interval("1/3") * ct.Interval("pi")
    with ctx.workprec(5):
        assert ct.Interval("1/3") * ct.Interval("pi") == wanted


@pytest.mark.parametrize("ball", [arb("nan"), arb("inf"), arb(0, "inf"), arb(1) / 0])
def test_a_non_finite_ball_is_stopped(ball):
    with pytest.raises(Undecided):
        finite(ball)
    with pytest.raises(ct.InputError):
        ct.Interval(ball)


def test_a_ball_about_zero_has_powers():
    with precision(53):
        cube = power(arb(0, 2), 3)
        assert cube.contains(8) and cube.contains(-8) and cube.rad() < 8.001


def test_the_unit_ball_is_not_padded():
    assert UNIT.rad() == 1


@given(st.lists(st.integers(-1000, 1000), max_size=300), st.sampled_from([20, 53, 3000]))
def test_the_norm_is_the_sum_of_magnitudes(coefficients, bits):
    total = sum(map(abs, coefficients))
    with precision(bits):
        assert total <= norm(arb_poly(coefficients)) <= total * 1.001


def test_a_series_is_not_cut_by_the_ambient_length():
    with precision(100):
        ctx.cap = 3
        found = through_series(arb_series.exp, arb_poly([0, 1]), 30)
        assert (found[29] * arb.fac_ui(29)).contains(1) and found[29] > 0
        assert ctx.cap == 3


@pytest.mark.parametrize(
    "function",
    [lambda s: (s - 2).log(), lambda s: (s - 1).sqrt(), lambda s: 1 / (s - arb(1, 1)), lambda s: (s - 1) / (s - 1)],
    ids=["nan", "partly nan", "possibly zero divisor", "shortened"],
)
def test_a_failed_series_raises(function):
    with precision(53), pytest.raises(Undecided):
        through_series(function, arb_poly([1, 1]), 5)


def test_a_one_term_series_has_a_primitive():
    with precision(53):
        found = through_series(lambda s: primitive(s, arb(7), s), arb_poly([2, 1]), 1)
    assert found.coeffs() == [7]


@given(st.integers(), st.integers(-(10**30), 10**30), st.floats(0, 1e300))
def test_a_ball_survives_packing_unchanged(mantissa, exponent, radius):
    ball = arb((mantissa, exponent), radius)
    with precision(2):
        copy = unpack(pickle.loads(pickle.dumps(pack(ball))))
    assert pack(copy) == pack(ball)


def test_a_huge_exponent_is_refused_before_flint_aborts():
    with pytest.raises(ct.InputError):
        dyadic(arb((1, 10**11)))


@pytest.mark.parametrize(
    ("value", "exact"),
    [
        (Fraction(1, 3), fmpq(1, 3)),
        (Decimal("-0.1"), fmpq(-1, 10)),
        (Decimal("1E+3"), 1000),
        (0.1, fmpq(3602879701896397, 2**55)),
        (np.float32(0.1), fmpq(13421773, 2**27)),
        (np.int64(-7), -7),
        (np.longdouble(0.25), fmpq(1, 4)),
        (mpmath.mpf(-0.375), fmpq(-3, 8)),
        (mpmath.mpf(0), 0),
        (arb(2**100 + 1), 2**100 + 1),
    ],
)
def test_scalars_are_read_exactly(value, exact):
    assert as_rational(value) == exact


@pytest.mark.parametrize(
    "value", [float("nan"), float("inf"), Decimal("NaN"), mpmath.inf, mpmath.nan, np.float32("inf"), True, 1j, None]
)
def test_what_is_not_a_real_number_is_refused(value):
    with pytest.raises(ct.InputError):
        ct.Interval(0) + ct.Interval(value, 1) if value is not None else ct.Interval(value)


def test_an_mpmath_constant_is_the_number_and_not_its_current_digits():
    assert ct.Interval(mpmath.pi) == ct.Interval("pi")


@given(st.fractions(-5, 5, max_denominator=60), st.fractions(0, 1, max_denominator=500))
def test_the_simplest_rational_has_the_least_denominator(start, length):
    lo, hi = as_rational(start), as_rational(start + length)
    found = simplest_between(lo, hi)
    assert lo <= found <= hi
    assert all((lo * q).ceil() > hi * q for q in range(1, int(found.q)))


def test_a_rational_is_compared_with_zero_since_its_is_zero_can_be_false():
    assert fmpq(0) == 0
    assert ct.model("x*y", {"x": 0, "y": (0, 1)}, order=1).error == 0  # a scale that is the rational 0
