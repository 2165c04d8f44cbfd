"""Errors of one order, and the coefficients that they sit beside.

The *layer* of order k of a series f gives an error e[α] for each α of total degree k, such that on the whole box

    f(x) - (the terms of degree at most k)  lies in  Σ e[α]·h^α,   h = x - point.

An α that is left out has no error.
"""

from collections.abc import Callable, Collection, Iterable, Sequence
from math import inf, prod
from typing import Any

from flint import arb

from certtm.arith.balls import ONE, ZERO
from certtm.arith.budget import Budget
from certtm.arith.errors import Undecided
from certtm.arith.interval import Interval, around
from certtm.series.domain import ErrorDomain, lift
from certtm.series.indices import Key, of_degree, unit, unpack
from certtm.series.nodes import Node
from certtm.series.reading import Balls

Layer = dict[Key, Any]  # of a domain's errors
Bounds = dict[Key, Interval]  # the same as intervals, the form in which the engine guesses


class Layers:
    """Arithmetic on layers, in one domain on one box."""

    def __init__(
        self,
        reading: Balls,
        domain: ErrorDomain[Any],
        sides: Sequence[Interval],
        integrated: Collection[int],
        budget: Budget,
    ) -> None:
        self.reading, self.domain, self.sides, self.budget = reading, domain, sides, budget
        self.offsets = [domain.enclose(side) for side in sides]
        self.work, self._pause = 0, 0  # operations on errors
        self.allowance = inf
        self._integrated = integrated
        self._radii = [side.magnitude if side.magnitude > 0 else ONE for side in sides]
        self._values: dict[tuple[Node, int], dict[Key, arb]] = {}
        self._weights: dict[Key, arb] = {}

    def spend(self) -> None:
        """Count one rule, and now and then look at the limits."""
        self.work += 10
        if self.work > self._pause:
            self._pause = self.work + 5000
            self.budget.check()
            if self.work > self.allowance:
                raise Undecided("a higher order would take too much work")

    def values(self, node: Node, degree: int) -> dict[Key, arb]:
        """The coefficients of one degree, but for exact zeros."""
        found = self._values.get((node, degree))
        if found is None:
            keys = of_degree(degree, node.low, node.high) if degree <= node.degree else ()
            balls = {key: self.reading.get(node, key, self.budget.check) for key in keys}
            found = self._values[node, degree] = {key: ball for key, ball in balls.items() if not ball.is_zero()}
        return found

    def weight(self, key: Key) -> arb:
        """About the largest |h^α| on the box, and positive. For choosing sizes, not for proofs."""
        if key not in self._weights:
            self._weights[key] = prod(map(pow, self._radii, unpack(key, len(self._radii))), start=ONE).mid()
        return self._weights[key]

    def size(self, node: Node, degree: int, end: Callable[[arb], arb] = arb.abs_upper) -> arb:
        """About the largest that the terms of one degree are on the box, taking this `end` of each ball."""
        return sum((end(ball) * self.weight(key) for key, ball in self.values(node, degree).items()), ZERO).upper()

    def width(self, bounds: Bounds) -> arb:
        return sum((values.width * self.weight(key) for key, values in bounds.items()), ZERO).upper()

    def bounds(self, layer: Layer) -> Bounds:
        return {key: self.domain.bounds(error) for key, error in layer.items()}

    def enclose(self, bounds: Bounds) -> Layer:
        return {key: self.domain.enclose(values) for key, values in bounds.items()}

    def combine(self, terms: Iterable[tuple[arb, Key, Layer]]) -> Layer:
        """The sum of weight·h^key·layer."""
        weights: dict[Key, list[arb]] = {}
        errors: dict[Key, list[Any]] = {}
        for weight, shift, layer in terms:
            self.work += len(layer)
            for key, error in layer.items():
                key += shift
                if key in weights:
                    weights[key].append(weight)
                    errors[key].append(error)
                else:
                    weights[key], errors[key] = [weight], [error]
        return {key: self.domain.combine(weights[key], errors[key]) for key in weights}

    def times(self, layer: Layer, values: Interval) -> Layer:
        factor = self.domain.enclose(values)
        return {key: self.domain.multiply(error, factor) for key, error in layer.items()}

    def lowered(self, node: Node, degree: int, layer: Layer) -> Layer:
        """The layer of order degree - 1, from that of order `degree`."""
        values, terms = self.values(node, degree), []
        self.work += 4 * len(layer)
        for key in values.keys() | layer.keys():
            # Giving up a parameter, and keeping the powers of a variable of integration, makes the next integral
            # divide by more: that is what lets a loop contract.
            powers = enumerate(unpack(key, len(self.sides)))
            *_, axis = min((axis in self._integrated, power, axis) for axis, power in powers if power)
            error = lift(self.domain, self.offsets[axis], values.get(key, ZERO), layer.get(key))
            terms.append((ONE, 0, {key - unit(axis): error}))
        return terms[0][2] if len(terms) == 1 else self.combine(terms)

    def spread(self, layer: Layer, sides: Sequence[Interval]) -> Interval:
        """The values of Σ e[α]·h^α for h in `sides`."""
        total = around(ZERO)
        for key, values in self.bounds(layer).items():
            total += prod(map(pow, sides, unpack(key, len(sides))), start=values)
        return total
