import pytest
from flint import fmpq
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from mpmath import mp

import certtm as ct
from certtm.arith.errors import Undecided
from certtm.series.constants import Constants, Unproved
from certtm.series.zeros import is_exactly_zero, leading_zeros
from tests.oracle import value

ZEROS = [
    ("x - sin(x) - x^3/6", 0, 5),
    ("sin(x)/x - 1", 0, 2),
    ("(sin(x)/x - 1)/x^2 + 1/6", 0, 2),
    ("exp(x) - exp(1)", 1, 1),
    ("sin(pi*x)", 1, 1),
    ("1 + cos(pi*x)", 3, 2),
    ("2^x - 1 - x*log(2)", 0, 2),
    ("2^x - 8", 3, 1),
    ("sqrt(x) - sqrt(2)", 2, 1),
    ("tan(pi*x/4) - 1", 1, 1),
    ("atan(x) - pi/4 - (x - 1)/2", 1, 2),
    ("erf(x) - 2*x/sqrt(pi)", 0, 3),
    ("sin(x)^2 + cos(x)^2 - 1", 3, 7),
    ("x - x", 0, 7),
    ("abs(x^2)", 0, 2),
    ("sin(x) + 1e-3000", 0, 0),
    ("exp(x) - exp(1 + 1e-2000)", 1, 0),
    ("sin(x) - (1 + 1e-2000)*x", 0, 1),
]


@pytest.mark.parametrize(("text", "point", "count"), ZEROS)
def test_leading_zeros(text, point, count):
    assert leading_zeros(ct.parse(text), "x", fmpq(point), 7) == count


@pytest.mark.parametrize(
    "text", ["sqrt(x)", "1/x", "x*(1/x)", "abs(x)", "0*log(x)", "x*sin(1/x)", "x/(x - x)", "max(x, 0)"]
)
def test_no_count_where_the_formula_is_not_analytic(text):
    with pytest.raises(Undecided):
        leading_zeros(ct.parse(text), "x", fmpq(0), 3)


@pytest.mark.parametrize(
    "text",
    [
        "sqrt(8) - 2*sqrt(2)",
        "log(12) - 2*log(2) - log(3)",
        "exp(1/2)^2 - exp(1)",
        "log(exp(pi)) - pi",
        "cbrt(-2)^3 + 2",
        "cos(5*pi/6) + sqrt(3)/2",
        "acos(-1/2) - 2*pi/3",
        "cosh(2)^2 - sinh(2)^2 - 1",
        "sin(-1) + sin(1)",
        "2^pi - exp(pi*log(2))",
        "erf(1) + erfc(1) - 1",
        "1/(1 + pi) + pi/(1 + pi) - 1",
    ],
)
def test_constants_proved_zero(text):
    assert is_exactly_zero(ct.parse(text))
    assert not is_exactly_zero(ct.parse(text + " + 1e-3000"))


def test_what_is_undefined_or_unknown_is_not_zero():
    assert not is_exactly_zero(ct.parse("0*log(-pi)"))
    assert not is_exactly_zero(ct.parse("(pi - pi)/(pi - pi)"))
    assert not is_exactly_zero(ct.parse("pi") * ct.Interval(0, 1) - ct.parse("pi") * ct.Interval(0, 1))


def test_special_values_agree_with_mpmath():
    texts = [f"{f}({k}*pi/12)" for f in ("sin", "cos") for k in range(-25, 26)]
    texts += [f"{f}({s}{x})/pi" for f in ("asin", "acos", "atan") for s in "+-" for x in ("1/2", "sqrt(3)/2", "1")]
    texts += [f"({text})^2" for text in texts]
    found = {text: Constants().value(ct.parse(text)) for text in texts}
    rational = {text: exact for text, exact in found.items() if isinstance(exact, fmpq)}
    assert len(rational) > 100
    with mp.workprec(1500):
        assert all(abs(value(text) - value(str(exact))) < 1e-300 for text, exact in rational.items())


CONSTANTS = st.recursive(
    st.sampled_from(["2", "3", "(1/2)", "(-1)", "12", "pi", "(pi/6)", "sqrt(2)"]),
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from("+-*/"), inner)
        | st.builds(
            "{}({})".format,
            st.sampled_from(["exp", "log", "sqrt", "cbrt", "sin", "cos", "tan", "atan", "asinh", "log2"]),
            inner,
        )
        | st.builds("({})^({})".format, inner, st.sampled_from(["2", "2/3", "-3/2", "pi"]))
    ),
    max_leaves=4,
)


@settings(max_examples=100, deadline=None, derandomize=True)
@given(CONSTANTS)
def test_the_exact_form_of_a_constant_has_its_value(text):
    try:
        assume(ct.Interval(text).magnitude < 1e9)
        field = Constants()
        exact = field.value(ct.parse(text))
    except (ct.CerttmError, Unproved):
        assume(False)
    atoms = [0] * 32

    def number(x):
        if isinstance(x, fmpq):
            return mp.mpf(int(x.p)) / int(x.q)
        top, bottom = (
            sum(number(c) * mp.fprod(a ** int(k) for a, k in zip(atoms, m, strict=True)) for m, c in part.terms())
            for part in (x.top, x.bottom)
        )
        return top / bottom

    with mp.workprec(1500):
        for index, (label, x, _) in enumerate(field._atoms):
            if x is None:
                atom = +mp.pi
            elif isinstance(label, tuple):
                atom = mp.sign(number(x)) * mp.root(abs(number(x)), label[1])
            else:
                atom = value(f"{label.name}(x)", x=number(x))
            atoms[31 - index] = atom
        assert abs(number(exact) - value(text)) < 1e-100


@pytest.mark.parametrize("pairs", [16, 18, 20])
def test_a_zero_that_is_proved_late_is_still_cancelled(pairs):
    # The proof that the sum vanishes outlasts one allowance of exact work, and goes on at the next question.
    zero = "+".join(f"(1/3 + x)^{n} - (x + 1/3)^{n}" for n in range(100_000, 100_000 + 1000 * pairs, 1000))
    one = ct.parse(f"({zero} + x)/x")
    try:
        assert leading_zeros(one, "x", fmpq(0), 3) == 0
        assert 1 in ct.model(one, {"x": (0, "0.1")}, order=1, center=0, errors=ct.Intervals())(x="0.1")
    except Undecided:
        assert pairs > 18
