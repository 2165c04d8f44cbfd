"""What users may pass as a formula, a claim or a box."""

import math
from fractions import Fraction

import numpy as np
import pytest
import sympy
from flint import arb

import certtm as ct
from certtm.expr.reading import as_claim, as_expr, as_formula, as_tolerance
from certtm.expr.region import as_region
from tests.oracle import real

x, y = ct.variables("x, y")


def test_a_python_function_is_called_by_the_names_of_its_parameters():
    assert as_formula(lambda y, x, k=2: np.sin(x) ** k / np.sqrt(y), ["x", "y", "z"]) is ct.sin(x) ** 2 / ct.sqrt(y)
    assert as_formula(np.arctan, ["y"]) is as_formula(ct.atan, ["y"]) is ct.atan(y)


def test_numpy_scalars_and_arrays_mix_with_formulas():
    assert np.float64(2) * x is 2 * x
    assert np.maximum(x, np.int8(1)) is ct.max(x, 1)
    assert list(np.array([2, 3]) * x) == [2 * x, 3 * x]


@pytest.mark.parametrize(
    ("function", "advice"),
    [
        (lambda x: math.sin(x), "ct.sin"),
        (lambda x: float(x), "ct.sin"),
        (lambda x: x if x > 0 else -x, "ct.max"),
        (lambda x: 1 if x == 0 else x, "ct.max"),
        (lambda x: max(x, 1), "ct.max"),
        (lambda x: x ^ 2, r"x\*\*2"),
        (lambda x: np.floor(x), "floor"),
        (lambda z: z, "parameter z"),
        (lambda x: None, "NoneType"),
        ("x + z", "z has no range"),
        ("e^x", r"exp\(1\)"),
    ],
)
def test_what_cannot_be_certified_says_what_to_write(function, advice):
    with pytest.raises(ct.InputError, match=advice):
        as_formula(function, ["x"])


def test_sympy_is_read_by_shape():
    s = sympy.Symbol("x")
    assert as_expr(sympy.sin(s) / s) is ct.sin(x) / x
    assert as_expr(sympy.sqrt(s) ** 3) is x ** Fraction(3, 2)
    assert as_expr(sympy.Abs(sympy.airyai(sympy.pi * s))) is abs(ct.airy_ai(ct.pi * x))
    assert str(as_claim(sympy.exp(s) >= sympy.Rational(1, 3), ["x"])) == "1/3 <= exp(x)"
    for other in (sympy.I * s, sympy.floor(s), sympy.Function("sin")(s), sympy.oo):
        with pytest.raises(ct.InputError):
            as_expr(other)


def test_two_balls_are_two_numbers():
    assert as_expr(arb(0, 1)) is not as_expr(arb(0, 1))


def test_rational_ends_stay_exact_and_others_are_bracketed():
    region = as_region({x: ("0.1", "pi"), "y": ct.Interval(0, 1), "z": 3})
    outer, inner = region.outer(200), region.inner(200)
    assert outer["x"][0] == inner["x"][0] == Fraction(1, 10) and outer["y"] == (0, 1) and outer["z"] == (3, 3)
    assert real(inner["x"][1]) < real("pi") < real(outer["x"][1])
    assert outer["x"][1] - inner["x"][1] < Fraction(1, 2**195)


@pytest.mark.parametrize(
    "box",
    [
        [(0, 1)],
        {"x": (1, 0)},
        {"x": ("pi", 3)},
        {"x": (0, 1, 2)},
        {"x": (0, math.inf)},
        {"x": (0, "y")},
        {"x": (0, "log(-1)")},
        {"x": (0, "1/0")},
        {"x": (0, 1), x: (0, 1)},
        {"pi": (0, 1)},
        {"a b": (0, 1)},
    ],
)
def test_a_bad_box_is_refused(box):
    with pytest.raises(ct.InputError):
        as_region(box)


@pytest.mark.parametrize("tol", [0, -1, "x", math.nan, "sin(pi)"])
def test_a_bad_tolerance_is_refused(tol):
    with pytest.raises(ct.InputError):
        as_tolerance(tol)


@pytest.mark.parametrize("equations", [lambda: 1, lambda u, v: u, lambda u: (u, u), 3])
def test_a_fixpoint_needs_one_equation_for_each_unknown(equations):
    with pytest.raises(ct.InputError):
        ct.fixpoint(equations)
