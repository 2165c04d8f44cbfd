import contextlib
import pickle

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import certtm as ct
from certtm.arith.limits import MAX_NESTING, MAX_TEXT
from certtm.expr.listing import from_listing, to_listing
from certtm.expr.parser import parse_claim

x, y = ct.variables("x y")

formulas = st.recursive(
    st.sampled_from(["x", "y", "pi", "2", "0.1", "(-3)", "(2/3)", "(-1/7)", "1e-30", "0", "1"]),
    lambda parts: st.one_of(
        st.builds("({}{}{})".format, parts, st.sampled_from("+-*/"), parts),
        st.builds("({})^({})".format, parts, st.sampled_from(["2", "-3", "0", "1/3", "-1/2", "pi", "y"])),
        st.builds("{}({})".format, st.sampled_from(["-", "sin", "abs", "sqrt", "gamma'"]), parts),
        st.builds("{}({}, {})".format, st.sampled_from(["min", "max"]), parts, parts),
        st.builds(
            "{}({}, {})".format, st.sampled_from(["integral", "derivative"]), parts, st.sampled_from(["x", "y, 2"])
        ),
    ),
)


@settings(max_examples=300)
@given(formulas)
def test_printing_and_pickling_give_the_same_formula(text):
    formula = ct.parse(text)
    assert ct.parse(str(formula)) is formula
    assert pickle.loads(pickle.dumps(formula)) is formula


def test_a_fixpoint_prints_parses_and_pickles():
    _, c = ct.fixpoint(lambda s, c: (ct.integral(c, x), 1 - ct.integral(s, x)))
    text = "fixpoint(u = 1 - integral(v, x), v = integral(u, x))"
    assert str(c) == str(ct.parse(text)) == str(pickle.loads(pickle.dumps(c))) == text


@pytest.mark.parametrize(
    ("text", "formula"),
    [
        ("-x^2", -(x**2)),
        ("2^3^2*x", 512 * x),
        ("2**-1*x", 0.5 * x),
        ("x^-2*y", 1 / x**2 * y),
        ("x - y - 1", (x - y) - 1),
        ("x/y/2", (x / y) / 2),
        ("ln(x) + arctan(x) + Sin (x)", ct.log(x) + ct.atan(x) + ct.sin(x)),
        ("π×x − y·x ÷ 2", ct.pi * x - y * x / 2),
        ("\ufeff x\u00a0+\t1E-3 + .5\r\n", x + "1/1000" + "1/2"),
        ("x² + y⁻¹", x**2 + 1 / y),
        ("0x1.8p-1*x", "3/4" * x),
        ("--x + +y", x + y),
        ("pow(x, 0.5)", ct.sqrt(x)),
    ],
)
def test_text_reads_as_in_mathematics(text, formula):
    assert ct.parse(text) is formula


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("2x", r"write 2\*x, at column 2"),
        ("(x+1)(x-1)", r"write \)\*\("),
        ("sin x", r"write sin\(x\), at column 1"),
        ("sin^2(x)", r"write sin\(x\)\^2"),
        ("1,5*x", r"write 1\.5"),
        ("sin(0,5)", r"write 0\.5"),
        ("1 + sqr(x)", r"did you mean sqrt\?\), at column 5"),
        ("x(1+x)", r"write x\*"),
        ("|x|", "abs"),
        ("sin(x", "not closed, at column 4"),
        ("x)", "closes nothing"),
        ("x +", "found the end"),
        ("", "found the end"),
        ("x.__class__", "unexpected '.'"),
        ("log(x, y)", "one argument"),
        ("min(x)", r"min\(a, b"),
        ("x < 1", "not a claim"),
        ("9^9^9^9", "limit"),
        ("1e999999999", "limit"),
        ("x^(10^10)", "limit"),
        pytest.param("(" * (MAX_NESTING + 1), "limit", id="nesting"),
        pytest.param("x" * (MAX_TEXT + 1), "limit", id="length"),
        pytest.param("+".join(f"x{k}" for k in range(300)), "limit", id="variables"),
    ],
)
def test_a_mistake_gets_one_line_of_advice(text, advice):
    with pytest.raises(ct.InputError, match=advice) as caught:
        ct.parse(text)
    assert "\n" not in str(caught.value) and len(str(caught.value)) < 250


def test_claims_chain_and_join():
    assert str(parse_claim("0 ≤ x < y and y >= 2")) == "0 <= x and x < y and 2 <= y"
    assert str((x >= 0) & (x < y)) == "0 <= x and x < y"
    for text in ("x", "x = 1", "x < 1 and", "x <"):
        with pytest.raises(ct.InputError):
            parse_claim(text)


NAMES = "x u = fixpoint( integral( derivative( between( min( sin( gamma' log( pi"
WORDS = f"{NAMES} 0 1 9 1e9 .5 0x ( ) ) , + - * / ^ ² < and".split()


@settings(max_examples=1500)
@given(st.text(max_size=12) | st.lists(st.sampled_from(WORDS), max_size=14).map(" ".join))
@example("1/0 + log(-1) + 0^-1 + (-8)^(1/3) + x^(1/0) + x^log(-1)")
def test_only_an_input_error_comes_out(text):
    for read in (ct.parse, parse_claim):
        try:
            assert str(read(text))
        except ct.InputError as error:
            assert "column" in str(error)


def test_long_and_deep_formulas_need_no_recursion():
    for text in ("+".join(f"x/{k}" for k in range(2, 10_002)), "1+x*(" * 5000 + "y" + ")" * 5000):
        formula = ct.parse(text)
        assert ct.parse(str(formula)) is pickle.loads(pickle.dumps(formula)) is formula


def test_shared_subterms_do_not_make_printing_endless():
    formula = x
    for _ in range(100):
        formula = ct.sin(formula) + formula
    assert str(formula).endswith("...") and len(pickle.dumps(formula)) < 10_000


@given(st.data())
def test_a_damaged_listing_is_refused_or_is_another_formula(data):
    rows = to_listing(ct.parse("fixpoint(u = between(1, 2) + integral(derivative(u^2, y), x)) * x^pi - sin(x)"))
    row = data.draw(st.sampled_from(rows))
    row[data.draw(st.integers(0, len(row) - 1))] = data.draw(st.sampled_from([None, -1, 99, "x", "1/0", [], 0.5, 0]))
    with contextlib.suppress(ct.InputError):
        assert isinstance(from_listing(rows), ct.Expr)


def test_formulas_that_share_a_ball_still_share_it_after_pickling():
    c = ct.parse("between(1, 2)")
    left, right, other = pickle.loads(pickle.dumps((c - x, c, ct.parse("between(1, 2)"))))
    assert left is right - x and other is not right
