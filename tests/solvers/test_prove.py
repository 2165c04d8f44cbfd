import pickle
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import certtm as ct
from certtm.solvers import prove as module
from tests.oracle import assert_encloses, real, value


def line(lo, hi):
    return {"x": (lo, hi)}


def cube(lo, hi, names="xy"):
    return dict.fromkeys(names, (lo, hi))


TOUCHING = [
    ("sin(x)", "x", line(0, 1)),
    ("cos(x)", "1 - x^2/2 + x^4/24", line(-3, 4)),
    ("x + 0.876544", "exp(x - 0.123456)", line(0, 1)),
    ("x*exp(-x)", "exp(-1)", line(0, 5)),
    ("abs(sin(x))", "abs(x)", line(-2, 3)),
    ("abs(exp(x) - 1)", "exp(abs(x)) - 1", line(-10, 10)),
    ("2*abs(x)/(2 + x)", "abs(log(1 + x))", line("-0.9", 10)),
    ("1/2", "max(x, 1 - x)", line(0, 1)),
    ("sin(sqrt(x))", "sqrt(x)", line(0, 9)),
    ("x", "cbrt(x)", line(0, 1)),
    ("asin(x)", "pi/2*x", line(0, 1)),
    ("sqrt(2 - 2*x)", "acos(x)", line(-1, 1)),
    ("sin(x)/x", "1", line(-3, 4)),
    ("2*x/pi", "sin(x)", line(0, "pi/2")),
    ("sin(x) + cos(x)", "sqrt(2)", line(0, 2)),
    ("log(x)", "x/exp(1)", line(1, 10)),
    ("2*x + 2 - 2*log(2)", "exp(x)", line(0, 2)),
    ("(x + 1)^2", "x^2 + 2*x + 1", line(0, 1)),
    ("0.01", "x*y", cube("0.1", 1)),
    ("1 + x*y/2", "cosh(x)*cosh(y)", cube(-1, 2)),
    ("sin(x) + sin(y)", "x + y", cube(0, 2)),
    ("2", "x/y + y/x", cube(1, 3)),
    ("sqrt(x*y)", "(x + y)/2", cube(0, 2)),
    ("abs(x + y)", "abs(x) + abs(y)", cube(-1, 2)),
    ("(x + y)/2", "max(x, y)", cube(0, 1)),
    ("3*x*y*z", "x^3 + y^3 + z^3", cube(0, 2, "xyz")),
]


def check_refuted(claim, box, hypotheses=()):
    verdict = ct.prove(claim, box, given=hypotheses)
    assert verdict.status == "refuted" and not verdict.proved
    point = verdict.counterexample
    assert all(real(lo) <= real(point[name]) <= real(hi) for name, (lo, hi) in box.items())
    assert all(value(each, **point) for each in hypotheses) and not value(claim, **point)


@pytest.mark.parametrize(("lesser", "greater", "box"), TOUCHING)
def test_a_touching_claim_is_proved_and_the_least_push_refutes_it(lesser, greater, box):
    assert ct.prove(f"{lesser} <= {greater}", box).proved
    check_refuted(f"{lesser} + 1e-40 <= {greater}", box)


@pytest.mark.parametrize(
    ("claim", "box"),
    [
        ("exp(x) > 1 + x", line(-1, 2)),
        ("x^2 - 2*x/7 + 1/49 > 0", line(0, 1)),
        ("exp(x) < exp(1)", line(0, 1)),
        ("sin(x) < sin(x)", line(1, 2)),
        ("sin(x) <= x", line("-1e-40", 1)),
        ("sin(x) <= x - 1e-50*x^2", line(0, 1)),
        ("sqrt(x)*(1 - 1e-9) + 1e-12*x^0.25 <= sqrt(x)", line(0, 1)),
        ("exp(-10^12*(x - 0.3)^2) <= 0.5", line(0, 1)),
        ("0 <= x <= 0.9", line(0, 1)),
        ("abs(x - 0.6) < 0.6", line(0, 1)),
        ("x^2 + y^2 >= 2.000001*x*y", cube(1, 2)),
        ("x^2 + y^2 > 2*x*y", cube(1, 2)),
        ("x^2 + y^2 >= 1e6*x^2*y", cube(0, "1e-5")),
        ("x^2 - x + y^2 - y > -1/2", cube(0, 2)),
        ("pi < 3", {}),
    ],
)
def test_false_claims(claim, box):
    check_refuted(claim, box)


@settings(max_examples=25)
@given(st.sampled_from(["sin(x)", "x*exp(-x)", "atan(x) - x^2", "abs(x - 0.4) + cos(3*x)"]), st.integers(-20, 9))
def test_verdicts_agree_with_bounds(f, start):
    box = line(Fraction(start, 10), 2)
    top = ct.bound(f, box, "1e-25").maximum
    assert ct.prove(ct.parse(f) < ct.parse("1e-20") + top.hi, box).proved
    assert ct.prove(ct.parse(f) <= ct.parse("-1e-20") + top.lo, box).status == "refuted"


@pytest.mark.parametrize(
    ("claim", "box", "hypotheses"),
    [
        ("sin(x) < x", line(-1, 1), ["x > 0"]),
        ("exp(x) > 1 + x", line(-1, 1), ["x^2 > 0"]),
        ("log(x) <= x - 1", line(-1, 3), ["x > 0"]),
        ("x + y <= 1.4143", cube(-2, 2), ["x^2 + y^2 <= 1"]),
        ("x^2 >= y^2", cube(0, 1), ["x >= y"]),
        ("x + y < 1", cube(0, 1), ["x + y < 1"]),
        ("x*y > 0", cube(0, 1), ["x > 0", "y > 0"]),
    ],
)
def test_claims_under_hypotheses(claim, box, hypotheses):
    verdict = ct.prove(claim, box, given=hypotheses)
    assert verdict.proved and not verdict.reason


def test_counterexamples_satisfy_the_hypotheses():
    check_refuted("x + y <= 1.4142", cube(-2, 2), ["x^2 + y^2 < 1"])
    check_refuted("sin(x) < x", line(-1, 1), ["x >= 0"])
    check_refuted("x + y < 1", cube(0, 1), ["x + y <= 1"])


@pytest.mark.parametrize("hypothesis", ["x > 1", "y^2 > 2"])
def test_a_vacuous_proof_says_so(hypothesis):
    verdict = ct.prove("x > 5", cube(0, 1), given=hypothesis)
    assert verdict.proved and "no point" in verdict.reason


@pytest.mark.parametrize(("claim", "box"), [("log(x) <= log(x)", line(-1, 1)), ("(1/(x - y))^2 >= 0", cube(0, 1))])
def test_an_identity_does_not_hide_an_undefined_point(claim, box):
    with pytest.raises(ct.DomainError):
        ct.prove(claim, box)


def test_unknown_comes_with_its_reason(monkeypatch):
    assert "near x ≈ 1.41421356" in ct.prove("(x^2 - 2)^2 > 0", line(0, 2)).reason
    assert "timeout" in ct.prove("sin(x) < 2", line(0, 1), timeout=0).reason
    monkeypatch.setattr(module, "_WORK_SECONDS", 0.05)
    verdict = ct.prove("exp(x - y) >= 1 + x - y", cube(0, 1))
    assert verdict.status == "unknown" and "work limit" in verdict.reason


def test_a_verdict_keeps_its_question_and_has_no_truth_value():
    x = ct.variable("x")
    verdict = ct.prove((x - x**3 / 6 <= ct.sin(x)) & (ct.sin(x) <= x), line(0, "pi"), given=x <= 3)
    assert repr(verdict) == "proved"
    assert (len(verdict.claim.inequalities), repr(verdict.given), verdict.region.names) == (2, "x <= 3", ("x",))
    assert pickle.loads(pickle.dumps(verdict)) == verdict
    with pytest.raises(ct.InputError, match="truth value"):
        bool(verdict)
    with pytest.raises(ct.InputError, match="no inequality"):
        ct.prove([], line(0, 1))


@pytest.mark.parametrize(
    ("box", "hypothesis"),
    [(line(0, "sqrt(2)^2"), "x >= 2"), (line("pi/pi", 3), "x <= 1"), (line(0, "pi/pi"), "x >= 1")],
)
def test_a_hypothesis_that_holds_only_at_an_inexact_end_is_not_vacuous(box, hypothesis):
    assert not ct.prove("x < 0", box, given=hypothesis, timeout=0.2).proved


@pytest.mark.parametrize("start", ["1 - exp(-1e6)", "cos(1e-3000)"])
def test_a_side_too_thin_to_resolve_is_not_one_point(start):
    assert not ct.prove(f"x <= {start}", line(start, 1), timeout=0.2).proved
    assert ct.prove("x < 1", line(start, 1)).counterexample == {"x": 1}


@pytest.mark.parametrize("minus_one", ["sin(x)/x - sin(2*x)/x", "1 - sin(2*x*y + 2*x)/sin(x*y + x)"])
def test_removable_quotients_on_a_face_are_not_taken_for_equal(minus_one):
    assert not ct.prove(f"({minus_one})*y^3*(1e-9 - y) >= 0", {"x": 0, "y": (0, 1)}, timeout=0.5).proved


@pytest.mark.parametrize(
    ("claim", "box", "point"),
    [
        ("cos(2*pi*x) > -1", line(0, 1), Fraction(1, 2)),
        ("sin(pi*x)^2 + cos(pi*x) > -1", line(0, 2), 1),
        ("cos(x) < sin(x)/x", line(0, "pi"), 0),
        ("log(x)/(x - 1) < 1", line(1, 2), 1),
    ],
)
def test_a_strict_claim_fails_at_a_crest_or_a_removable_point(claim, box, point):
    assert ct.prove(claim, box).counterexample == {"x": point}


def test_a_power_too_large_to_hold_exactly_is_not_an_input_error():
    assert ct.prove("(1 + x)^100000 >= 1 + 100000*x", line(0, 1)).proved
    assert ct.prove("x^99999 - x^99999 > 0", line("0.3", "0.4"), timeout=0.2).status != "proved"
    found = ct.bound("x^100000*sin(y)", {"x": "0.923456789", "y": (0, 3)})
    assert_encloses(found.maximum, "exp(100000*log(0.923456789))", "1e-3463")
