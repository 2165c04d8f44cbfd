"""Guaranteed integration beside CAPD 6.1 and the Flow* toolbox, and its growth with the span.

The systems are standard ones of the reachability literature, Van der Pol and Laub-Loomis as in ARCH-COMP. The peers are
C++ programs and are not run here: their figures are recorded ones, the best of a few settings each on the same kind of
machine. The true hulls were sampled with SciPy, so they are inner estimates.
"""

import pickle
import tracemalloc
from typing import NamedTuple

import certtm as ct
from verification.benchmarks.measure import best_time, print_table


class Case(NamedTuple):
    """`wanted` is the tolerance of a point, or the widths of a box's true hull."""

    name: str
    rhs: dict
    initial: dict
    end: str
    wanted: object
    goal: float
    capd: str
    flow_star: str


AIRY = {"y": "v", "v": "t*y"}
AIRY_START = {"y": "3^(-2/3)/gamma(2/3)", "v": "-3^(-1/3)/gamma(1/3)"}
LORENZ = {"x": "10*(y-x)", "y": "x*(28-z)-y", "z": "x*y-8*z/3"}
VAN_DER_POL = {"x": "y", "y": "(1-x^2)*y-x"}
KEPLER = {"x": "u", "y": "v", "u": "-x*(x^2+y^2)^(-3/2)", "v": "-y*(x^2+y^2)^(-3/2)"}
LAUB_LOOMIS = {
    "x1": "1.4*x3-0.9*x1",
    "x2": "2.5*x5-1.5*x2",
    "x3": "0.6*x7-0.8*x3*x2",
    "x4": "2-1.3*x4*x3",
    "x5": "0.7*x1-x4*x5",
    "x6": "0.3*x1-3.1*x6",
    "x7": "1.8*x6-1.5*x7*x2",
}


def laub_loomis_box(radius):
    centres = ["1.2", "1.05", "1.5", "2.4", "1", "0.1", "0.45"]
    return {name: (f"{c} - {radius}", f"{c} + {radius}") for name, c in zip(LAUB_LOOMIS, centres, strict=True)}


POINTS = [
    Case("Airy to -20", AIRY, AIRY_START, "-20", "1e-15", 0.14, "0.004 s; 2.2e-13", "1.4 s; 6.3e-15"),
    Case("Airy to 20", AIRY, AIRY_START, "20", "1e-60", 0.5, "not run", "not run"),
    Case("Lorenz", LORENZ, {"x": "15", "y": "15", "z": "36"}, "20", "1e-15", 3, "0.10 s; 3.1e-4", "213 s; 2.0e-3"),
    Case("Van der Pol", VAN_DER_POL, {"x": "2", "y": "0"}, "100", "1e-15", 2, "0.12 s; 1.9e-12", "22 s; 3.4e-11"),
    Case(
        "Kepler, ten orbits",
        KEPLER,
        {"x": "1/2", "y": "0", "u": "0", "v": "sqrt(3)"},
        "20*pi",
        "1e-15",
        10,
        "0.33 s; 2.9e-9",
        "none in 420 s",
    ),
]
BOXES = [
    Case(
        "Van der Pol",
        VAN_DER_POL,
        {"x": ("1.25", "1.55"), "y": ("2.35", "2.45")},
        "7",
        [0.1041922, 0.4359631],
        1.6,
        "0.74 s; 1.07",
        "1.6 s; 1.41",
    ),
    Case(
        "Volterra",
        {"x": "2*x*(1-y)", "y": "-y*(1-x)"},
        {"x": ("0.95", "1.05"), "y": ("2.95", "3.05")},
        "5.488138468035",
        [0.4235455, 0.1093032],
        1.2,
        "0.46 s; 1.03",
        "1.2 s; 1.25",
    ),
    Case(
        "Brusselator",
        {"x": "1+x^2*y-2.5*x", "y": "1.5*x-x^2*y"},
        {"x": ("0.8", "1"), "y": ("0", "0.2")},
        "10",
        [0.01516509, 0.01723353],
        2.5,
        "3.4 s; 1.02",
        "5.0 s; 1.34",
    ),
    Case(
        "Laub-Loomis ±0.01",
        LAUB_LOOMIS,
        laub_loomis_box("0.01"),
        "20",
        [0.0007809832, 0.001109689, 0.0006543725, 0.002516409, 0.0005068959, 9.246579e-05, 0.0003595948],
        3.5,
        "4.7 s; 370",
        "7.2 s; 1.04",
    ),
    Case(
        "Laub-Loomis ±0.1",
        LAUB_LOOMIS,
        laub_loomis_box("0.1"),
        "20",
        [0.007928828, 0.01114235, 0.006462371, 0.02550493, 0.005175395, 0.0009334686, 0.00356442],
        15,
        "fails",
        "15 s; 1.33",
    ),
    Case(
        "Lorenz",
        LORENZ,
        {"x": ("14.999", "15.001"), "y": ("14.999", "15.001"), "z": ("35.999", "36.001")},
        "6",
        [2.183292, 3.421758, 2.965575],
        10,
        "10 s; 2.1",
        "40 s; 1.19",
    ),
    Case(
        "Pendulum",
        {"x": "y", "y": "-sin(x)"},
        {"x": ("0.9", "1.1"), "y": ("-0.1", "0.1")},
        "10",
        [0.2106589, 0.4289818],
        2,
        "0.44 s; 1.004",
        "8.0 s (version 2.1); 1.15",
    ),
]


def measured(rhs, initial, end, tol):
    """The flow, the seconds to solve and read its final state, and the peak of traced memory in MB."""

    def solve():
        flow = ct.solve_ivp(rhs, initial, (0, end), tol)
        flow(end)
        return flow

    seconds = best_time(solve, repeats=3)
    tracemalloc.start()
    flow = solve()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return flow, seconds, peak / 2**20


def point_row(case):
    flow, seconds, _ = measured(case.rhs, case.initial, case.end, case.wanted)
    width = max(float(x.width) for x in flow(case.end).values())
    return case.name, width, case.wanted, flow.steps, seconds, case.goal, case.capd, case.flow_star


def box_row(case):
    flow, seconds, megabytes = measured(case.rhs, case.initial, case.end, None)
    ratio = max(float(x.width) / true for x, true in zip(flow(case.end).values(), case.wanted, strict=True))
    return case.name, f"{ratio:.4f}", flow.pieces, flow.steps, megabytes, seconds, case.goal, case.capd, case.flow_star


def growth_rows():
    for name, initial, tol in [("point", {"x": 2, "y": 0}, "1e-15"), ("box", {"x": ("1.99", "2.01"), "y": 0}, None)]:
        figures = []
        for end in 50, 500:
            flow, seconds, megabytes = measured(VAN_DER_POL, initial, end, tol)
            figures.append((flow.steps, seconds, megabytes, len(pickle.dumps(flow)) / 2**20))
            yield name, end, *figures[-1]
        yield name, "ratio (goal 10)", *(long / short for short, long in zip(*figures, strict=True))


def main():
    peers = ["CAPD, recorded", "Flow*, recorded"]
    header = ["problem", "width", "tol", "steps", "seconds", "goal", *(f"{peer} (width)" for peer in peers)]
    print_table("Single trajectories", header, map(point_row, POINTS))
    header = ["problem", "× true hull (goal 1.05)", "pieces", "steps", "MB traced (goal 1000)", "seconds", "goal"]
    print_table("Boxes of initial values", [*header, *(f"{peer} (× hull)" for peer in peers)], map(box_row, BOXES))
    header = ["initial values", "span", "steps", "seconds", "MB traced", "MB pickled"]
    print_table("Van der Pol at ten times the span", header, growth_rows())


if __name__ == "__main__":
    main()
