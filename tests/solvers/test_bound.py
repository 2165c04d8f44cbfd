import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import flint
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import certtm as ct
from certtm.arith.budget import WATCHER, Budget, Watcher
from certtm.expr.region import as_region
from certtm.solvers import bound as module
from tests.oracle import assert_encloses, ends, grid, real, value


def line(lo, hi):
    return {"x": (lo, hi)}


def cube(lo, hi, names="xy"):
    return dict.fromkeys(names, (lo, hi))


def check_witnesses(found, f, box, hypotheses=()):
    for extreme, point in ((found.minimum, found.argmin), (found.maximum, found.argmax)):
        assert all(real(lo) <= real(point[name]) <= real(hi) for name, (lo, hi) in box.items())
        assert all(value(each, **point) for each in hypotheses)
        assert_encloses(extreme, value(f, **point), extreme.width)


TAYLOR = "+".join(f"x^{k}/{math.factorial(k)}" for k in range(21))
SCHWEFEL = "(x - y^2)^2 + (y - 1)^2 + (x - z^2)^2 + (z - 1)^2"
CAPRASSE = "-w*y^3 + 4*x*y^2*z + 4*w*y*z^2 + 2*x*z^3 + 4*w*y + 4*y^2 - 10*x*z - 10*z^2 + 2"


@pytest.mark.parametrize(
    ("f", "box", "tol", "least", "greatest"),
    [
        ("x - x^3", line(0, 1), "1e-100", 0, "2/sqrt(27)"),
        ("sin(x) + cos(x)", line(0, 100), "1e-9", "-sqrt(2)", "sqrt(2)"),
        ("max(sin(x), cos(x))", line(0, 7), "1e-12", "-sqrt(1/2)", 1),
        ("sqrt(1 - x^2) + x", line(-1, 1), "1e-30", -1, "sqrt(2)"),
        ("sqrt(x - 0.1) - x", line("0.1", 1), "1e-20", "-0.1", "0.15"),
        ("sqrt(sin(x))", line(0, "pi"), "1e-9", 0, 1),
        ("sin(exp(x))^2 + cos(exp(x))^2", line(0, 2), "1e-30", 1, 1),
        (f"exp(x) - ({TAYLOR})", line(0, "1/4"), "1e-50", 0, f"exp(1/4) - ({TAYLOR.replace('x', '(1/4)')})"),
        ("abs(sin(x) - x/2)", line(1, 3), "1e-40", 0, "1.5 - sin(3)"),
        ("abs(x^2 - x - 1)", line(0, 1), "1e-40", 1, "1.25"),
        ("x*log(x)", line("1e-300", 1), "1e-9", "-exp(-1)", 0),
        ("x/(1 + x^2)", line("-1e300", "1e300"), "1e-9", "-1/2", "1/2"),
        ("sin(x)", line("1e30", "1e30 + 7"), "1e-9", -1, 1),
        ("1e4000*(x - x^2)", line(0, 1), "1e3990", 0, "1e4000/4"),
        ("pi/((1 + 1e-100*x) - 1)", line(1, 2), "1e90", "5e99*pi", "1e100*pi"),
        ("x*y", cube(1, "1 + 1e-30"), "1e-70", 1, "(1 + 1e-30)^2"),
        ("100*(y - x^2)^2 + (1 - x)^2", cube(-2, 3), "1e-9", 0, 12104),
        ("x*y*(1 - x - y)", cube(0, 1), "1e-30", -1, "1/27"),
        ("x^2 - 2*x*y + y^2", cube(-1, 2), "1e-9", 0, 9),
        ("(x^2 + y^2)*exp(-(x^2 + y^2))", cube(-2, 2), "1e-9", 0, "exp(-1)"),
        ("x/y + y/x", cube(1, 3), "1e-8", 2, "10/3"),
        ("abs(x - y) + (x - 0.3)^2", cube(-1, 1), "1e-9", 0, "3.69"),
        ("max(x, y) - (x + y + abs(x - y))/2", cube(0, 1), "1e-9", 0, 0),
        ("sqrt(1 - x^2)*y + acos(y)", cube(-1, 1), "1e-9", 0, "pi"),
        (SCHWEFEL, cube(-10, 10, "xyz"), "1e-9", 0, 24442),
        ("+".join(f"{x}^2 - {x}" for x in "abcdfghi"), cube(0, 2, "abcdfghi"), "1e-20", -2, 16),
    ],
)
def test_known_extremes(f, box, tol, least, greatest):
    found = ct.bound(f, box, tol)
    assert_encloses(found.minimum, least, tol)
    assert_encloses(found.maximum, greatest, tol)
    check_witnesses(found, f, box)


@pytest.mark.parametrize(
    ("f", "box", "least"),
    [
        ("(4 - 2.1*x^2 + x^4/3)*x^2 + x*y + (4*y^2 - 4)*y^2", cube(-3, 3), "-1.031628453489877"),
        ("(y - 5.1/(4*pi^2)*x^2 + 5/pi*x - 6)^2 + 10*(1 - 1/(8*pi))*cos(x) + 10", cube(-5, 15), "5/(4*pi)"),
        (CAPRASSE, cube("-0.5", "0.5", "wxyz"), "-3.180096625844998"),
        ("gamma(x)", line("0.1", 5), "0.8856031944108887"),
    ],
)
def test_published_minima(f, box, least):
    lo, hi = ends(ct.bound(f, box, "1e-10").minimum)
    assert lo - 1e-14 <= real(least) <= hi + 1e-14 and hi - lo <= 1e-10


HERON = "sqrt((x + y + z)/2*((x + y + z)/2 - x)*((x + y + z)/2 - y)*((x + y + z)/2 - z))"


@pytest.mark.parametrize(
    ("f", "box", "hypotheses", "tol", "least", "greatest"),
    [
        ("x + 2*y", cube(-2, 2), ["x^2 + y^2 < 1"], "1e-12", "-sqrt(5)", "sqrt(5)"),
        ("x + 2*y", cube(0, 2), ["x^2 + y^2 <= 1"], "1e-20", 0, "sqrt(5)"),
        ("sqrt(1 - x^2 - y^2) + x", cube(-2, 2), ["x^2 + y^2 < 1"], "1e-5", -1, "sqrt(2)"),
        ("x*y*z", cube(0, 1, "xyz"), ["x + y + z < 1"], "1e-9", 0, "1/27"),
        ("x", line(-1, 3), ["x > 0", "log(x) > 1/2"], "1e-30", "exp(1/2)", 3),
        ("x", line(0, 10), ["x > 0", "x^2 >= x"], "1e-9", 1, 10),
        ("x", line(0, 3), ["x^2 <= 0"], "1e-9", 0, 0),
        ("sin(x)/x", line(-1, 1), ["x > 0"], "1e-9", "sin(1)", 1),
        (HERON, cube(1, 2, "xyz"), ["x + y > z", "x + z > y", "y + z > x"], "1e-4", 0, "sqrt(3)"),
    ],
)
def test_extremes_under_hypotheses(f, box, hypotheses, tol, least, greatest):
    found = ct.bound(f, box, tol, given=hypotheses)
    assert_encloses(found.minimum, least, tol)
    assert_encloses(found.maximum, greatest, tol)
    check_witnesses(found, f, box, hypotheses)


@pytest.mark.parametrize(
    "hypotheses", ["x > 1", "x^2 + y^2 > 3", ["x + y > 1.5", "x*y < 0.4"], ["x + y < 1", "x + y >= 1"], "pi < 3"]
)
def test_hypotheses_that_hold_nowhere(hypotheses):
    with pytest.raises(ct.InputError, match="no point"):
        ct.bound("x + y", cube(0, 1), given=hypotheses)


def formulas(names):
    def grow(part):
        return st.one_of(
            st.tuples(st.sampled_from(["({}+{})", "({}-{})", "{}*{}", "max({},{})", "{}/(2+({})^2)"]), part, part),
            st.tuples(st.sampled_from(["sin({})", "abs({})", "({})^3", "atan({})", "exp(cos({}))"]), part),
        ).map(lambda choice: choice[0].format(*choice[1:]))

    return st.recursive(st.sampled_from([*names, *names, "0.7"]), grow, max_leaves=6)


@settings(max_examples=40)
@given(formulas("xy"), st.integers(-20, 9), st.sampled_from([[], ["x^2 + y < 1.13"]]))
def test_no_sampled_value_escapes(f, start, hypotheses):
    box = {"x": (Fraction(start, 10), 1), "y": (-1, Fraction(4, 3))}
    found = ct.bound(f, box, "1e-5", given=hypotheses)
    check_witnesses(found, f, box, hypotheses)
    assert max(found.minimum.width, found.maximum.width) <= 1e-5
    for point in ({"x": x, "y": y} for x in grid(*box["x"], 4) for y in grid(*box["y"], 4)):
        if all(value(each, **point) for each in hypotheses):
            assert_encloses(found.range, value(f, **point), "1e30")


def test_a_removable_point_can_be_the_extreme():
    assert_encloses(ct.bound("sin(x)/x", line(-2, 3), "1e-30").maximum, 1, "1e-30")
    assert_encloses(ct.bound("sin(x)/x", {"x": 0}).range, 1, "1e-6")
    assert_encloses(ct.bound("y*sin(x)/x", cube(0, 1), "1e-6").maximum, 1, "1e-6")


def test_the_default_tolerance_follows_the_magnitude_even_of_a_hidden_needle():
    assert_encloses(ct.bound("1e-400*x*exp(-x)", line(0, 3)).maximum, "1e-400*exp(-1)", "1e-406")
    assert_encloses(ct.bound("max(0, exp(-1e12*(x - 0.3123)^2) - 0.5)", line(0, 1)).maximum, "0.5", "1e-6")
    assert_encloses(ct.bound("x*exp(-x)", line(0, 3), rtol="1e-40").maximum, "exp(-1)", "1e-40")


@pytest.mark.parametrize(("f", "box"), [("sin(x)^2 + cos(x)^2 - 1", line(0, 3)), ("x*y - y*x", cube(0, 1)), ("0", {})])
def test_zero_needs_no_tolerance(f, box):
    assert_encloses(ct.bound(f, box).range, 0, "1e-11")


@pytest.mark.parametrize(
    ("f", "box", "fault"),
    [
        ("tan(x)", line(1, 2), "x - pi/2"),
        ("1/(x^2 - 2)", line(0, 2), "x^2 - 2"),
        ("1/(x + y - pi)", cube(0, 2), "x + y - pi"),
        ("(sin(x) + 1e-60)/x", line(-1, 2), "x"),
        ("sqrt(x)", line("-1e-30", 1), "x"),
        ("sqrt(sin(x) + 1 - 1e-30)", line(0, 7), "sin(x) + 1"),
        ("0*log(x) + y", cube(0, 1), "x"),
        ("log(x) - log(x) + y", cube(0, 1), "x"),
    ],
)
def test_an_undefined_point_is_found(f, box, fault):
    with pytest.raises(ct.DomainError) as caught:
        ct.bound(f, box)
    assert abs(value(fault, **caught.value.witness)) < 1e-12


def test_a_fault_under_hypotheses_satisfies_them_and_names_the_users_subterm():
    with pytest.raises(ct.DomainError) as caught:
        ct.bound("sqrt(x) + y", cube(-1, 1), given="y^2 > 0.5")
    assert caught.value.witness["x"] < 0 and caught.value.witness["y"] ** 2 > 0.5
    with pytest.raises(ct.DomainError, match=r"^log\(1 \+ x\) is"):
        ct.bound("log(1 + x)", line(-1, 1), given="x > -1")
    with pytest.raises(ct.DomainError, match="1/x"):
        ct.bound("1/x", line(-1, 1), given="x > 0")


def test_points_unused_variables_and_irrational_sides():
    found = ct.bound("x*y*z", {"x": "pi", "y": (0, 1), "z": 2, "t": (3, 4)})
    assert_encloses(found.maximum, "2*pi", "1e-6")
    assert (found.argmax["y"], found.argmax["z"], found.argmax["t"]) == (1, 2, 3)
    assert_encloses(ct.bound("x", line("pi", "pi + 1e-100"), "1e-120").maximum, "pi + 1e-100", "1e-120")


def test_integrals_and_intervals_in_the_formula():
    x = ct.variable("x")
    found = ct.bound(ct.integral(ct.exp(-(x**2)), x), line(0, 1), "1e-30")
    assert_encloses(found.maximum, "sqrt(pi)/2*erf(1)", "1e-30")
    blurred = ct.bound(x * ct.Interval(1, 2), line(1, 2))
    assert ct.Interval(2, 4) in blurred.maximum and blurred.maximum.width < 2.1
    with pytest.raises(ct.BudgetError, match="interval"):
        ct.bound(x * ct.Interval(1, 2), line(1, 2), "1e-3")


def test_the_result_prints_and_pickles():
    found = ct.bound("x*(1 - x) - 1", line(0, 1))
    assert repr(found) == "minimum in [-1, -1] at x = 0\nmaximum in [-0.75, -0.75] at x = 0.5"
    assert (found.range, found.magnitude) == (ct.Interval(-1, "-0.75"), ct.Interval(1))
    assert pickle.loads(pickle.dumps(found)) == found


def test_limits_leave_a_valid_partial_result(monkeypatch):
    monkeypatch.setattr(module, "_WORK_SECONDS", 0.15)
    heard = []
    token = WATCHER.set(Watcher(lambda fraction, note: heard.append(fraction)))
    try:
        with pytest.raises(ct.BudgetError, match="give a timeout") as caught:
            ct.bound("sin(x)*cos(y) + cos(x)*sin(y)", cube(-3, 3), "1e-14")
    finally:
        WATCHER.reset(token)
    assert_encloses(caught.value.partial.maximum, 1, "0.1")
    assert heard and all(0 <= fraction <= 1 for fraction in heard)
    with pytest.raises(ct.BudgetError, match="raise the timeout"):
        ct.bound("x", line(0, 1), timeout=0)
    with pytest.raises(ct.BudgetError, match="bits"):
        ct.bound("exp(x)", line(0, "1e10"), "1e-9")


def test_calls_are_independent_of_threads_and_of_flints_precision():
    def call(_):
        return ct.bound("x*sin(x*y)", cube(0, 3), "1e-20")

    expected, saved, flint.ctx.prec = call(0), flint.ctx.prec, 5
    try:
        with ThreadPoolExecutor(2) as pool:
            assert list(pool.map(call, range(2))) == [expected] * 2
        assert flint.ctx.prec == 5
    finally:
        flint.ctx.prec = saved


def test_the_range_of_an_error_is_sharp_relative_to_its_width():
    box = as_region(line(0, "1/4")).outer()
    found = module.range_to_width(ct.parse(f"1 + exp(x) - ({TAYLOR})"), box, Budget(), 200, 24)
    top = f"exp(1/4) - ({TAYLOR.replace('x', '(1/4)')})"
    assert_encloses(found, 1, f"1.006*({top})")
    assert_encloses(found, f"1 + {top}", 1)


@pytest.mark.parametrize(("sign", "side"), [(1, ("0.5 + 1e-16", "0.5 + 1e-10")), (-1, ("0.5 - 1e-10", "0.5 - 1e-16"))])
def test_the_minimiser_on_a_face_is_not_that_on_the_nearest_face_in_floats(sign, side):
    t = f"({sign}*(x - 0.5))"
    found = ct.bound(f"1e13*{t} + (y - 1e11*{t})^4 - y + 1e11*{t}", {"x": side, "y": (0, 2)}, "1e-25")
    assert_encloses(found.minimum, "1e-3 - 3/4/cbrt(4)", "1e-25")


@pytest.mark.parametrize("f", ["cos(sqrt(x)) - 1 + x/2 - x^2/24 + x^3/720", "sqrt(x)^2 - x"])
def test_floats_yield_to_models_where_rounding_blocks_them(monkeypatch, f):
    monkeypatch.setattr(module, "_WORK_SECONDS", 2)
    assert_encloses(ct.bound(f, line(0, 1), "1e-18").minimum, 0, "1e-18")


@pytest.mark.parametrize(("hypotheses", "greatest"), [([], 2), (["(y - 0.77)^2 <= 1e-6"], "1.771")])
def test_a_separable_sum_finds_its_default_tolerance_before_any_part_is_refined(monkeypatch, hypotheses, greatest):
    monkeypatch.setattr(module, "_WORK_SECONDS", 1)
    found = ct.bound("sin(x) + y", {"x": (0, "pi"), "y": (0, 1)}, given=hypotheses)
    assert_encloses(found.maximum, greatest, "2e-6")


def test_a_constant_hypothesis_at_or_next_to_equality():
    assert ct.bound("5", line(0, 1), given="sin(pi) <= 0").range == ct.Interval(5)
    with pytest.raises(ct.InputError, match="no point"):
        ct.bound("5", line(0, 1), given="sin(pi) < 0")
    with pytest.raises(ct.BudgetError, match="hypothesis"):
        ct.bound("5", line(0, 1), given="between(-1, 1) < 0")
