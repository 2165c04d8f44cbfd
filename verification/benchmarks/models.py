"""`ct.model` beside Sollya's `taylorform`, and in several variables.

The first six problems are from Martin-Dorel et al. (2013), and f1 is from Makino and Berz (2003).
"""

import re
import shutil
import subprocess
from itertools import count

import certtm as ct
from verification.benchmarks.measure import best_time, print_table

# Formula, box, order, precision, and the goal for Sollya's time over ours.
ONE_VARIABLE = [
    ("1/x", "1", "3", 100, 125, 50),
    ("sqrt(x)", "1", "3", 100, 125, 50),
    ("sin(x)", "-1", "1", 80, 500, 30),
    ("exp(x)*sin(x)", "-1.5", "1.5", 100, 500, 50),
    ("exp(1/cos(x))", "0", "1", 100, 100, 50),
    ("sin(x)/cos(x)", "-1", "1", 100, 100, 50),
    ("exp(1/cos(x))", "0", "1", 300, 400, 200),
    ("exp(exp(x))", "-1", "1", 30, 128, 5),
    ("exp(1/cos(x))", "0", "1", 13, 100, 1),
    ("exp(x)*sin(x)", "-0.5", "0.5", 10, 53, 1),
]
F1 = (
    "4*tan(3*y)/(3*x+x*sqrt(6*x/(-7*(x-8))))-120-2*x-7*z*(1+2*y)-sinh(0.5+6*y/(8*y+7))+(3*y+13)^2/(3*z)"
    "-20*z*(2*z-5)+5*x*tanh(0.9*z)/sqrt(5*y)-20*y*sin(3*z)"
)
F1_BOX = {"x": ("1.95", "2.05"), "y": ("0.95", "1.05"), "z": ("0.95", "1.05")}
# Order, least precision, the published width of the remainder, and the goal in milliseconds.
F1_RUNS = [(6, None, 6.69871e-7, "-"), (10, None, 4.61247e-11, "< 50"), (15, 128, 4.66004e-16, "< 2000")]

_serial = count()


def sollya(f: str, lo: str, hi: str, order: int, prec: int) -> tuple[float, float]:
    """Its best time, and the width of its remainder."""
    line = f"print(time(T=taylorform({f},{order},(({lo})+({hi}))/2,[{lo};{hi}],absolute)));"
    script = f"verbosity=0!;prec={prec}!;{line * (1 if order > 100 else 5)}print(sup(T[2])-inf(T[2]));quit;"
    output = subprocess.run(["sollya"], input=script, text=True, capture_output=True, check=False).stdout
    *times, width = map(float, output.split())
    return min(times), width


def fresh_time(f: str, box: dict, **options) -> float:
    """The best of several runs. Each has new names for its variables, so that nothing comes from a cache."""

    def renamed(suffix: int) -> tuple[ct.Expr, dict]:
        return ct.parse(re.sub(r"\b([xyz])\b", rf"\g<1>{suffix}", f)), {f"{k}{suffix}": v for k, v in box.items()}

    problems = [renamed(next(_serial)) for _ in range(7)]
    return best_time(lambda: ct.model(*problems.pop(), **options), repeats=len(problems))


def one_variable_row(f: str, lo: str, hi: str, order: int, prec: int, goal: int) -> list[object]:
    box = {"x": (lo, hi)}
    width = float(ct.model(f, box, order=order, prec=prec).remainder.width)
    ours = fresh_time(f, box, order=order, prec=prec)
    row = [f"`{f}`", f"[{lo}, {hi}]", order, width, 1e3 * ours]
    if not shutil.which("sollya"):
        return [*row, "not installed", "-", "-", f"≥ {goal}"]
    seconds, their_width = sollya(f, lo, hi, order, prec)
    return [*row, their_width, f"{1e3 * seconds:.1f}", f"{seconds / ours:.1f}", f"≥ {goal}"]


def f1_row(order: int, prec: int | None, published: float, goal: str) -> list[object]:
    width = float(ct.model(F1, F1_BOX, order=order, prec=prec).remainder.width)
    return [order, prec or "automatic", width, published, 1e3 * fresh_time(F1, F1_BOX, order=order, prec=prec), goal]


def main() -> None:
    header = ["f", "box", "order", "width", "ms", "Sollya's width", "Sollya, ms", "Sollya ÷ certtm", "goal"]
    print_table("Models in one variable", header, (one_variable_row(*row) for row in ONE_VARIABLE))
    header = ["order", "precision", "width", "published width", "ms", "goal"]
    print_table("Makino and Berz's f1, in three variables", header, (f1_row(*run) for run in F1_RUNS))


if __name__ == "__main__":
    main()
