"""Power series as nodes, each with the rule for one coefficient.

A rule is a generator: it yields (node, key) for each coefficient that it needs, so that nothing recurses on the
order. Rules use only field operations, and a `Reading` runs them on balls or on exact constants.
"""

from collections.abc import Generator, Sequence
from math import perm, prod
from operator import mul
from typing import TYPE_CHECKING, Any

from flint import fmpq

from certtm.expr.graph import ZERO, Expr
from certtm.functions.record import Function
from certtm.series.indices import UNBOUNDED, Index, Key, exponent, first_axis, pack, reachable, unit, unpack

if TYPE_CHECKING:
    from certtm.series.reading import Reading

Scalar = Any  # an arb, or an exact constant
Rule = Generator[tuple["Node", Key], Scalar, Scalar]

_LONG = 100  # terms of a recurrence, past which FLINT's division is the faster


class Pending(Exception):
    """A coefficient depends on a definition that is still being read."""


class Node:
    """A series in the offsets h = x - point. Only exponents from `low` to `high` occur, of total at most `degree`."""

    term: Expr = ZERO  # the subterm to name in a message

    def __init__(self, args: Sequence["Node"], low: Sequence[int], high: Sequence[int], degree: int) -> None:
        self.args = tuple(args)
        self.high: Index = tuple([min(top, UNBOUNDED) for top in high])
        self.ceiling = pack(self.high)
        self.degree = min(degree, sum(self.high), UNBOUNDED)
        self.axes = tuple([axis for axis, top in enumerate(self.high) if top])
        self.recursive: bool = any(arg.recursive for arg in args)  # whether it depends on an unknown
        self.vanish_below(low)

    def vanish_below(self, low: Sequence[int]) -> None:
        self.low: Index = tuple([min(least, UNBOUNDED) for least in low])
        self.floor = pack(self.low)

    def coefficient(self, reading: "Reading", key: Key) -> Rule:
        """The rule, for a key between `low` and `high`."""
        raise NotImplementedError


def _unbounded(*args: Node) -> list[int]:
    """The highest exponents of a series that depends on the same variables as these."""
    return [UNBOUNDED if any(tops) else 0 for tops in zip(*(arg.high for arg in args), strict=True)]


class Constant(Node):
    def __init__(self, term: Expr, dimension: int) -> None:
        super().__init__((), (0,) * dimension, (0,) * dimension, 0)
        self.term = term

    def coefficient(self, reading: "Reading", key: Key) -> Rule:
        yield from ()
        return reading.constant(self.term)


class Monomial(Node):
    """h^alpha."""

    def __init__(self, alpha: Index) -> None:
        super().__init__((), alpha, alpha, UNBOUNDED)

    def coefficient(self, reading: "Reading", key: Key) -> Rule:
        yield from ()
        return reading.one


class Sum(Node):
    """A linear combination with rational weights."""

    def __init__(self, weights: Sequence[fmpq], args: Sequence[Node]) -> None:
        low = list(map(min, zip(*(arg.low for arg in args), strict=True)))
        high = list(map(max, zip(*(arg.high for arg in args), strict=True)))
        super().__init__(args, low, high, max(arg.degree for arg in args))
        self.weights = weights

    def coefficient(self, reading: "Reading", key: Key) -> Rule:
        total = reading.zero
        for weight, arg in zip(self.weights, self.args, strict=True):
            total = total + (yield arg, key) * weight
        return total


class Product(Node):
    def __init__(self, a: Node, b: Node) -> None:
        low = list(map(sum, zip(a.low, b.low, strict=True)))
        high = list(map(sum, zip(a.high, b.high, strict=True)))
        super().__init__((a, b), low, high, a.degree + b.degree)

    def coefficient(self, reading: "Reading", key: Key) -> Rule:
        a, b = self.args
        return _convolution(reading, a, b, key, _splits(a, b, key))


class Quotient(Node):
    """a/b, where b is not zero at the point."""

    in_slope = False  # whether a or b may need its earlier coefficients, as sqrt(g) needs those of 1/sqrt(g)

    def __init__(self, a: Node, b: Node) -> None:
        high = list(map(max, a.high, _unbounded(b)))
        super().__init__((a, b), a.low, high, UNBOUNDED if b.axes else a.degree)

    def coefficient(self, reading: "Reading", key: Key) -> Rule:
        a, b = self.args
        divisor = yield b, 0
        splits = _splits(b, self, key)[1:]  # all of b·q but b₀·q
        if len(splits) > _LONG and len(self.axes) == 1 and not self.recursive and not self.in_slope:
            block = yield from reading.block(self, key, reading.divided)
            if block is not None:
                return block
        rest = yield from _convolution(reading, b, self, key, splits)
        return reading.divide((yield a, key) - rest, divisor, self)


class Call(Node):
    """f(g), or with `primes` = j, f⁽ʲ⁾(g)/j!. By the chain rule, it is an integral of f'(g)·∂g."""

    def __init__(self, function: Function, argument: Node, primes: int) -> None:
        super().__init__((argument,), (0,) * len(argument.low), _unbounded(argument), UNBOUNDED)
        self.function, self.primes = function, primes
        self.rates: dict[int, Node] = {}

    def coefficient(self, reading: "Reading", key: Key) -> Rule:
        if key == 0:
            return reading.apply(self, (yield self.args[0], 0))
        yield self, 0  # which checks that f is analytic there
        direct = yield from reading.shortcut(self, key)
        if direct is not None:
            return direct
        axis = first_axis(key)
        return (yield reading.algebra.rate(self, axis), key - unit(axis)) / exponent(key, axis)


class Composed(Node):
    """f(g - g₀), for a series f along one axis. It has coefficients by the chain rule, but no rule for errors."""

    def __init__(self, outer: Node, inner: Node) -> None:
        super().__init__((inner,), (0,) * len(inner.low), _unbounded(inner), UNBOUNDED)
        self.outer = outer

    def coefficient(self, reading: "Reading", key: Key) -> Rule:
        if key == 0:
            return (yield self.outer, 0)
        algebra, (inner,), axis = reading.algebra, self.args, first_axis(key)
        slope = algebra.composed(algebra.derivative(self.outer, algebra.along(self.outer.axes[0])), inner)
        rate = algebra.product(slope, algebra.derivative(inner, algebra.along(axis)))
        return (yield rate, key - unit(axis)) / exponent(key, axis)


class Derivative(Node):
    def __init__(self, f: Node, alpha: Index) -> None:
        low = [max(least - times, 0) for least, times in zip(f.low, alpha, strict=True)]
        high = [top if top == UNBOUNDED else top - times for top, times in zip(f.high, alpha, strict=True)]
        super().__init__((f,), low, high, f.degree if f.degree == UNBOUNDED else max(f.degree - sum(alpha), 0))
        self.alpha, self.step = alpha, pack(alpha)

    def coefficient(self, reading: "Reading", key: Key) -> Rule:
        source = reachable(unpack(key + self.step, len(self.alpha)))
        return (yield self.args[0], key + self.step) * prod(map(perm, source, self.alpha))


class Integral(Node):
    """The integral along one axis, from the point."""

    def __init__(self, f: Node, axis: int) -> None:
        low, high = list(f.low), list(f.high)
        low[axis] += 1
        high[axis] += 1
        super().__init__((f,), low, high, f.degree + 1)
        self.axis = axis

    def coefficient(self, reading: "Reading", key: Key) -> Rule:
        return (yield self.args[0], key - unit(self.axis)) / exponent(key, self.axis)


class Shift(Node):
    """f/h^alpha, where the division is exact."""

    def __init__(self, f: Node, alpha: Index) -> None:
        low = [max(least - times, 0) for least, times in zip(f.low, alpha, strict=True)]
        high = [top if top == UNBOUNDED else max(top - times, 0) for top, times in zip(f.high, alpha, strict=True)]
        super().__init__((f,), low, high, f.degree if f.degree == UNBOUNDED else max(f.degree - sum(alpha), 0))
        self.alpha, self.step = alpha, pack(alpha)

    def coefficient(self, reading: "Reading", key: Key) -> Rule:
        reachable(unpack(key + self.step, len(self.alpha)))
        return (yield self.args[0], key + self.step)


class Alias(Node):
    """A series that equals another, named later: a branch of abs, min or max whose sign is not yet known."""

    def __init__(self, high: Sequence[int]) -> None:
        super().__init__((), (0,) * len(high), high, UNBOUNDED)
        self.recursive = True

    def coefficient(self, reading: "Reading", key: Key) -> Rule:
        if not self.args:
            raise Pending
        return (yield self.args[0], key)


class Unknown(Alias):
    """The unknown of a fixpoint, which equals its right-hand side."""


def _splits(a: Node, b: Node, key: Key) -> Sequence[Key]:
    """The i, in increasing order, for which a[i]·b[key - i] is not known to vanish."""
    if len(a.low) == 1:
        return range(max(a.floor, key - b.ceiling), min(a.ceiling, key - b.floor) + 1)
    keys = [0]
    for axis, power in enumerate(unpack(key, len(a.low))):
        step = unit(axis)
        least, most = max(a.low[axis], power - b.high[axis]), min(a.high[axis], power - b.low[axis])
        if least or most:
            keys = [offset + rest for offset in range(least * step, most * step + 1, step) for rest in keys]
    return keys


def _convolution(reading: "Reading", a: Node, b: Node, key: Key, splits: Sequence[Key]) -> Rule:
    """The sum of a[i]·b[key - i]."""
    reading.work += len(splits)
    if len(splits) <= 2:
        return (yield from _cautious(reading, a, b, key, splits))
    # The two ends hold the newest coefficients. Once they are known, so as a rule are all those between.
    total = yield from _cautious(reading, a, b, key, (splits[0], splits[-1]))
    left, right, inner = reading.tables[a].__getitem__, reading.tables[b].__getitem__, splits[1:-1]
    try:
        return sum(map(mul, map(left, inner), map(right, map(key.__sub__, inner))), total)
    except KeyError:
        pass
    return total + (yield from _cautious(reading, a, b, key, inner))


def _cautious(reading: "Reading", a: Node, b: Node, key: Key, splits: Sequence[Key]) -> Rule:
    """Where one factor is zero, an unknown in the other is not asked for: that is what makes sin(x)·u causal."""
    total = reading.zero
    for i in splits:
        first, second = (a, i), (b, key - i)
        if a.recursive and (not b.recursive or key - i < i):
            first, second = second, first
        factor = yield first
        if not (second[0].recursive and factor == 0):
            total = total + factor * (yield second)
    return total
