import pickle
from fractions import Fraction

import pytest
from flint import arb, arb_series, ctx
from hypothesis import given, settings
from hypothesis import strategies as st

import certtm as ct
from tests import oracle
from tests.audit import audit, sample_points
from tests.oracle import assert_encloses, real, value

NAMES = [name for name in oracle.FUNCTIONS if name not in ("pi", "min", "max")]
x, y = ct.variables("x y")


def assert_sharp(text, box, order, ratio=1.02, formula=None, **options):
    tm = ct.model(text if formula is None else formula, box, order=order, **options)
    width, true = audit(tm, text, 60 if len(box) == 1 else 24)
    assert tm.order == order and width <= ratio * true
    return tm


@pytest.mark.parametrize("name", [name for name in NAMES if name != "abs"])
def test_every_function_has_sharp_models_in_one_and_two_variables(name):
    start = "2" if name in ("acosh", "gamma") else "0.5"
    assert_sharp(f"{name}({start} + x/4 - x^2/9)", {"x": (-1, "0.5")}, 7)
    assert_sharp(f"{name}({start} + x/5 + x*y/9)", {"x": (-0.5, 0.5), "y": (0, 1)}, 3, ratio=3)


@settings(max_examples=25)
@given(
    st.sampled_from(["exp(x)*sin(3*x)", "log(5 + x)/(1 + x^2)", "(4 + x)^(-1/3)*atan(x)", "cos(exp(x)) - x^7"]),
    st.fractions(-1, 1, max_denominator=50),
    st.sampled_from([Fraction(1, 3), Fraction(1, 100), Fraction(1, 10**12)]),
    st.sampled_from([0, Fraction(1, 5), Fraction(1, 2), 1]),
    st.integers(0, 12),
)
def test_models_are_sharp_for_any_box_centre_and_order(text, start, length, place, order):
    assert_sharp(text, {"x": (start, start + length)}, order, center=start + place * length)


@pytest.mark.parametrize(
    ("text", "lo", "hi", "order"),
    [
        ("atan(x)", "-0.9", "0.9", 15),
        ("1/(1 + 25*x^2)", -1, 1, 12),
        ("sqrt(x + 1.00001)*sin(x)", -1, 0, 10),
        ("sqrt(x)", 0, 1, 6),
        ("asin(x)", -1, 1, 9),
        ("abs(x - 0.3) + min(x, 0.8)^2", 0, 1, 4),
        ("abs(x)", -1, 1, 3),
        ("sin(x)", "1e30", "1e30 + 1", 10),
        ("exp(x)", "1", "1 + 1e-30", 6),
        ("exp(x)", 990, 1000, 30),
        ("sin(x)", -40, 40, 5),
        ("x^50*sin(x)", -1, 1, 5),
        ("gamma(x)", "0.2", 3, 8),
        ("(exp(x) - 1 - x)/x^2", "1e-20", "2e-20", 3),
    ],
)
def test_hard_boxes_keep_the_remainder_near_the_true_error(text, lo, hi, order):
    assert_sharp(text, {"x": (lo, hi)}, order, ratio=1.1)


@pytest.mark.parametrize(
    ("text", "lo", "hi", "order"),
    [
        ("(1 - cos(x))/x^2", "-0.1", 3, 100),
        ("sin(x)/x", 1, 2, 90),
        ("1/gamma(x)", 1, 3, 70),
        ("sin(1e200 + x)", 0, 1, 3),
    ],
)
def test_a_tail_hidden_by_rounding_is_not_taken_for_zero(text, lo, hi, order):
    width, true = audit(ct.model(text, {"x": (lo, hi)}, order=order), text, 6)
    assert width <= 1.1 * true


def test_an_edge_in_two_variables_is_not_taken_for_a_tail():
    assert_sharp("sqrt(x*y)", {"x": (0, 1), "y": (0, 1)}, 3, ratio=3)


@pytest.mark.parametrize(
    ("text", "box"),
    [
        ("sin(x)/x", {"x": (-1, 1)}),
        ("sin(x)/x", {"x": (-1, 2)}),
        ("log(1 + x)/x", {"x": (0, 1)}),
        ("(sin(x) - x + x^3/6)/x^5", {"x": ("-0.5", 1)}),
        ("(x^2 - 1/9)/sin(3*x - 1)", {"x": (0, "0.5")}),
        ("(exp(x) - exp(1))/(x - 1)", {"x": (0, 3)}),
        ("(sin(x)/x - 1)/x^2", {"x": (-1, 1)}),
        ("sin(x - pi)/(x - pi)", {"x": (3, 4)}),
        ("sin(x)/(x - pi)", {"x": (3, 4)}),
        ("(2*x - pi)/cos(x)", {"x": (1, 2)}),
        ("(x^2 - 2)/(sqrt(2) - x)*exp(x)", {"x": (1, 2)}),
        ("sin(x*y)/x", {"x": (-1, 1), "y": (0, 1)}),
        ("(exp(x*y) - exp(x))/(y - 1)", {"x": (-1, 1), "y": ("0.5", "1.7")}),
        ("y*sin(x)/x", {"x": (-1, 1), "y": (1, 2)}),
        ("expm1(x*y)/(x*y)", {"x": (-1, 1), "y": (0, 1)}),
    ],
)
def test_a_proved_common_zero_cancels(text, box):
    assert_sharp(text, box, 6, ratio=1.05 if len(box) == 1 else 3)


@pytest.mark.parametrize(
    ("text", "limit"), [("abs(-x^2)/x^2", 1), ("min(x^2, 2*x^2)/x^2", 1), ("(exp(x) - 1 - x)/x^2", "1/2")]
)
@pytest.mark.parametrize("order", [0, 3])
def test_the_limit_on_a_box_of_one_point_takes_the_branch_of_its_neighbours(text, limit, order):
    assert_encloses(ct.model(text, {"x": 0}, order=order).range(), limit, 1e-15)


@pytest.mark.parametrize(
    ("text", "lo", "hi"),
    [
        ("1/x", -1, 2),
        ("sin(x)/x^2", -1, 1),
        ("(sin(x) + 10^-300)/x", -1, 1),
        ("sin(x)/(x + 10^-60)", -1, 1),
        ("abs(x)/x", -1, 1),
        ("0*log(x)", -1, 3),
        ("sqrt(x)", "-1e-30", 1),
        ("tan(x)", 1, 2),
        ("derivative(log(x), x)", -2, -1),
        ("x/0", 0, 1),
        ("(x - x)/(x - x)", -1, 1),
        ("max(x, 0)/max(x, 0)", -1, 1),
        ("fixpoint(u = 1 + integral(u, x))/x", -1, 1),
    ],
)
def test_an_undefined_point_is_a_domain_error(text, lo, hi):
    with pytest.raises(ct.DomainError):
        ct.model(text, {"x": (lo, hi)}, order=5)


@pytest.mark.parametrize("text", ["(sin(x*y) + y)/x", "sin(x*y)/x^2", "(sin(x*y)/x - sin(2*x*y)/x)/x"])
def test_a_plane_of_zeros_must_be_common_to_both_parts(text):
    with pytest.raises(ct.DomainError):
        ct.model(text, {"x": (0, 1), "y": (1, 2)}, order=2)


def test_the_coefficients_are_taylors_own():
    tm = ct.model("sin(x)/x", {"x": (-1, 3)}, order=4)
    assert tm.center == {"x": 1} and tm.box == {"x": (-1, 3)}
    assert_encloses(tm.coefficient(x=1), "cos(1) - sin(1)", 1e-20)
    assert_encloses(ct.model("1/(1 + 25*x^2)", {"x": (-1, 1)}, order=4).coefficient(x=4), 625, 1e-20)


def test_a_polynomial_has_no_remainder_and_an_identity_next_to_none():
    assert ct.model("x^3 - x*y", {"x": (0, 1), "y": (-1, 1)}, order=3).error == 0
    assert ct.model("sin(x)^2 + cos(x)^2", {"x": (0, 1)}, order=3).error < 1e-18


@pytest.mark.parametrize("tol", ["1e-3", "1e-30", "1e-200"])
def test_a_tolerance_is_met_at_the_least_order(tol):
    tm = ct.model("exp(x)/(3 + x)", {"x": (0, 1)}, tol=tol)
    assert audit(tm, "exp(x)/(3 + x)")[0] <= real(tol) and real(tm.error) <= real(tol)
    assert real(ct.model("exp(x)/(3 + x)", {"x": (0, 1)}, order=tm.order - 1).remainder.width) > real(tol)


def test_a_tolerance_is_met_in_several_variables_and_in_an_error_domain():
    for box, errors in [({"x": (0, 0.5), "y": (0, 0.5)}, None), ({"x": (0, 1), "y": (1, 1)}, ct.Intervals())]:
        assert audit(ct.model("exp(x*y)", box, tol="1e-18", errors=errors), "exp(x*y)")[0] <= 1e-18


@pytest.mark.parametrize(("text", "order"), [("x/3 + pi", 1), ("sin(x)^2 + cos(x)^2", 0)])
@pytest.mark.parametrize("errors", [None, ct.ZeroCentred()])
def test_a_tolerance_that_needs_only_precision_does_not_raise_the_order(text, order, errors):
    tm = ct.model(text, {"x": (0, "1e-9")}, tol="1e-100", errors=errors)
    assert audit(tm, text, 2)[0] <= 1e-100 and tm.order <= order + 11 * (errors is not None and "sin" in text)


def test_a_tolerance_out_of_reach_raises_with_the_best_model():
    with pytest.raises(ct.BudgetError, match="smaller box") as caught:
        ct.model("1/(1 + 25*x^2)", {"x": (-1, 1)}, tol="1e-6")
    assert audit(caught.value.partial, "1/(1 + 25*x^2)")[0] < 1


@pytest.mark.parametrize(
    ("formula", "text", "lo", "hi"),
    [
        ("exp(fixpoint(u = integral(1 + u^2, x))) - x", "exp(tan(x)) - x", "-0.5", "0.5"),
        ("derivative(fixpoint(s = integral(c, x), c = 1 - integral(s, x)), x)", "cos(x)", -2, 3),
        ("fixpoint(u = 1 + integral(u, x))*log(x)", "exp(x)*log(x)", 1, 2),
        ("integral(exp(-x^2), x)", "sqrt(pi)/2*erf(x)", -1, 2),
        ("integral(1/x, x, 1)", "log(x)", 2, 3),
        ("integral(1/(1 + x^2), x)", "atan(x)", 0, 2),
        ("derivative(gamma(x), x, 1)/gamma(x) - derivative(log(gamma(x)), x) + exp(x)", "exp(x)", 1, 2),
        ("fixpoint(u = 1 + x*u^2)", "2/(1 + sqrt(1 - 4*x))", 0, "0.1"),
        ("integral(exp(-x^2), x)/x", "sqrt(pi)/2*erf(x)/x", -1, 1),
        ("fixpoint(s = integral(c, x), c = 1 - integral(s, x))/x", "sin(x)/x", -1, 2),
        ("derivative(sin(x)/x, x)", "(x*cos(x) - sin(x))/x^2", -1, 1),
    ],
)
def test_integrals_derivatives_and_solutions_are_formulas_like_any_other(formula, text, lo, hi):
    assert_sharp(text, {"x": (lo, hi)}, 8, ratio=1.1, formula=formula)


@pytest.mark.parametrize(
    ("formula", "text", "lo", "hi"),
    [
        ("fixpoint(u = integral(1 - u^2, x))", "tanh(x)", -2, 2),
        ("fixpoint(u = 1 + integral(u^2, x))", "1/(1 - x)", -2, "0.5"),
        ("integral(integral(1/(1 + x^2), x), x)", "x*atan(x) - log(1 + x^2)/2", -3, 3),
        ("integral(1/x, x, 1)", "log(x)", 50, 51),
        ("integral(abs(x), x)", "x*abs(x)/2", -1, 2),
        ("integral(sqrt(x), x)", "2*x^1.5/3", 0, 1),
    ],
)
def test_integrals_and_solutions_go_beyond_the_reach_of_their_series(formula, text, lo, hi):
    assert_sharp(text, {"x": (lo, hi)}, 6, formula=formula)


def test_a_solution_has_a_value_at_one_far_point():
    assert_encloses(ct.model("fixpoint(u = integral(1 - u^2, x))", {"x": 2}, order=0).range(), "tanh(2)", 1e-12)


def test_a_model_is_kept_when_its_numbers_are_too_large_for_subdivision():
    assert ct.Interval(0, 1) in ct.model("x^1000000000", {"x": (-1, 1)}, order=2).remainder


def test_a_timeout_during_subdivision_hands_over_the_model_so_far(monkeypatch):
    def interrupted(formula, box, budget, *effort):
        monkeypatch.setattr(budget, "remaining", lambda: 0.0)
        raise budget.error()

    monkeypatch.setattr("certtm.solvers.model.cells.range_to_width", interrupted)
    with pytest.raises(ct.BudgetError, match="sharpened") as caught:
        ct.model("sqrt(x)", {"x": (0, 1)}, order=3, timeout=100)
    assert audit(caught.value.partial, "sqrt(x)")[0] < 3


def test_a_solution_does_not_go_past_a_pole():
    with pytest.raises(ct.FixpointError):
        ct.model("fixpoint(u = 1 + integral(u^2, x))", {"x": (0, "1.01")}, order=4)


@pytest.mark.parametrize(
    ("text", "box"),
    [("tan(atan(x))", {"x": (-2, 2)}), ("x + sqrt(1 + 9*y^2)^2 - 9*y^2 - 1", {"x": (-1, 1), "y": (-1, 1)})],
)
def test_the_polynomial_is_taylors_when_an_inner_series_diverges_and_a_zero_error_is_not_chased(text, box):
    tm = ct.model(text, box, order=4)
    assert_encloses(tm.coefficient(x=1), 1, 1e-10)
    assert audit(tm, text, 4)[0] < (1e-17 if len(box) == 1 else 1e-2)


@pytest.mark.parametrize("errors", [ct.ZeroCentred(), ct.Intervals()])
def test_an_error_domain_gives_a_pinched_model(errors):
    tm = assert_sharp(
        "exp(x)", {"x": (-0.5, 1)}, 6, ratio=10, formula="fixpoint(u = 1 + integral(u, x))", errors=errors
    )
    assert tm.center == {"x": 0} and tm(x=0) == ct.Interval(1) and tm.remainder == ct.Interval(0)
    assert_sharp("exp(x)", {"x": (0.5, 1)}, 6, ratio=1e5, formula="fixpoint(u = 1 + integral(u, x))", errors=errors)


def test_a_series_keeps_its_point():
    tm = assert_sharp("exp(x)", {"x": (0, 4)}, 5, formula=ct.series("exp(x)", at={"x": 1}, prec=300))
    assert tm.center == {"x": 1} and tm.coefficient(x=3).rel_accuracy_bits() >= 290


def test_the_error_bounds_the_distance_from_the_exact_polynomial():
    for errors in (None, ct.ZeroCentred()):
        tm = ct.model("exp(x + y/3)", {"x": (0, 1), "y": (-1, 2)}, order=4, errors=errors)
        gaps = [abs(value(f"exp(x + y/3) - ({tm.polynomial()})", **point)) for point in sample_points(tm.box)]
        assert max(gaps) <= real(tm.error) <= 4 * max(gaps)


@pytest.mark.parametrize("errors", [None, ct.Intervals()])
@pytest.mark.parametrize("text", ["exp(1/cos(x))", "x/3 + 1e-9*sin(x)"])
def test_the_printed_model_is_itself_an_enclosure(text, errors):
    tm = ct.model(text, {"x": ("-0.2", 1)}, order=9, errors=errors)
    printed = ct.parse(" ".join(repr(tm).splitlines()[1:]).replace("[", "between(").replace("]", ")"))
    for point in sample_points(tm.box, 6):
        enclosure = ct.Interval(str(printed).replace("x", f"({point['x']})"))
        assert_encloses(enclosure, value(text, **point), 3 * real(tm.error))


def test_a_function_of_the_users_works_in_every_reading(monkeypatch):
    monkeypatch.setitem(
        oracle.FUNCTIONS, "dawson", lambda t: value("sqrt(pi)/2*exp(-x^2)", x=t) * oracle.mpmath.erfi(t)
    )
    monkeypatch.setitem(oracle.FUNCTIONS, "sine_integral", oracle.mpmath.si)
    dawson = ct.function("dawson", lambda t: arb.pi().sqrt() / 2 * (-t * t).exp() * t.erfi(), derivative="1 - 2*x*y")
    ct.function("sine_integral", arb.si, series=arb_series.si, exact={0: 0})
    for text in ("dawson(x^2 + x)", "sine_integral(sin(x))/x"):
        assert_sharp(text, {"x": ("-0.25", "0.25")}, 5)
    assert_sharp("dawson(x)", {"x": (0, "0.1")}, 3, ratio=10, errors=ct.Intervals())
    assert_encloses(dawson(ct.Interval(0, 2)), value("dawson(0.924)"), 0.55)
    assert_encloses(ct.series("sine_integral(x)")[3], Fraction(-1, 18), 1e-20)
    with pytest.raises(ct.InputError, match="taken"):
        ct.function("Sin", arb.sin, derivative="cos(x)")


def test_a_model_neither_reads_nor_changes_the_flint_context():
    wanted = pickle.dumps(ct.model("exp(x)", {"x": (0, "pi")}, order=12))
    with ctx.workprec(7):
        assert pickle.dumps(ct.model("exp(x)", {"x": (0, "pi")}, order=12)) == wanted
        assert (ctx.prec, ctx.cap) == (7, 10)


@pytest.mark.parametrize(
    "options",
    [
        {"order": -1},
        {"order": 2.5},
        {"order": 10**9},
        {"prec": 10**9},
        {"tol": 0},
        {"center": 2},
        {"center": {"y": 0}},
        {"errors": "x"},
    ],
)
def test_a_bad_option_is_refused(options):
    with pytest.raises(ct.InputError):
        ct.model("x", {"x": (0, 1)}, **options)


def test_too_many_terms_are_refused_with_the_count():
    with pytest.raises(ct.InputError, match="30,045,015 terms"):
        ct.model("x0", {f"x{k}": (0, 1) for k in range(10)}, order=20)


def test_an_irrational_midpoint_becomes_a_short_decimal():
    assert assert_sharp("sin(x)", {"x": (0, "pi")}, 6).center == {"x": Fraction("1.57079632679489662")}
    assert ct.model("sin(x)", {"x": ("-pi", "pi")}, order=1).center == {"x": 0}
