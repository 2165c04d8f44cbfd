"""`solve_ivp`, against flows in closed form and against mpmath's own integrator."""

from fractions import Fraction

from hypothesis import strategies as st
from mpmath import mp

import certtm as ct
from verification.boxes import small_rationals
from verification.formulas import Formulas, filled, fitted
from verification.harness import BRIEF_TIMEOUT, TIMEOUT, Check
from verification.judging import Audit, confirm, ends, inside, require, require_value, require_width, samples, shown
from verification.oracle import real, value

# Rates, and the solution after a time h from (x, y), for |h| <= 1, x and y in [1/4, 3/4], and a constant |k| <= 1.
_FLOWS = [
    ({"x": "k*x^2"}, {"x": "x/(1 - k*x*h)"}),
    ({"x": "k*x*(1 - x)"}, {"x": "x/(x + (1 - x)*exp(-k*h))"}),
    ({"x": "k*exp(-x)"}, {"x": "log(exp(x) + k*h)"}),
    ({"x": "k*sin(x)"}, {"x": "2*atan(tan(x/2)*exp(k*h))"}),
    ({"x": "k*x*log(x)"}, {"x": "x^exp(k*h)"}),
    ({"x": "k*x*cos(h)"}, {"x": "x*exp(k*sin(h))"}),
    ({"x": "k*sqrt(x)/2"}, {"x": "(sqrt(x) + k*h/4)^2"}),
    ({"x": "4*k*y", "y": "-4*k*x"}, {"x": "x*cos(4*k*h) + y*sin(4*k*h)", "y": "y*cos(4*k*h) - x*sin(4*k*h)"}),
    ({"x": "k*x", "y": "x^2 - k*y"}, {"x": "x*exp(k*h)", "y": "y*exp(-k*h) + x^2*(exp(2*k*h) - exp(-k*h))/(3*k)"}),
    ({"x": "k*x*y", "y": "-y"}, {"x": "x*exp(k*y*(1 - exp(-h)))", "y": "y*exp(-h)"}),
    (
        {"x": "k*y*(x^2 + y^2)", "y": "-k*x*(x^2 + y^2)"},
        {
            "x": "x*cos(k*h*(x^2 + y^2)) + y*sin(k*h*(x^2 + y^2))",
            "y": "y*cos(k*h*(x^2 + y^2)) - x*sin(k*h*(x^2 + y^2))",
        },
    ),
]
_ENDINGS = [
    ("x^2/k", "k/(1 - t)"),
    ("-k^2/(2*x)", "k*sqrt(1 - t)"),
    ("exp(x - k)", "k - log(1 - t)"),
    ("k + 0*log(1 - t)", "k*t"),
    ("k + 0*sqrt(-x)", "k*(t - 1)"),
]
_LENGTHS = st.sampled_from([Fraction(h) for h in ["1", "-1", "1/3", "-1/10", "1e-20"]])
_SHARES = (Fraction(0), Fraction(3, 7), Fraction(1))


def _times(span):
    start, end = map(Fraction, span)
    return [start + (end - start) * share for share in _SHARES]


def verify_flow(rhs, initial, span, solution, tol=None):
    """`solution` is in t and in the initial values, under the names of the state."""
    flow = ct.solve_ivp(rhs, initial, span, tol, timeout=TIMEOUT)
    box = {name: side if isinstance(side, tuple) else (side, side) for name, side in initial.items()}
    starts, times = samples(box, inner=1), _times(span)
    tube, (piece,) = flow((times[0], times[1])), flow.slices(1)
    for time in times:
        state = flow(time)
        for name, truth in solution.items():
            for start in starts:
                for enclosure in [state, piece.state] + [tube] * (time != times[-1]):
                    require_value(enclosure[name], truth, start | {"t": time})
            if tol is not None and len(starts) == 1 and time == times[-1]:
                require_width(state[name], tol)
    # A hull can hide a fault that the map from the initial values shows.
    for models in flow.map() if len(starts) > 1 else ():
        for name, tm in models.items():
            contract = Audit(tm)
            for point in samples(dict(tm.box), inner=1):
                at = starts[0] | point | {"t": times[-1]}
                contract.require_holds(lambda at=at, name=name: value(solution[name], at), point)


def _span(draw):
    start = draw(st.one_of(st.just(Fraction(0)), small_rationals))
    return str(start), str(start + draw(_LENGTHS))


@st.composite
def closed_flow_cases(draw):
    (rates, solution), span = draw(st.sampled_from(_FLOWS)), _span(draw)
    parts = {
        "k": f"({draw(st.sampled_from([1, -1])) * Fraction(draw(st.integers(1, 12)), 12)})",
        "h": f"(t - ({span[0]}))",
    }
    initial = {}
    for name in rates:
        centre = Fraction(draw(st.integers(35, 65)), 100)
        radius = Fraction(draw(st.sampled_from(["1/100", "0", "1/10", "1e-6", "1e-30"])))
        initial[name] = (str(centre - radius), str(centre + radius)) if radius else str(centre)
    digits = draw(st.integers(0, 8 if any(isinstance(side, tuple) for side in initial.values()) else 60))
    return {
        "rhs": {name: filled(rate, **parts) for name, rate in rates.items()},
        "initial": initial,
        "span": span,
        "solution": {name: filled(text, **parts) for name, text in solution.items()},
        "tol": f"1e-{digits}" if digits else None,
    }


def _random_rates(draw, names, span):
    """Each is at most 1 in size while the state is in [-2, 2], so it stays there if it starts within [-1, 1]."""
    box = dict.fromkeys(names, (-2, 2)) | {"t": sorted(map(Fraction, span))}
    return {name: fitted(Formulas(draw, box).term(draw(st.integers(1, 4))), -1, 1).text for name in names}


@st.composite
def manufactured_cases(draw):
    """A random field, plus the forcing that makes a random curve its solution."""
    names, span = "xyzw"[: draw(st.integers(1, 4))], _span(draw)
    curves = Formulas(draw, {"t": sorted(map(Fraction, span))})
    solution = {name: fitted(curves.whole(2), -1, 1).text for name in names}
    rates = _random_rates(draw, names, span)
    rhs = {
        name: f"derivative({solution[name]}, t) + {rate} - {filled(rate, **solution)}" for name, rate in rates.items()
    }
    initial = {name: filled(curve, t=f"({span[0]})") for name, curve in solution.items()}
    digits = draw(st.integers(0, 40))
    return {
        "rhs": rhs,
        "initial": initial,
        "span": span,
        "solution": solution,
        "tol": f"1e-{digits}" if digits else None,
    }


def verify_trajectory(rhs, initial, span, solution, tol=None):
    flow = ct.solve_ivp(rhs, initial, span, tol, timeout=TIMEOUT)
    for time in _times(span):
        for name, enclosure in flow(time).items():
            require_value(enclosure, solution[name], {"t": time})
            if tol is not None and time == Fraction(span[1]):
                require_width(enclosure, tol)


def verify_random_ode(rhs, initial, span, start):
    """The trajectory from one point of the initial box, by Gragg's rule with Richardson's extrapolation."""
    flow = ct.solve_ivp(rhs, initial, span, timeout=TIMEOUT)
    start, (first, last) = {name: Fraction(x) for name, x in start.items()}, map(Fraction, span)
    found = {}

    def true(name):
        if mp.prec not in found:
            found[mp.prec] = _extrapolated(rhs, start, first, last)
        return found[mp.prec][name]

    def miss(name, lo, hi):
        return max(lo - true(name), true(name) - hi) - 2.0**-75

    for name, enclosure in flow(last).items():
        confirm(lambda name=name, found=enclosure: miss(name, *ends(found)), 200, f"{name} is not in {enclosure}")
    for models in flow.map() if any(isinstance(side, tuple) for side in initial.values()) else ():
        for name, tm in models.items():
            if inside(start, dict(tm.box)):
                at = tm(**{key: start[key] for key in tm.box})
                confirm(
                    lambda name=name, at=at: miss(name, *ends(at)), 200, f"from {shown(start)}, {name} is not in {at}"
                )


def _extrapolated(rhs, start, first, last):
    """A step is halved until its extrapolations agree to 2^-85, and to more at a higher precision."""

    def rates(time, state):
        point = dict(zip(rhs, state, strict=True)) | {"t": time}
        return [value(rate, point) for rate in rhs.values()]

    def advanced(state, time, length):
        row = []
        for stage in range(1, 15):
            h = length / (2 * stage)
            before, now = state, [y + h * rate for y, rate in zip(state, rates(time, state), strict=True)]
            for k in range(1, 2 * stage):
                before, now = now, [y + 2 * h * rate for y, rate in zip(before, rates(time + k * h, now), strict=True)]
            above, row = row, [now]
            for k, old in enumerate(above, 1):
                ratio = mp.mpf(stage**2) / (stage - k) ** 2 - 1
                row.append([a + (a - b) / ratio for a, b in zip(row[-1], old, strict=True)])
            if stage > 3 and max(abs(a - b) for a, b in zip(row[-1], above[-1], strict=True)) < goal:
                return row[-1]
        return advanced(advanced(state, time, length / 2), time + length / 2, length / 2)

    goal = 2.0 ** -min(mp.prec // 10 + 65, 120)
    with mp.workprec(min(mp.prec, 300)):
        final = advanced([real(start[name]) for name in rhs], real(first), real(last - first))
    return dict(zip(rhs, final, strict=True))


@st.composite
def random_ode_cases(draw):
    names, span = "xyz"[: draw(st.integers(1, 3))], _span(draw)
    initial, start = {}, {}
    for name in names:
        x, width = Fraction(draw(st.integers(-9, 9)), 10), Fraction(draw(st.sampled_from(["0", "0", "1/50", "1e-8"])))
        initial[name], start[name] = (
            (str(x), str(x + width)) if width else str(x),
            str(x + width * draw(st.integers(0, 1))),
        )
    return {"rhs": _random_rates(draw, names, span), "initial": initial, "span": span, "start": start}


def verify_blow_up(rate, solution, start, end):
    """The solution from x = start ends at t = 1. No flow may get there, and the partial one must be true."""
    try:
        flow = ct.solve_ivp({"x": rate}, {"x": start}, (0, end), timeout=5 * BRIEF_TIMEOUT)
    except (ct.FixpointError, ct.DomainError, ct.BudgetError) as error:
        flow = error.partial
    if flow is not None:
        require(flow.span[1] < 1, f"the flow reaches t = {flow.span[1]}")
        for time in (flow.span[1] / 2, flow.span[1]):
            require_value(flow(time)["x"], solution, {"t": time})


@st.composite
def blow_up_cases(draw):
    rate, solution = draw(st.sampled_from(_ENDINGS))
    k = f"({Fraction(draw(st.integers(1, 30)), 7)})"
    case = {"rate": filled(rate, k=k), "solution": filled(solution, k=k), "start": filled(solution, k=k, t="0")}
    return case | {"end": draw(st.sampled_from(["1", "1 + 1e-12", "1.5", "100"]))}


CHECKS = [
    Check("solve_ivp, solutions that end", blow_up_cases(), verify_blow_up, 0, 4, 50),
    Check("solve_ivp, closed flows", closed_flow_cases(), verify_flow, 0.02, 20, 500),
    Check("solve_ivp, manufactured", manufactured_cases(), verify_trajectory, 0.02, 20, 900),
    Check("solve_ivp, random", random_ode_cases(), verify_random_ode, 0.02, 12, 400),
]
