import pickle
import re
from fractions import Fraction

import mpmath
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import certtm as ct
from certtm.arith.limits import MAX_NESTING, MAX_TEXT
from tests.oracle import assert_encloses, ends, grid, real

SAMPLE = """\
; θ is an angle
(FPCore bump (θ)
  :name "a \\"bump\\" ; (really)" :cite (nobody-2000)
  :pre (<= 0 θ 1)
  (let ([rest (- 1 θ)]) (* θ rest)))
"""


def core(body, pre="(<= -1 x 2)", arguments="x"):
    (found,) = ct.read_fpcore(f"(FPCore ({arguments}) :pre {pre} {body})")
    return found


def assert_range(found, least, greatest):
    bound = found.bound(tol="1e-9")
    assert_encloses(bound.minimum, least, "1e-9")
    assert_encloses(bound.maximum, greatest, "1e-9")
    return bound


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-be"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends_read_the_same(tmp_path, encoding, newline):
    path = tmp_path / "bump (1).fpcore"
    path.write_bytes(SAMPLE.replace("\n", newline).encode(encoding))
    for source in (path, str(path), path.read_bytes()):
        (found,) = ct.read_fpcore(source)
        assert (found.name, found.identifier, found.line) == ('a "bump" ; (really)', "bump", 2)
        assert assert_range(found, 0, "1/4").argmax == {"θ": Fraction(1, 2)}


def test_a_legacy_code_page_is_harmless_outside_names():
    assert ct.read_fpcore("; café\n(FPCore () 1)".encode("cp1252"))[0].problem is None
    with pytest.raises(ct.InputError, match="UTF-8, at line 1, column 10"):
        ct.read_fpcore("(FPCore (é) é)".encode("cp1252"))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-3/8", "-3/8"),
        ("+.5e-1", "1/20"),
        ("0x1.8p3", "12"),
        ("-0x.1", "-1/16"),
        ("(digits 5 -2 3)", "5/9"),
        ("(+ E LOG2E LOG10E LN2 LN10)", "exp(1) + 1/log(2) + 1/log(10) + log(20)"),
        ("(+ PI (* 3 PI_2) (* 9 PI_4) M_1_PI (* 3 M_2_PI))", "19*pi/4 + 7/pi"),
        ("(+ M_2_SQRTPI SQRT2 SQRT1_2)", "2/sqrt(pi) + 1.5*sqrt(2)"),
        ("(! :precision binary32 :round toZero (cast 0.1))", "1/10"),
        ("(let ([a 1]) (let ([a 2] [b a]) (- a b)))", "1"),
        ("(let ([a 1]) (+ (let* ([a 2] [b a] [a (* a b)]) (* a b)) a))", "9"),
        ("(let ([PI 3] [sin 4]) (+ PI (sin sin)))", "3 + sin(4)"),
        ("(if (!= 1 2 1) 1 (if (== 2 2 2) 2 3))", "2"),
        ("(if (or FALSE (not (> 3 2 2))) 1 2)", "1"),
        ("(if (and (< 3 PI 22/7) (isfinite PI) (not (isnan 1))) 1 NAN)", "1"),
        ("(fma 2 3 (fdim 1 5))", "6"),
        ("(+ (hypot 3 4) (exp2 1/2) (pow -2 3.0))", "sqrt(2) - 3"),
        ("(lgamma -1/2)", "log(2*sqrt(pi))"),
        ("(+ (copysign 3 -1) (copysign -5 0))", "2"),
        ("(+ (round -5/2) (* 10 (nearbyint 5/2)) (* 100 (nearbyint -7/2)) (* 1000 (trunc -3/2)))", "-1383"),
        ("(+ (fmod -7 4) (* 10 (remainder 7 4)) (* 100 (ceil PI)))", "387"),
    ],
)
def test_constants(text, value):
    assert_range(core(text, "TRUE", ""), value, value)


@pytest.mark.parametrize(("y", "x"), [(y, x) for y in (-2, -1, 0, 1, 2) for x in (-2, -1, 0, 1) if x or y])
def test_atan2_in_every_direction(y, x):
    with mpmath.workprec(1600):
        angle = mpmath.atan2(y, x)
    assert_range(core("(atan2 y x)", f"(and (== x {x}) (== y {y}))", "x y"), angle, angle)


@pytest.mark.parametrize(
    ("pre", "body", "least", "greatest"),
    [
        ("(<= -1 x 2)", "(if (< x 0) (- x) (sqrt x))", 0, "sqrt(2)"),
        ("(<= 0 x 2)", "(if (< x 0) 100 x)", 0, 2),
        ("(<= 0 x 2)", "(if (<= x 0) 100 x)", 0, 100),
        ("(< 0 x 2)", "(if (<= x 0) 100 x)", 0, 2),
        ("(<= -1 x 1)", "(if (== x 1/3) 7 x)", -1, 7),
        ("(<= 0 x 2)", "(if (== (* x x) 2) 1 x)", 0, 2),
        ("(<= -1 x 1)", "(if (== x 0) 1 (/ (sin x) x))", "sin(1)", 1),
        ("(and (<= -1 x 1) (!= x 0))", "(if (== x 0) 9 x)", -1, 1),
        ("(<= -1 x 2)", "(let ([unused (log x)]) x)", -1, 2),
        ("(<= -1 x 2)", "(let ([l (log x)]) (if (> x 1) l 0))", 0, "log(2)"),
        ("(<= -1 x 4)", "(if (and (> x 1/2) (< (log x) 1)) x 1)", "1/2", "exp(1)"),
        ("(<= 0 x 1)", "(if (< x 0) NAN x)", 0, 1),
        ("(or (<= -3 x -2) (<= 1 x 2))", "(/ 1 x)", "-1/2", 1),
        ("(and (<= -2 x 2) (not (< -1 x 1)))", "(* x x)", 1, 4),
        ("(let ([h PI_2]) (>= h x (- h)))", "(- x (sin x))", "1 - pi/2", "pi/2 - 1"),
        ("(and (<= 0 x PI) (<= x 3.15) (< x INFINITY))", "x", 0, "pi"),
        ("(<= (fabs (- x 1)) 1/2)", "x", "1/2", "3/2"),
        ("(<= (* 3 (* x x)) 6)", "x", "-sqrt(2)", "sqrt(2)"),
        ("(<= -8 (pow x 3) 27)", "x", -2, 3),
        ("(<= 0 (log x) 1)", "x", 1, "exp(1)"),
        ("(<= 1 (exp (- x)) 2)", "x", "-log(2)", 0),
        ("(<= 2 (sqrt x) 3)", "x", 4, 9),
        ("(< 0 x 10)", "(if (>= (- (* x x) x) 0) (/ x 10) (+ (* x x) 2))", "1/10", 3),
        ("(<= -3/2 x 2)", "(floor x)", -2, 2),
        ("(<= 1 x 7)", "(fmod x 3)", 0, 3),
    ],
)
def test_ranges_in_one_variable(pre, body, least, greatest):
    assert_range(core(body, pre), least, greatest)


@pytest.mark.parametrize(
    ("pre", "body", "least", "greatest"),
    [
        ("(<= 0 x y 1)", "(- y x)", 0, 1),
        ("(<= (+ (* x x) (* y y)) 1)", "(+ x y)", "-sqrt(2)", "sqrt(2)"),
        ("(and (>= x 1) (>= y 0) (<= (+ x (* 2 y)) 5))", "(- y x)", -5, 1),
        ("(and (<= 0 x 1) (<= 0 y 1))", "(if (< x y) (- y x) (* 2 (- y x)))", -2, 1),
        ("(and (<= 0 x 1) (<= 0 y 1))", "(if (== x y) 5 (- x y))", -1, 5),
        ("(and (<= -2 x -1) (<= -1 y 1))", "(atan2 y x)", "-pi", "pi"),
        ("(<= 0 x 1)", "x", 0, 1),
    ],
)
def test_ranges_in_two_variables(pre, body, least, greatest):
    assert_range(core(body, pre, "x y"), least, greatest)


def test_names_that_formulas_do_not_allow():
    found = core(
        "(+ t* (* 10 t_) (* 100 t__) (* 1000 pi))", "(<= 0 t* t_ t__ pi 1)", "t* (! :precision binary32 t_) t__ pi"
    )
    assert found.variables == ("t*", "t_", "t__", "pi")
    assert assert_range(pickle.loads(pickle.dumps(found)), 0, 1111).argmin == dict.fromkeys(found.variables, 0)


def test_calls_reach_only_earlier_cores():
    cores = ct.read_fpcore("""
        (FPCore twice (x) (* 2 x))
        (FPCore twice (x) (twice (twice x)))
        (FPCore (y) :pre (<= 0 y 1) (twice (+ y 1)))
        (FPCore again (y) :pre (<= 0 y 1) (again y))""")
    assert [each.name for each in cores] == ["twice", "twice", "core 3", "again"]
    assert_range(cores[2], 4, 8)
    assert "again is not an operator" in cores[3].problem


@pytest.mark.parametrize(
    "body", ["(sqrt t*)", "(if (< (sqrt t*) 1) 0 1)", "(if (< t* 0) NAN 1)", "(if (isnan (log t*)) 0 1)"]
)
def test_an_undefined_value_or_test_is_reported(body):
    with pytest.raises(ct.DomainError) as caught:
        core(body, "(<= -1 t* 2)", "t*").bound()
    assert caught.value.witness["t*"] <= 0


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("(x) :pre (<= 0 x 1) (while (< i 3) ([i 0 (+ i 1)]) i)", r"loop \(while\), at line 1, column 29"),
        ("((v 3)) (ref v 0)", "tensor"),
        ("(x) :pre (>= x 0) x", "x is unbounded: :pre gives it no upper bound"),
        ("(x) :pre (or (<= 0 x 1) (< x -5)) x", "no lower bound"),
        ("(x) :pre (>= (* x x) 1) x", "unbounded"),
        ("(x) :pre (<= 2 x 1) x", "no point satisfies"),
        ("(x) :pre (<= 0 x 1) (bessel x)", "bessel is not an operator"),
        ("(x) :pre (<= 0 x 1) (+ x y)", "y is not an argument.*column 34"),
        ("(x) :pre (<= 0 x 1) (atan2 x)", "takes 2 operands"),
        ("(x) :pre (<= 0 x 1) (< x 1)", "expected a number"),
        ("(x) :pre (<= 0 x 1) (floor (* 1e9 x))", "limit"),
        ("() 1e999999999", "limit"),
        ("() 1/0", "not a number"),
    ],
)
def test_a_core_with_a_problem_does_not_stop_the_next(text, reason):
    first, second = ct.read_fpcore(f"(FPCore {text})\n(FPCore () 1)")
    assert re.search(reason, first.problem)
    with pytest.raises(ct.InputError, match=reason):
        first.bound()
    assert_range(second, 1, 1)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("(FPCore (x)\n  (+ x 1)", "never closed, at line 1, column 1"),
        ("(FPCore (x)\n  (+ x 1])", "expected \\) .* at line 2, column 9"),
        ("(FPCore () 1))", "closes nothing, at line 1, column 14"),
        ('(FPCore () :name "a\n 1)', "string is never closed, at line 1, column 18"),
        ("(FPCore (x x) x)", "given twice"),
        ("(FPCore (x) :pre (< 0 x 1))", "no body"),
        ("(define x 1)", "expected \\(FPCore"),
        ("; nothing\n", "no core"),
        ("missing.fpcore", "cannot read missing.fpcore"),
        pytest.param("(" * (MAX_NESTING + 1), "nested deeper", id="deep"),
        pytest.param("(" + " " * MAX_TEXT, "limit", id="long"),
        (3, "not int"),
    ],
)
def test_malformed_files(text, reason):
    with pytest.raises(ct.InputError, match=reason):
        ct.read_fpcore(text)


def test_depth_needs_no_recursion():
    assert_range(core("(let ([x (+ x 1)]) " * 3000 + "x" + ")" * 3000), 2999, 3002)


def test_a_short_text_cannot_expand_without_end():
    doubling = "".join(f"(FPCore f{k + 1} (x) (f{k} (f{k} x)))" for k in range(40))
    cores = ct.read_fpcore(f"(FPCore f0 (x) (sin x)) {doubling} (FPCore () 1)")
    assert "too large" in cores[-2].problem and cores[-1].problem is None
    assert "limit" in core("(+ " + " ".join(f"(if (< (sin (* {k} x)) 0) 0 1)" for k in range(2, 40)) + ")").problem


def test_a_timeout_raises():
    with pytest.raises(ct.BudgetError, match="timeout of 0 s"):
        core("(if (< x 0) (sin (* 90 x x)) (* x (cos (* 70 x))))").bound(tol="1e-40", timeout=0)


VOCABULARY = """x y 0 1 -2 1/2 1e400 0x1p PI INFINITY NAN TRUE + - * / < <= == != and or not if let let* ! :pre "s"
digits pow sqrt log floor fmod atan2 fmax while f"""
FORMS = st.recursive(
    st.sampled_from(VOCABULARY.split()), lambda inner: st.lists(inner, max_size=4).map(lambda p: f"({' '.join(p)})")
)


@settings(max_examples=300, derandomize=True, deadline=None)
@given(
    st.binary(max_size=30)
    | st.builds("(FPCore f (x y) :pre (and (<= 0 x y 1) {}) {}){}".format, FORMS, FORMS, st.text(max_size=1))
)
def test_only_input_errors_come_out(source):
    try:
        assert all(each.problem is None or each.problem.isprintable() for each in ct.read_fpcore(source))
    except ct.InputError as error:
        assert re.search(r"line \d+, column \d+$", str(error))


def branching(inner):
    """Pairs of FPCore text and the same function in Python, on rationals."""
    tests = {"<": Fraction.__lt__, "<=": Fraction.__le__, "==": Fraction.__eq__, "!=": Fraction.__ne__}

    def choice(name, cut, a, b):
        return f"(if ({name} x {cut}) {a[0]} {b[0]})", lambda x: (a if tests[name](x, cut) else b)[1](x)

    choices = st.builds(choice, st.sampled_from(sorted(tests)), st.sampled_from(grid(-1, 1, 4)), inner, inner)
    return choices | st.builds(lambda a, b: (f"(- {a[0]} {b[0]})", lambda x: a[1](x) - b[1](x)), inner, inner)


LINES = st.builds(lambda a, b: (f"(fma {a} x {b})", lambda x: a * x + b), st.integers(-3, 3), st.integers(-9, 9))


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.recursive(LINES, branching, max_leaves=6))
def test_piecewise_linear_functions_against_their_values(pair):
    text, f = pair
    found = core(text, "(< -1 x 1)").bound(tol="1e-9")
    near = [x + Fraction(k, 10**30) for x in grid(-1, 1, 4) for k in (-1, 0, 1)]
    values = [f(x) for x in near if -1 < x < 1]
    for extreme, point, true in (
        (found.minimum, found.argmin, min(values)),
        (found.maximum, found.argmax, max(values)),
    ):
        assert -1 < point["x"] < 1
        assert_encloses(extreme, f(point["x"]), "1e-9")
        assert abs(ends(extreme)[0] - real(true)) < 2e-9
    assert ends(found.range)[0] <= real(min(values)) and real(max(values)) <= ends(found.range)[1]


@pytest.mark.parametrize("test", ["(< x (/ 1 0))", "(< x (- (pow 0 -1)))", "(< x (/ 1 (if (< x 0) 1 0)))"])
def test_a_division_by_zero_is_not_infinity(test):
    with pytest.raises(ct.DomainError):
        core(f"(if {test} 1 2)").bound()


def test_branches_whose_tests_form_a_cycle_are_dropped():
    cube = "(and (<= 0 x 1) (<= 0 y 1) (<= 0 z 1))"
    assert_range(core("(if (and (< x y) (< y z) (<= z x)) 9 (- x y))", cube, "x y z"), -1, 1)
    assert_range(core("(if (and (<= x y) (<= y z) (<= z x)) 9 (- x y))", cube, "x y z"), -1, 9)
    assert_range(core("(+ x y z)", f"(and {cube} (!= x y z))", "x y z"), 0, 3)
