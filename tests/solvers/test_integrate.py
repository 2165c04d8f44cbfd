"""`integrate` against closed forms and mpmath's quadrature."""

import logging
import os
import pickle
import signal
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import flint
import mpmath
import pytest
from flint import arb
from hypothesis import given, settings
from hypothesis import strategies as st

import certtm as ct
from certtm.arith.budget import WATCHER, Watcher
from certtm.solvers import integrate as module
from tests.oracle import assert_encloses, ends, real, value

UNIT, BOTH = (0, 1), (-1, 1)
x, y = ct.variables("x y")
seeded = settings(max_examples=15, derandomize=True, deadline=None)
tenths = st.integers(-20, 20).map(lambda n: Fraction(n, 10))
tolerances = st.sampled_from(["1", "1e-2", "1e-5", "1e-12", "1e-25"])


def box(*sides):
    return dict(zip("xyzwvu", sides, strict=False))


CLOSED_FORMS = [
    # analytic
    ("4/(1 + x^2)", [UNIT], "1e-200", "pi"),
    ("sqrt(x)", [(1, 4)], "1e-30", "14/3"),
    ("log(x)", [("1e-9", 1)], "1e-20", "-1 + 1e-9 - 1e-9*log(1e-9)"),
    ("sin(3000*x)", [UNIT], "1e-20", "(1 - cos(3000))/3000"),
    ("gamma'(x)", [(1, 5)], "1e-20", "23"),
    ("7", [("-1/4", "1/12")], "1e-48", "7/3"),
    ("x^0 + x^2", [BOTH], "1e-40", "8/3"),
    ("exp(x)", [(0, 300)], "1e-3", "exp(300) - 1"),
    ("cos(x)", [("1e50", "1e50 + 1")], "1e-30", "sin(1e50 + 1) - sin(1e50)"),
    ("(exp(x*1e-40) - 1)*1e40", [UNIT], "1e-20", "expm1(1e-40)*1e80 - 1e40"),
    # spikes
    ("exp(-1e16*(x - 0.3)^2)", [UNIT], "1e-30", "sqrt(pi)/1e8"),
    ("exp(-x^2)", [("-1e100", "1e100")], "1e-30", "sqrt(pi)"),
    ("1/(1e-12 + (x - pi/7)^2)", [UNIT], "1e-9", "1e6*(atan(1e6*pi/7) + atan(1e6*(1 - pi/7)))"),
    ("1/(x^2 - 2*x + 1 + 1e-8)", [(0, 3)], "1e-9", "1e4*(atan(1e4) + atan(2e4))"),
    # kinks
    ("abs(x - 1/3)", [UNIT], "1e-50", "5/18"),
    ("abs(2 - x^2)", [(0, 2)], "1e-50", "(8*sqrt(2) - 4)/3"),
    ("abs(sin(5*x))", [(0, "pi")], "1e-30", "2"),
    ("max(sin(x), cos(x)) - 2*min(x, 1)", [(0, 2)], "1e-30", "sqrt(2) - cos(2) - 3"),
    ("abs(x - sin(x))", [BOTH], "1e-30", "2*cos(1) - 1"),
    ("sqrt(x^2)", [(-1, 2)], "1e-30", "5/2"),
    ("cbrt(x - 1/7)", [UNIT], "1e-12", "3/4*((6/7)^(4/3) - (1/7)^(4/3))"),
    # removable points
    ("log(1 + x)/x", [UNIT], "1e-60", "pi^2/12"),
    ("x/(exp(x) - 1)", [(0, 10**9)], "1e-12", "pi^2/6"),
    ("(x^3 - 1/27)/(x - 1/3)", [UNIT], "1e-30", "11/18"),
    ("(x*cos(x) - sin(x))/x^2", [(-2, "pi")], "1e-30", "-sin(2)/2"),
    ("((x - pi)*cos(x) - sin(x))/(x - pi)^2", [(2, 4)], "1e-20", "sin(4)/(4 - pi) - sin(2)/(2 - pi)"),
    ("(sin(5*x)/sin(x))^2", [("-pi/2", "5*pi/2")], "1e-20", "15*pi"),
    ("cos(x)^2/(1 - sin(x))", [(0, 2)], "1e-20", "3 - cos(2)"),
    ("sin(2*x - 2)/sin(x - 1) + sin(2*pi*x)/sin(pi*x)", [(0, 5)], "1e-20", "2*sin(4) + 2*sin(1)"),
    ("(sin(x) + 2*x*cos(x))/sqrt(x)", [UNIT], "1e-15", "2*sin(1)"),
    ("(1 - x^2)/sqrt(1 - x^2)", [BOTH], "1e-9", "pi/2"),
    ("x^3/x^(7/3)", [(0, 8)], "1e-9", "96/5"),
    ("abs(x^2 - x)/x", [(0, 2)], "1e-30", "1"),
    ("(x - x^2)/abs(x) + sin(x + 2)^2/abs(sin(x + 2))", [(-2, 0)], "1e-20", "-3 - cos(2)"),
    # the edge of a domain
    ("sqrt(1 - x^2)", [BOTH], "1e-30", "pi/2"),
    ("x^(1/3)", [UNIT], "1e-15", "3/4"),
    ("asin(x)", [UNIT], "1e-15", "pi/2 - 1"),
    ("acosh(x)", [(1, 2)], "1e-15", "2*acosh(2) - sqrt(3)"),
    ("sqrt(x - x^2)", [UNIT], "1e-12", "pi/8"),
    ("sqrt(sin(x))", [(0, "pi")], "1e-12", "2*sqrt(2/pi)*gamma(3/4)^2"),
    ("sqrt(2 - x^2)", [(0, "sqrt(2)")], "1e-12", "pi/2"),
    ("sqrt(x - x*y)", [UNIT] * 2, "1e-2", "4/9"),
    # odd sides
    ("x", [("-exp(1)", "pi")], "1e-80", "(pi^2 - exp(2))/2"),
    ("x", [("pi", "pi + 1e-60")], "1e-130", "pi*1e-60 + 1e-120/2"),
    ("x", [UNIT, (0, "pi")], "1e-40", "pi/2"),
    ("cos(0*(y + z + w + v)/(2 + (x - (1 - pi/1e42))))", [UNIT] + [("-pi", "pi")] * 4, "1e-25", "16*pi^4"),
    ("sin(x)/x", [(0, 0)], "1e-99", "0"),
    ("sin(x*y)", [("pi", "pi"), UNIT], "1e-99", "0"),
    # several variables
    ("exp(-x^2 - y^2)", [(0, 2)] * 2, "1e-40", "pi*erf(2)^2/4"),
    ("1000*x*y/z - 3*(exp(x - y) + z)", [UNIT, UNIT, (1, 2)], "1e-30", "250*log(2) - 6*cosh(1) + 3/2"),
    ("cos(x + y + z + w)", [UNIT] * 4, "1e-25", "16*sin(1/2)^4*cos(2)"),
    ("cos(x + y + z + w + v + u)", [UNIT] * 6, "1e-12", "64*sin(1/2)^6*cos(3)"),
    ("sin(x - y)^2", [(0, "pi")] * 2, "1e-12", "pi^2/2"),
    ("x/(y/z)", [UNIT, (1, 2), (1, 3)], "1e-20", "2*log(2)"),
    ("cos(x + y + z + w + v)", [("-pi/3", "pi/3")] * 5, "1e-6", "3^(5/2)"),
    ("z*(exp(2*(x + y)) - exp(x + y))/expm1(x + y)", [(1, 2), UNIT, UNIT], "1e-9", "exp(1)*expm1(1)^2/2"),
    ("sqrt(x^2 + y^2)", [UNIT] * 2, "1e-6", "(sqrt(2) + asinh(1))/3"),
    # kinks along lines, curves and surfaces
    ("abs(x - y)", [UNIT] * 2, "1e-30", "1/3"),
    ("sqrt(abs(x - y))", [UNIT] * 2, "1e-3", "8/15"),
    ("cbrt(x - y)", [UNIT, (0, 2)], "1e-3", "9/28*(2 - 2^(7/3))"),
    ("abs(x^2 + y^2 - 1)", [BOTH] * 2, "1e-10", "pi - 4/3"),
    ("max(0, 1 - x^2 - x*y - y^2)", [UNIT] * 2, "1e-9", "pi/sqrt(3)/6"),
    ("abs(cos(x + y))", [(0, "pi"), UNIT], "1e-8", "2"),
    ("log(max(x + y, 1))", [BOTH] * 2, "1e-12", "2*log(2) - 5/4"),
    ("max(x, y, z) - 3*min(x, y, z)", [UNIT] * 3, "1e-20", "0"),
    ("abs(x + y - z - w)", [UNIT] * 4, "1e-12", "7/15"),
]


@pytest.mark.parametrize(("f", "sides", "tol", "true"), CLOSED_FORMS)
def test_closed_form(f, sides, tol, true):
    assert_encloses(ct.integrate(f, box(*sides), tol), true, tol)


PRIMITIVES = [
    "exp(2*x)*sin(5*x)",
    "atan(9*x)",
    "log(5 + x) + sqrt(3 + x)",
    "tanh(4*x)*erf(x)",
    "1/(x^2 + 1/50)",
    "asinh(3*x) + acos(x/3)",
    "tan(x/2)^3 + (x + 3)^(2/3)",
]


@pytest.mark.parametrize("primitive", PRIMITIVES)
@seeded
@given(tenths, tenths, tolerances)
def test_fundamental_theorem(primitive, a, b, tol):
    a, b = sorted((a, b))
    with mpmath.workprec(1500):
        true = value(primitive, x=b) - value(primitive, x=a)
    assert_encloses(ct.integrate(ct.derivative(primitive, x), {x: (a, b)}, tol), true, tol)


@seeded
@given(tenths, tenths, tenths, st.sampled_from(["abs({})", "max({}, 0)", "min({}, 0)", "max(0, {})"]))
def test_kink_along_a_random_line(a, b, c, kink):
    a, b = a or Fraction(3), b or Fraction(-3)
    # A primitive of max(t, 0) in both variables is max(t, 0)³/6ab.
    above = sum((-1) ** (i + j) * max(a * i + b * j + c, 0) ** 3 for i in UNIT for j in UNIT) / (6 * a * b)
    below = (a + b) / 2 + c - above
    true = {"abs": above - below, "max": above, "min": below}[kink[:3]]
    assert_encloses(ct.integrate(kink.format(f"({a})*x + ({b})*y + ({c})"), box(UNIT, UNIT), "1e-20"), true, "1e-20")


@pytest.mark.parametrize(
    "g",
    ["y^3", "(-y)^3", "exp(y)", "log(y)", "1/y", "2/(3 - y)/5", "-sqrt(y)", "sin(y + 2)", "cos(y + 3)", "tanh(y)",
     "y^(-1/3)", "y*(y + 1)", "y + sin(y)^2", "atan(y)"],
)  # fmt: skip
def test_kink_along_a_curve(g):
    """Neither variable is plain, so the switch is solved through g, or enclosed in a strip."""
    f = f"abs({g} - ({g.replace('y', '(1.2 + x*sin(x)/2 + x/4)')}))"
    found = ct.integrate(f, box(UNIT, (1, 2)), "1e-7")
    code = eval(
        "lambda y: " + g.replace("^", "**"), vars(mpmath.fp) | {n: getattr(mpmath.fp, n) for n in dir(mpmath.fp)}
    )

    def across(t):
        root = 1.2 + t * mpmath.fp.sin(t) / 2 + t / 4
        return mpmath.fp.quad(lambda s: abs(code(s) - code(root)), [1, root, 2])

    lo, hi = ends(found)
    assert lo - 1e-13 <= mpmath.fp.quad(across, UNIT) <= hi + 1e-13 and hi - lo <= 1e-7


@pytest.mark.parametrize(
    ("f", "sides", "true", "digits"),
    [
        ("sin(x)", [UNIT], "1 - cos(1)", 12),
        ("exp(x)", [(0, 1000)], "exp(1000) - 1", 12),
        ("exp(-x)", [(1000, 2000)], "exp(-1000) - exp(-2000)", 12),
        ("x - sin(x)", [(0, "1e-20")], "1e-40/2 + cos(1e-20) - 1", 12),
        ("max(0, 1e-9 - abs(x - 0.3))", [UNIT], "1e-18", 12),
        ("1/(1 + x + y)", [UNIT] * 2, "log(27/16)", 10),
        ("exp(-1e12*((x - 0.3)^2 + (y - 0.6)^2))", [UNIT] * 2, "pi*1e-12", 12),
    ],
)
def test_default_tolerance_is_relative(f, sides, true, digits):
    assert_encloses(ct.integrate(f, box(*sides)), true, f"1.001*({true})*10^-{digits}")


@pytest.mark.parametrize("f", ["sin(x)", "0", "x - x", "sin(x)^2 + cos(x)^2 - 1", "x*exp(-1e12*x^2)", "sin(x + y)"])
def test_default_tolerance_of_a_zero(f):
    assert_encloses(ct.integrate(f, box(BOTH, BOTH)), 0, "1e-15")


def test_one_number_is_a_parameter():
    assert_encloses(ct.integrate(lambda x, a: ct.exp(a * x), {"x": UNIT, "a": "pi"}), "expm1(pi)/pi", "1e-11")


@pytest.mark.parametrize(
    ("f", "side", "true"),
    [
        (ct.fixpoint(lambda f: 1 + ct.integral(f, x)), UNIT, "exp(1) - 1"),
        (ct.integral(ct.cos(x), x) ** 2, (0, 2), "1 - sin(4)/4"),
        (x * ct.integral(abs(x - 1), x, start=1), (0, 2), "1/4"),
        (ct.integral(ct.integral(abs(x), x), x), (-1, 2), "17/24"),
    ],
)
def test_inner_integrals_and_fixpoints(f, side, true):
    assert_encloses(ct.integrate(f, {x: side}, "1e-15"), true, "1e-15")


@pytest.mark.parametrize("tol", [None, "1e-9"])
def test_inner_integral_that_no_polynomial_follows(tol):
    with pytest.raises(ct.BudgetError, match="inner integral") as caught:
        ct.integrate(ct.integral(abs(x), x) ** 2, {x: BOTH}, tol)
    assert_encloses(caught.value.partial, "1/10", 10)


def test_function_with_no_complex_bound():
    erfi = ct.function("erfi_integrand", arb.erfi, series=flint.arb_series.erfi)
    with mpmath.workprec(1500):
        true = 2 * mpmath.erfi(2) - mpmath.expm1(4) / mpmath.sqrt(mpmath.pi)
    for tol in ("1e-2", "1e-6", "1e-25"):
        assert_encloses(ct.integrate(erfi(x), {x: (0, 2)}, tol), true, tol)


@pytest.mark.parametrize(
    ("build", "true"),
    [
        (lambda c: ct.exp(c * x), "expm1(c)/c"),
        (lambda c: abs(2 * x - c), "(c^2 + (2 - c)^2)/4"),
        (lambda c: x**c, "1/(c + 1)"),
        (lambda c: abs(c * x - c * y), "c/3"),
    ],
)
def test_ball_constant(build, true):
    f, sides = build(ct.Interval("0.999", "1.001")), box(UNIT, UNIT)
    with pytest.raises(ct.BudgetError, match="too wide") as caught:
        ct.integrate(f, sides, "1e-9")
    for found in (caught.value.partial, ct.integrate(f, sides), ct.integrate(f, sides, "0.02")):
        for c in ("0.999", "1.001"):
            assert_encloses(found, value(true, c=c), "0.02")


@pytest.mark.parametrize(
    ("f", "sides", "where"),
    [
        ("x/(1 - x)", [UNIT], 1),
        ("1/sqrt(x)", [UNIT], 0),
        ("sin(x)/x^(3/2)", [UNIT], 0),
        ("x/sqrt(x)", [("-1e-30", 1)], 0),
        ("log(x)", [UNIT], 0),
        ("sqrt(x)", [("-1e-30", 1)], 0),
        ("sqrt(-x^2)", [UNIT], None),
        ("sqrt(x^3 + x^4)", [(-0.5, 1)], None),
        ("sqrt(sin(x))", [(0, "pi + 1e-50")], "pi"),
        ("(sin(x) + 1e-60)/x", [BOTH], 0),
        ("abs(x)/x", [BOTH], 0),
        ("abs(x - 1/4096)/(x - 1/4096)", [UNIT], "1/4096"),
        ("cbrt(log(x))", [BOTH], None),
        ("cbrt(1/x)", [(-37, 64)], 0),
        ("tan(x)", [(1, 2)], "pi/2"),
        ("sin(x)/sin(x)^2", [(1, 4)], "pi"),
        ("(sin(2*x) + 1e-60)/sin(x)", [(1, 4)], "pi"),
        ("1/(x^2 - 2)^2", [(1, 2)], "sqrt(2)"),
        ("log(abs(x^2 - 2))", [(1, 2)], "sqrt(2)"),
        ("0*log(x) + y", [BOTH, UNIT], None),
        ("y/(1/x)/(1/(x*y))", [UNIT, (1, 2)], 0),
        ("log(x)*y", [(-1, -1), UNIT], -1),
        ("sqrt(x - x*y)", [UNIT, (0, "1 + 1e-30")], None),
        ("x*y/(x^2 + y^2)", [BOTH] * 2, 0),
        ("1/(x^2 + y^2 - 1/3)", [UNIT] * 2, None),
    ],
)
def test_undefined_integrand_is_refused(f, sides, where):
    with pytest.raises(ct.DomainError, match="improper") as caught:
        ct.integrate(f, box(*sides))
    witness = caught.value.witness
    assert list(witness) == list(box(*sides))
    assert where is None or abs(real(witness["x"]) - real(where)) < 1e-9


@pytest.mark.parametrize(
    "arguments",
    [("x + y", box(UNIT)), ("x", box((1, 0))), ("x", box(UNIT), 0), ("x", box(1)), ("1", {}), ("x", [0, 1])],
)
def test_bad_input(arguments):
    with pytest.raises(ct.InputError):
        ct.integrate(*arguments)


def test_limits_give_the_best_so_far(monkeypatch):
    with pytest.raises(ct.BudgetError, match="timeout"):
        ct.integrate("x", box(UNIT), timeout=0)
    with pytest.raises(ct.BudgetError, match="precision"):
        ct.integrate("exp(x)", box((0, 10**6)), 1)
    monkeypatch.setattr(module, "_WORK", 20_000)
    with pytest.raises(ct.BudgetError, match="limit on work") as caught:
        ct.integrate("sqrt(x)", box(UNIT), "1e-40")
    assert_encloses(pickle.loads(pickle.dumps(caught.value)).partial, "2/3", "1e-2")
    assert_encloses(ct.integrate("sqrt(x)", box(UNIT), "1e-15", timeout=600), "2/3", "1e-15")


@pytest.mark.parametrize(
    ("f", "sides", "true"),
    [
        ("sqrt(y^4*(1 + x))", [UNIT] * 2, "(4*sqrt(2) - 2)/9"),
        ("(1 + x^2 + y^2 + z^2)^(-2)", [UNIT] * 3, "pi^2/32"),
    ],
)
def test_powers_of_wide_balls_cost_few_cells(f, sides, true, monkeypatch):
    monkeypatch.setattr(module, "_WORK", 1e6)
    assert_encloses(ct.integrate(f, box(*sides), "1e-12"), true, "1e-12")


def test_default_tolerance_settles_for_fewer_digits(monkeypatch):
    monkeypatch.setattr(module, "_WORK_FOR_DIGITS", -(10**9))
    found = ct.integrate("sqrt(x)", box(UNIT))
    assert_encloses(found, "2/3", "1e-3")
    assert found.width > 1e-9


def test_interruption():
    def progress(fraction, note):
        watcher.interrupted = True

    token = WATCHER.set(watcher := Watcher(progress))
    try:
        with pytest.raises(ct.BudgetError, match="interrupted") as caught:
            ct.integrate("sin(x)", box((0, 10**9)))
    finally:
        WATCHER.reset(token)
    assert_encloses(caught.value.partial, "1 - cos(1e9)", "3e9")


def test_executor_that_loses_tasks(monkeypatch):
    class Lossy(ThreadPoolExecutor):
        sent = 0

        def submit(self, function, task):
            self.sent += 1
            lost = self.sent % 3 == 0
            return super().submit(lambda: 1 / 0 if lost else copied(function(copied(task))))

    def copied(thing):
        return pickle.loads(pickle.dumps(thing))

    monkeypatch.setattr(module.subdivision, "_SLICE", 5000)
    with Lossy(2) as executor:
        assert_encloses(ct.integrate("abs(sin(9*x))", box((0, "pi")), "1e-20", executor=executor), 2, "1e-20")
    assert executor.sent > 3


def test_limit_that_is_met_on_a_worker(monkeypatch):
    monkeypatch.setattr(module.subdivision, "_SLICE", 1)
    with ThreadPoolExecutor(1) as executor, pytest.raises(ct.BudgetError, match="bits of precision"):
        ct.integrate("exp(x)", box(("1e6*pi", "1e6*pi + 1")), 1, executor=executor, timeout=20)


def test_dask_worker_that_dies(monkeypatch):
    distributed = pytest.importorskip("distributed")
    killed = []

    def progress(fraction, note):
        if not killed and client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks):
            killed.append(min(client.run(os.getpid).values()))
            os.kill(killed[0], signal.SIGKILL)

    monkeypatch.setattr(module.subdivision, "_SLICE", 5000)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": logging.CRITICAL}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        cluster.get_client() as client,
    ):
        token = WATCHER.set(Watcher(progress))
        try:
            found = ct.integrate("abs(sin(40*x))", box((0, "pi")), "1e-20", executor=client)
        finally:
            WATCHER.reset(token)
    assert killed
    assert_encloses(found, 2, "1e-20")


def test_ambient_precision_is_neither_read_nor_changed(monkeypatch):
    expected = ct.integrate("abs(x^2 - y)*exp(x)", box(UNIT, (0, "sqrt(2)")), "1e-30")
    monkeypatch.setattr(flint.ctx, "prec", 5)
    assert ct.integrate("abs(x^2 - y)*exp(x)", box(UNIT, (0, "sqrt(2)")), "1e-30") == expected
    assert flint.ctx.prec == 5
