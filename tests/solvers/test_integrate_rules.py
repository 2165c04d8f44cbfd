"""Each rule of `integrate` alone, where its error term is all that keeps the true value inside."""

import cmath
import math

import pytest
from flint import acb, arb, fmpq

import certtm as ct
from certtm.arith.box import Box
from certtm.arith.budget import Budget
from certtm.arith.errors import Undecided
from certtm.arith.precision import precision
from certtm.expr.evaluation import enclose
from certtm.expr.graph import Op, node
from certtm.solvers.integrate import gauss, kinks, taylor
from certtm.solvers.integrate.crossings import crossing
from certtm.solvers.integrate.effort import Effort
from certtm.solvers.integrate.inner import _flattened
from certtm.solvers.integrate.strips import strip
from certtm.solvers.integrate.tape import Tape
from certtm.solvers.integrate.zeros import runs_of_sign
from tests.oracle import assert_encloses, ends, grid, value

SIDE = fmpq(-1), fmpq(1)
LINE, SQUARE = Box("x", [SIDE]), Box("xy", [SIDE] * 2)
EFFORT = Effort(Budget(), math.inf)
MEANS = [
    ("exp(3*x)", LINE, "sinh(3)/3"),
    ("1/(3 - x)", LINE, "log(2)/2"),
    ("x^8", LINE, "1/9"),
    ("cos(x/100 + 2*y)", SQUARE, "sin(1/100)*sin(2)*50"),
    ("cos(2*x + y/100)", SQUARE, "sin(1/100)*sin(2)*50"),
]


@pytest.mark.parametrize(("f", "box", "true"), MEANS)
@pytest.mark.parametrize("digits", [-3, 0, 2, 5, 11, 23])
def test_gauss(f, box, true, digits):
    with precision(200):
        tape = Tape(ct.parse(f), box.names)
        mean = gauss.mean(tape, box, gauss.plan(tape, box, arb(10) ** -digits, EFFORT), EFFORT)
    assert_encloses(mean, true, f"2*10^({-digits})")


@pytest.mark.parametrize("f", ["sqrt(x + 1.1)", "abs(x + 1.1)", "max(x, 1.1)", "1/(x^2 + 0.1)", "atan(2*x)", "0/x"])
def test_gauss_finds_no_ellipse_near_a_singularity(f):
    with precision(64):
        assert gauss.plan(Tape(ct.parse(f), ("x",)), LINE, arb(1), EFFORT) == [None]


@pytest.mark.parametrize("f", ["x^2", "x^2 - 9", "x^2 + 9", "(x - 1)^3", "x^4 + 5", "(x + 2)^6 - x^5", "exp(-x^2)"])
@pytest.mark.parametrize("centre", [0, 0.5, -3])
def test_modulus_bounds_the_corners_and_edges(f, centre):
    with precision(64):
        bound = Tape(ct.parse(f), ("x",)).modulus([acb(arb(centre, 1), arb(0, 0.75))])
    points = [complex(centre + a / 4, b / 4) for a in range(-4, 5) for b in range(4)]
    largest = max(abs(eval(f.replace("^", "**"), {"x": z, "exp": cmath.exp})) for z in points)
    assert largest * (1 - 1e-12) <= bound < 30 * largest


@pytest.mark.parametrize(("f", "box", "true"), [*MEANS, ("abs(x + y)", SQUARE, "2/3")])
def test_taylor(f, box, true):
    with precision(128):
        mean = taylor.mean(ct.parse(f), box, arb(100), EFFORT)
    assert_encloses(mean, true, 100)


@pytest.mark.parametrize("g", ["exp(x) - 2", "1/3 - x", "1 - 2*sin(x)", "x + 1", "x - 5"])
def test_runs_cover_the_side_and_have_their_signs(g):
    with precision(64):
        runs = runs_of_sign(ct.parse(g), "x", SIDE, EFFORT)
    assert [lo for (lo, _), _ in runs] + [1] == [-1] + [hi for (_, hi), _ in runs]
    for (lo, hi), sign in runs:
        assert min(sign * value(g, x=lo), sign * value(g, x=hi)) >= -1e-300 if sign else hi - lo < fmpq(1, 10**12)


def test_uncertain_zero_is_not_cut_out():
    with precision(64), pytest.raises(Undecided):
        runs_of_sign(ct.variable("x") - ct.Interval("0.2", "0.3"), "x", SIDE, EFFORT)


def test_sine_is_not_inverted_across_a_crest():
    with precision(64), pytest.raises(Undecided):
        crossing(ct.parse("sin(2*y) - (x + sin(x))/4"), SQUARE, EFFORT)


def test_strip_holds_the_zeros():
    g = "3*y + sin(y + x) + x^3/4"
    with precision(128):
        found = strip(ct.parse(g), SQUARE, arb(2) ** -7, EFFORT)
        for x in grid(-1, 1, 10):
            root, _ = ends(enclose(found.root, {"x": ct.Interval(x)}))
            assert value(g, x=x, y=root - float(found.margin)) < 0 < value(g, x=x, y=root + float(found.margin))
        with pytest.raises(Undecided):
            strip(ct.parse("9*y + sin(y) + cos(20*x)/9"), SQUARE, arb(2) ** -20, EFFORT)


def test_strip_is_refused_for_a_zero_beyond_a_turn():
    # It is positive on the square and rises with y, but Newton's method ends at a zero that is above the square.
    with precision(128), pytest.raises(Undecided):
        strip(ct.parse("y - y^3/9 + 7 + x/1000"), SQUARE, arb(2) ** -7, EFFORT)


@pytest.mark.parametrize("g", ["3*y + sin(y) + 5*x + sin(x)/9 + 2", "3*y + sin(y) + (x + sin(x))/100 + 3.7"])
def test_pieces_around_a_strip_fill_the_box(g):
    with precision(128):
        f = ct.parse(f"1 + abs({g})*1e-30")
        pieces = kinks.unfolded(f, SQUARE, arb(1), True, EFFORT)
    assert len(pieces) == 3
    assert_encloses(sum(ct.integrate(*piece, "1e-9") for piece in pieces) + ct.Interval("-1e-20", 0), 4, "1e-8")


def test_noise_is_neither_analytic_nor_constant():
    x, y = ct.variables("x y")
    noise = node(Op.NOISE, (), ct.Interval(-1, 1))
    with precision(64):
        assert Tape(noise * x, ("x",)).modulus([acb(0.5)]) is None
    # The noise may be the sign of x·y.
    assert ct.Interval(-1, 1) in ct.integrate(noise * x * y, {x: (-1, 1), y: (-1, 1)}, 9)


@pytest.mark.parametrize("around", [lambda g: 1 / (2 + g), lambda g: g * (1 + g), ct.exp])
def test_a_mean_is_not_passed_through_what_is_not_linear(around):
    assert _flattened(around(ct.integral("cos(x)", "x"))) is None
