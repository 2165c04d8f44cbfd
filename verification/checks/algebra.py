"""Arithmetic on Taylor models and on intervals, against the formula that the same steps make."""

from hypothesis import strategies as st

import certtm as ct
from verification.boxes import any_sides, boxes, exact, plain_sides, point_in, precisions
from verification.checks.models import DOMAINS
from verification.formulas import WINDOWS, Formulas, filled, fitted
from verification.harness import TIMEOUT, Check
from verification.judging import audit, require, require_enclosed, samples
from verification.oracle import exact_value, real

_OPERATIONS = ["a + b", "a - b", "a*b", "a*b - b*a", "-a", "a^2", "a^3*b", "a/(b + 2)", "1/(a - 2)", "a*x - b", "2 - a"]
_OPERATIONS += ["(a + 2)^b", "2^a", "abs(a)", "min(a, b)", "max(a, b)", "(a*b + 1)*(a - b)"]
_CALLS = [template for template in WINDOWS if template.endswith("(u)")]


def _computed(text, **operands):
    """Python's own operators, on models. Decimals must be exact, so they come in as Fractions."""
    return eval(text.replace("^", "**"), {"__builtins__": {}, "x": ct.variable("x"), **vars(ct)}, operands)


def _model(box, f, errors=None, **options):
    return ct.model(f, box, errors=DOMAINS[errors], timeout=TIMEOUT, **options)


def verify_operation(operation, a, b, box):
    result = _computed(operation, a=_model(box, **a), b=_model(box, **b))
    audit(result, filled(operation, a=f"({a['f']})", b=f"({b['f']})"), box)


def verify_truncation(a, box, order):
    result = _model(box, **a).truncate(order)
    require(result.order == min(order, a["order"]), f"the order is {result.order}")
    audit(result, a["f"], box)


def verify_restriction(a, box, part, center):
    audit(_model(box, **a).restrict(part, center), a["f"], part)


def verify_integral(a, box, start):
    """The model of ∂f/∂x, integrated from `start`, is one of f less its value there."""
    result = _model(box, **a | {"f": f"derivative({a['f']}, x)"}).integral("x", start)
    audit(result, f"{a['f']} - {filled(a['f'], x=f'({start})')}", box)


def verify_composition(outer, a, box):
    result = _model({"x": (-2, 2)}, **outer)(x=_model(box, **a))
    audit(result, filled(outer["f"], x=f"({a['f']})"), box)


def verify_algebra(kind, **case):
    kinds = verify_operation, verify_truncation, verify_restriction, verify_integral, verify_composition
    next(each for each in kinds if each.__name__ == f"verify_{kind}")(**case)


def _operand(draw, box, window=(-0.5, 0.5)):
    term = fitted(Formulas(draw, box).whole(2), *window)
    options = {"order": draw(st.integers(0, 8 // len(box))), "prec": draw(precisions)}
    options |= {"errors": draw(st.sampled_from([None, None, "ZeroCentred", "Intervals"]))}
    return {"f": term.text} | options | ({"center": point_in(draw, box)} if draw(st.booleans()) else {})


@st.composite
def algebra_cases(draw):
    box = draw(boxes(1, 3, st.one_of(plain_sides, any_sides)))
    kind = draw(st.sampled_from(["operation", "call", "truncation", "restriction", "integral", "composition"]))
    case = {"kind": kind, "box": box}
    if kind == "call":
        template = draw(st.sampled_from(_CALLS))
        a = _operand(draw, box, draw(st.sampled_from(WINDOWS[template])))
        return case | {"kind": "operation", "operation": filled(template, u="a"), "a": a, "b": {"f": "x", "order": 0}}
    case["a"] = _operand(draw, box)
    if kind == "operation":
        return case | {"operation": draw(st.sampled_from(_OPERATIONS)), "b": _operand(draw, box)}
    if kind == "truncation":
        return case | {"order": draw(st.integers(0, 4))}
    if kind == "integral":
        return case | {"start": point_in(draw, box)["x"]}
    if kind == "composition":
        outer = Formulas(draw, {"x": (-2, 2)}).whole(2).text
        return case | {"outer": {"f": outer, "order": draw(st.integers(0, 8))}}
    first, second = exact(point_in(draw, box)), exact(point_in(draw, box))
    part = {name: tuple(map(str, sorted((first[name], second[name])))) for name in box}
    return case | {"part": part, "center": point_in(draw, part)}


def verify_intervals(operation, box):
    operands = {name: ct.Interval(*side) for name, side in box.items()}
    try:
        result = _computed(operation, **operands)
    except ct.DomainError:
        require(0 in operands["y"], "no division by zero was asked for")
        return
    lo, hi = result.floats()
    for point in samples(box, inner=1):
        true = exact_value(operation, point)
        require_enclosed(result, lambda true=true: real(true), str(true), bits=1000)
        require(true in result and lo <= true <= hi, f"{true} is not in {result}, or not in {lo, hi}")


interval_cases = st.fixed_dictionaries(
    {
        "operation": st.sampled_from(["x + y", "x - y", "x*y", "x/y", "x^2*y", "x^3 - y", "y^-2*x", "-x*3 + y/7"]),
        "box": boxes(2, 2),
    }
)

CHECKS = [
    Check("algebra of models", algebra_cases(), verify_algebra, 0.03, 80, 5000),
    Check("algebra of intervals", interval_cases, verify_intervals, 0, 80, 3000),
]
