"""The raw models, with no guard order to hide behind: every term of every rule's remainder is needed here."""

import itertools

import mpmath
import pytest
from flint import arb
from hypothesis import given, settings
from hypothesis import strategies as st

import certtm as ct
from certtm.arith.numbers import as_rational
from certtm.arith.precision import precision
from certtm.expr.region import as_region
from certtm.models import composition, rays
from certtm.models.frame import Frame
from certtm.solvers.local import Expander
from tests.audit import limit, sample_points
from tests.oracle import BITS, FUNCTIONS, ends, real

UNARY = [f"{name}({{}})" for name in FUNCTIONS if name not in ("pi", "min", "max", "acosh", "gamma")]
UNARY += ["acosh(2 + {})", "gamma(2 + {})", "({})^(-3/2)", "({})^3", "1/({})", "abs({} - 0.5)", "min({}, 0.5)"]


def check(text, box, order, centre=None, floats=False):
    """|f - p| <= radius·max|u|^contact at sample points. Returns the radius."""
    frame = Frame(as_region(box).outer(), centre)
    with precision(120):
        model = Expander(ct.parse(text))(frame, order, floats)
    for point in sample_points(frame.box, 8):
        moves = [(as_rational(x) - c) / s for x, c, s in zip(point.values(), frame.centre, frame.scales, strict=True)]
        with precision(400):
            lo, hi = ends(model.polynomial(list(map(arb, moves))))
        with mpmath.workprec(BITS):
            allowed = real(model.radius) * real(max(map(abs, moves))) ** model.contact + 1e-55
            assert lo - allowed <= limit(text, point) <= hi + allowed, point
    return real(model.radius)


@pytest.mark.parametrize("outer", UNARY)
@pytest.mark.parametrize("inner", ["0.5 + x/3", "0.5 + x/5 + x^2/9", "0.5 + x^7/4", "0.5 + (x + y)/9 + x*y^6/9"])
def test_each_rule_bounds_its_own_error(outer, inner):
    box = {name: (-1, 1) for name in "xy" if name in inner}
    for order in (0, 1, 3):
        assert check(outer.format(inner), box, order, floats=order == 1) < 500


@settings(max_examples=30)
@given(st.integers(0, 10), st.sampled_from([-1, 0, 1]), st.booleans())
def test_products_quotients_and_embeddings_keep_their_remainders(order, centre, floats):
    text = "(2 + x^11)*(3 + y^11)/(4 - x^11*y^2) + exp(x*y/2 + x/3)*cos(y)"
    assert check(text, {"x": (-1, 1), "y": (0, 1)}, order, None, floats) < 300
    assert check("(2 + x^11)^2/(4 - x^11)", {"x": (0, 0.5)}, order, [as_rational((centre + 1) / 4)]) < 2


@pytest.mark.parametrize("order", [0, 2, 9])
@pytest.mark.parametrize(
    ("text", "box"),
    [
        ("exp(3*x)", {"x": (-1, 1)}),
        ("exp(x + x*y + y)", {"x": (-1, 1), "y": (-1, 1)}),
        ("exp(x + y + x^12)", {"x": (-1, 1), "y": (-1, 1)}),
        ("sqrt(x - 0.1)", {"x": ("0.1", 1)}),
        ("sqrt(x - x^2)", {"x": (0, "0.25")}),
        ("sqrt(x)", {"x": ("0.01", 1)}),
        ("(exp(x) - 1)/x", {"x": (-1, 2)}),
        ("(1 - cos(x))/sin(x)^2", {"x": (-1, 1)}),
        ("(exp(x*y) - 1 - x*y)/(x^2*(30 + x + y))", {"x": (-1, 1), "y": (0, 1)}),
        ("sin(x*y)/x", {"x": ("-0.5", 1), "y": (1, 2)}),
        ("sin(x)/(x - pi)", {"x": (3, 4)}),
        ("sinh(x + y)/(x + y)", {"x": (-1, 1), "y": (0, 1)}),
    ],
)
def test_wide_cells_edges_and_zeros(text, box, order):
    assert check(text, box, order) < 1e4


@pytest.mark.parametrize(
    "outer", ["1/({})", "sqrt({})", "({})^(-5/2)", "cbrt(-({}))", "log({})", "atan({})", "tanh({})"]
)
@pytest.mark.parametrize("extra", ["", "+ x^10/4"])
def test_defects_along_rays_converge_where_horners_remainder_does_not(outer, extra, monkeypatch):
    text, box = outer.format(f"(1 + x/2)^2*(1 + y/9)^2 {extra}"), {"x": (-1, 1), "y": (-1, 1)}
    sharper = [check(text, box, order, floats=order == 8) for order in (2, 8)][-1]
    monkeypatch.setattr(rays, "is_loose", lambda model: False)
    assert sharper <= check(text, box, 8) * (1.001 if extra or "tan" in outer else 0.3)


@pytest.mark.parametrize("text", ["1/(1 + {})", "(1 + {})^(-1/2)", "log(1 + {})"])
@pytest.mark.parametrize("inner", ["x*y/50", "x^3*y/500"])
def test_a_defect_along_rays_is_needed_in_full(text, inner, monkeypatch):
    """With so small a motion the bounds are nearly attained, at a corner."""
    monkeypatch.setattr(rays, "is_loose", lambda model: model.contact > model.order)
    ranks = itertools.count()
    monkeypatch.setattr(composition, "_RADIUS", lambda model: -next(ranks))  # the defect's model always wins
    for order in (3, 5):
        assert check(text.format(inner), {"x": (-1, 1), "y": (-1, 1)}, order) < 1e-2


@pytest.mark.parametrize("inner", ["x/2", "x*y/2"])
def test_the_defect_of_a_power_is_magnified_by_its_growth(inner, monkeypatch):
    monkeypatch.setattr(rays, "is_loose", lambda model: model.contact > model.order)
    ranks = itertools.count()
    monkeypatch.setattr(composition, "_RADIUS", lambda model: -next(ranks))
    assert check(f"(1 + {inner})^(-15/2)", {name: (-1, 1) for name in "xy" if name in inner}, 2) < 1e7


def test_a_divisor_with_a_vast_range_only_makes_the_cell_too_wide():
    with precision(60), pytest.raises(ct.DomainError):
        Expander(ct.parse("1/(exp(x^2) - 2)"))(Frame(as_region({"x": (0, 10**9)}).outer()), 4)


def test_the_remainder_falls_with_the_next_power_of_the_width():
    wide, narrow = (check("exp(x)/(2 + sin(x))", {"x": (0, width)}, 5) for width in ("0.01", "0.001"))
    assert 0.9e6 < wide / narrow < 1.2e6


@pytest.mark.parametrize("text", ["1/x", "log(x + 1)", "sqrt(x + 0.999)", "tan(2*x)", "x^-2*0", "sin(x)/x^2", "y/x"])
def test_a_model_is_never_given_where_the_formula_is_undefined(text):
    with precision(60), pytest.raises(ct.DomainError):
        Expander(ct.parse(text))(Frame(as_region({"x": (-1, 1), "y": (1, 2)}).outer()), 4)


@pytest.mark.parametrize("flat", ["sqrt(x^2) - x", "abs(x) - x", "sqrt(max(-x, 0))"])
def test_a_subterm_that_vanishes_on_part_of_the_box_does_not_cancel(flat):
    with precision(60), pytest.raises(ct.DomainError):
        Expander(ct.parse(f"sin({flat})/({flat})"))(Frame(as_region({"x": (-2, "0.5")}).outer()), 4)
