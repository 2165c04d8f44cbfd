import re
import shutil
import subprocess
from fractions import Fraction

import pytest

import certtm as ct
from certtm.formats.coq.terms import stated, unfolded
from certtm.functions.table import FUNCTIONS
from tests.oracle import real, value

# From the MetiTarski problems and CoqInterval's examples, as Martin-Dorel and Melquiond (2016) pose them.
_ARC = "((715/512)^2-x^2)"
_RADIUS = "(6378137/sqrt(1+(1-1000000000/298257223563)^2*tan(x)^2))"
_SERIES = (
    f"4439091/4+9023647*{_ARC}/4+13868737*{_ARC}^2/64+13233647*{_ARC}^3/2048"
    f"-1898597*{_ARC}^4/16384-6661427*{_ARC}^5/131072"
)
_REMEZ = "227/925+407*x/334-767*x^2/999+529*x^3/1274-1733*x^4/13547+122*x^5/7397"
PUBLISHED = [
    ("2*abs(x)/(2+x) <= abs(log(1+x))+1/1024", "-1+1/1024", "10"),
    ("abs(x)/(1+abs(x)) <= abs(log(1+x))+1/1024", "-1+1/1024", "1"),
    ("abs(exp(x)-1) <= exp(abs(x))-1", "-10", "-1/1024"),
    ("abs(exp(x)-(1+x/2)^2) <= abs(exp(abs(x))-(1+abs(x)/2)^2)", "-10", "-1/1024"),
    ("log((1+x)/x) <= (12*x^2+12*x+1)/(12*x^3+18*x^2+6*x)", "1/3", "10"),
    ("cos(pi*x) > 1-2*x", "1/1024", "100/201"),
    ("1/1024+atan(x) >= 8*sqrt(3)*x/(3*sqrt(3)+sqrt(75+80*x^2))", "0", "10"),
    ("cos(x) <= sin(x)/x", "1/1024", "pi"),
    ("sin(x)/3+sin(3*x)/6 > 0", "pi/3", "2*pi/3-1/1024"),
    (f"abs(sqrt(x)-({_REMEZ})) <= 5/65536", "0.5", "2"),
    (f"abs(({_RADIUS}-({_SERIES}))/{_RADIUS}) <= 23/2^24", "0", "715/512"),
]
UNIT, HALF = (0, 1), ("-1/2", "1/2")
EXPRESSIBLE = sorted(set(FUNCTIONS) - {name for name in FUNCTIONS if re.match("erf|gamma|airy|.*'", name)})


def lemma(claim, given=None, name="claim", **box):
    return ct.to_coq(ct.prove(claim, box, given=given), name=name)


@pytest.fixture(scope="module")
def coqc(tmp_path_factory):
    """Checks files in one run, each in a module of its own, since loading the library is most of a short check."""
    folder = tmp_path_factory.mktemp("coq")

    def run(*texts):
        imports = dict.fromkeys(line for text in texts for line in re.findall(r"^From .*\n", text, re.M))
        bodies = [re.sub(r"^From .*\n", "", text, flags=re.M) for text in texts]
        modules = [f"Module File{k}.\n{body}End File{k}.\n" for k, body in enumerate(bodies)]
        (folder / "check.v").write_text(texts[0] if len(texts) == 1 else "".join([*imports, *modules]))
        return subprocess.run(["coqc", "check.v"], cwd=folder, capture_output=True, text=True, timeout=900)

    if shutil.which("coqc") is None or run("From Interval Require Tactic.\n").returncode:
        pytest.skip("Coq with CoqInterval is not installed")
    return run


def assert_checks(run):
    assert run.returncode == 0, run.stderr


def test_coq_checks_the_published_problems(coqc):
    assert_checks(coqc(*(lemma(claim, x=(lo, hi)) for claim, lo, hi in PUBLISHED)))


def test_coq_rejects_a_falsified_lemma(coqc):
    text = lemma(PUBLISHED[-2][0], x=("0.5", 2))
    assert_checks(coqc(text))
    assert text.count("5 / 65536") == 1
    run = coqc(text.replace("5 / 65536", "4 / 65536"))
    assert run.returncode != 0 and "failed to conclude" in run.stderr


def test_coq_checks_claims_of_every_shape(coqc):
    texts = [
        lemma("-1 < x*sin(x) <= 2 < exp(x) + 2", x=(-1, 3)),
        lemma("exp(pi*sqrt(163)) < 640320^3 + 744"),
        lemma("x*y < 3.1416", x="pi", y=UNIT, z=UNIT),
        lemma("x < 1/3 + 1e-40", x=(0, "1/3")),
        lemma("exp(x) > 1 + x - 1e-30", x=(-1, 2)),
        lemma("min(sin(x), cos(x), max(x, 1/2)) <= 0.70711", x=(0, 3)),
        lemma("x^1.5 - x^(1/4) + (x + 1)^(-1/2) + 2^x + (x + 1)^pi <= 11.6", x=UNIT),
        lemma("x^0 + (-x)^3 + x^2000 - -2 < 5.1", x=(-1, 1)),
        lemma("tan(x) - x < -2.8", x=(2, 4)),
        lemma("sin(x) + sin(2*x) < 1.7602", x=(100, 110)),
        lemma("asin(x) - x <= 0.5708", x=(-1, 1)),
        lemma("abs(sqrt(x)*sqrt(1 + x) - sqrt(x + x^2)) < 1e-5", x=UNIT),
        lemma("derivative(sin(x)^2, x) < 1.01", x=(0, 2)),
        lemma("x*(1 - x) + y*(1 - y) + z*(1 - z) < 0.7501", x=UNIT, y=UNIT, z=UNIT),
        lemma("log(x) < 1", ["x > 1/2", "x <= sqrt(7)"], x=(-2, 5)),
        lemma("x^2 < 1.1", "abs(x) <= 1", x=(-2, 5)),
        lemma("x < 3.1416", x=(0, "(1e30 + pi) - 1e30")),
        lemma("1/x < 11", "x^2 > 1/100", x=(-1, 1)),
        lemma("x*y < 0.2501", "x + y <= 1", x=UNIT, y=UNIT),
        lemma("sqrt(1 - x^2 - y^2) + x*y < 1.1", "x^2 + y^2 < 1", x=(0, 2), y=(0, 2)),
    ]
    assert all(any(word in text for text in texts) for word in ("destruct (Rle_or_lt", "excluded", "weighed", "field"))
    assert_checks(coqc(*texts))


def test_coq_means_the_same_by_each_function(coqc):
    def near(name, x):
        true = Fraction(str(round(float(value(f"{name}({x})")), 9)))
        return lemma(f"abs({name}(x) - ({true})) < 1e-8", x=x)

    assert_checks(coqc(*(near(name, "3/2" if name == "acosh" else "3/4") for name in EXPRESSIBLE)))


@pytest.mark.parametrize(
    ("formula", "x"),
    [
        ("asin(x)", -1),
        ("acos(x)", 1),
        ("acosh(x)", 1),
        ("cbrt(x)", -8),
        ("asinh(x)", -3),
        ("x^(3/2)", 0),
        ("x^(-5/4)", 3),
    ],
)
def test_rewritten_functions_agree_at_ends_and_for_negative_numbers(formula, x):
    assert abs(value(str(unfolded(stated(ct.parse(formula)))), x=x) - value(formula, x=x)) < 1e-100


def test_coq_checks_the_errors_of_models(coqc):
    problems = [
        ("sin(x)", 15, {"x": (-1, 1)}),
        ("exp(1/cos(x))", 14, {"x": UNIT}),
        ("sqrt(x)", 4, {"x": UNIT}),
        ("x^2 + 1", 3, {"x": UNIT}),
        ("exp(x)*sin(y)", 4, {"x": HALF, "y": HALF}),
        ("pi*y/(4 + x + y)", 3, {"x": HALF, "y": HALF}),
    ]
    assert_checks(coqc(*(ct.to_coq(ct.model(f, box, order=order), f) for f, order, box in problems)))


def test_the_stated_error_is_just_above_the_models():
    model = ct.model("exp(x)", {"x": UNIT}, order=3)
    bound = re.search(r"\) <= (.*)\.\nProof", ct.to_coq(model, ct.exp))[1]
    assert real(model.error) < value(bound) < 1.0021 * real(model.error)


def test_names_are_inert(coqc):
    names = re.findall(r"\w+", "R S O I H Z e PI_ fun forall Qed θ lra side1 given1 argument v_R ln Rabs _")
    text = lemma(f"{' + '.join(names)} + exp(ln) + abs(Rabs) < 26", **dict.fromkeys(names, UNIT))
    assert len(set(re.search("forall (.*) : R,", text)[1].split())) == len(names)
    labels = ["fun", "Qed", "exp", "log2", "2 θ", "", "a *) Axiom no : False. (*"]
    texts = [text, *(lemma("log2(x) < 1", name=label, x=(1, "3/2")) for label in labels)]
    assert all(each.isascii() and each.count("(*") == each.count("*)") == 1 for each in texts)
    assert_checks(coqc(*texts))


def test_the_statement_is_the_claim():
    text = lemma("-2 < -x^2 - (x - y)/(2*y) <= 0.1 + max(x, y)", "x*y < 1", name="mine", x=(0, "pi/4"), y=(1, 2))
    assert " ".join(re.search(r"Lemma mine :(.*?)Proof", text, re.S)[1].split()) == (
        "forall x y : R, 0 <= x <= PI / 4 -> 1 <= y <= 2 -> x * y < 1 -> -2 < - (x ^ 2) - (x - y) / (2 * y) /\\ "
        "- (x ^ 2) - (x - y) / (2 * y) <= 1 / 10 + Rmax x y."
    )


@pytest.mark.parametrize(
    ("claim", "given", "reason"),
    [
        ("erf(x) < 1", None, "special function erf"),
        ("x < 2", "gamma(x + 1) < 1", "special function gamma"),
        ("integral(exp(-x^2), x) < 1", None, "integrals"),
        ("sin(x) <= x", None, "touching.* at x = 0"),
        ("sin(x) < x", "x > 0", "touching"),
        ("sin(x)/x < 2", None, "0/0"),
        ("x < 2", "sin(x)/x > 0.9", "0/0"),
        ("x^(1/3) < 2", None, "real powers"),
        ("exp(-10^12*x^2) < 2", None, "beyond"),
        ("x > 0.4", "sqrt(x - 1/2) < 2", "in a hypothesis, sqrt.* is undefined"),
        ("x < 0.6", "asin(2*x) < 2", "in a hypothesis, sqrt.* is undefined"),
        ("x < 1/2", None, "refuted"),
        ("x < -1", "x > 2", "no point"),
    ],
)
def test_refusals_give_the_reason(claim, given, reason):
    with pytest.raises(ct.InputError, match=reason):
        lemma(claim, given, x=UNIT)


def test_wrong_arguments():
    model, verdict = ct.model("exp(x)", {"x": UNIT}, order=3), ct.prove("x < 2", {"x": UNIT})
    for arguments, reason in [((model,), "keep its formula"), ((model, "sin(x)"), "not the one"), ((1,), "not int")]:
        with pytest.raises(ct.InputError, match=reason):
            ct.to_coq(*arguments)
    with pytest.raises(ct.InputError, match="no formula"):
        ct.to_coq(verdict, "x")
    with pytest.raises(ct.BudgetError):
        ct.to_coq(verdict, timeout=0)


def test_shared_subterms_cannot_make_an_endless_file():
    f = ct.variable("x")
    for _ in range(60):
        f = ct.sin(f + f)
    with pytest.raises(ct.InputError, match="limit"):
        ct.to_coq(ct.prove(f < 2, {"x": UNIT}))
