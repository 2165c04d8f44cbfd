"""The range bounders, against polynomials whose ranges are known exactly and against exact values."""

import math
import random
from itertools import product
from unittest import mock

import numpy as np
import pytest
from flint import arb, fmpq, fmpq_mpoly_ctx, fmpz_poly
from hypothesis import given, settings
from hypothesis import strategies as st

from certtm.arith.interval import Interval
from certtm.arith.precision import precision
from certtm.models.ball_kernel import BallPolynomial
from certtm.models.bounders import lowest, polynomial_range
from certtm.models.float_kernel import FloatPolynomial
from certtm.models.ranges import minorants
from certtm.models.ranges.chebyshev import economised
from certtm.models.ranges.descent import Place
from certtm.models.ranges.normalised import normalised
from certtm.models.ranges.pieces import sublevel
from certtm.models.univariate import Univariate

pytestmark = pytest.mark.filterwarnings("error")
seeded = settings(max_examples=60, derandomize=True, deadline=None, database=None)
SEVERAL = [FloatPolynomial, BallPolynomial]


@pytest.fixture(autouse=True)
def scope():
    with precision(320), np.errstate(all="raise"):
        yield


def ring(dimension):
    return fmpq_mpoly_ctx.get(("u", dimension), "lex")


def enclosed(kernel, f, scale=1):
    terms = {tuple(map(int, index)): arb(value) * scale for index, value in f.terms()}
    return kernel.from_terms(f.context().nvars(), max(0, int(f.total_degree())), terms)


def fraction(rng):
    return fmpq(rng.randint(-97, 97), 97)


def random_polynomial(rng, dimension, order, decay=1):
    indices = [i for i in product(range(order + 1), repeat=dimension) if sum(i) <= order]
    return ring(dimension).from_dict({i: fraction(rng) / decay ** sum(i) for i in indices})


def well(rng, dimension):
    """A polynomial whose minimum on the cube is exactly 0, and the point, inside or on a face, where it is."""
    u = ring(dimension).gens()
    z = [rng.choice([fraction(rng), fraction(rng), fmpq(1), fmpq(-1)]) for _ in u]
    w = [a - b for a, b in zip(u, z, strict=True)]
    f = sum(x * x / 8 + sum(fraction(rng) * y for y in w) ** 2 for x in w)
    f -= sum(x * at * abs(fraction(rng)) for x, at in zip(w, z, strict=True) if abs(at) == 1)
    return f * (1 + random_polynomial(rng, dimension, 1) ** 2), z


def assert_range(found, lo, hi, excess):
    assert lo - excess <= found.lo.fmpq() <= lo
    assert hi <= found.hi.fmpq() <= hi + excess


@pytest.mark.parametrize("kernel", SEVERAL)
@seeded
@given(seed=st.integers(0, 2**32))
def test_every_value_is_enclosed_and_each_end_is_nearly_reached(kernel, seed):
    rng = random.Random(seed)
    dimension = rng.randint(1, 4)
    f = random_polynomial(rng, dimension, rng.randint(0, 9 - 3 * dimension // 2), rng.choice([1, 1, 5]))
    p, rtol = enclosed(kernel, f), rng.choice([1e-1, 1e-3, 1e-9])
    found, rough = polynomial_range(p, rtol=rtol), polynomial_range(p, work=rng.choice([0, 20]))
    low, high = (f(*(u.fmpq() for u in lowest(q, rtol=1e-11).point)) for q in (p, -p))
    assert_range(found, low, high, arb(rtol * 1.01).fmpq() * (high - low) + fmpq(1, 10**14))
    assert rough.lo.fmpq() <= low and high <= rough.hi.fmpq()
    for _ in range(30):
        value = f(*(rng.choice([fraction(rng), fmpq(1), fmpq(-1)]) for _ in range(dimension)))
        assert found.lo.fmpq() <= value <= found.hi.fmpq()


@pytest.mark.parametrize(
    ("kernel", "digits"), [(FloatPolynomial, 3), (FloatPolynomial, 8), (BallPolynomial, 12), (BallPolynomial, 60)]
)
@settings(seeded, max_examples=25)
@given(seed=st.integers(0, 2**32))
def test_a_known_minimum_is_found_to_the_tolerance(kernel, digits, seed):
    rng = random.Random(seed)
    f, _ = well(rng, rng.randint(1, 4))
    atol = fmpq(1, 10**digits)
    lower, point = lowest(enclosed(kernel, f), atol=arb(atol))
    assert all(abs(u.fmpq()) <= 1 for u in point)
    assert lower <= 0
    assert f(*(u.fmpq() for u in point)) - lower.fmpq() <= atol * 11 / 10


@seeded
@given(seed=st.integers(0, 2**32))
def test_the_sublevel_box_keeps_every_low_point(seed):
    rng = random.Random(seed)
    f, z = well(rng, rng.randint(1, 3))
    size = fmpq(1, rng.choice([1, 10, 1000]))
    f = f.compose(*(at + (u - at) * size for u, at in zip(f.context().gens(), z, strict=True))) / size**2
    p = enclosed(rng.choice(SEVERAL), f)
    for _ in range(10):
        step = fmpq(1, rng.choice([1, 30, 10**6]))
        point = [at + (fraction(rng) - at) * step for at in z]
        with np.errstate(all="ignore"):
            box = sublevel(normalised(p), arb(f(*point)))
        assert all(u in Interval(*side) for u, side in zip(point, box, strict=True))


def test_the_sublevel_box_is_small_near_a_minimum_and_empty_below_it():
    x, y, z = ring(3).gens()
    p = enclosed(FloatPolynomial, (x - y) ** 2 + (x + y - 1) ** 2 / 4 + z + 1)
    assert all(hi - lo < 1e-3 for lo, hi in sublevel(normalised(p), arb(1e-9)))
    assert sublevel(normalised(p), arb(-1e-9)) is None


@pytest.mark.parametrize("kernel", SEVERAL)
def test_economisation_bounds_a_tail_in_many_variables(kernel):
    u = ring(6).gens()
    total = sum(u) / 6
    f = total**10 + total**11 / 2  # whose Bernstein tensor has three million entries
    assert_range(polynomial_range(enclosed(kernel, f), rtol=0.05), 0, fmpq(3, 2), fmpq(1, 5))


def test_economisation_pays_for_what_it_drops():
    u = ring(6).gens()
    ninth = list(enumerate(map(int, fmpz_poly.chebyshev_t(9).coeffs())))
    form = normalised(enclosed(FloatPolynomial, sum(x + sum(c * x**k for k, c in ninth) / 2048 for x in u)))
    cell = economised(form.mid, form.order, 0, Place.cube(6), 0.5)
    assert -6.1 < form.below(cell.lower) <= -6 - 6 / 2048
    assert economised(form.mid, form.order, 0, Place.cube(6), 1e-9) is None


def test_a_ray_is_monotone_only_if_it_is_for_every_choice_in_the_balls():
    blurred = Univariate.from_terms(1, 2, {(1,): arb(0, 1) + 0.125, (2,): arb(1)})
    assert polynomial_range(blurred, [Interval(0, 1)]).lo <= -(0.875**2) / 4
    dipping = Univariate.from_terms(1, 4, {(1,): arb(1), (2,): arb(-3), (3,): arb(2.125), (4,): arb(0.125)})
    assert polynomial_range(dipping, [Interval(0, 1)]).lo <= dipping([arb(0.6875)]) < 0


def test_a_cutoff_ends_the_search_early():
    p = enclosed(BallPolynomial, well(random.Random(5), 3)[0])
    assert -1 <= lowest(p, cutoff=arb(-1)).lower < -1e-9
    assert -1e-40 <= lowest(p, cutoff=arb(-1e-40)).lower <= 0


@pytest.mark.parametrize("degree", [3, 8, 21, 60, 130])
def test_chebyshev_polynomials_despite_cancellation(degree):
    (x,) = ring(1).gens()
    f = sum(int(c) * x**k for k, c in enumerate(fmpz_poly.chebyshev_t(degree).coeffs()))
    assert_range(polynomial_range(enclosed(Univariate, f), work=10**5), -1, 1, fmpq(1, 499))


@pytest.mark.parametrize("kernel", [*SEVERAL, Univariate])
@seeded
@given(seed=st.integers(0, 2**32))
def test_tails_in_one_variable(kernel, seed):
    rng = random.Random(seed)
    start, ratio = rng.choice([1, 2, 11, 100, 1000]), rng.choice([0.01, 0.5, 0.95, 1.1])
    tail = [rng.choice([0, 1, 1]) * rng.uniform(-1, 1) * ratio**k for k in range(rng.choice([2, 4, 40]))]
    lo, hi = rng.choice([(-1, 1), (-1, 1), (0, 1), (-1, 0.875), (-0.75, 0.75), (0.75, 1)])
    p = kernel.from_terms(1, start + len(tail), {(start + k,): arb(c) for k, c in enumerate(tail)})
    found = polynomial_range(p, [Interval(lo, hi)])
    # The grid is as dense near the ends as a high power needs.
    u = lo + (hi - lo) * (1 + np.cos(np.linspace(0, math.pi, 20001))) / 2
    with np.errstate(under="ignore"):
        values = np.polyval(tail[::-1], u) * u**start
    low, high = values.min(), values.max()
    assert low - 1.1e-3 * (high - low) <= found.lo <= low + 1e-12 * (high - low)
    assert high - 1e-12 * (high - low) <= found.hi <= high + 1.1e-3 * (high - low)


@pytest.mark.parametrize("exponent", [-2000, -1060, 900, 5000])
def test_any_magnitude(exponent):
    x, y = ring(2).gens()
    f, scale = (x * x - x) * y, fmpq(2) ** exponent
    for kernel in SEVERAL if abs(exponent) < 2000 else [BallPolynomial]:
        found = polynomial_range(enclosed(kernel, f, arb(scale)), [Interval(-1, 1), Interval(1, 1)], rtol=1e-4)
        assert_range(found, -scale / 4, 2 * scale, scale / (20 if exponent == -1060 else 4000))


@pytest.mark.parametrize("kernel", SEVERAL)
@pytest.mark.parametrize("dimension", [1, 2])
def test_wide_coefficients(kernel, dimension):
    rest = (0,) * (dimension - 1)
    p = kernel.from_terms(dimension, 3, {(0, *rest): arb(0, 1), (2, *rest): arb(1, 1), (3, *rest): arb(0, 0.25)})
    assert_range(polynomial_range(p), fmpq(-5, 4), fmpq(13, 4), fmpq(1, 100))


def test_many_variables():
    u = ring(30).gens()
    f = sum((a - b) ** 2 for a, b in zip(u[1:], u[:-1], strict=True)) + (u[0] - fmpq(1, 3)) ** 2
    assert -1e-6 < lowest(enclosed(FloatPolynomial, f), atol=1e-6).lower <= 0


def test_a_curved_valley_ends_with_a_valid_bound():
    x, y, z = ring(3).gens()
    lower, _ = lowest(enclosed(BallPolynomial, (x * x + y * y + z * z - fmpq(1, 3)) ** 2), work=1000)
    assert -0.1 < lower <= 0


def test_a_sum_of_square_monomials_is_not_negative():
    x, y = ring(2).gens()
    assert lowest(enclosed(BallPolynomial, (x * y) ** 2 + x**4)).lower == 0


@pytest.mark.parametrize("kernel", SEVERAL)
def test_a_sum_in_separate_variables(kernel):
    x, y, z, *u = ring(8).gens()
    # Each of the last four terms is least, at -1/256, where u⁸ = 1/256.
    f = 3 + x * y + y * z + sum(v**10 - v**2 * 5 / 256 for v in u[1:])
    assert_range(polynomial_range(enclosed(kernel, f)), 1 - fmpq(4, 256), f(*[1] * 8), fmpq(1, 125))


def test_cells_too_large_for_bernstein_form():
    u = ring(8).gens()
    f = (sum(u) / 8) ** 6 + sum((v - fmpq(1, 3)) ** 2 for v in u) - sum(v - fmpq(1, 3) for v in u) * 6 / (8 * 3**5)
    assert_range(polynomial_range(enclosed(FloatPolynomial, f)), fmpq(1, 3**6), f(*[-1] * 8), fmpq(1, 60))


def test_more_variables_than_an_array_has_axes():
    u = ring(70).gens()
    assert_range(
        polynomial_range(enclosed(FloatPolynomial, (1 + sum(u) / 140) ** 2)), fmpq(1, 4), fmpq(9, 4), fmpq(1, 500)
    )


def test_a_wide_coefficient_counts_at_an_interior_extreme():
    p = Univariate.from_terms(1, 2, {(1,): arb(-1, 0.25), (2,): arb(1)})
    assert_range(polynomial_range(p), fmpq(-25, 64), fmpq(9, 4), fmpq(1, 300))


@seeded
@given(seed=st.integers(0, 2**32))
def test_the_quadratic_bounder_is_valid_about_any_guess(seed):
    rng = random.Random(seed)
    x, y = ring(2).gens()
    f = (x - y) ** 2 + (x + y - fraction(rng)) ** 2 / 4
    guess = np.array([rng.choice([-1.0, 1.0, rng.uniform(-1, 1)]) for _ in range(2)])
    with mock.patch.object(minorants, "_minimiser", return_value=guess):
        assert lowest(enclosed(FloatPolynomial, f), work=0).lower <= 0
