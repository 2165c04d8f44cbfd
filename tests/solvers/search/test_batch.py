"""The float64 tier: each operation, the gradients, and the bounds built on them."""

import itertools
import operator
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import certtm as ct
from certtm.expr.differentiation import partial
from certtm.functions.table import lookup
from certtm.solvers.search import batch, multipliers
from certtm.solvers.search.curvature import quadratic_drop, second_order
from certtm.solvers.search.tape import Tape
from certtm.solvers.search.transcendental import exponential, sine
from tests.oracle import FUNCTIONS, value

floats = st.floats(allow_nan=False, allow_infinity=False) | st.floats(-3, 3) | st.sampled_from([0.0, 1e-200, 5e-324])
intervals = st.tuples(floats, floats).map(lambda ends: np.array(sorted(ends))[:, None])


@pytest.fixture(autouse=True)
def quiet():
    with np.errstate(all="ignore"), mpmath.workprec(200):
        yield


def check_hull(found, values):
    lo, hi = found[:, 0].tolist()
    assert lo <= min(values) and max(values) <= hi and lo < np.inf and hi > -np.inf
    if max(map(abs, values)) < 1e300:
        slack = float(max(map(abs, values))) * 1e-14 + 1e-300
        assert lo >= min(values) - slack and hi <= max(values) + slack


@given(intervals, intervals)
def test_ring_operations(a, b):
    for ours, exact in ((batch.add, operator.add), (batch.subtract, operator.sub), (batch.multiply, operator.mul)):
        check_hull(ours(a, b), [exact(Fraction(x), Fraction(y)) for x in a[:, 0] for y in b[:, 0]])


@given(intervals, st.integers(0, 9))
def test_powers_and_reciprocals(a, exponent):
    points = [Fraction(x) for x in a[:, 0]] + [Fraction(0)] * bool(batch.holds_zero(a)[0])
    check_hull(batch.power(a, exponent), [x**exponent for x in points])
    lo, hi = batch.reciprocal(a)[:, 0].tolist()
    assert all(lo <= 1 / x <= hi for x in points if x)
    assert (hi == np.inf or not a[0] <= 0 < a[1]) and (lo == -np.inf or not a[0] < 0 <= a[1])


def test_an_underflow_is_not_zero_and_an_exact_zero_stays():
    assert batch.multiply(batch.thin([1e-200]), batch.thin([1e-200]))[1] > 0
    assert not batch.multiply(batch.thin([0.0]), batch.ENTIRE).any()


def test_exp_sin_and_cos_at_points():
    rng = np.random.default_rng(0)
    x = np.concatenate([rng.normal(size=150) * scale for scale in (1e-310, 1e-9, 1, 200, 1e9, 1e17)])
    x = np.append(x, np.arange(-20, 20) * np.pi / 2)
    for found, true in ((sine(x, False), mpmath.sin), (sine(x, True), mpmath.cos), (exponential(x), mpmath.exp)):
        for point, lo, hi in zip(x.tolist(), *found.tolist(), strict=True):
            assert lo <= true(point) <= hi
            assert abs(point) > 200 or hi - lo < 1e-12 * max(hi, 1)


@pytest.mark.parametrize("name", sorted(set(FUNCTIONS) - {"pi", "min", "max"}))
def test_functions_enclose_and_doubt_their_domains(name):
    points = [-2.5, -1.0, -0.3, 0.0, 0.7, 1.0, 1.7, 3.3]
    cells = np.array([*itertools.pairwise(points), *zip(points, points, strict=True), (-2.5, 3.3)]).T
    found, doubt, void = batch.apply(lookup(name), cells)
    for (lo, hi), (least, most), doubted, nowhere in zip(cells.T.tolist(), found.T.tolist(), doubt, void, strict=True):
        for x in np.linspace(lo, hi, 5).tolist():
            true = mpmath.nan if name == "gamma" and x <= 0 and x == int(x) else FUNCTIONS[name](mpmath.mpf(x))
            if isinstance(true, mpmath.mpf) and mpmath.isfinite(true):
                assert least <= true <= most and not nowhere
                assert lo < hi or doubted or most - least < 1e-13 * max(1, abs(true))
            else:
                assert doubted
    assert name != "tan" or doubt[5]


SMOOTH = ["x^3*y - y/(2 + x^2)", "sin(x*y) - exp(-x)*atan(y)", "sqrt(3 + x + y^2)^3"]
corners = st.tuples(st.floats(-2, 1), st.floats(-2, 1), st.sampled_from([1, 0.1, 1e-3]))


def cell_and_points(x, y, width):
    cell = np.array([[x, y], [x + width, y + width]])[:, :, None]
    return cell, list(itertools.product(*(np.linspace(*side, 3).tolist() for side in cell[:, :, 0].T)))


@settings(max_examples=30)
@given(st.sampled_from([*SMOOTH, "abs(x - y)*x - max(x, y^2) + min(-x, y)"]), corners)
def test_gradients_hold_every_difference_quotient(f, corner):
    cell, points = cell_and_points(*corner)
    reading = Tape("xy").on(cell).read(ct.parse(f), gradient=True)
    values = [value(f, x=x, y=y) for x, y in points]
    assert not reading.doubt and all(reading.value[0, 0] <= each <= reading.value[1, 0] for each in values)
    for axis, other in ((0, 6), (1, 2)):
        quotient = (values[other] - values[0]) / (mpmath.mpf(points[other][axis]) - points[0][axis])
        assert reading.gradient[0, axis, 0] - 1e-50 <= quotient <= reading.gradient[1, axis, 0] + 1e-50


@pytest.mark.parametrize("f", ["abs(x)", "max(x, 0)", "sqrt(x)", "cbrt(x)"])
def test_a_kink_on_the_boundary_is_not_smooth(f):
    smooth = Tape("x").on(np.array([[[0.0, 0.5]], [[1.0, 1.0]]])).read(ct.parse(f), gradient=True).smooth
    assert smooth.tolist() == [False, True]


@settings(max_examples=30)
@given(st.sampled_from(SMOOTH), corners)
def test_second_order_bounds(f, corner):
    (cell, points), formula = cell_and_points(*corner), ct.parse(f)
    (lower,) = second_order(Tape("xy"), formula, [partial(formula, name) for name in "xy"], cell)
    least = min(value(f, x=x, y=y) for x, y in points)
    assert least - 100 * corner[2] ** 2 <= lower <= least


def test_second_order_gives_nothing_across_a_kink():
    formula = ct.parse("-abs(x)")
    assert second_order(Tape("x"), formula, [partial(formula, "x")], np.array([[[-1.0]], [[2.0]]])) == -np.inf


def test_the_drop_of_a_convex_quadratic_is_sharp_and_rounded_up():
    h = np.random.default_rng(1).uniform(1, 9, 200)
    drop = quadratic_drop(batch.thin(np.ones((200, 1))), batch.thin(h[:, None, None]))
    assert all(0 <= Fraction(d) - 1 / (2 * Fraction(x)) < 1e-12 for d, x in zip(drop, h, strict=True))


def test_linear_programs_close_their_duality_gap():
    rng = np.random.default_rng(2)
    cost, rows, offsets = rng.normal(size=(200, 4)), rng.normal(size=(200, 3, 4)), rng.uniform(0, 1, (200, 3))
    points, weights = multipliers.solve(cost, rows, offsets)
    dual = -np.abs(cost - np.einsum("nm,nmd->nd", weights, rows)).sum(axis=1) - (weights * offsets).sum(axis=1)
    assert (weights >= 0).all() and (np.einsum("nmd,nd->nm", rows, points) + offsets > -1e-9).all()
    assert np.allclose(dual, (cost * points).sum(axis=1))
