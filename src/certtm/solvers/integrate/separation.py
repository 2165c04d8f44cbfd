"""An integral as sums and products of integrals in fewer variables."""

from collections.abc import Callable, Iterator
from functools import reduce
from typing import Protocol

from flint import arb

from certtm.arith.balls import ONE, ZERO
from certtm.arith.interval import Interval
from certtm.arith.precision import precision
from certtm.expr import graph
from certtm.expr.graph import Expr, Op
from certtm.expr.region import Region
from certtm.functions.elementary import EXP
from certtm.solvers.integrate.kinks import switches
from certtm.solvers.integrate.subdivision import enough_bits, exact_sum

_MOST_OPERANDS = 300
_DEEPEST = 12


class Part(Protocol):
    """An integral that can be made narrower. `dimension` is the most variables that it integrates at once."""

    dimension: int

    @property
    def value(self) -> Interval | None: ...

    def start(self) -> None: ...

    def mass(self) -> arb: ...

    def narrow(self, goal: arb) -> None: ...


class _Compound:
    def __init__(self, parts: list[Part]) -> None:
        self.parts = parts
        self.dimension = max(part.dimension for part in parts)

    def start(self) -> None:
        for part in self.parts:
            part.start()

    def _values(self) -> list[Interval]:
        """Those of all the parts, or none."""
        values = [value for part in self.parts if (value := part.value) is not None]
        return values if len(values) == len(self.parts) else []


class Sum(_Compound):
    @property
    def value(self) -> Interval | None:
        return exact_sum(values) if (values := self._values()) else None

    def mass(self) -> arb:
        return max(part.mass() for part in self.parts)

    def narrow(self, goal: arb) -> None:
        with precision(64):
            share = (goal * 0.99 / len(self.parts)).lower()
        for part in self.parts:
            part.narrow(share)


class Product(_Compound):
    @property
    def value(self) -> Interval | None:
        if not (values := self._values()):
            return None
        with precision(enough_bits(values)):
            return reduce(Interval.__mul__, values)

    def mass(self) -> arb:
        with precision(64):
            return reduce(arb.__mul__, (part.mass() for part in self.parts)).lower()

    def narrow(self, goal: arb) -> None:
        # The width of a product is at most the sum of each width times the other magnitudes. Those are far too
        # large at first, so rough passes bring them down before any factor is asked for its full share.
        for roughness in (ONE / 2**4, ONE / 2**8, ZERO):
            for k, part in enumerate(self.parts):
                sizes = [value.magnitude for value in self._values()]
                with precision(64):
                    own, others = sizes.pop(k), reduce(arb.__mul__, sizes)
                    if others.is_zero():
                        return
                    share = max((goal * 0.99 / others / len(self.parts)).lower(), (own * roughness).lower())
                part.narrow(share)


def separated(formula: Expr, region: Region, whole: Callable[[Expr, Region], Part], depth: int = 0) -> Part:
    """`whole` integrates what does not separate. Every operand keeps its domain, so the formula keeps its own."""
    if len(region.names) == 1 or depth > _DEEPEST:
        return whole(formula, region)

    def over(operand: Expr, names: frozenset[str]) -> Part:
        kept = [k for k, name in enumerate(region.names) if name in names]
        part = Region(tuple(region.names[k] for k in kept), tuple(region.ends[k] for k in kept))
        return separated(operand, part, whole, depth + 1)

    used = formula.names or frozenset(region.names[:1])
    if len(used) < len(region.names):
        lengths = (hi - lo for name, (lo, hi) in zip(region.names, region.ends, strict=True) if name not in used)
        return over(reduce(graph.multiply, lengths) * formula, used)
    groups = _independent_factors(formula, region.names)
    if len(groups) > 1:
        return Product([over(factor, names) for names, factor in groups.items()])
    # Terms in the same variables stay together, unless one factors or has kinks that the others need not meet.
    sums: dict[frozenset[str] | int, Expr] = {}
    for k, (term, sign) in enumerate(_summands(formula)):
        alone = len(term.names) > 1 and (switches(term) or len(_independent_factors(term, tuple(term.names))) > 1)
        key = k if alone else term.names
        sums[key] = (graph.add if sign > 0 else graph.subtract)(sums.get(key, graph.ZERO), term)
    if len(sums) == 1:
        return whole(formula, region)
    return Sum([over(term, frozenset(region.names)) for term in sums.values()])


def _independent_factors(formula: Expr, names: tuple[str, ...]) -> dict[frozenset[str], Expr]:
    """Factors on disjoint sets of variables, which together are all the variables."""
    factors = list(_factors(formula))
    groups = [frozenset({name}) for name in names]
    for factor, _ in factors:
        if factor.names:
            joined = frozenset[str]().union(*(group for group in groups if group & factor.names))
            groups = [joined, *(group for group in groups if not group & joined)]
    above, below = dict.fromkeys(groups, graph.ONE), dict.fromkeys(groups, graph.ONE)
    for factor, exponent in factors:
        group, side = next(group for group in groups if factor.names <= group), above if exponent > 0 else below
        side[group] = graph.multiply(side[group], factor)
    return {group: graph.divide(above[group], below[group]) for group in groups}


def _factors(formula: Expr) -> Iterator[tuple[Expr, int]]:
    """Each with the exponent 1 or -1. A quotient inside a divisor stays whole, or its poles would be lost."""
    stack, room = [(formula, 1)], _MOST_OPERANDS
    while stack:
        (term, exponent), room = stack.pop(), room - 1
        if len(term.names) < 2 or room < 0:
            yield term, exponent
        elif term.op is Op.MUL or (term.op is Op.DIV and exponent > 0):
            stack += [(term.args[1], exponent if term.op is Op.MUL else -1), (term.args[0], exponent)]
        elif term.op is Op.NEG:
            stack += [(graph.number(-1), 1), (term.args[0], exponent)]
        elif term.data is EXP and len(terms := list(_summands(term.args[0]))) > 1:
            stack += [(graph.call(EXP, part if sign > 0 else -part), exponent) for part, sign in terms]
        else:
            yield term, exponent


def _summands(formula: Expr) -> Iterator[tuple[Expr, int]]:
    """Each with its sign. Constant factors are distributed."""
    stack, room = [(formula, 1, graph.ONE)], _MOST_OPERANDS
    while stack:
        (term, sign, weight), room = stack.pop(), room - 1
        a, b = (term.args[0], term.args[-1]) if term.args else (term, term)
        if len(term.names) < 2 or room < 0:
            yield weight * term, sign
        elif term.op is Op.ADD or term.op is Op.SUB:
            stack += [(b, sign if term.op is Op.ADD else -sign, weight), (a, sign, weight)]
        elif term.op is Op.NEG:
            stack.append((a, -sign, weight))
        elif term.op is Op.MUL and (a.fixed or b.fixed):
            stack.append((b, sign, weight * a) if a.fixed else (a, sign, weight * b))
        elif term.op is Op.DIV and b.fixed:
            stack.append((a, sign, weight / b))
        else:
            yield weight * term, sign
