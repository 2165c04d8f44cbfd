"""One conformance suite for the three kernels, against exact rational arithmetic."""

import math
import random
from collections import defaultdict
from itertools import product

import numpy as np
import pytest
from flint import arb, fmpq
from hypothesis import given, settings
from hypothesis import strategies as st

from certtm.arith.errors import InputError
from certtm.arith.precision import precision
from certtm.models import float_kernel, monomials
from certtm.models.ball_kernel import BallPolynomial
from certtm.models.float_kernel import FloatPolynomial
from certtm.models.univariate import Univariate

pytestmark = pytest.mark.filterwarnings("error")
SEVERAL = [FloatPolynomial, BallPolynomial]
# Binary exponents of coefficients: ordinary, mixed, with products that underflow, subnormal, with overflow.
SCALES = [(0, 0), (-60, 60), (-545, -520), (-1080, -1020), (-1074, 480), (500, 1019)]


@pytest.fixture(autouse=True)
def scope():
    with precision(64), np.errstate(all="raise"):
        yield


def indices(dimension, order):
    return [index for index in product(range(order + 1), repeat=dimension) if sum(index) <= order]


def draw_ball(rng, scale, blurred):
    """A ball, and one of its ends."""
    exponent = rng.randint(*scale)
    mid = arb((rng.choice([-1, 1]) * rng.choice([2**53, 2**53 - 1, rng.getrandbits(53)]), exponent - 53))
    if not blurred or rng.random() < 0.3:
        return mid, mid.fmpq()
    ball = arb(mid * rng.choice([0, 1, 1]), (1, exponent - rng.choice([0, 20, 55])))
    return ball, ball.mid().fmpq() + rng.choice([-1, 1]) * ball.rad().fmpq()


def draw(rng, kernel, dimension, order, scale=(0, 0), blurred=False, density=1.0):
    """A polynomial, and one exact member of it."""
    drawn = {i: draw_ball(rng, scale, blurred) for i in indices(dimension, order) if rng.random() < density}
    p = kernel.from_terms(dimension, order, {index: ball for index, (ball, _) in drawn.items()})
    return p, {index: exact for index, (_, exact) in drawn.items()}


def holds(ball, exact):
    return ball.is_finite() and abs(ball.mid().fmpq() - exact) <= ball.rad().fmpq()


def assert_holds(p, exact):
    terms = p.terms()
    assert all(sum(index) <= p.order and not ball.is_zero() for index, ball in terms.items())
    for index in terms.keys() | exact.keys():
        assert holds(terms.get(index, arb(0)), exact.get(index, 0)), index


def collect(terms):
    total = defaultdict(fmpq)
    for index, value in terms:
        total[index] += value
    return total


def multiply(a, b):
    return collect((tuple(map(sum, zip(i, j, strict=True))), x * y) for i, x in a.items() for j, y in b.items())


def evaluate(a, point):
    return sum((x * math.prod(u**k for u, k in zip(point, i, strict=True)) for i, x in a.items()), fmpq(0))


def moved(index, axis, power):
    return (*index[:axis], power, *index[axis + 1 :])


def check_sum(p, a, q, b, draw_number):
    assert_holds(p + q, collect([*a.items(), *b.items()]))
    assert_holds(p - q, collect([*a.items(), *((i, -x) for i, x in b.items())]))
    assert_holds(-p, {i: -x for i, x in a.items()})
    assert_holds((p + q) - p, b)


def check_product(p, a, q, b, draw_number):
    result, cut = p.times(q)
    exact = multiply(a, b)
    assert_holds(result, {i: x for i, x in exact.items() if sum(i) <= p.order})
    assert cut.fmpq() >= sum(abs(x) for i, x in exact.items() if sum(i) > p.order)
    assert result.terms().keys() <= exact.keys()
    assert cut.is_zero() or any(sum(i) > p.order for i in exact)


def check_scalars(p, a, q, b, draw_number):
    ball, exact = draw_number()
    origin = (0,) * p.dimension
    assert holds(p.constant(), a.get(origin, 0))
    assert_holds(p.with_constant(ball), a | {origin: exact})
    assert_holds(p, a)
    assert_holds(p.scaled(ball), {i: x * exact for i, x in a.items()})
    assert not p.scaled(arb(0)).terms()


def check_bounds(p, a, q, b, draw_number):
    assert p.norm().fmpq() >= sum(map(abs, a.values()))
    assert p.blur().fmpq() >= sum(abs(x - p.terms()[i].mid().fmpq()) for i, x in a.items())
    extent = p.extent()
    for point in product([-1, 0, 1], repeat=p.dimension):
        assert extent.lo.fmpq() <= evaluate(a, point) <= extent.hi.fmpq()


def check_degrees(p, a, q, b, draw_number):
    for order in range(p.order + 2):
        assert (p.resized(order).order, p.tail(order).order) == (order, p.order)
        assert_holds(p.resized(order), {i: x for i, x in a.items() if sum(i) <= order})
        assert_holds(p.tail(order), {i: x for i, x in a.items() if sum(i) > order})


def check_calculus(p, a, q, b, draw_number):
    for k in range(p.dimension):
        assert (p.derivative(k).order, p.integral(k).order) == (p.order, p.order + 1)
        assert_holds(p.derivative(k), {moved(i, k, i[k] - 1): x * i[k] for i, x in a.items() if i[k]})
        assert_holds(p.integral(k), {moved(i, k, i[k] + 1): x / (i[k] + 1) for i, x in a.items()})


def check_substitution(p, a, q, b, draw_number):
    offsets, at = zip(*(draw_number((-3, 1)) for _ in range(p.dimension)), strict=True)
    scales, by = zip(*(draw_number((-300, 1)) for _ in range(p.dimension)), strict=True)
    assert holds(p(offsets), evaluate(a, at))
    assert holds(p(scales), evaluate(a, by))
    for k in range(p.dimension):
        a = collect(
            (moved(i, k, j), x * math.comb(i[k], j) * at[k] ** (i[k] - j) * by[k] ** j)
            for i, x in a.items()
            for j in range(i[k] + 1)
        )
    assert_holds(p.affine(offsets, scales), a)


CHECKS = [check_sum, check_product, check_scalars, check_bounds, check_degrees, check_calculus, check_substitution]


@pytest.mark.parametrize("check", CHECKS)
@pytest.mark.parametrize("kernel", [*SEVERAL, Univariate])
@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(seed=st.integers(0, 2**32))
def test_each_operation_holds_the_exact_result(kernel, check, seed):
    rng = random.Random(seed)
    dimension, order = 1 if kernel is Univariate else rng.randint(1, 3), rng.randint(0, 4)
    scales, blurred = [rng.choice(SCALES), rng.choice(SCALES)], rng.random() < 0.5
    if rng.random() < 0.5:
        scales[1] = scales[0]
    try:
        p, a = draw(rng, kernel, dimension, order, scales[0], blurred, rng.choice([0.3, 1]))
        q, b = draw(rng, kernel, dimension, order, scales[1], rng.random() < 0.3, rng.choice([0.3, 1]))
        check(p, a, q, b, lambda scale=scales[1]: draw_ball(rng, scale, rng.random() < 0.3))
    except OverflowError:
        assert kernel is FloatPolynomial and SCALES[-1] in scales


@pytest.mark.parametrize("kernel", SEVERAL)
@pytest.mark.parametrize(("dimension", "order", "density"), [(2, 14, 1), (3, 13, 0.03), (5, 3, 1), (1, 40, 1)])
def test_large_products_are_right_and_tight(kernel, dimension, order, density):
    rng = random.Random(order)
    (p, a), (q, b) = (draw(rng, kernel, dimension, order, density=density) for _ in range(2))
    check_product(p, a, q, b, None)
    result, cut = p.times(q)
    assert result.blur() < 1e-13 * p.norm() * q.norm()
    assert cut < p.norm() * q.norm()


@pytest.mark.parametrize("kernel", [*SEVERAL, Univariate])
def test_rounding_stays_at_the_last_bits(kernel):
    dimension = 1 if kernel is Univariate else 3
    p, _ = draw(random.Random(1), kernel, dimension, 4)
    third = [arb(1) / 3] * dimension
    for result in p + p, p.scaled(third[0]), p.derivative(0), p.integral(0), p.affine(third, third):
        assert result.blur() < 1e-14 * p.norm()
    assert p(third).rad() < 1e-14 * p.norm()
    assert not (p - p).terms()


def test_a_product_without_its_table(monkeypatch):
    monkeypatch.setattr(monomials, "MAX_PAIRS", 0)
    rng = random.Random(2)
    p, a = draw(rng, FloatPolynomial, 1, 500, blurred=True, density=0.3)
    check_product(p, a, *draw(rng, FloatPolynomial, 1, 500, blurred=True, density=0.5), None)


def test_many_roundings_in_one_direction():
    # After the leading 1, each product is just under half a unit in the last place.
    terms = {(0,): arb(1)} | {(k,): arb(2.0**-53 * 0.99) for k in range(1, 8)}
    ones = {(k,): arb(1) for k in range(8)}
    p, q = (FloatPolynomial.from_terms(1, 7, t) for t in (terms, ones))
    a, b = ({i: x.fmpq() for i, x in t.items()} for t in (terms, ones))
    check_product(p, a, q, b, None)
    check_product(q, b, p, a, None)
    check_bounds(p, a, q, b, None)
    assert holds(p([arb(1)]), sum(a.values()))


@pytest.mark.parametrize("kernel", SEVERAL)
def test_extent_knows_that_squares_are_not_negative(kernel):
    extent = kernel.from_terms(2, 4, {(2, 0): arb(1), (2, 2): arb(2)}).extent()
    assert extent.lo == 0 and 3 <= extent.hi < 3.001


@pytest.mark.parametrize("kernel", SEVERAL)
def test_too_many_terms_are_refused(kernel):
    with pytest.raises(InputError, match="terms"):
        kernel.from_terms(20, 20, {})
    with pytest.raises(InputError, match="terms"):
        kernel.from_terms(20, 1, {}).resized(20)


def test_overflow_is_reported():
    big = FloatPolynomial.from_terms(2, 1, {(0, 0): arb(1e200), (1, 0): arb(1e200)})
    huge = [arb(1e200)] * 2
    for call in (
        lambda: big.times(big),
        lambda: big.tail(0).times(big.tail(0)),
        lambda: big.scaled(huge[0]),
        lambda: big.affine(huge, huge),
        lambda: big(huge),
        lambda: big.with_constant(arb("1e400")),
        lambda: big.with_constant(arb(0, "1e400")),
        lambda: big.with_constant(arb("nan")),
    ):
        with pytest.raises(OverflowError):
            call()


def test_floats_are_refused_in_another_rounding_mode(monkeypatch):
    monkeypatch.setattr(float_kernel, "is_ieee", lambda: False)
    with pytest.raises(OverflowError, match="IEEE"):
        FloatPolynomial.from_terms(2, 1, {})


def test_a_subnormal_times_a_large_number():
    # The operand's share of the rounding error underflows, though the product does not.
    terms = {(0,): arb(3 * 2.0**-1040 + 2.0**-1074)}, {(0,): arb(1e300 / 3)}
    p, q = (FloatPolynomial.from_terms(1, 0, t) for t in terms)
    a, b = ({i: x.fmpq() for i, x in t.items()} for t in terms)
    check_product(p, a, q, b, None)
    blurred = FloatPolynomial(1, 0, np.array([[0.0], [2.0**-1074]]))
    wide = FloatPolynomial(1, 0, np.array([[0.0], [2.0**1000]]))
    assert holds(blurred.times(wide)[0].constant(), fmpq(2) ** -74)
