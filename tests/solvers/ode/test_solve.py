"""`solve_ivp` against closed forms and mpmath's trajectories, and how it fails."""

from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from fractions import Fraction

import flint
import mpmath
import numpy as np
import pytest
from flint import arb, arb_series
from mpmath import mp

import certtm as ct
from certtm.arith.budget import WATCHER, Watcher
from certtm.expr.graph import call
from certtm.functions.record import Function
from certtm.functions.table import FUNCTIONS
from certtm.solvers.ode import cover, splitting
from tests import oracle
from tests.oracle import assert_encloses, ends, real, value

AIRY = {"y": "v", "v": "t*y"}, {"y": "3^(-2/3)/gamma(2/3)", "v": "-3^(-1/3)/gamma(1/3)"}
VAN_DER_POL = {"x": "y", "y": "(1-x^2)*y-x"}
LORENZ = {"x": "10*(y-x)", "y": "x*(28-z)-y", "z": "x*y-8*z/3"}


@pytest.mark.parametrize(
    ("rate", "start", "span", "solution"),
    [
        ("x*(1-x)", "1/10", (0, 5), "1/(1+9*exp(-t))"),
        ("1+x^2", 0, (0, "-3/2"), "tan(t)"),
        ("-2*t*x", "exp(-1)", (-1, 4), "exp(-t^2)"),
        ("1/x", 1, (0, 12), "sqrt(1+2*t)"),
        ("x*log(x)", 2, (0, 2), "2^exp(t)"),
        ("x^(2/3)", 1, (0, 3), "(1+t/3)^3"),
        ("sin(x)", "pi/2", (0, "pi"), "2*atan(exp(t))"),
        ("cos(t)", 0, ("pi", "-sqrt(2)"), "sin(t)"),
        ("cos(t)", "sin(10^30)", (10**30, 10**30 + 2), "sin(t)"),
        ("t^50", 0, (0, 2), "t^51/51"),
        ("exp(-t^2)", 0, (0, 12), "erf(t)*sqrt(pi)/2"),
        ("sin(t)^2+cos(t)^2-1", 0, (0, 3), "0*t"),
        ("-200*(x-t)+1", 1, (0, 1), "t+exp(-200*t)"),
        ("x", "1e-500", (0, 1), "1e-500*exp(t)"),
        ("x", "1e40", (0, 1), "1e40*exp(t)"),
        ("-abs(x)+min(t,9)-max(t,-1)", -1, (0, 2), "-exp(t)"),
    ],
)
def test_closed_forms(rate, start, span, solution):
    flow = ct.solve_ivp({"x": rate}, {"x": start}, span, "1e-30")
    assert_encloses(flow(span[1])["x"], value(solution, t=span[1]), "1e-30")
    between = f"({span[0]})*4/7 + ({span[1]})*3/7"
    assert_encloses(flow(between)["x"], value(solution, t=between), "1e-20")


@pytest.mark.parametrize("name", [name for name in FUNCTIONS if name in oracle.FUNCTIONS])
def test_every_function(name):
    # x' = f(x) takes the time ∫ dx/f(x) to get where it does.
    start = "3/2" if name in ("acosh", "log", "log2", "log10") else "1/2"
    lo, hi = ends(ct.solve_ivp({"x": f"{name}(x)"}, {"x": start}, (0, "1/8"), "1e-12")("1/8")["x"])
    with mp.workprec(150):
        first, last = (
            mpmath.quad(lambda x: 1 / oracle.FUNCTIONS[name](x), [real(start), end], method="gauss-legendre")
            for end in (lo, hi)
        )
        assert min(first, last) <= 0.125 <= max(first, last) and hi - lo <= 1e-12


@pytest.mark.parametrize("derivative", ["2*y", None])
def test_a_function_of_the_user(derivative, monkeypatch):
    record = Function("twice", lambda x: (2 * x).exp(), lambda s: arb_series.exp(2 * s), derivative, monotone=1)
    monkeypatch.setitem(FUNCTIONS, "twice", record)
    try:
        state = ct.solve_ivp({"x": -call(record, ct.variable("x"))}, {"x": (0, "1/8")}, (0, 1))(1)
    finally:
        for name in [name for name in FUNCTIONS if name.startswith("twice'")]:
            del FUNCTIONS[name]
    assert_hull(state["x"], "-log(3)/2", "-log(exp(-1/4)+2)/2")


@pytest.mark.parametrize(("end", "tol"), [(-20, "1e-15"), (20, "1e-60"), (3, "1e-300")])
def test_airy(end, tol):
    assert_encloses(ct.solve_ivp(*AIRY, (0, end), tol)(end)["y"], value("airy_ai(t)", t=end), tol)


def test_default_accuracy_is_relative():
    assert_encloses(ct.solve_ivp({"x": "-x"}, {"x": 1}, (0, 100))(100)["x"], "exp(-100)", "1e-15*exp(-100)")
    assert_encloses(ct.solve_ivp(*AIRY, (0, 15))(15)["y"], "airy_ai(15)", "1e-15*airy_ai(14)")


def test_kepler_returns_and_keeps_its_energy():
    pull = "*(x^2+y^2)^(-3/2)"
    start = {"x": "1/2", "y": 0, "u": 0, "v": "sqrt(3)"}
    flow = ct.solve_ivp({"x": "u", "y": "v", "u": "-x" + pull, "v": "-y" + pull}, start, (0, "2*pi"), "1e-10")
    for name, interval in flow("pi*2").items():
        assert_encloses(interval, start[name], "1e-10")
    assert_encloses(flow.bound("(u^2+v^2)/2 - 1/sqrt(x^2+y^2)"), "-1/2", "1e-10")


def test_forward_then_back():
    start = {"x": 15, "y": 15, "z": 36}
    there = ct.solve_ivp(LORENZ, start, (0, 1), "1e-30")(1)
    for name, interval in ct.solve_ivp(LORENZ, there, (1, 0))(0).items():
        assert_encloses(interval, start[name], "1e-25")


def test_polynomial_solutions_and_equilibria_are_exact():
    fall = ct.solve_ivp({"x": "v", "v": "g"}, {"x": 10, "v": 0, "g": -1}, (0, 4))
    assert fall(4) == {"x": ct.Interval(2), "v": ct.Interval(-4), "g": ct.Interval(-1)} and fall.steps == 1
    assert ct.solve_ivp({"x": "x*(1-x)", "y": "-y"}, {"x": 0, "y": 1}, (0, 50))(50)["x"] == ct.Interval(0)


def test_an_unstable_equilibrium_that_is_irrational():
    assert_encloses(
        ct.solve_ivp({"x": "v", "v": "-sin(x)"}, {"x": "pi", "v": 0}, (0, 80), "1e-9")(80)["x"], "pi", "1e-9"
    )


def assert_hull(interval, lo, hi, ratio=1.05):
    with mp.workprec(oracle.BITS):
        for end in lo, hi:
            assert_encloses(interval, end, abs(real(hi) - real(lo)) * ratio)


@pytest.mark.parametrize(
    ("rate", "side", "end", "solution"),
    [
        ("-x^2", (1, 2), 5, "x/(1+x*t)"),
        ("-x^2", (1, "1+1e-20"), 5, "x/(1+x*t)"),
        ("-x^2", ("pi", "pi+1e-60"), 5, "x/(1+x*t)"),
        ("-x^2", ("1/2", 1), "-9/10", "x/(1+x*t)"),
        ("x-x^3", (-1, 2), 3, "x*exp(t)/sqrt(1+x^2*(exp(2*t)-1))"),
        ("1-x", (2, 3), 35, "1+(x-1)*exp(-t)"),
        ("-x", ("1e100", "2e100"), 500, "x*exp(-t)"),
        ("sqrt(x)", ("1/4", 2), 1, "(sqrt(x)+t/2)^2"),
    ],
)
def test_boxes_come_close_to_the_hull(rate, side, end, solution):
    state = ct.solve_ivp({"x": rate}, {"x": side}, (0, end))(end)
    assert_hull(state["x"], *(value(solution, x=x, t=end) for x in side))


def test_tol_bounds_the_excess_of_a_box():
    interval = ct.solve_ivp({"x": "-x^2"}, {"x": (1, 2)}, (0, 1), "1e-10")(1)["x"]
    assert_encloses(interval, "1/2", "1/6+1e-10")
    assert_encloses(interval, "2/3", "1/6+1e-10")
    with pytest.raises(ct.BudgetError, match="12 digits") as caught:
        ct.solve_ivp({"x": "-x^2"}, {"x": (1, 2)}, (0, 1), "1e-30")
    assert "2/3" in caught.value.partial(1)["x"]


def test_tol_reaches_a_variable_that_does_not_depend_on_the_box():
    state = ct.solve_ivp({"x": "-x", "y": "y"}, {"x": (1, 2), "y": 1}, (0, 60), "1e-30")(60)
    assert_encloses(state["y"], "exp(60)", "1e-30")


def test_flow_map_at_single_points_against_mpmath():
    flow = ct.solve_ivp(VAN_DER_POL, {"x": ("1.25", "1.55"), "y": ("2.35", "2.45")}, (0, 3))
    for start in ("1.25", "2.45"), ("1.55", "2.45"), ("1.3", "2.36"):
        with mp.workprec(60):
            solution = mpmath.odefun(lambda t, z: [z[1], (1 - z[0] ** 2) * z[1] - z[0]], 0, [*map(mpmath.mpf, start)])
            truths = {time: solution(time) for time in (1.1, 3)}
        for time, true in truths.items():
            (models,) = flow.map(time)
            for name, x in zip("xy", true, strict=True):
                assert_encloses(models[name](x=start[0], y=start[1]), x, "1e-4")


def test_a_sheared_box_over_many_turns():
    # One Jacobian for the whole set would need many pieces here.
    rhs = {"x": "-y*(x^2+y^2)", "y": "x*(x^2+y^2)"}
    flow = ct.solve_ivp(rhs, {"x": ("0.995", "1.005"), "y": 0}, (0, 30))
    (models,) = flow.map()
    assert_encloses(models["y"](x="1.005"), "1.005*sin(30*1.005^2)", "1e-3")


@pytest.mark.parametrize(
    ("rate", "initial", "parameters", "names"),
    [
        ("-k*x", {"k": (1, 2)}, None, ("x", "k")),
        ("-k*c*x", {}, {"k": (1, 2), "c": 1}, ("x",)),
        (lambda x: -x * ct.Interval(1, 2), {}, None, ("x",)),
    ],
)
def test_uncertain_parameters_are_constant_in_time(rate, initial, parameters, names):
    flow = ct.solve_ivp({"x": rate}, {"x": 1, **initial}, (0, 2), parameters=parameters)
    assert flow.names == names
    assert_hull(flow(2)["x"], "exp(-4)", "exp(-2)")


def test_forms_of_input():
    x = ct.variable("x")
    flow = ct.solve_ivp({x: lambda x, s: np.cos(s) * x}, {x: 1.0}, np.array([0, 1.5]), time="s")
    assert_encloses(flow(1.5)["x"], "exp(sin(1.5))", "1e-14")
    assert_encloses(ct.solve_ivp({"x": ct.derivative(-(x**2) / 2, x)}, {"x": 1}, (0, 1))(1)["x"], "exp(-1)", "1e-15")


def test_uncertain_times():
    assert_hull(ct.solve_ivp({"x": 1}, {"x": 0}, (arb(0, 0.125), 1))(1)["x"], "7/8", "9/8")
    assert_hull(ct.solve_ivp({"x": "x"}, {"x": 1}, (0, arb(1, 0.5)))(arb(1, 0.25))["x"], "exp(3/4)", "exp(5/4)")


def test_a_span_of_no_length():
    flow = ct.solve_ivp({"x": "x", "y": 1}, {"x": (1, 2), "y": "pi"}, ("pi", "pi"))
    assert_hull(flow("pi")["x"], 1, 2)
    assert flow.steps == 0 and "pi" in flow.bound("y") and len(flow.slices()) == 1


@pytest.mark.parametrize(
    ("rate", "start", "error", "words", "last", "solution"),
    [
        ("x^2", 1, ct.FixpointError, "past t = 1.*blow-up", "1", "1/(1-t)"),
        ("-1/x", 1, ct.DomainError, "divisor of -1/x", "1/2", "sqrt(1-2*t)"),
        ("0*log(x)-1", 1, ct.DomainError, r"argument of log\(x\)", "1", "1-t"),
        ("-abs(x)-1", 1, ct.DomainError, r"abs\(x\) reaches its switch", "log(2)", "2*exp(-t)-1"),
        ("min(t,1)", 0, ct.DomainError, r"min\(t, 1\) reaches its switch", "1", "t^2/2"),
    ],
)
def test_failures_say_how_far_and_why(rate, start, error, words, last, solution):
    with pytest.raises(error, match=words) as caught:
        ct.solve_ivp({"x": rate}, {"x": start}, (0, 2))
    flow = caught.value.partial
    assert real(last) - 1e-9 < real(flow.span[1]) < real(last)
    assert_encloses(flow("1/4")["x"], value(solution, t="1/4"), "1e-15")
    with pytest.raises(ct.DomainError, match="outside"):
        flow(last)


def test_a_box_names_a_trajectory_that_fails():
    with pytest.raises(ct.FixpointError, match=r"from x = 1\.25 .* t = 0\.8") as caught:
        ct.solve_ivp({"x": "x^2"}, {"x": (0, "1.25")}, (0, 1))
    assert 0.7 < caught.value.partial.span[1] < 0.8
    assert_hull(caught.value.partial("1/2")["x"], 0, "10/3")
    with pytest.raises(ct.DomainError, match="switch") as caught:
        ct.solve_ivp({"x": "abs(x)"}, {"x": (-1, 2)}, (0, 1))
    assert caught.value.witness == {"x": -1} and caught.value.partial.span == (0, 0)


@pytest.mark.parametrize("start", [2, ("1.9", 2)])
def test_a_timeout_keeps_the_flow_so_far(start):
    with pytest.raises(ct.BudgetError, match=r"timeout .* proved up to t = ") as caught:
        ct.solve_ivp(VAN_DER_POL, {"x": start, "y": 0}, (0, 10**6), timeout=0.05)
    assert 0 < caught.value.partial.span[1] < 10**6


def test_an_interruption_while_refining_keeps_a_whole_cover():
    watcher = Watcher(lambda fraction, note: setattr(watcher, "interrupted", "refining" in note))
    token = WATCHER.set(watcher)
    try:
        with pytest.raises(ct.BudgetError, match="interrupted") as caught:
            ct.solve_ivp({"x": "x-x^3"}, {"x": (-1, 2)}, (0, 3))
    finally:
        WATCHER.reset(token)
    assert_hull(caught.value.partial(0)["x"], -1, 2)


@pytest.mark.parametrize(
    ("module", "limit", "rate", "start", "words"),
    [
        (cover, "MOST_STEPS", "-1e9*x", 1, "stiff"),
        (splitting, "MOST_BYTES", "x-x^3", (-1, 2), "MB"),
        (splitting, "MOST_PIECES", "x-x^3", (-1, 2), "pieces"),
        (splitting, "MOST_PIECES", "100*x", ("1e260", "2e260"), "rescale"),
    ],
)
def test_limits_on_work(module, limit, rate, start, words, monkeypatch):
    monkeypatch.setattr(module, limit, 3)
    with pytest.raises(ct.BudgetError, match=words) as caught:
        ct.solve_ivp({"x": rate}, {"x": start}, (0, 3))
    assert caught.value.partial.span[1] < 3


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"rhs": "x"}, "map names"),
        ({"rhs": {"x": "y"}}, "y has no"),
        ({"rhs": {"x": 1, "y": 1}}, "no initial value"),
        ({"rhs": {"x": 1, ct.variable("x"): 2}}, "two equations"),
        ({"rhs": {"x": ct.integral("t", "t")}}, "equation of its own"),
        ({"initial": {"x": (2, 1)}}, "reversed"),
        ({"initial": {"x": 1, "t": 0}}, "name of the time"),
        ({"initial": {"x": (0, "1e400")}}, "wider"),
        ({"span": 1}, "pair"),
        ({"span": (0, float("inf"))}, "finite"),
        ({"span": ("pi", "4*atan(1)")}, "before or after"),
        ({"parameters": {"x": 1}}, "both"),
        ({"tol": 0}, "positive"),
        ({"executor": 3}, "executor"),
    ],
)
def test_bad_input(arguments, words):
    with pytest.raises(ct.InputError, match=words):
        ct.solve_ivp(**{"rhs": {"x": "x"}, "initial": {"x": 1}, "span": (0, 1)} | arguments)


@pytest.mark.parametrize("pool", [ThreadPoolExecutor, ProcessPoolExecutor])
def test_pieces_on_an_executor(pool):
    problem = {"x": "k*x-x^3"}, {"x": (0, 2), "k": 1}, (0, 2)
    with pool(2) as executor:
        flow = ct.solve_ivp(*problem, executor=executor)
    assert flow.pieces > 1 and flow(2) == ct.solve_ivp(*problem)(2)
    sides = sorted(models["x"].box["x"] for models in flow.map())
    assert [Fraction(0), *(hi for _, hi in sides)] == [*(lo for lo, _ in sides), Fraction(2)]


def test_flint_context_is_neither_read_nor_changed(monkeypatch):
    def answers():
        flow = ct.solve_ivp({"x": "sin(x*t)"}, {"x": ("1/3", "1/2")}, (0, "pi"))
        return flow("pi"), flow((1, 2)), flow.slices(3), flow.map(1)[0]["x"].remainder

    expected = answers()
    monkeypatch.setattr(flint.ctx, "prec", 7)
    monkeypatch.setattr(flint.ctx, "cap", 2)
    assert answers() == expected and (flint.ctx.prec, flint.ctx.cap) == (7, 2)


@pytest.mark.parametrize(("rate", "gain"), [("x*y+y*(-x)", "0"), ("t^11", "1/12"), ("t^12", "1/13")])
def test_a_variable_that_starts_flat_beside_a_box(rate, gain):
    for start in 0, 1:
        rhs, initial = {"x": "y", "y": "-x", "e": rate}, {"x": (1, 2), "y": (0, 1), "e": start}
        assert_encloses(ct.solve_ivp(rhs, initial, (0, 1))(1)["e"], f"{start}+{gain}", "1e-6")


@pytest.mark.parametrize("start", [30, (30, 31)])
def test_a_blow_up_too_soon_for_any_step(start):
    with pytest.raises(ct.FixpointError, match="past t = 0"):
        ct.solve_ivp({"x": "exp(exp(x))"}, {"x": start}, (0, 2))


def test_a_range_whose_ends_are_one_number():
    flow = ct.solve_ivp({"x": "0", "y": "x*y"}, {"x": ("cos(pi)", -1), "y": (1, 2)}, (0, 1))
    assert_hull(flow(1)["y"], "exp(-1)", "2*exp(-1)")
    assert ct.Flow._from_parts(flow._parts()).map()[0]["y"].box.names == ("y",)


def test_a_constant_branch_may_lie_on_the_edge_of_a_domain():
    assert_encloses(ct.solve_ivp({"x": "1+max(x,0)^1.5"}, {"x": -2}, (0, 1))(1)["x"], -1, "1e-15")


@pytest.mark.parametrize("rate", ["log(max(x,0))", "1/max(x,0)", "max(-x,log(max(x,0)))", "sqrt(sin(pi))"])
def test_an_undefined_constant_is_no_blow_up(rate):
    with pytest.raises(ct.DomainError, match="undefined"):
        ct.solve_ivp({"x": rate}, {"x": -2}, (0, "1/4"))


@pytest.mark.parametrize(("rate", "start"), [("x*y", 0), ("sin(x)/y", 0), ("x*(1-x)*y*t", 1)])
def test_a_variable_at_rest_beside_a_box_is_exact(rate, start):
    flow = ct.solve_ivp({"x": rate, "y": "-y"}, {"x": start, "y": (1, 2)}, (0, 3), "1e-6")
    assert flow(3)["x"] == ct.Interval(start) and flow.pieces == 1


def test_a_variable_rests_only_if_all_that_it_needs_do():
    state = ct.solve_ivp({"x": "y", "y": "z*t", "z": "1"}, {"x": 0, "y": 0, "z": 0}, (0, 2))(2)
    assert_encloses(state["x"], "4/3", "1e-15")


@pytest.mark.parametrize("rate", ["sqrt(x)", "x/x", "x*log(-1)", "x*log(1-t)", "x/(1-t)"])
def test_rest_does_not_excuse_a_field_that_is_not_smooth(rate):
    with pytest.raises(ct.DomainError):
        ct.solve_ivp({"x": rate}, {"x": 0}, (0, 2))


def test_a_small_value_near_the_edge_of_its_domain_beside_a_box():
    state = ct.solve_ivp({"x": "-x", "y": "sqrt(y)"}, {"x": ("0.1", "0.2"), "y": "1e-30"}, (0, "1e-15"))("1e-15")
    assert_encloses(state["y"], "2.25e-30", "2e-31")


@pytest.mark.parametrize("unit", ["1e-80", "1e80"])
@pytest.mark.parametrize(("rate", "solution"), [("sqrt(x*c)", "c*(sqrt(x)+1/2)^2"), ("c^2/x", "c*sqrt(x^2+2)")])
def test_a_box_in_any_units(rate, solution, unit):
    flow = ct.solve_ivp({"x": rate}, {"x": (unit, f"1.5*{unit}")}, (0, 1), parameters={"c": unit})
    assert_hull(flow(1)["x"], *(value(solution, x=x, c=unit) for x in (1, "1.5")))
    assert flow.pieces == 1


@pytest.mark.parametrize(("rate", "start"), [("exp(2e30)", "1e-320"), ("exp(1e6)", (0, 1)), ("x^(-2)", "1e-320")])
def test_the_search_for_one_step_ends(rate, start):
    with pytest.raises(ct.BudgetError, match="timeout"):
        ct.solve_ivp({"x": rate, "y": "x^7*y"}, {"x": start, "y": (1, 2)}, (0, 1), timeout=0)
