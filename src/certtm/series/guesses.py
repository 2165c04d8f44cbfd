"""Tying the layers of the unknowns: the engine's equations and guesses for a series."""

from collections.abc import Callable, Generator
from typing import Any

from flint import arb

from certtm.arith.balls import ONE
from certtm.arith.errors import Undecided
from certtm.arith.interval import Interval, around, between, symmetric
from certtm.arith.precision import working_precision
from certtm.series.engine import Engine, Request
from certtm.series.indices import of_degree
from certtm.series.layers import Bounds, Layer
from certtm.series.nodes import Node
from certtm.series.tails import Steps, Tails

_RUNAWAY = arb((1, 400))  # growth of a guess at which a loop is given up


class Tied:
    """Proved layers and ranges. A guess covers every α of the top order in the unknown's variables."""

    def __init__(self, tails: Tails, unknowns: int) -> None:
        self._tails, self._layers = tails, tails.layers
        self._first: dict[Request, tuple[Bounds, arb]] = {}
        self._widths: dict[Request, list[arb]] = {}  # of the error in each round
        # A change travels one unknown, or one power of a parameter, further in each round.
        rounds = 30 + 2 * unknowns + (tails.top if len(self._layers.sides) > 1 else 0)
        self._engine = Engine(self._equation, self._first_guess, self, rounds=rounds, forget=tails.forget)

    def layer(self, node: Node, order: int) -> Layer:
        return self._tie(self._tails.layer, node, order)  # type: ignore[no-any-return]

    def range(self, node: Node) -> Interval:
        return self._tie(self._tails.range, node, 0)  # type: ignore[no-any-return]

    def _tie(self, rule: Callable[[Node, int], Steps], node: Node, number: int) -> Any:
        return self._engine.tie(self._tails.run(rule, node, number))

    def _first_guess(self, request: Request) -> Bounds:
        """Far below every term of the series: guesses grow to the size that they need."""
        layers, node, top = self._layers, request.unknown, self._tails.top
        sizes = [size for degree in range(top + 3) if (size := layers.size(node, degree)) > 0]
        tiny = min(sizes, default=ONE) * arb((1, -working_precision()))
        keys = of_degree(top, (0,) * len(node.high), node.high)
        guess = {key: symmetric(tiny / layers.weight(key)) for key in keys}
        self._first[request] = guess, max([ONE, *sizes]) * _RUNAWAY
        return guess

    def _equation(self, request: Request) -> Generator[Request, Bounds, Bounds]:
        layer = yield from self._tails.run(self._tails.recomputed, request.unknown, self._tails.top)
        first, most = self._first[request]
        # Hulled with a part of the first guess, every error has zero in its interior, and so has every guess.
        error = {key: values * around(arb((1, -8))) for key, values in first.items()}
        error |= {key: values.hull(error[key]) for key, values in self._layers.bounds(layer).items()}
        widths = self._widths.setdefault(request, [])
        widths.append(self._layers.width(error))
        if widths[-1] > most or self._gain_exceeds_one(widths):
            raise Undecided("they do not contract")
        return error

    def _gain_exceeds_one(self, widths: list[arb]) -> bool:
        """Whether the steps between errors grow faster than inflation explains, once each has been round the loop.

        In several variables, and at order 0, they can do so for long and still settle.
        """
        lap = len(self._first)
        if len(self._layers.sides) > 1 or self._tails.top == 0 or len(widths) < 3 * lap + 3:
            return False
        early, middle, late = widths[-2 * lap - 1 :: lap]
        return bool(late - middle > (middle - early) * 1.125**lap > 0)

    def inflate(self, error: Bounds) -> Bounds:
        """An eighth wider. No part is left so small beside the others that it would take many rounds to grow."""
        floor, wider = self._layers.width(error) / 2**20, {}
        for key, values in error.items():
            pad = values.width / 16 + floor / self._layers.weight(key)
            wider[key] = between((values.lo - pad).lower(), (values.hi + pad).upper())
        return wider

    def inside(self, error: Bounds, guess: Bounds) -> bool:
        return all(guess[key].lo < values.lo and values.hi < guess[key].hi for key, values in error.items())

    def meet(self, first: Bounds, second: Bounds) -> Bounds:
        # In several variables a remainder can be shared out between the α in many ways, so parts are never mixed.
        return min(first, second, key=self._layers.width)
