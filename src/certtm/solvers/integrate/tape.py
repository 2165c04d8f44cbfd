"""A formula as a straight-line program, run on grids of real balls and on complex boxes."""

import operator
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from flint import acb, arb

from certtm.arith.balls import ONE
from certtm.arith.box import Box
from certtm.arith.errors import Undecided
from certtm.arith.precision import working_precision
from certtm.expr.evaluation import as_interval, enclose_exactly
from certtm.expr.graph import Expr, Op
from certtm.expr.traversal import postorder

_Operation = Callable[..., Any]
_RING: dict[Op, _Operation] = {
    Op.ADD: operator.add,
    Op.SUB: operator.sub,
    Op.MUL: operator.mul,
    Op.DIV: operator.truediv,
    Op.NEG: operator.neg,
}
_NAN = acb(arb.nan())


class Tape:
    """An elementary formula in the named variables.

    It is `blurred` if it holds a ball or noise, and `continuable` if all its terms have complex bounds.
    """

    def __init__(self, formula: Expr, names: tuple[str, ...]) -> None:
        terms = postorder(formula, leaf=lambda term: term.fixed)
        self._leaves = [term for term in terms if term.fixed or term.op is Op.NOISE]
        steps = [term for term in terms if term.args and not term.fixed]
        slots = {term: names.index(term.data) for term in terms if term.op is Op.VARIABLE}
        slots |= {term: len(names) + k for k, term in enumerate(self._leaves + steps)}
        self._real = [(_on_reals(term), [slots[arg] for arg in term.args]) for term in steps]
        self._complex = [(_on_complex(term), [slots[arg] for arg in term.args]) for term in steps]
        self._result = slots[formula]
        self._constants: dict[int, list[arb]] = {}
        self.length = len(terms)
        self.noisy = any(term.op is Op.NOISE for term in self._leaves)
        self.continuable = not self.noisy and all(term.data.holomorphic for term in steps if term.op is Op.CALL)
        self.blurred = self.noisy or _holds_ball(formula)

    def values(self, point: Sequence[Any]) -> Any:
        """Enclosures at balls, or at object arrays of them, which broadcast. They do not prove f defined."""
        values = [*point, *self._leaf_values()]
        for operation, slots in self._real:
            values.append(operation(*[values[slot] for slot in slots]))
        return values[self._result]

    def modulus(self, box: Sequence[acb]) -> arb | None:
        """An upper bound of |f| on a complex box, or None unless f is proved holomorphic there."""
        if not self.continuable:
            return None
        values: list[Any] = [*box, *map(acb, self._leaf_values())]
        for operation, slots in self._complex:
            value = operation(*[values[slot] for slot in slots])
            if not value.is_finite():
                return None
            values.append(value)
        bound: arb = values[self._result].abs_upper()
        return bound

    def _leaf_values(self) -> list[arb]:
        bits = working_precision()
        if bits not in self._constants:
            nowhere = Box((), ())
            self._constants[bits] = [as_interval(enclose_exactly(leaf, nowhere)).ball() for leaf in self._leaves]
        return self._constants[bits]


tape_of = lru_cache(maxsize=256)(Tape)


def _holds_ball(formula: Expr) -> bool:
    terms = postorder(formula)
    exponents = (term.data.exponent for term in terms if term.op is Op.CALL and term.data.exponent is not None)
    return any(term.op is Op.BALL for term in terms) or any(map(_holds_ball, exponents))


def _on_reals(term: Expr) -> _Operation:
    if term.op is Op.POWER:
        return _power(term.data, ONE, lambda x: x * x)
    if term.op is Op.CALL:
        elementwise: _Operation = np.frompyfunc(_on_finite(term.data.value), 1, 1)
        return elementwise
    return _RING.get(term.op) or np.frompyfunc(arb.min if term.op is Op.MIN else arb.max, 2, 1)


def _on_finite(value: Callable[[arb], arb]) -> _Operation:
    """A record is only asked for a finite ball: of a NaN it may make a number, or never return."""
    return lambda x: value(x) if x.is_finite() else x


def _on_complex(term: Expr) -> _Operation:
    if term.op is Op.POWER:
        return _power(term.data, acb(1), _complex_square)
    if term.op is Op.CALL:
        return _continued(term.data.holomorphic)
    return _RING.get(term.op) or _extreme(term.op is Op.MAX)


def _power(exponent: int, one: arb | acb, square: _Operation) -> _Operation:
    """By squaring: the operator gives NaN on a ball whose midpoint is zero."""
    bits = bin(exponent)[3:]

    def power(base: Any) -> Any:
        result = base if exponent else one
        for bit in bits:
            result = square(result) * base if bit == "1" else square(result)
        return result

    return power


def _complex_square(z: acb) -> acb:
    """From the exact ranges of the squares of both parts. The product of a wide ball with itself reaches below 0."""
    a, b = z.real, z.imag
    return acb(_real_square(a) - _real_square(b), 2 * a * b)


def _real_square(x: arb) -> arb:
    least, most = x.abs_lower(), x.abs_upper()
    return (least * least).union(most * most)


def _continued(holomorphic: Callable[[acb], acb]) -> _Operation:
    def continued(z: acb) -> acb:
        try:
            return holomorphic(z)
        except Undecided:
            return _NAN

    return continued


def _extreme(greatest: bool) -> _Operation:
    def extreme(a: acb, b: acb) -> acb:
        lead = (a - b if greatest else b - a).real
        return a if lead > 0 else b if lead < 0 else _NAN

    return extreme
