"""Building series nodes. Equal nodes are one object, so that sin and cos, for instance, close on each other."""

from collections.abc import Callable, Hashable, Iterable
from math import comb, perm, prod
from typing import Any, cast

from flint import fmpq

from certtm.expr import graph
from certtm.expr.differentiation import X, Y, slope_formula
from certtm.expr.graph import Expr, Op
from certtm.expr.traversal import postorder
from certtm.functions.record import Function
from certtm.series.indices import UNBOUNDED, Index, reachable
from certtm.series.nodes import (
    Alias,
    Call,
    Composed,
    Constant,
    Derivative,
    Integral,
    Monomial,
    Node,
    Product,
    Quotient,
    Shift,
    Sum,
)


def has_equation(function: Function) -> bool:
    return function.derivative is not None or function.exponent is not None


def plus(alpha: Index, beta: Index) -> Index:
    return tuple([a + b for a, b in zip(alpha, beta, strict=True)])


def minus(alpha: Index, beta: Index) -> Index:
    return tuple([a - b for a, b in zip(alpha, beta, strict=True)])


def _rational(node: Node) -> fmpq | None:
    return fmpq(node.term.data) if isinstance(node, Constant) and node.term.op is Op.NUMBER else None


class Algebra:
    """The series in `dimension` variables."""

    def __init__(self, dimension: int) -> None:
        self.dimension = dimension
        self.term: Expr = graph.ZERO  # the subterm that new nodes stand for
        self._nodes: dict[Hashable, Node] = {}
        self.zero, self.one = self.constant(graph.ZERO), self.constant(graph.ONE)

    def _shared(self, kind: Callable[..., Node], *parts: Any) -> Node:
        found = self._nodes.get((kind, parts))
        if found is None:
            found = kind(*parts)
            if kind is not Constant:
                found.term = self.term
            self._nodes[kind, parts] = found
        return found

    def along(self, axis: int, power: int = 1) -> Index:
        return tuple([power if each == axis else 0 for each in range(self.dimension)])

    def constant(self, term: Expr) -> Node:
        return self._shared(Constant, term, self.dimension)

    def monomial(self, alpha: Index) -> Node:
        return self._shared(Monomial, reachable(alpha)) if any(alpha) else self.one

    def sum(self, *terms: tuple[fmpq | int, Node]) -> Node:
        kept = [(fmpq(weight), node) for weight, node in terms if weight != 0 and node is not self.zero]
        if len(kept) == 1 and kept[0][0] == 1:
            return kept[0][1]
        return self._shared(Sum, *zip(*kept, strict=True)) if kept else self.zero

    def product(self, a: Node, b: Node) -> Node:
        """The simpler factor goes second: errors need it at every order, and the first at only one."""
        a, b = sorted((a, b), key=lambda f: (isinstance(f, Monomial), not f.recursive, -f.degree))
        if isinstance(a, Monomial) and a.degree + b.degree < UNBOUNDED:
            return self.monomial(plus(a.low, b.low))
        return self._ordered_product(a, b)

    def _ordered_product(self, a: Node, b: Node) -> Node:
        for factor, other in ((a, b), (b, a)):
            if (weight := _rational(factor)) is not None:
                return self.sum((weight, other))
        return self._shared(Product, a, b)

    def power(self, base: Node, exponent: int) -> Node:
        result = self.one
        for digit in bin(exponent)[2:]:
            result = self.product(result, result)
            result = self.product(result, base) if digit == "1" else result
        return result

    def quotient(self, a: Node, b: Node) -> Node:
        divisor = _rational(b)
        return self.sum((1 / divisor, a)) if divisor else self._shared(Quotient, a, b)

    def call(self, function: Function, argument: Node, primes: int = 0) -> Node:
        return self._shared(Call, function, argument, primes)

    def composed(self, outer: Node, inner: Node) -> Node:
        return self._shared(Composed, outer, inner) if outer.axes else outer

    def integral(self, f: Node, axis: int) -> Node:
        return f if f is self.zero else self._shared(Integral, f, axis)

    def derivative(self, f: Node, alpha: Index) -> Node:
        if not any(alpha):
            return f
        if any(top < min(times, UNBOUNDED) for top, times in zip(f.high, alpha, strict=True)):
            return self.zero
        if isinstance(f, Monomial):
            return self.sum((prod(map(perm, f.low, alpha)), self.monomial(minus(f.low, alpha))))
        if isinstance(f, Derivative):
            alpha, f = plus(alpha, f.alpha), f.args[0]
        return self._shared(Derivative, f, reachable(alpha))

    def shift(self, f: Node, alpha: Index) -> Node:
        """f/h^alpha. The caller proves that the division is exact."""
        if not any(alpha) or f is self.zero:
            return f
        if isinstance(f, Monomial) and min(minus(f.low, alpha)) >= 0:
            return self.monomial(minus(f.low, alpha))
        return self._shared(Shift, f, reachable(alpha))

    def over_power(self, f: Node, axis: int, power: int) -> Node:
        """The numerator of the derivative of f/h^power, over h^(power + 1)."""
        step = self.along(axis)
        return self.sum((1, self.product(self.derivative(f, step), self.monomial(step))), (-power, f))

    def rate(self, call: Call, axis: int) -> Node:
        """The derivative of f(g) along an axis."""
        if axis not in call.rates:
            call.rates[axis] = self._ordered_product(self.slope(call), self.derivative(call.args[0], self.along(axis)))
        return call.rates[axis]

    def slope(self, call: Call) -> Node:
        """f'(g), from the function's own equation."""
        function, (argument,), self.term = call.function, call.args, call.term
        if function.exponent is not None:
            return self.product(self.constant(function.exponent), self._slope_quotient(call, argument))
        if not has_equation(function):
            return self.sum((call.primes + 1, self.call(function, argument, call.primes + 1)))
        formula, nodes = slope_formula(function), {X: argument, Y: call}
        for term in postorder(formula, leaf=lambda term: term.fixed):
            if term not in nodes:
                nodes[term] = self.constant(term) if term.fixed else self._step(term, [nodes[a] for a in term.args])
        return nodes[formula]

    def _slope_quotient(self, a: Node, b: Node) -> Node:
        quotient = self.quotient(a, b)
        if isinstance(quotient, Quotient):
            quotient.in_slope = True
        return quotient

    def _step(self, term: Expr, args: list[Node]) -> Node:
        match term.op:
            case Op.ADD | Op.SUB:
                return self.sum((1, args[0]), (1 if term.op is Op.ADD else -1, args[1]))
            case Op.NEG:
                return self.sum((-1, args[0]))
            case Op.MUL:
                return self.product(*args)
            case Op.DIV:
                return self._slope_quotient(*args)
            case Op.POWER:
                return self.power(args[0], term.data)
        return self.call(term.data, args[0])

    def unfolded(self, node: Node) -> Node:
        """The same series, with its derivative or shift moved one step toward the leaves if it can be."""
        self.term = node.term
        if isinstance(node, Derivative):
            axis, times = next((axis, times) for axis, times in enumerate(node.alpha) if times)
            return self._derived(node.args[0], node.alpha, axis, times)
        if isinstance(node, Shift) and len(node.args[0].axes) > 1:
            return self._shifted(node)
        return node.args[0] if isinstance(node, Alias) else node

    def _derived(self, f: Node, alpha: Index, axis: int, times: int) -> Node:
        def partial(g: Node, count: int) -> Node:
            return self.derivative(g, self.along(axis, count))

        def leibniz(a: Node, b: Node, counts: Iterable[int], sign: int) -> list[tuple[int, Node]]:
            return [(sign * comb(times, j), self.product(partial(a, j), partial(b, times - j))) for j in counts]

        if isinstance(f, Alias):
            return self.derivative(f.args[0], alpha)
        if isinstance(f, Sum):
            return self.sum(*((w, self.derivative(arg, alpha)) for w, arg in zip(f.weights, f.args, strict=True)))
        a, b, done = f.args[0], f.args[-1], 1
        if isinstance(f, Product):
            inner, done = self.sum(*leibniz(a, b, range(times + 1), 1)), times
        elif isinstance(f, Quotient):
            inner, done = self.quotient(self.sum((1, partial(a, times)), *leibniz(f, b, range(times), -1)), b), times
        elif isinstance(f, Call):
            inner = self.rate(f, axis)
        elif isinstance(f, Integral):
            inner = a if f.axis == axis else self.integral(partial(a, 1), f.axis)
        elif (simpler := self.unfolded(f)) is not f:
            inner, done = simpler, 0
        elif pole := (shift := cast(Shift, f).alpha)[axis]:
            inner = self.shift(self.over_power(a, axis, pole), plus(shift, self.along(axis)))
        else:
            inner = self.shift(partial(a, 1), shift)
        return self.derivative(inner, minus(alpha, self.along(axis, done)))

    def _shifted(self, node: Shift) -> Node:
        (f,), alpha = node.args, node.alpha
        if isinstance(f, Sum) and all(min(minus(arg.low, alpha)) >= 0 for arg in f.args):
            return self.sum(*((w, self.shift(arg, alpha)) for w, arg in zip(f.weights, f.args, strict=True)))
        if isinstance(f, Quotient) and min(minus(f.args[0].low, alpha)) >= 0:
            return self.quotient(self.shift(f.args[0], alpha), f.args[1])
        if isinstance(f, Product) and min(minus(plus(f.args[0].low, f.args[1].low), alpha)) >= 0:
            share = tuple(map(min, f.args[1].low, alpha))
            return self.product(self.shift(f.args[0], minus(alpha, share)), self.shift(f.args[1], share))
        return node
