"""The Taylor series in time of the solution, by the usual recurrences. Nothing here is trusted: see `step`."""

from collections.abc import Callable, Sequence
from operator import mul
from typing import Any

import numpy as np
from flint import arb

from certtm.arith.balls import ONE, ZERO
from certtm.functions.enclosures import taylor
from certtm.models.monomials import Floats
from certtm.solvers.ode.convolution import Convolution
from certtm.solvers.ode.program import ADD, MULTIPLY, RECIPROCAL, SCALE, SUBTRACT, Instruction, Program

Series = Any  # a list of balls, or an array with one polynomial in each row


def centre_series(program: Program, state: Sequence[arb], elapsed: arb, order: int) -> list[list[arb]]:
    """The series of every slot along one trajectory, the state's first."""
    starts = [*state, elapsed, *program.constants(), *[ZERO] * len(program.instructions)]
    slots = [[start] + [ZERO] * order for start in starts]
    slots[len(state)][1] = ONE
    calls = _Calls(slots, lambda: [ZERO] * (order + 1), _dot, order, lambda f, a, n: (_taylor(f, slots[a][0], n), 1))
    _recur(program, slots, starts, ONE, calls)
    return slots


def set_series(
    program: Program, centre: list[list[arb]], deviation: Floats, product: Convolution, length: float, order: int
) -> Floats:
    """The series in time/length of the state centre + deviation(u), less those of the centre itself."""
    starts = [float(series[0]) for series in centre]
    block = np.zeros((len(centre), order + 1, product.size))
    block[: len(deviation), 0, : deviation.shape[1]] = deviation
    block[:, 0, 0] = starts
    block[len(deviation), 1, 0] = length
    slots = list(block)

    def expand(function: Any, a: int, terms: int) -> tuple[list[float], float]:
        # About the centre's own value, which float64 may not hold well enough, and in a unit whose powers it can hold.
        unit = float(np.abs(slots[a][0, 1:]).sum()) if terms == 1 else 1.0
        weights = _taylor(function, centre[a][0], terms + len(product.starts) - 1 if unit else 1)
        return [float(weight * arb(unit) ** j) for j, weight in enumerate(weights)], unit

    _recur(program, slots, starts, length, _Calls(slots, lambda: np.zeros_like(slots[0]), product, order, expand))
    block[:, :, 0] = 0
    return block[: len(deviation)]


def _taylor(function: Any, at: arb, length: int) -> list[arb]:
    series = taylor(function, at.mid(), length)
    return [series[k] for k in range(length)]


def _dot(a: list[arb], b: list[arb], k: int) -> arb:
    if a is b and k:
        half = sum(map(mul, a[: (k + 1) // 2], a[k::-1]), ZERO)
        return half + half if k % 2 else half + half + a[k // 2] * a[k // 2]
    return sum(map(mul, a, b[k::-1]), ZERO)


def _recur(program: Program, slots: list[Series], constants: Sequence[Any], length: Any, calls: "_Calls") -> None:
    convolve = calls.convolve
    code = [(each.operation, slots[each.target], slots[each.a], slots[each.b], each) for each in program.instructions]
    rates = [(slots[i], slots[output]) for i, output in enumerate(program.outputs)]
    for k in range(calls.order):
        for operation, result, a, b, each in code:
            if operation == SCALE:
                result[k] = a[k] * constants[each.b]
            elif operation == ADD:
                result[k] = a[k] + b[k]
            elif operation == SUBTRACT:
                result[k] = a[k] - b[k]
            elif operation == MULTIPLY:
                result[k] = convolve(a, b, k)
            else:
                result[k] = calls.coefficient(each, k)
        factor = length / (k + 1)
        for state, rate in rates:
            state[k + 1] = rate[k] * factor


class _Calls:
    """The coefficients of w = f(a). `expand(f, slot, n)` gives enough of f's series for n, and its unit."""

    def __init__(
        self,
        slots: list[Series],
        blank: Callable[[], Series],
        convolve: Callable[[Series, Series, int], Any],
        order: int,
        expand: Callable[[Any, int, int], tuple[list[Any], float]],
    ) -> None:
        self._slots, self._blank, self._expand = slots, blank, expand
        self.convolve, self.order = convolve, order
        self._rates: dict[int, Series] = {}
        self._powers: dict[int, tuple[list[Any], float, list[Series]]] = {}

    def coefficient(self, each: Instruction, k: int) -> Any:
        a, w = self._slots[each.a], self._slots[each.target]
        has_equation = each.b >= 0 or each.function is RECIPROCAL
        if k == 0:
            weights, unit = self._expand(each.function, each.a, 1 if has_equation else self.order)
            self._powers[each.target] = weights, unit, [self._blank() for _ in weights[1:]]
            self._rates[each.target] = self._blank()
        if k == 0 or not has_equation:
            return self._composed(a, *self._powers[each.target], k)
        if each.function is RECIPROCAL:  # a·w = 1, and w[k] is still zero
            return -self.convolve(w, self._as_series(self.convolve(a, w, k)), 0)
        rate = self._rates[each.target]  # w' = f'(a)·a'
        rate[k - 1] = a[k] * k
        return self.convolve(rate, self._slots[each.b], k - 1) / k

    def _composed(self, a: Series, weights: list[Any], unit: float, powers: list[Series], k: int) -> Any:
        """Σ weights[j]·((a - a(0))/unit)ʲ, keeping the powers' series. Cubic in the order, but it needs no equation."""
        total = a[k] * 0
        if powers:
            powers[0][k] = (a[k] if k else _with_constant(a[0], 0)) / unit
        for j in range(min(len(powers), len(weights) - self.order + k if k else len(weights))):
            if j:
                powers[j][k] = self.convolve(powers[j - 1], powers[0], k)
            total = total + powers[j][k] * weights[j + 1]
        return total if k else _with_constant(total, weights[0])

    @staticmethod
    def _as_series(coefficient: Any) -> Series:
        return [coefficient] if isinstance(coefficient, arb) else coefficient[None]


def _with_constant(coefficient: Any, value: Any) -> Any:
    return arb(value) if isinstance(coefficient, arb) else np.concatenate(([value], coefficient[1:]))
