"""The short, seeded run of every check; and that the suite's own judging can fail."""

import ast
from fractions import Fraction
from pathlib import Path

import pytest
from hypothesis import strategies as st
from mpmath import mp

import certtm as ct
from verification import oracle
from verification.checks import CHECKS
from verification.formulas import WINDOWS
from verification.harness import Check, Refused, run
from verification.judging import audit, require_value


@pytest.mark.parametrize("name", CHECKS)
def test_check(name):
    check = CHECKS[name]
    tally = run(check, check.short, name)
    # Only a wrong result is an AssertionError, which is what the planted faults must bring about.
    if tally.faults:
        raise (RuntimeError if "Traceback" in tally.faults[0] else AssertionError)(tally.faults[0])
    if tally.refuses_too_often(check) or len(tally.examples) < check.short / 2:
        raise Refused(f"of {len(tally.examples)} examples: {tally.refusals_text()}")


@pytest.mark.parametrize("template", WINDOWS)
def test_each_function_in_each_window(template):
    """So that no function depends on the luck of a short run."""
    for lo, hi in WINDOWS[template]:
        middle, radius = (
            Fraction(str(lo)) * 2 / 5 + Fraction(str(hi)) * 3 / 5,
            Fraction(str(hi)) / 8 - Fraction(str(lo)) / 8,
        )
        box = {"u": (middle - radius, middle + radius)}
        for errors in (None, ct.ZeroCentred(), ct.Intervals()):
            audit(ct.model(template, box, order=3, errors=errors), template, box)


def test_a_miss_of_one_part_in_2_to_the_900_is_seen():
    ball = ct.series("exp(1 + x)", prec=1000)[0]
    require_value(ball, "exp(1)", {})
    with pytest.raises(AssertionError, match="off by"):
        require_value(ball, "exp(1) + 2^(-900)", {})


def test_a_model_of_another_function_is_seen():
    box = {"x": (0, 1)}
    with pytest.raises(AssertionError, match="misses"):
        audit(ct.model("exp(x)", box, order=3), "exp(x) + x/10000", box)


@pytest.mark.parametrize("text", ["1/x", "0*log(x)", "sqrt(x - 1e-90)", "asin(1 + sin(1e-30))", "gamma(x)", "x^(-0.5)"])
def test_a_result_for_an_undefined_formula_is_seen(text):
    with pytest.raises(AssertionError, match="undefined"):
        require_value(ct.Interval(-9, 9), text, {"x": Fraction(0)})


def test_the_oracle_takes_limits_and_derivatives():
    with mp.workprec(200):
        assert abs(oracle.value("(1 - cos(x))/x^2", {"x": Fraction(0)}) - 0.5) < 1e-55
        assert abs(oracle.coefficient("exp(x*y)", {"x": Fraction(0), "y": Fraction(2)}, {"x": 3, "y": 1}) - 2) < 1e-55


def test_refusals_and_stray_exceptions_are_counted():
    cases = st.fixed_dictionaries({"n": st.integers(0, 99)})

    def refuse(n):
        ct.model(f"log(x - {n})", {"x": (-1, 1)})

    def crash(n):
        return [0] * 7 if n < 7 else [][n]

    check = Check("refusing", cases, refuse, 0.5, 20, 20)
    assert run(check, 20, 0).refuses_too_often(check)
    (fault,) = run(Check("crashing", cases, crash, 0, 20, 20), 20, 0).faults
    assert fault.startswith("crash(n=7)") and "IndexError" in fault


def test_the_checks_use_public_names_alone():
    here = Path(__file__).parent
    for path in [*here.glob("*.py"), *here.glob("checks/*.py")]:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                modules = [node.module] if isinstance(node, ast.ImportFrom) else [alias.name for alias in node.names]
                assert not any(module.startswith("certtm.") for module in modules), path
            if isinstance(node, ast.Attribute) and node.attr.startswith("_") and not node.attr.endswith("__"):
                assert ast.unparse(node.value) in ("self", "providers"), f"{path} uses {node.attr}"
