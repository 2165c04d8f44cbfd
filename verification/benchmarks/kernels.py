"""A certified product of dense polynomials beside daceypy's, which certifies nothing."""

import random
from collections.abc import Callable
from itertools import combinations_with_replacement

from flint import arb

import certtm as ct
from certtm.arith.precision import precision
from certtm.models.ball_kernel import BallPolynomial
from certtm.models.float_kernel import FloatPolynomial
from verification.benchmarks.measure import best_time, print_table

SIZES = [(3, 10), (6, 5), (8, 4)]
GOAL = 3


def microseconds(*calls: Callable[[], object]) -> list[float]:
    """The best time of each call. They take turns, so that a busy machine slows them alike."""
    rounds = [[best_time(call, repeats=20, budget=0.01) for call in calls] for _ in range(40)]
    return [1e6 * min(times) for times in zip(*rounds, strict=True)]


def kernel_product(kernel, dimension: int, order: int) -> Callable[[], object]:
    """The index that stands for no variable fills each monomial up to the order."""
    rng = random.Random(1)
    factors = combinations_with_replacement(range(dimension + 1), order)
    indices = [tuple(map(chosen.count, range(dimension))) for chosen in factors]
    p, q = (kernel.from_terms(dimension, order, {i: arb(rng.random()) / 3 for i in indices}) for _ in range(2))
    return lambda: p.times(q)


def model_product(dimension: int, order: int) -> Callable[[], object]:
    """On a box wide enough that 53 bits suffice, as daceypy has no more."""
    box = {f"x{k}": (f"-2/{dimension}", f"2/{dimension}") for k in range(dimension)}
    total = " + ".join(box)
    a, b = (ct.model(f"exp(({total})/{divisor})", box, order=order) for divisor in (1, -2))
    return lambda: a * b


def dace_product(dimension: int, order: int) -> Callable[[], object] | None:
    try:
        from daceypy import DA
    except ImportError:
        return None
    DA.init(order, dimension)
    total = sum(DA(k + 1) for k in range(dimension))
    a, b = total.exp(), (total / -2).exp()
    return lambda: a * b


def row(dimension: int, order: int) -> list[object]:
    peer, models = dace_product(dimension, order), model_product(dimension, order)
    with precision(128):
        floats, balls = (kernel_product(kernel, dimension, order) for kernel in (FloatPolynomial, BallPolynomial))
        kernel, public, *other = microseconds(floats, models, *([peer] if peer else []))
        reference = 1e3 * best_time(balls)
    beside = [other[0], kernel / other[0], public / other[0]] if other else ["not installed", "-", "-"]
    return [dimension, order, reference, kernel, public, *beside, f"≤ {GOAL}"]


def main() -> None:
    times = ["Arb kernel, ms", "float kernel, µs", "`tm1 * tm2`, µs", "daceypy, µs"]
    print_table(
        "The product of two dense Taylor models",
        ["variables", "order", *times, "kernel ÷ daceypy", "`tm1 * tm2` ÷ daceypy", "goal"],
        (row(*size) for size in SIZES),
    )


if __name__ == "__main__":
    main()
