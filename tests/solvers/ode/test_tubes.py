"""The trusted arithmetic of a step, against values at points. Orders are low, so that every cut term matters."""

from fractions import Fraction

import mpmath
import numpy as np
import pytest
from flint import arb, arb_poly, fmpq
from hypothesis import example, given, settings
from hypothesis import strategies as st
from mpmath import mp

from certtm.arith.errors import Undecided
from certtm.arith.interval import Interval
from certtm.arith.precision import precision
from certtm.functions.table import FUNCTIONS
from certtm.models import monomials
from certtm.solvers.ode.convolution import bernstein, convolution
from certtm.solvers.ode.extremes import chords
from certtm.solvers.ode.outer import expansion
from certtm.solvers.ode.pieces import during, half, section
from certtm.solvers.ode.program import RECIPROCAL
from certtm.solvers.ode.step import _coarse
from certtm.solvers.ode.tube import Truncation, Tube
from tests import oracle
from tests.oracle import real

DEGREE = 3
examples = settings(max_examples=25, derandomize=True, deadline=None)
seeds = st.integers(0, 2**32)
points = st.tuples(*(st.sampled_from(values) for values in ([0, 0.375, 1], [-1, 0.5, 1], [-1, -0.25, 1])))


@pytest.fixture(autouse=True)
def scope():
    with precision(160), mp.workprec(400):
        yield


def random_tube(rng, *, size=1.0, start=None, error=0.0, shape=(4, 10), used=(4, 10)):
    """Its terms have one sign, so that bounds are nearly attained at s = u = 1."""
    deviation = np.zeros(shape)
    deviation[: used[0], 1 : used[1]] = rng.random((used[0], used[1] - 1)) * size / used[1]
    centre = (rng.random(used[0]) * size).tolist()
    centre[0] = centre[0] if start is None else start
    return Tube(arb_poly(centre), deviation, arb(error), arb(error / 2))


def at(tube, point, degree=DEGREE):
    """The polynomial's value, and how far from it the function may be."""
    s, *u = map(mpmath.mpf, point)
    value = mpmath.fsum(real(c.mid()) * s**k for k, c in enumerate(tube.centre.coeffs()))
    blur = mpmath.fsum(real(c.rad()) for c in tube.centre.coeffs())
    if tube.deviation is not None:
        terms = [u[0] ** int(i) * u[1] ** int(j) for i, j in monomials.exponents(2, degree)]
        value += mpmath.fsum(s**k * mpmath.fdot(row.tolist(), terms) for k, row in enumerate(tube.deviation))
    return value, blur + real((tube.radius + tube.spill).upper())


def highest(tube, point):
    return mpmath.fsum(at(tube, point))


def assert_models(tube, point, true, width, degree=DEGREE):
    value, error = at(tube, point, degree)
    assert abs(value - true) <= error <= width


@pytest.mark.parametrize("used", [(4, 10), (2, 10), (4, 3), (2, 3), (4, 1)])
@pytest.mark.parametrize("error", [0, 0.01])
@settings(examples, max_examples=4)
@given(seed=seeds, point=points)
@example(seed=1, point=(1, 1, 1))
def test_products_hold_cut_terms_errors_and_rounding(seed, point, error, used):
    rng = np.random.default_rng(seed)
    a, b = (random_tube(rng, error=error, used=used) for _ in range(2))
    only_rounding = used == (2, 3) and not error
    product = a.times(b, Truncation(3, 100, convolution(2, DEGREE)))
    assert_models(product, point, highest(a, point) * highest(b, point), 1e-13 if only_rounding else 40)


@examples
@given(seeds, points)
def test_a_centre_that_floats_cannot_hold_is_paid_for(seed, point):
    a = random_tube(np.random.default_rng(seed), used=(1, 3))
    b = Tube(arb_poly([arb(1) / 3, 0, 0, 0, 0, 2.0**-20]))
    product = a.times(b, Truncation(8, 100, convolution(2, DEGREE)))
    assert_models(product, point, at(a, point)[0] * at(b, point)[0], 1e-5)


@examples
@given(seeds, points, st.sampled_from([0, 0.01]))
def test_linear_operations(seed, point, error):
    rng = np.random.default_rng(seed)
    a, b = random_tube(rng, error=error), random_tube(rng, size=1e-3, error=error)
    width = 4 * error + 1e-14
    assert_models(a + b, point, highest(a, point) + highest(b, point), width)
    assert_models(a.scaled(-arb(1) / 3), point, -highest(a, point) / 3, width)
    lo, hi = oracle.ends(a.range())
    assert lo <= highest(a, point) <= hi <= real(a.magnitude()) * 1.001


@examples
@given(seeds, points)
def test_rate_is_the_derivative_in_time(seed, point):
    a = random_tube(np.random.default_rng(seed))
    assert_models(a.rate(), point, mpmath.diff(lambda s: at(a, (s, *point[1:]))[0], point[0]), 1e-14)


def test_underflow_is_bounded_and_overflow_refused():
    cut, rng = Truncation(3, 100, convolution(2, DEGREE)), np.random.default_rng(0)
    tiny, huge = (random_tube(rng, size=size, used=(2, 3)) for size in (1e-170, 1e170))
    assert_models(tiny.times(tiny, cut), (1, 1, 1), at(tiny, (1, 1, 1))[0] ** 2, 1e-290)
    with pytest.raises(Undecided), np.errstate(all="ignore"):
        huge.times(huge, cut)


@pytest.mark.parametrize("name", ["exp", "sin", "log", "sqrt", "atan", "gamma", "1/x"])
@settings(examples, max_examples=6)
@given(seeds, points, st.sampled_from([0, 0.01]), st.sampled_from([4, 100]))
def test_functions(name, seed, point, error, bits):
    a = random_tube(np.random.default_rng(seed), size=0.1, start=1.5, error=error, used=(2, 3))
    result = a.through(FUNCTIONS.get(name, RECIPROCAL), Truncation(3, bits, convolution(2, DEGREE)))
    true = oracle.FUNCTIONS.get(name, lambda x: 1 / x)(highest(a, point))
    assert_models(result, point, true, 0.4 if bits == 4 else 0.15 if error else 0.02)


def test_the_outer_remainder_of_a_set_that_does_not_move():
    deviation = np.zeros((4, 10))
    deviation[0, 1] = 0.25
    result = Tube(arb_poly([0]), deviation).through(FUNCTIONS["exp"], Truncation(3, 3, convolution(2, DEGREE)))
    assert_models(result, (0, 1, 1), mpmath.exp(0.25), 0.01)


def test_a_function_is_refused_where_only_the_error_leaves_its_domain():
    with pytest.raises(Undecided):
        Tube(arb_poly([1]), None, arb(2)).through(FUNCTIONS["log"], Truncation(3, 50, convolution(0, 0)))


@pytest.mark.parametrize("name", ["log", "sqrt"])
@pytest.mark.parametrize(("reach", "width"), [(0.25, 1e-14), (0.7, 0.01)])
def test_the_outer_remainder_converges_past_half_the_radius(name, reach, width):
    weights, remainder = expansion(FUNCTIONS[name], arb(1), Interval(-reach, reach), 30, 100)
    for x in map(mpmath.mpf, (-reach, -reach / 2, reach)):
        value = mpmath.polyval([real(weight.mid()) for weight in reversed(weights)], x)
        assert abs(value - oracle.FUNCTIONS[name](1 + x)) <= real(remainder) <= width


@examples
@given(
    seeds,
    points,
    st.sampled_from([(0, 0), (1, 1), (1, 2), (0, 3), (2, 3)]),
    st.integers(0, 1),
    st.sampled_from([-1, 1]),
)
def test_restrictions(seed, point, thirds, axis, side):
    a = random_tube(np.random.default_rng(seed))
    lo, hi = (real(Fraction(end, 3)) for end in thirds)
    part = during(a, *(fmpq(end, 3) for end in thirds))
    assert_models(part, point, at(a, (lo + (hi - lo) * point[0], *point[1:]))[0], 1e-13)
    moved = list(point)
    moved[axis + 1] = (moved[axis + 1] + side) / 2
    assert_models(half(a, 2, DEGREE, axis, side), point, at(a, moved)[0], 1e-14)
    assert_models(_coarse(a, 3), point, at(a, point)[0], 4, degree=1)


def test_chords_allow_for_bending():
    for coefficients, peak in ([0, 1, -1], 0.25), ([0, 1, *[0] * 30, -1], 0.86):
        ends = chords(Tube(arb_poly(coefficients)), 0, 0)
        assert peak <= max(end.quick_range().hi for end in ends) <= 1.2 * peak


@examples
@given(seeds)
def test_bernstein_rows_hold_the_values(seed):
    series = np.random.default_rng(seed).normal(size=(9, 2))
    hull, rounding = bernstein(series)
    for s in oracle.grid(0, 1, 8):
        for column, rows, error in zip(series.T, hull.T, rounding, strict=True):
            value = sum(Fraction(c) * s**k for k, c in enumerate(column))
            assert Fraction(rows.min()) - Fraction(error) <= value <= Fraction(rows.max()) + Fraction(error)


@pytest.mark.parametrize(("dimension", "degree"), [(1, 4), (3, 3), (5, 4)])
def test_convolution_against_the_plain_product(dimension, degree):
    product, rng = convolution(dimension, degree), np.random.default_rng(1)
    a, b = rng.integers(-9, 9, (2, 3, product.size)).astype(float)
    left, right, starts = monomials.pairs(dimension, degree)
    assert (product(a, b, 2) == sum(np.add.reduceat(a[j][left] * b[2 - j][right], starts) for j in range(3))).all()
    assert (product.operator(a[0][:, None, None]) @ b[0] == product(a, b, 0)).all()


@pytest.mark.parametrize("part", ["centre", "deviation", "radius", "spill", "degree"])
def test_a_reciprocal_pays_for_all_of_its_residual(part, monkeypatch):
    deviation = np.zeros((1, 10))
    deviation[0, 1] = -0.05 * (part in ("deviation", "degree"))
    errors = [arb(0.05 * (part == name)) for name in ("radius", "spill")]
    a = Tube(arb_poly([0.25, -0.05 * (part == "centre")]), deviation, *errors)
    if part != "degree":  # the guess is not trusted, so a poor one must do
        monkeypatch.setattr(Tube, "_rough_inverse", lambda self, cut: Tube(arb_poly([4])))
    result = a.through(RECIPROCAL, Truncation(3, 50, convolution(2, DEGREE)))
    assert_models(result, (1, 1, 1), 1 / (0.25 - mpmath.mpf(0.05)), 0.01 if part == "degree" else 1.01)


def test_a_coarse_tube_pays_for_its_late_powers():
    coarse = _coarse(Tube(arb_poly([1] * 40)), 1)
    assert coarse.centre.length() < 40
    assert_models(coarse, (1, 0, 0), 40, 16)


def test_a_section_at_the_end_pays_for_its_sum():
    assert 2.0**-80 <= section(Tube(arb_poly([0]), np.array([[0, 1], [0, 2.0**-80]])), 1, 1, True).error < 1e-15
