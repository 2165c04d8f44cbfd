"""Inputs on which one term of a model's remainder is all that keeps it true."""

import mpmath
import pytest
from flint import arb

import certtm as ct
from certtm.arith.errors import Undecided
from certtm.arith.precision import precision
from certtm.expr.region import as_region
from certtm.functions.record import Function
from certtm.models import defects
from certtm.models.frame import Frame
from certtm.models.unit_model import UnitModel
from certtm.models.univariate import Univariate
from certtm.solvers.local import Expander
from tests.oracle import BITS, value


def test_a_remainder_in_another_variable_gains_nothing_from_an_integral():
    with precision(64):
        frame = Frame(as_region({"x": (-1, 1), "y": (-1, 1)}).outer())
        model = Expander(ct.parse("integral(y^2, x)"))(frame, 1)
    assert not model.polynomial.terms()
    assert 1 <= model.radius < 1.01  # x·y² at a corner


def test_cauchys_estimate_sums_the_whole_tail(monkeypatch):
    """A Blaschke factor is at most 1 on the disc of radius 9/8, yet moves by 1.2 between 0 and 1."""

    def blaschke(x):
        return (16 * x - 9) / (18 - 8 * x)

    def no_derivatives(*_):
        raise Undecided("only Cauchy's estimate is left")

    monkeypatch.setattr(defects, "coefficients", no_derivatives)
    monkeypatch.setattr(defects, "modulus", lambda _, centre, radius: arb(1) if radius < 1.2 else arb.nan())
    with precision(64):
        line = Univariate.from_terms(1, 0, {(1,): arb(1)})
        model = defects.along_line(Function("blaschke", blaschke, blaschke), UnitModel(line), ct.Interval(-1, 1))
    assert 1.2 <= model.radius < 9


@pytest.mark.parametrize(("f", "order"), [("pi*x + exp(1)", 1), ("exp(x/3)*sqrt(2)", 2), ("x^2*log(3) - x*cbrt(2)", 4)])
def test_a_model_as_printed_still_encloses_the_function(f, order):
    _, *terms, remainder = repr(ct.model(f, {"x": (-1, 1)}, order=order)).splitlines()
    lo, hi = map(value, remainder.strip(" +[]").split(","))
    for x in (-1, 0, 1):
        with mpmath.workprec(BITS):
            assert lo <= value(f, x=x) - value("".join(terms).strip(), x=x) <= hi
