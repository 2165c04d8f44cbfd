"""`integrate`, against known antiderivatives and against mpmath's quadrature."""

import itertools
from fractions import Fraction

from hypothesis import strategies as st
from mpmath import mp

import certtm as ct
from verification.boxes import any_sides, boxes, plain_sides, point_in
from verification.formulas import Formulas, filled, fitted
from verification.harness import BRIEF_TIMEOUT, TIMEOUT, Check
from verification.judging import confirm, ends, require_enclosed, require_width, samples, shown, sides_of
from verification.oracle import Unsure, real, value

# Functions that are not smooth at u = 0, each with its antiderivative.
_KINKS = [
    ("abs(u)", "u*abs(u)/2"),
    ("max(u, 0)", "max(u, 0)^2/2"),
    ("min(u, u^3)", "min(u, 0)^2/2 + max(u, 0)^4/4"),  # for |u| <= 1
    ("sqrt(abs(u))", "2/3*u*sqrt(abs(u))"),
    ("cbrt(u)", "3/4*u*cbrt(u)"),
    ("abs(u)^2.5", "u*abs(u)^2.5/3.5"),
    ("1000/(1 + (1000*u)^2)", "atan(1000*u)"),
    ("(u*cos(u) - sin(u))/u^2", "sin(u)/u"),
]
# The same, with the second antiderivative.
_RIDGES = [("abs(u)", "abs(u)^3/6"), ("max(u, 0)*exp(u)", "(max(u, 0) - 2)*exp(max(u, 0)) + max(u, 0)")]


def _integral(f, box, tol, timeout, true):
    try:
        result = ct.integrate(f, box, tol, timeout=timeout)
    except ct.BudgetError as error:
        if error.partial is not None:
            require_enclosed(error.partial, true, "the integral, in a partial result,")
        raise
    require_enclosed(result, true, "the integral", bits=300)
    if tol is not None:
        require_width(result, tol)


def verify_antiderivative(f, primitive, box, tol=None, timeout=TIMEOUT):
    """f is the derivative of `primitive` in every variable, so the integral is a signed sum over the corners."""
    sides = sides_of(box)

    def true():
        total = 0
        for picks in itertools.product((0, 1), repeat=len(sides)):
            corner = {name: side[k] for (name, side), k in zip(sides.items(), picks, strict=True)}
            total += (-1) ** (len(picks) - sum(picks)) * value(primitive, corner)
        return total

    _integral(f, box, tol, timeout, true)
    for point in samples(box) if timeout == BRIEF_TIMEOUT else ():
        confirm(lambda point=point: 0 * value(primitive, point), 200, f"at {shown(point)}")


def verify_quadrature(f, box, tol):
    """Two of mpmath's rules must agree before they are believed."""
    result = ct.integrate(f, box, tol, timeout=TIMEOUT)
    require_width(result, tol)
    (lo, hi), (start, end) = ends(result), sides_of(box)["x"]

    def miss():
        with mp.workprec(mp.prec // 2):
            span = [real(start), real(end)]
            found, error = mp.quad(lambda x: value(f, {"x": x}), span, method="gauss-legendre", error=True, maxdegree=4)
            if error > mp.eps * 2**30:
                raise Unsure
            return max(lo - found, found - hi) - 10 * error - mp.eps * 2**30

    confirm(miss, 200, f"the integral is not in {result}")


@st.composite
def antiderivative_cases(draw, least=1, most=1, wild=False):
    box = draw(boxes(least, most, st.one_of(plain_sides, any_sides)))
    term = Formulas(draw, box, wild=wild, removable=len(box) == 1).whole(4 if len(box) == 1 else 2)
    f = primitive = term.text if wild else fitted(term, -100, 100).text
    for name in box:
        f = f"derivative({f}, {name})"
    digits = draw(st.integers(0, 60 if len(box) == 1 else 8))
    case = {"f": f, "primitive": primitive, "box": box, "tol": f"1e-{digits}" if digits else None}
    return case | ({"timeout": BRIEF_TIMEOUT} if wild else {})


@st.composite
def kink_cases(draw):
    box = draw(boxes(1, draw(st.sampled_from([1, 1, 2])), plain_sides))
    point = point_in(draw, box)
    if len(box) == 2:
        (f, primitive), slope = draw(st.sampled_from(_RIDGES)), draw(st.sampled_from(["1", "(-1)", "(2/3)"]))
        u = f"(x - ({point['x']}) + {slope}*(y - ({point['y']})))"
        return {"f": filled(f, u=u), "primitive": f"({filled(primitive, u=u)})/{slope}", "box": box, "tol": "1e-5"}
    g = fitted(Formulas(draw, box).whole(2), -0.5, 0.5).text
    with mp.workprec(200):
        level = round(float(value(g, {"x": Fraction(point["x"])})), 3)
    f, primitive = draw(st.sampled_from(_KINKS))
    u = f"(x - ({point['x']}))" if "/u" in f else f"({g} - ({level:.3f}))"
    case = {"f": f"{filled(f, u=u)}*derivative({u}, x)", "primitive": filled(primitive, u=u), "box": box}
    return case | {"tol": f"1e-{draw(st.integers(1, 20))}"}


@st.composite
def quadrature_cases(draw):
    box = draw(boxes(1, 1, plain_sides))
    f = fitted(Formulas(draw, box).whole(3), -100, 100).text
    return {"f": f, "box": box, "tol": f"1e-{draw(st.integers(1, 18))}"}


CHECKS = [
    Check("integrate, one variable", antiderivative_cases(), verify_antiderivative, 0.02, 60, 4000),
    Check("integrate, several variables", antiderivative_cases(2, 4), verify_antiderivative, 0.03, 25, 1200),
    Check("integrate, wild", antiderivative_cases(wild=True), verify_antiderivative, 0.6, 30, 1500),
    Check("integrate, kinks", kink_cases(), verify_antiderivative, 0.03, 25, 1000),
    Check("integrate, by quadrature", quadrature_cases(), verify_quadrature, 0.01, 20, 1000),
]
