"""The questions that a flow answers, and its stored form."""

import copy
import pickle
from fractions import Fraction

import numpy as np
import pytest
from flint import arb, fmpq
from hypothesis import given, settings
from hypothesis import strategies as st

import certtm as ct
from tests.oracle import assert_encloses, ends, real, value

ROTATION = {"x": "v", "v": "-w*x"}


@pytest.fixture(scope="module")
def point():
    """x = sin t, backward from 10."""
    return ct.solve_ivp(ROTATION, {"x": "sin(10)", "v": "cos(10)"}, (10, "-pi"), "1e-30", parameters={"w": 1})


@pytest.fixture(scope="module")
def box():
    """x = x₀·cos t + v₀·sin t."""
    return ct.solve_ivp(ROTATION, {"x": (1, 2), "v": ("-1/2", "1/2")}, (0, 7), parameters={"w": 1})


def assert_range(interval, least, greatest, slack):
    lo, hi = ends(interval)
    assert 0 <= real(least) - lo <= slack and 0 <= hi - real(greatest) <= slack


@settings(max_examples=40, derandomize=True, deadline=None)
@given(time=st.fractions(0, 7, max_denominator=100))
def test_any_time(point, box, time):
    assert_encloses(point(time)["x"], value("sin(t)", t=time), "1e-30")
    corners = [value("x*cos(t) + v*sin(t)", x=x, v=v, t=time) for x in (1, 2) for v in (-0.5, 0.5)]
    assert_range(box(time)["x"], min(corners), max(corners), 1e-4)
    assert_encloses(box.map(time)[0]["x"](x=2, v="1/2"), corners[-1], "1e-4")


def test_spans(point):
    for span in (1, 2), (2, 1), ct.Interval(1, 2), [1, "2"]:
        assert_range(point(span)["x"], "sin(1)", 1, 1e-9)
        assert_range(point(span)["v"], "cos(2)", "cos(1)", 1e-9)


@pytest.mark.parametrize(
    ("formula", "span", "least", "greatest"),
    [
        ("x*v", None, "-1/2", "1/2"),
        ("w*(x^2+v^2)", None, 1, 1),
        ("x - sin(t)", None, 0, 0),
        ("t", None, "-pi", 10),
        ("max(abs(x), abs(v))", (0, 3), "sqrt(1/2)", 1),
        (lambda x: np.exp(x), (0, 5), "exp(-1)", "exp(1)"),
        ("x + v", 1, "sin(1)+cos(1)", "sin(1)+cos(1)"),
    ],
)
def test_bounds_along_a_trajectory(point, formula, span, least, greatest):
    assert_range(point.bound(formula, span), least, greatest, 1e-6)


@pytest.mark.parametrize(
    ("formula", "span", "least", "greatest"),
    [
        ("x", None, "-sqrt(17)/2", "sqrt(17)/2"),
        ("x^2+v^2", None, 1, "17/4"),
        ("log(x^2+v^2)", 3, 0, "log(17/4)"),
        ("abs(v)", (0, 2), 0, "sqrt(17)/2"),
    ],
)
def test_bounds_over_a_box(box, formula, span, least, greatest):
    assert_range(box.bound(formula, span), least, greatest, 5e-3)


def test_the_tolerance_of_a_bound_is_kept_or_refused(point, box):
    assert_range(point.bound("x", (0, 5), "1e-25"), -1, 1, 1e-25)
    with pytest.raises(ct.BudgetError, match="smaller tol") as caught:
        box.bound("x", (0, 1), "1e-25")
    assert "sqrt(17)/2" in caught.value.partial


@pytest.mark.parametrize("formula", ["1/x", "log(x)", "0*sqrt(v)"])
def test_a_formula_that_is_undefined_on_the_flow(point, box, formula):
    for flow in point, box:
        with pytest.raises(ct.DomainError, match="undefined"):
            flow.bound(formula)


def test_van_der_pol_is_safe():
    flow = ct.solve_ivp({"x": "y", "y": "(1-x^2)*y-x"}, {"x": ("1.25", "1.55"), "y": ("2.35", "2.45")}, (0, 7))
    assert 2.6786 < flow.bound("y").hi < 2.68


def test_times_outside(point):
    for time in 11, "-pi-1e-10", (0, 11):
        with pytest.raises(ct.DomainError, match="outside the flow"):
            point(time)
    with pytest.raises(ct.DomainError, match="binary value"):
        ct.solve_ivp({"x": 1}, {"x": 0}, (0, "0.1"))(0.1)
    with pytest.raises(ct.InputError):
        point((1, 2, 3))


def test_slices_cover_the_span_in_order(point, box):
    slices = point.slices(20)
    assert len(slices) == 20 and 10 in slices[0].time and "-pi" in slices[-1].time
    for time, state in slices:
        assert_encloses(state["x"], value("sin(t)", t=time.midpoint), 1.2)
    for time, state in box.slices(50):
        assert_encloses(state["x"], value("2*cos(t) + sin(t)/2", t=time.midpoint), 1.7)


def test_description(point, box):
    assert (point.names, point.time, point.span, point.pieces) == (("x", "v"), "t", (Fraction(10), -ct.pi), 1)
    assert repr(box).startswith(f"Flow from t = 0, in {box.steps} steps; at t = 7:\n  x in [0.42")


@pytest.mark.parametrize(
    "restore", [lambda f: pickle.loads(pickle.dumps(f)), lambda f: ct.Flow._from_parts(f._parts())]
)
def test_round_trips_are_exact(point, box, restore):
    for flow in point, box:
        again = restore(flow)
        assert repr(again) == repr(flow) and again("1/3") == flow("1/3") and again.bound("w*x") == flow.bound("w*x")


def damaged(state, path, replacement):
    part = state = copy.copy(state)
    for key in path[:-1]:
        part[key] = copy.copy(part[key])
        part = part[key]
    part[path[-1]] = replacement
    return state


STEP = ("pieces", 0, "steps", 1)


@pytest.mark.parametrize(
    ("path", "replacement"),
    [
        (("variables",), ["x", "x"]),
        (("ranges",), ["x", "q"]),
        (("direction",), -1),
        (("end",), 8),
        (("pieces",), []),
        (("pieces", 0), None),
        (("pieces", 0, "box", 0), [2, 1]),
        (("pieces", 0, "steps"), []),
        ((*STEP, "length"), fmpq(-1)),
        ((*STEP, "degree"), 2),
        ((*STEP, "centre", 0), [arb("nan")]),
        ((*STEP, "error"), [arb(1), arb(-1)]),
        ((*STEP, "final_error"), [arb(1)]),
        ((*STEP, "deviation"), np.full((2, 3, 3), np.nan)),
        ((*STEP, "deviation"), np.ones((2, 3, 3))),
        ((*STEP, "deviation"), np.zeros((2, 0, 3))),
    ],
)
def test_damaged_states_are_refused(box, path, replacement):
    with pytest.raises(ct.InputError):
        ct.Flow._from_parts(damaged(box._parts(), path, replacement))


def test_a_partial_flow_from_an_irrational_time_is_restored():
    with pytest.raises(ct.FixpointError) as caught:
        ct.solve_ivp({"x": "x^2"}, {"x": 1}, ("pi", 5))
    flow = ct.Flow._from_parts(caught.value.partial._parts())
    assert_encloses(flow(4)["x"], "1/(pi-3)", "1e-15")
    assert flow(flow.span[1])["x"].lo > 10**10


def test_the_start_is_the_initial_set():
    state = ct.solve_ivp({"y": "v", "v": "t*y"}, {"y": "0.355", "v": ("-0.26", "-0.25")}, (0, -2))(0)
    assert_encloses(state["y"], "0.355", "1e-17")


@pytest.mark.parametrize(("formula", "least", "greatest"), [("max(0, x)", 0, 1), ("min(0, x)", -1, 0)])
def test_a_branch_against_zero(point, formula, least, greatest):
    assert_range(point.bound(formula), least, greatest, 1e-6)


def test_slices_are_close_where_the_flow_map_is_curved():
    last = ct.solve_ivp({"x": "-k*x"}, {"x": 1}, (0, -2), parameters={"k": (1, 2)}).slices()[-1]
    assert_range(last.state["x"], "exp(1.99)", "exp(4)", 2)


@pytest.mark.parametrize("radius", [2.0**-10, 2.0])
def test_the_map_at_an_uncertain_time(box, radius):
    (models,) = box.map(arb(3, radius))
    for time in 3 - radius, 3, 3 + radius:
        assert_encloses(models["x"](x=2, v=0), value("2*cos(t)", t=time), 8 * radius)
