"""The algebra on `TaylorModel` objects."""

import pickle
from fractions import Fraction

import numpy as np
import pytest

import certtm as ct
from tests import oracle
from tests.audit import audit
from tests.oracle import assert_encloses, ends, value

ONE = {"x": ("0.1", "0.5")}
TWO = {"x": ("0.1", "0.5"), "y": (-0.25, 0.5)}
F, G = "sin(x + {y}/2)", "1 + exp(-x*{y})/2"
KINDS = {
    "one variable": (ONE, "x", {}),
    "pinched": (ONE, "x", {"errors": ct.Intervals()}),
    "floats": (TWO, "y", {}),
    "balls": (TWO, "y", {"prec": 100}),
}
NAMES = {name: getattr(ct, name) for name in oracle.FUNCTIONS}


@pytest.fixture(scope="module", params=KINDS)
def operands(request):
    box, other, options = KINDS[request.param]
    texts = [text.format(y=other) for text in (F, G)]
    return texts, [ct.model(text, box, order=4, **options) for text in texts]


@pytest.mark.parametrize(
    "expression",
    [
        "f + g",
        "2 - f - g",
        "-f*g",
        "f/g",
        "3/g + f/7",
        "f**3",
        "g**-2",
        "g**0.25",
        "2**f",
        "g**f",
        "exp(f)*log(g)",
        "max(g, f)",
    ],
)
def test_arithmetic_on_models_encloses_the_arithmetic_on_functions(operands, expression):
    (f, g), models = operands
    result = eval(expression, NAMES | dict(zip("fg", models, strict=True)))
    text = "".join({"f": f"({f})", "g": f"({g})"}.get(c, c) for c in expression.replace("log", "LOG")).replace(
        "LOG", "log"
    )
    width, true = audit(result, text, 8)
    assert result.order == 4 and width < 3 * true + 6 * sum(float(tm.error) for tm in models)


@pytest.mark.parametrize("name", [name for name in NAMES if name not in ("pi", "min", "max", "acosh")])
def test_every_function_takes_a_model_with_a_remainder(name):
    rough = ct.model("0.5 + sin(x)/4", {"x": (-0.5, 0.5)}, order=2)
    assert audit(NAMES[name](rough), f"{name}(0.5 + sin(x)/4)", 8)[0] < (0.2 if name == "gamma" else 0.1)


def test_a_product_counts_both_remainders_and_their_product():
    flat = ct.model("x^3", {"x": (0, 1)}, order=0, center=0)
    assert ends((flat * flat).remainder)[1] == pytest.approx(1, 1e-2)
    assert ends((flat * (flat + 2)).remainder)[1] == pytest.approx(3, 1e-2)
    assert ends(((flat + 2) * flat).remainder)[1] == pytest.approx(3, 1e-2)


def test_formulas_numbers_and_numpy_mix_with_models():
    tm, x = ct.model("exp(x)", ONE, order=6), ct.variable("x")
    assert audit(np.sin(x * tm) + np.float64(2) * tm - "pi", "sin(x*exp(x)) + 2*exp(x) - pi")[0] < 2e-5
    assert audit(abs(tm - 1.3), "abs(exp(x) - 1.3)")[0] < 0.3


def test_the_integral_starts_at_the_centre_or_where_asked():
    for errors in (None, ct.Intervals()):
        tm = ct.model("cos(x)*y", {"x": (-1, 2), "y": (1, 2)}, order=5, errors=errors)
        assert audit(tm.integral("x"), "(sin(x) - sin(0.5))*y")[0] < 0.6
        assert audit(tm.integral("x", start=-1), "(sin(x) + sin(1))*y")[0] < 1.2
    assert audit(ct.model("x^2", {"x": (0, 3)}, order=1, center=0).integral("x"), "x^3/3")[0] < 28
    with pytest.raises(ct.DomainError):
        tm.integral("x", start=3)


def test_truncation_and_restriction_keep_the_enclosure(operands):
    (text, _), (tm, _) = operands
    width, true = audit(tm.truncate(1), text)
    assert tm.truncate(1).order == 1 and width < 1.5 * true
    part = tm.restrict({"x": ("0.3", "0.5")})
    assert part.center["x"] == Fraction(2, 5) and audit(part, text)[0] < 1e-3
    with pytest.raises(ct.DomainError):
        tm.restrict({"x": (0, "0.3")})


def test_models_substitute_into_a_model_if_they_stay_in_its_box():
    outer = ct.model("exp(u)*v", {"u": (-1, 1), "v": (0, 2)}, order=4)
    inner = ct.model("sin(x)", {"x": (-1, 1)}, order=9)
    assert audit(outer(u=inner, v=inner + 1), "exp(sin(x))*(sin(x) + 1)")[0] < 0.2
    with pytest.raises(ct.DomainError, match="may leave"):
        outer(u=inner * 1.2, v=inner + 1)


def test_the_range_and_the_values_are_sharp():
    tm = ct.model("x*(1 - x) + sin(y)", {"x": (0, 1), "y": (0, 2)}, order=12)
    for enclosure, true, width in [
        (tm.range(), "5/4", 1.25001),
        (tm.range(), 0, 1.25001),
        (tm("0.3", y="pi/2"), "1.21", 1e-8),
        (tm(x=(0, "0.1"), y=0), "0.09", 0.09001),
    ]:
        assert_encloses(enclosure, value(str(true)), width)
    rough = ct.model("exp(x)", {"x": (0, 1)}, order=1)
    assert "exp(1)" in rough.range() and "exp(1)" in rough(x=1) and "exp(1)" in rough(x=("0.9", 1))
    assert "pi" in ct.model("x", {"x": (0, "pi")}, order=1)(x="pi")


def test_misuse_gets_a_clear_error():
    tm = ct.model("x", ONE, order=2)
    for error, message, misuse in [
        (ct.InputError, "different boxes", lambda: tm + ct.model("x", {"x": (0, 1)}, order=2)),
        (ct.InputError, "no variable y", lambda: tm.coefficient(y=1)),
        (ct.InputError, "no value", lambda: tm()),
        (ct.InputError, "make a model", lambda: tm + ct.parse("fixpoint(u = 1 + integral(u, x))")),
        (ct.DomainError, "outside", lambda: tm(x="0.5 + 1e-80")),
        (ct.DomainError, "log", lambda: ct.log(tm - 0.2)),
        (ct.DomainError, "defined", lambda: 1 / (tm - 0.2)),
        (ct.DomainError, "defined", lambda: tm / 0),
    ]:
        with pytest.raises(error, match=message):
            misuse()


def test_other_centres_orders_and_orders_of_names_are_reconciled():
    first = ct.model("exp(x)*y", TWO, order=6)
    second = ct.model("x - y^2", dict(reversed(TWO.items())), order=2, center={"x": "0.1"})
    assert audit(first * second, "exp(x)*y*(x - y^2)")[0] < 1e-4


def test_an_overflow_of_floats_is_done_again_on_arb():
    tm = ct.model("1e200*exp(x + y)", TWO, order=3)
    assert audit(tm * tm, "1e400*exp(2*x + 2*y)")[0] < value("1e400")
    assert audit(tm**3, "1e600*exp(3*x + 3*y)")[0] < value("1e601")


def test_a_model_pickles(operands):
    tm = operands[1][0]
    copy = pickle.loads(pickle.dumps(tm))
    assert repr(copy) == repr(tm) and copy.error == tm.error and copy.remainder == tm.remainder
