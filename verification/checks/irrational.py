"""Boxes with irrational ends, which are rounded outward for a theorem and inward for a witness."""

from hypothesis import strategies as st
from mpmath import mp

import certtm as ct
from verification.formulas import Formulas, filled, fitted
from verification.harness import TIMEOUT, Check
from verification.judging import Audit, require, require_enclosed, require_value, require_width
from verification.oracle import real, value


def verify_ends(call, f, lo, hi, tol):
    box = {"x": (lo, hi)}
    with mp.workprec(3000):
        least, most = value(lo, {}), value(hi, {})
    at_ends = [filled(f, x=f"({end})") for end in (lo, hi)]
    if call == "integrate":
        result = ct.integrate(f"derivative({f}, x)", box, tol, timeout=TIMEOUT)
        require_enclosed(result, lambda: value(at_ends[1], {}) - value(at_ends[0], {}), "the integral")
        require_width(result, tol)
    elif call == "solve_ivp":
        result = ct.solve_ivp({"y": f"derivative({f}, x)"}, {"y": at_ends[0]}, (lo, hi), tol, time="x", timeout=TIMEOUT)
        require_value(result(hi)["y"], at_ends[1], {})
        require_width(result(hi)["y"], tol)
    elif call == "bound":
        found = ct.bound(f, box, tol, timeout=TIMEOUT)
        for extreme, witness, truth in zip(
            (found.minimum, found.maximum), (found.argmin, found.argmax), at_ends, strict=True
        ):
            with mp.workprec(3000):
                require(least <= real(witness["x"]) <= most, f"{witness} is outside the box")
            require_value(extreme, f, witness)
            require_value(found.range, truth, {})
    else:
        tm = ct.model(f, box, order=3, timeout=TIMEOUT)
        with mp.workprec(3000):
            require(real(tm.box["x"][0]) <= least and most <= real(tm.box["x"][1]), f"{tm.box} is too small")
        for end in tm.box["x"]:
            Audit(tm).require_holds(lambda end=end: value(f, {"x": end}), {"x": end})


@st.composite
def irrational_cases(draw):
    lo = draw(st.sampled_from(["-pi/4", "sqrt(2)/3", "-log(2)", "1/3", "exp(-40)"]))
    hi = f"{lo} + {draw(st.sampled_from(['pi/7', 'sqrt(2)*1e-9', 'exp(-60)', 'pi/4 + 1/10']))}"
    f = fitted(Formulas(draw, {"x": (-1, 2)}).whole(3), -100, 100).text
    call = draw(st.sampled_from(["integrate", "bound", "model", "solve_ivp"]))
    return {"call": call, "f": f, "lo": lo, "hi": hi, "tol": f"1e-{draw(st.integers(1, 50))}"}


CHECKS = [Check("irrational ends", irrational_cases(), verify_ends, 0.02, 30, 1000)]
