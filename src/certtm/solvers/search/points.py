"""A formula's value at rational points, at whatever precision that takes."""

import operator
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from flint import arb, fmpq

from certtm.arith.balls import ZERO, binary_exponent, finite, power
from certtm.arith.box import Box, Point
from certtm.arith.errors import InputError, Undecided
from certtm.arith.interval import Interval, around, between
from certtm.arith.limits import MAX_PRECISION
from certtm.arith.precision import precision, working_precision
from certtm.expr.evaluation import as_interval, enclose, enclose_exactly
from certtm.expr.graph import Expr, Op, number
from certtm.expr.traversal import postorder, substitute
from certtm.functions.record import REALS
from certtm.series.zeros import is_exactly_zero, leading_zeros

_FIRST_BITS = 128
_BITS_FOR_A_SIGN = 4096  # beyond the point's own
_RELATIVE = arb((1, -30))

_BINARY: dict[Op, Callable[[arb, arb], arb]] = {
    Op.ADD: operator.add,
    Op.SUB: operator.sub,
    Op.MUL: operator.mul,
    Op.DIV: lambda a, b: finite(a / b),
    Op.MIN: arb.min,
    Op.MAX: arb.max,
}


class PointValues:
    """Call it with a point, in the order of `names`, and the width wanted; with width 0 it finds a few digits.

    It gives the best enclosure that it can, None at a 0/0 or an undecided edge, and `DomainError` at a proved fault.
    """

    def __init__(self, formula: Expr, names: Sequence[str]) -> None:
        self._formula, self._names = formula, names
        terms = postorder(formula, leaf=lambda term: not term.names)
        place = {term: k for k, term in enumerate(terms)}
        self._leaves = [(place[term], term) for term in terms if not term.names]
        self._inputs = [(place[term], names.index(term.data)) for term in terms if term.op is Op.VARIABLE]
        self._steps = [
            (place[term], _BINARY.get(term.op) or _unary(term), place[term.args[0]], place[term.args[-1]])
            for term in terms
            if term.names and term.args
        ]
        self._variables = [term for term in terms if term.op is Op.VARIABLE]
        self._size = len(terms)
        self._starts: dict[int, list[Any]] = {}

    def __call__(self, point: Point, width: arb = ZERO) -> Interval | None:
        bits, best = _FIRST_BITS, None
        most = _BITS_FOR_A_SIGN + 4 * max(map(fmpq.height_bits, point), default=0)
        while True:
            with precision(bits):
                value = self._at(point, width)
                if value is not None:
                    reached = value.width
                    if reached <= (width if width > 0 else value.magnitude * _RELATIVE):
                        return value
                    if best is not None and bits > 2000 and 2 * reached > best.width:
                        return value  # an interval in the formula sets the width
                    if width > 0:
                        most = max(most, bits + binary_exponent(reached) - binary_exponent(width))
                    best = value
            if bits >= min(most, MAX_PRECISION):
                return best
            bits = min(4 * bits, MAX_PRECISION)

    def _at(self, point: Point, width: arb) -> Interval | None:
        try:
            value = around(self._ball(point))
            if width > 0 or not value.lo < 0 < value.hi:
                return value
        except Undecided:
            value = None
        with suppress(Undecided):
            value = as_interval(enclose_exactly(self._formula, Box.at(self._names, point)))
        doubtful = not width > 0 if value is None else value.lo <= 0 <= value.hi
        if doubtful and working_precision() == 4 * _FIRST_BITS and self._vanishes(point):
            return between(ZERO, ZERO)
        return value

    def _vanishes(self, point: Point) -> bool:
        """Whether the value, or in one variable the limit at a 0/0, is exactly zero, which no precision would show."""
        at = {term: point[self._names.index(term.data)] for term in self._variables}
        with suppress(InputError):  # a power too large to hold exactly
            if is_exactly_zero(substitute(self._formula, {term: number(x) for term, x in at.items()})):
                return True
        if len(at) == 1 and not any(term.op is Op.NOISE for term in postorder(self._formula)):
            ((term, x),) = at.items()
            with suppress(Undecided, InputError):
                return leading_zeros(self._formula, term.data, x, 1) == 1
        return False

    def _ball(self, point: Point) -> arb:
        bits = working_precision()
        if bits not in self._starts:
            start: list[Any] = [None] * self._size
            for k, term in self._leaves:
                start[k] = arb(term.data) if term.op is Op.NUMBER else enclose(term, {}).ball()
            self._starts[bits] = start
        values = self._starts[bits].copy()
        for k, axis in self._inputs:
            values[k] = arb(point[axis])
        for k, step, a, b in self._steps:
            values[k] = step(values[a], values[b])
        return finite(values[-1])


def _unary(term: Expr) -> Callable[[arb, arb], arb]:
    data = term.data
    if term.op is Op.NEG:
        return lambda a, _: -a
    if term.op is Op.POWER:
        return lambda a, _: power(finite(a), data)

    def call(a: arb, _: arb) -> arb:
        if data.domain is not REALS and not data.domain.contains(around(a)):
            raise Undecided(f"{data.name} may be undefined")
        return finite(data.value(a))

    return call
