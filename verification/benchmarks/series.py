"""The speed of lazy series and of the fixpoint engine. The equations are Thirioux and Maffart's (2020)."""

import certtm as ct
from verification.benchmarks.measure import best_time, print_table

x, t = ct.variables("x t")


def airy(errors: object = None) -> object:
    a, b = ct.parse("3^(-2/3)/gamma(2/3)"), ct.parse("-3^(-1/3)/gamma(1/3)")
    ai = ct.fixpoint(lambda f: a + ct.integral(b + ct.integral(x * f, x), x))
    return ct.model(ai, {"x": (-10, 10)}, order=150, prec=400, errors=errors)


def heat() -> object:
    return ct.series(ct.fixpoint(lambda u: ct.sin(x) + ct.integral(ct.derivative(u, x, 2), t))).terms(25)


def composition() -> object:
    expansion = ct.series("exp(sin(x))")
    return [expansion[k] for k in range(1000)]


TASKS = [
    ("Airy's equation on ±10: model of order 150, 400 bits", airy, 0.1),
    ("the same, pinched, in `ZeroCentred`", lambda: airy(ct.ZeroCentred()), 0.1),
    ("heat equation: all coefficients to total order 25", heat, 0.1),
    ("exp(sin(x)): 1000 coefficients", composition, 1.0),
]


def main() -> None:
    rows = ((name, best_time(task), f"under {goal}") for name, task, goal in TASKS)
    print_table("Series and fixpoints", ["task", "seconds", "goal"], rows)


if __name__ == "__main__":
    main()
