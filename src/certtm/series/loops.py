"""What the loops of a recursive definition must be like for verified errors to prove that its solution exists."""

from collections.abc import Callable, Generator, Iterable

from flint import arb

from certtm.arith.balls import ZERO
from certtm.arith.errors import FixpointError
from certtm.arith.interval import Interval
from certtm.expr.printing import brief
from certtm.series.algebra import Algebra
from certtm.series.engine import Engine, Request, untie
from certtm.series.nodes import Call, Derivative, Integral, Node, Product, Quotient, Shift, Sum
from certtm.series.tails import is_tied


def _reached(roots: Iterable[Node]) -> list[Node]:
    found = list(roots)
    seen = set(found)
    for node in found:  # which grows
        found += [arg for arg in dict.fromkeys(node.args) if arg.recursive and arg not in seen]
        seen.update(node.args)
    return found


def _arguments(algebra: Algebra, node: Node) -> tuple[Node, ...]:
    """The nodes on whose values at the same x this one may depend, if it is not an integral."""
    same = algebra.unfolded(node)
    if same is not node:
        return (same,)
    if not isinstance(node, Shift) or len(node.axes) == 1:
        return node.args
    # (∫u dy)/y is u itself along y = 0, so an integral under a divisor does not open a loop.
    found, seen = list(node.args), set(node.args)
    for part in found:  # which grows
        if part.recursive and not is_tied(part):
            same = algebra.unfolded(part)
            fresh = dict.fromkeys(arg for arg in (part.args if same is part else (same,)) if arg not in seen)
            seen.update(fresh)
            found += fresh
    return tuple(filter(is_tied, found))


def check_ordinary(unknowns: list[Node], names: tuple[str, ...]) -> None:
    """Refuse a loop with more derivatives than integrals in some variable: each error would need a new one."""
    nodes = _reached(unknowns)
    for axis, name in enumerate(names):
        gains: dict[Node, int] = {node: node.alpha[axis] for node in nodes if isinstance(node, Derivative)}
        most = sum(gains.values())  # that a path can collect without going round a loop
        gains |= {node: -1 for node in nodes if isinstance(node, Integral) and node.axis == axis}
        needed, pending = dict.fromkeys(nodes, 0), list(nodes) if most else []
        while pending:
            node = pending.pop()
            order = needed[node] + gains.get(node, 0)
            if order > most:
                raise FixpointError(
                    f"{brief(unknowns[0].term)} is a partial or singular differential equation: it takes more "
                    f"derivatives than integrals in {name}, so its errors never close. Its coefficients are valid; "
                    "to judge them, bound the residual of the series' polynomial with ct.bound"
                )
            for arg in node.args:
                if arg.recursive and order > needed[arg]:
                    needed[arg] = order
                    pending.append(arg)


def implicit_unknowns(algebra: Algebra, unknowns: list[Node]) -> list[Node]:
    """Unknowns, or derivatives of them, that depend on their own value at the same point, as in u = 1 + x·u²."""
    starts = [node for node in _reached(unknowns) if is_tied(node)]
    implicit: list[Node] = []
    finished: set[Node] = set()
    while starts:
        path: dict[Node, None] = {}
        stack = [(starts.pop(), False)]
        while stack:
            node, leaving = stack.pop()
            if leaving:
                del path[node]
                finished.add(node)
            elif node in path:
                implicit.append(next(each for each in reversed(path) if is_tied(each)))
            elif node.recursive and node not in finished:
                path[node] = None
                stack.append((node, True))
                if isinstance(node, Integral):
                    starts.append(node.args[0])
                else:
                    stack.extend((arg, False) for arg in _arguments(algebra, node))
    return implicit


class Feedback:
    """A proof that implicit equations u = F(u) determine u on the whole box, with the integrals held fixed.

    Weights w > 0 with 1 + |∂F/∂u|·w < w show that ∂F/∂u has spectral radius below 1, so the implicit function
    theorem applies everywhere. The engine finds the weights.
    """

    def __init__(self, algebra: Algebra, values: Callable[[Node], Interval]) -> None:
        self._algebra, self._values = algebra, values

    def check(self, implicit: list[Node]) -> None:
        engine = Engine(self._weight, lambda request: arb(2), self, rounds=200, narrowings=0)
        for node in implicit:
            engine.solve(Request(node, 0))

    def _weight(self, request: Request) -> Generator[Request, arb, arb]:
        body = self._algebra.unfolded(request.unknown)
        gains: dict[Node, arb] = {}  # upper bounds of Σ |∂node/∂u|·w[u]
        stack = [body]
        while stack:
            node = stack.pop()
            if is_tied(node):
                gains[node] = yield from untie(node)
            elif isinstance(node, Integral) or not node.recursive:
                gains[node] = ZERO
            elif missing := [arg for arg in _arguments(self._algebra, node) if arg not in gains]:
                stack += [node, *missing]
            else:
                gains[node] = self._gain(node, [gains[arg] for arg in _arguments(self._algebra, node)])
        return (1 + gains[body]).upper()

    def _gain(self, node: Node, gains: list[arb]) -> arb:
        values = self._values
        if all(gain.is_zero() for gain in gains):
            return ZERO
        if self._algebra.unfolded(node) is not node:
            return gains[0]
        if isinstance(node, Sum):
            return sum((gain * abs(weight) for gain, weight in zip(gains, node.weights, strict=True)), ZERO)
        if isinstance(node, Product):
            return gains[0] * values(node.args[1]).magnitude + gains[1] * values(node.args[0]).magnitude
        if isinstance(node, Quotient):
            return (gains[0] + gains[1] * values(node).magnitude) / abs(values(node.args[1])).lo
        if isinstance(node, Call):
            return gains[0] * values(self._algebra.slope(node)).magnitude
        raise FixpointError(f"{brief(node.term)} divides an implicit unknown by a variable, which is not supported")

    def inflate(self, error: arb) -> arb:
        return (error * 17 / 16).upper()

    def inside(self, error: arb, guess: arb) -> bool:
        return bool(error < guess)

    def meet(self, first: arb, second: arb) -> arb:
        return min(first, second)
