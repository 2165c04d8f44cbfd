"""The inputs on which the random checks once found a fault, reduced."""

import pytest

import certtm as ct
from verification.checks.integrals import verify_antiderivative
from verification.checks.models import verify_model
from verification.checks.undefined import verify_refusal


@pytest.mark.parametrize("errors", ["ZeroCentred", "Intervals"])
@pytest.mark.parametrize("f", ["x + 0*(1/x)", "x*(1/x)", "(1/x)^0", "1/(1 + (1/x)^2)"])
def test_a_pole_that_cancels_in_the_series_is_still_a_pole(f, errors):
    verify_refusal("model", f, {"x": (-1, 1)}, order=0, errors=errors)


@pytest.mark.parametrize("primitive", ["x", "log(3)^4 + x", "21000*x/64"])
def test_a_constant_is_integrated_to_any_tolerance(primitive):
    verify_antiderivative(f"derivative({primitive}, x)", primitive, {"x": ("-1/4", "1/12")}, tol="1e-60")


def test_a_model_whose_true_error_is_zero_is_not_searched_for_ever():
    f = "(asin(x) + 1 - asin(x))/4 - atan((asin(x) + 1 - asin(x))/4)"
    verify_model(f, {"x": ("0", "0.54")}, order=1, prec=180, center={"x": "0.54"})


@pytest.mark.parametrize("f", ["(expm1(log1p(y)) + x)/1024", "sin(y^7)^2 + cos(y^7)^2 - 1 + x"])
def test_nor_is_one_in_two_variables(f):
    verify_model(f, {"x": (-1, 0), "y": ("-0.5", "0.5")}, order=3)


def test_a_divisor_that_is_zero_throughout_is_refused_without_a_long_search():
    angle = "(x/(-8)*(1 - x/(-8)) + x)/2^49"
    f = f"x/atan(derivative(sin({angle})^2 + cos({angle})^2 - 1, x, 2)/8)"
    with pytest.raises(ct.DomainError):
        ct.model(f, {"x": (0, 10**15)}, order=13, prec=24, errors=ct.Intervals())
