"""A formula with a fault planted at one known place gets no result, however well the fault is hidden."""

from fractions import Fraction

from hypothesis import strategies as st

import certtm as ct
from verification.boxes import any_sides, boxes, plain_sides, precisions
from verification.checks.models import DOMAINS
from verification.formulas import Formulas, filled
from verification.harness import BRIEF_TIMEOUT, Check
from verification.judging import require, sides_of

# Each is undefined at u = 0; e is tiny and positive.
_TRAPS = [
    *("1/u", "e/u^2", "u^(-3)", "(sin(u) + e)/u", "sin(u)/u^2", "(1 - cos(u) + e*u)/u^2"),
    *("log(u^2)", "log(abs(u))", "log2(1 - cos(u))", "log10(u^4)", "log1p(u^2 - 1)", "u*log(u^2)"),
    *("sqrt(u^2 - e)", "sqrt(abs(u) - e)", "(u^2 - e)^1.5", "(u^2)^(-0.5)", "(u^2)^u", "(u^2 - e)^(1/3)"),
    *("asin(cos(u) + e)", "acos(u^2 - 1 - e)", "acosh(cosh(u) - e)", "atanh(cos(u))", "atanh(u^2 - 1)"),
    *("tan(pi/2 + u/8)", "gamma(u/2)", "gamma(u/2 - 3)", "1/(exp(u) - 1)", "1/sin(pi + u)", "1/min(abs(u), 1)"),
]
_COVERS = ["t", "g + e*t", "g + 0*t", "g + (t - t)", "g*t^0", "atan(t) + g", "min(g, 1000 + t^2)", "t/t", "1/(1 + t^2)"]
_COVERS += ["exp(-t^2)", "derivative(t, x)", "derivative(g + t, x, 2)", "max(t, t + 1) - t"]
_CALLS = ["model", "bound", "prove", "integrate", "solve_ivp", "model of an integral"]


def verify_refusal(call, f, box, **options):
    if "errors" in options:
        options["errors"] = DOMAINS[options["errors"]]
    try:
        if call == "prove":
            result = ct.prove(f"({f})^2 >= -1", box, timeout=BRIEF_TIMEOUT)
            require(result.status == "unknown", f"the verdict is {result}")
            return
        if call == "solve_ivp":  # x runs along its side, and the others stay at their lower ends
            rates = dict.fromkeys(box, "0") | {"x": "1", "q": f}
            initial = {name: lo for name, (lo, _) in box.items()} | {"q": 0}
            lo, hi = sides_of(box)["x"]
            result = ct.solve_ivp(rates, initial, (0, hi - lo), timeout=BRIEF_TIMEOUT)
        else:
            result = getattr(ct, call)(f, box, timeout=BRIEF_TIMEOUT, **options)
    except ct.BudgetError as error:
        require(call == "solve_ivp" or error.partial is None, f"the partial result is {error.partial}")
    except (ct.DomainError, ct.FixpointError):
        pass
    except ct.InputError:
        require(call == "solve_ivp", "the input is well formed")  # it takes no kinks
    else:
        raise AssertionError(f"the result is {result}")


@st.composite
def trap_cases(draw):
    box, call = draw(boxes(1, 3, st.one_of(plain_sides, any_sides))), draw(st.sampled_from(_CALLS))
    lo, hi = sides_of(box)["x"]
    share = draw(st.sampled_from(["1/2", "0", "1", "1/3", "355/1009", "1e-20", "sqrt(2)/2", "1/pi"]))
    u = f"((x - ({lo}))/({hi - lo}) - {share})"
    if len(box) > 1 and draw(st.booleans()):
        y, top = sides_of(box)["y"]
        u = f"({u} + (y - ({y}))/({3 * (top - y)}))"
    tiny = f"1e-{draw(st.integers(1, 80))}"
    traps = _TRAPS if share in ("0", "1") else [*_TRAPS, "abs(u)/u"]  # at an end, a jump is removable
    trap = f"({filled(draw(st.sampled_from(traps)), u=u, e=tiny)})"
    f = filled(draw(st.sampled_from(_COVERS)), t=trap, e=tiny, g=Formulas(draw, box).term(draw(st.integers(0, 2))).text)
    if call == "model of an integral":
        call, f = "model", f"integral({f}, x, {lo + (hi - lo) * Fraction(draw(st.integers(0, 2)), 2)})"
    case = {"call": call, "f": f, "box": box}
    if call == "model":
        case |= {
            "order": draw(st.integers(0, 5)),
            "prec": draw(precisions),
            "errors": draw(st.sampled_from(list(DOMAINS))),
        }
    return case


CHECKS = [Check("undefined formulas get no result", trap_cases(), verify_refusal, 0, 100, 3000)]
