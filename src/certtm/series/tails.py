"""The layer of errors of each node, and its range, from those of its arguments.

Every rule is an identity for the remainder f - P, so an error is of the size of the terms left out wherever the
series converges. Rules are generators, as those of coefficients are; the errors of an unknown are untied.
"""

from collections.abc import Callable, Generator
from functools import reduce
from typing import Any

from flint import arb

from certtm.arith.balls import ONE, ZERO
from certtm.arith.errors import Undecided
from certtm.arith.interval import Interval, around, between
from certtm.expr.printing import brief
from certtm.functions.enclosures import image
from certtm.functions.record import Function
from certtm.models.bounders import polynomial_range
from certtm.models.kernels import ball_kernel
from certtm.series.domain import absorb
from certtm.series.engine import Request, untie
from certtm.series.indices import exponent, unit
from certtm.series.layers import Bounds, Layer, Layers
from certtm.series.nodes import (
    Call,
    Constant,
    Derivative,
    Integral,
    Monomial,
    Node,
    Product,
    Quotient,
    Shift,
    Sum,
    Unknown,
)
from certtm.series.ranges import bisected, common, derivative_ranges, divided

Task = tuple[Callable[[Any, Any], "Steps"], Node, int]  # a rule, and the node and the order or piece to run it on
Steps = Generator[Task | Request, Any, Any]

_ONE = between(ONE, ONE)


def is_tied(node: Node) -> bool:
    """Whether the node is an unknown or a derivative of one. Every loop passes through such a node."""
    return isinstance(node.args[0] if isinstance(node, Derivative) else node, Unknown)


class Tails:
    """Layers and ranges on one box. Loops are closed at the order `top`, and ranges taken over `pieces` of the box."""

    def __init__(self, layers: Layers, top: int, pieces: int) -> None:
        self.layers, self.top = layers, top
        self._algebra = layers.reading.algebra
        self._pieces = bisected(layers.sides, pieces)
        self._settled: dict[Task, Any] = {}
        self._assumed: dict[Task, Any] = {}  # what rests on the engine's answers
        self._polynomial_ranges: dict[tuple[Node, int], Interval] = {}
        self._derivatives: dict[tuple[Function, Interval], list[arb]] = {}

    def forget(self) -> None:
        self._assumed.clear()

    def run(self, rule: Callable[[Any, Any], Steps], node: Node, number: int = 0) -> Generator[Request, Bounds, Any]:
        """Run a rule and all that it needs, once each and without recursion, passing requests up to the engine."""
        stack: list[tuple[Steps, dict[Task, Any], Task]] = []
        running: set[Task] = set()
        need: Task | Request = rule, node, number
        result: Any
        while True:
            if isinstance(need, Request):
                result = yield need
            else:
                memo = self._assumed if need[1].recursive else self._settled
                result = memo.get(need)
                if result is None:
                    if need in running:
                        raise Undecided(f"an error of {brief(need[1].term)} depends on itself")
                    self.layers.spend()
                    running.add(need)
                    stack.append((need[0](need[1], need[2]), memo, need))
            while stack:
                try:
                    need = stack[-1][0].send(result)
                    break
                except StopIteration as done:
                    _, memo, task = stack.pop()
                    result = memo[task] = done.value
                    running.remove(task)
            else:
                return result

    def layer(self, node: Node, order: int) -> Steps:
        if order >= node.degree:
            return {}
        if not is_tied(node) or order > self.top:
            return (yield from self.recomputed(node, order))
        if order == self.top:
            return self.layers.enclose((yield from untie(node, order)))
        return self.layers.lowered(node, order + 1, (yield self.layer, node, order + 1))

    def recomputed(self, node: Node, order: int) -> Steps:
        """The layer by the node's own rule, which for an unknown is its right-hand side."""
        layers = self.layers
        if (same := self._algebra.unfolded(node)) is not node:
            return (yield self.layer, same, order)
        if isinstance(node, Sum):
            terms = []
            for weight, arg in zip(node.weights, node.args, strict=True):
                terms.append((arb(weight), 0, (yield self.layer, arg, order)))
            return layers.combine(terms)
        if isinstance(node, Product):
            return (yield from self._product(node, order))
        if isinstance(node, Quotient):
            return (yield from self._quotient(node, order))
        if isinstance(node, Call):
            return (yield from self._call(node, order))
        if isinstance(node, Integral):
            return (yield from self._integral(node, order))
        if isinstance(node, Shift):
            whole: Layer = yield self.layer, node.args[0], order + sum(node.alpha)
            if any(exponent(key, axis) < power for key in whole for axis, power in enumerate(node.alpha)):
                raise Undecided(f"the errors of {brief(node.term)} do not vanish with its divisor")
            return {key - node.step: error for key, error in whole.items()}
        return layers.lowered(node, order + 1, (yield self.layer, node, order + 1))  # a monomial

    def _product(self, node: Product, order: int) -> Steps:
        """With a = P + R:  a·b = R·b + Σ a[β]·h^β·b, and each b in the sum is cut where the product reaches `order`."""
        a, b = node.args
        if isinstance(b, Monomial) and b.degree <= order:
            lower: Layer = yield self.layer, a, order - b.degree
            return {key + b.floor: error for key, error in lower.items()}
        own: Layer = yield self.layer, a, order
        cross = yield from self._cross(a, b, order)
        if not own:
            return cross
        return self.layers.combine([(ONE, 0, self.layers.times(own, (yield self.range, b, 0))), (ONE, 0, cross)])

    def _quotient(self, node: Quotient, order: int) -> Steps:
        """The rule for the product a = q·b, solved for the errors of q."""
        layers, (a, b) = self.layers, node.args
        cross = yield from self._cross(node, b, order)
        rest = layers.combine([(ONE, 0, (yield self.layer, a, order)), (-ONE, 0, cross)])
        layer = layers.times(rest, divided(_ONE, (yield self.range, b, 0), node))
        if order == 0 and layer:
            return layers.enclose({0: common(layers.bounds(layer)[0], (yield from self._moves(node)))})
        return layer

    def _moves(self, node: Node) -> Steps:
        """How far the node moves from its value at the point."""
        return (yield self.range, node, 0) - around(self.layers.values(node, 0).get(0, ZERO))

    def _cross(self, a: Node, b: Node, order: int) -> Steps:
        """Σ a[β]·h^β·(the layer of b of order `order` - |β|)."""
        terms, values = [], self.layers.values
        memo, rule = self._assumed if b.recursive else self._settled, self.layer
        for degree in range(max(0, order - b.degree + 1), min(order, a.degree) + 1):
            known = values(a, degree)
            if known:
                lower = memo.get((rule, b, order - degree)) or (yield rule, b, order - degree)
                for key, value in known.items():
                    terms.append((value, key, lower))
        return self.layers.combine(terms)

    def _call(self, node: Call, order: int) -> Steps:
        layers = self.layers
        if order == 0:
            return layers.enclose({0: (yield from self._moves(node))})
        # The remainder R has R(h) = ∫₀¹ Σ hᵢ·(∂ᵢR)(s·h) ds, and ∂ᵢR is the remainder of f'(g)·∂ᵢg one order lower.
        terms = []
        for axis in node.axes:
            terms.append((ONE / order, unit(axis), (yield self.layer, self._algebra.rate(node, axis), order - 1)))
        return layers.combine(terms)

    def _integral(self, node: Integral, order: int) -> Steps:
        layers, (f,), step = self.layers, node.args, unit(node.axis)
        lower: Layer = yield self.layer, f, max(order - 1, 0)
        if order == 0:
            return {0: absorb(layers.domain, layers.offsets[node.axis], layers.values(f, 0).get(0, ZERO), lower.get(0))}
        # h^α keeps one sign along the path, so the integral of e·h^α is a mean of e times the integral of h^α.
        return layers.combine((ONE / (exponent(key, node.axis) + 1), step, {key: e}) for key, e in lower.items())

    def range(self, node: Node, _: int) -> Steps:
        """The values on the whole box. Success shows that the node is analytic wherever its leaves are."""
        parts = []
        for piece in range(len(self._pieces) if node.axes else 1):
            parts.append((yield self._range_on, node, piece))
        return reduce(Interval.hull, parts)

    def _range_on(self, node: Node, piece: int) -> Steps:
        sides = self._pieces[piece]
        if not node.axes or isinstance(node, Constant):
            return around(self.layers.values(node, 0).get(0, ZERO))
        if isinstance(node, Monomial):
            return reduce(Interval.__mul__, map(pow, sides, node.low))
        if not is_tied(node) and (same := self._algebra.unfolded(node)) is not node:
            return (yield self._range_on, same, piece)
        if not isinstance(node, Sum | Product | Quotient | Call):
            return (yield from self._range_by_series(node, piece))
        args: list[Interval] = []
        for arg in node.args:
            args.append((yield self._range_on, arg, piece))
        if isinstance(node, Sum):
            return reduce(Interval.__add__, [around(arb(w)) * x for w, x in zip(node.weights, args, strict=True)])
        if isinstance(node, Product):
            return args[0] ** 2 if node.args[0] is node.args[1] else args[0] * args[1]
        if isinstance(node, Quotient):
            return divided(args[0], args[1], node)
        if not node.function.domain.analytic_on(args[0]):
            raise Undecided(f"{brief(node.term)} is not known to be analytic")
        if node.primes:
            return around(self._derivative_ranges(node, args[0])[node.primes])
        return image(node.function, args[0])

    def _derivative_ranges(self, node: Call, x: Interval) -> list[arb]:
        """Those of all orders are found together, since a function with no equation needs them all."""
        if len(self._derivatives.get((node.function, x), ())) <= node.primes:
            length = max(self.top, 2 * node.primes) + 2
            self._derivatives[node.function, x] = derivative_ranges(node.function, x, length)
            self.layers.work += 500 * length
        return self._derivatives[node.function, x]

    def _range_by_series(self, node: Node, piece: int) -> Steps:
        layers, sides = self.layers, self._pieces[piece]
        values = self._polynomial_range(node, piece) + layers.spread((yield self.layer, node, self.top), sides)
        if is_tied(node):
            return values
        # An integral or a shift also has a bound of order 0, which is the better one where the series diverges.
        moves = layers.spread((yield self.layer, node, 0), sides)
        values = common(values, around(layers.values(node, 0).get(0, ZERO)) + moves)
        if isinstance(node, Shift):
            divisor = reduce(Interval.__mul__, map(pow, sides, node.alpha))
            if not divisor.lo <= 0 <= divisor.hi:
                return common(values, (yield self._range_on, node.args[0], piece) / divisor)
        return values

    def _polynomial_range(self, node: Node, piece: int) -> Interval:
        if (node, piece) not in self._polynomial_ranges:
            sides, dimension = self._pieces[piece], len(node.axes)
            terms = {
                tuple(exponent(key, axis) for axis in node.axes): value
                for degree in range(self.top + 1)
                for key, value in self.layers.values(node, degree).items()
            }
            polynomial = ball_kernel(dimension).from_terms(dimension, self.top, terms)
            found = polynomial_range(polynomial, [sides[axis] for axis in node.axes], rtol=0.01, work=200)
            self._polynomial_ranges[node, piece] = found
        return self._polynomial_ranges[node, piece]
