"""A box around the points at which the tests of a precondition hold.

Every end is a consequence of the tests, and the tests stay on as hypotheses, so the box adds no point and loses none.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress

from flint import fmpq

from certtm.arith.box import Box
from certtm.arith.errors import CerttmError, DomainError, InputError
from certtm.arith.numbers import dyadic
from certtm.arith.precision import DEFAULT_PRECISION, precision
from certtm.expr.evaluation import enclose_exactly
from certtm.expr.graph import ONE, ZERO, Expr, Inequality, Op, add, call, divide, negate, number, power, subtract
from certtm.expr.powers import raised
from certtm.expr.region import bracket
from certtm.expr.traversal import postorder
from certtm.formats.fpcore.cases import Allowance
from certtm.functions.elementary import EXP, LOG
from certtm.functions.powers import ABS, SQRT
from certtm.solvers.search.algebra import summands

_BITS = 256


class Sides:
    """`ends[name, sign]` is a constant that the variable never passes: upward if sign is 1, downward if it is -1."""

    def __init__(self, tests: Sequence[Inequality], allowance: Allowance) -> None:
        self.ends: dict[tuple[str, int], Expr] = {}
        self._reach: dict[tuple[str, int], fmpq] = {}  # a rational at least sign·end
        self._allowance = allowance
        allowance.spend(len(tests) // 4)
        for test in tests:
            for variable, end, sign in ((test.lesser, test.greater, 1), (test.greater, test.lesser, -1)):
                if variable.op is Op.VARIABLE and end.fixed:
                    self._narrow(variable.data, sign, end)
        self.names = frozenset().union(*(test.lesser.names | test.greater.names for test in tests))
        for _ in range(2 * len(self.names)):
            known = len(self.ends)
            for test in [*tests, *reversed(tests)] if known < 2 * len(self.names) else ():
                if not (self._bounded(test.lesser) and self._bounded(test.greater)):
                    self._propagate(test)
            if len(self.ends) == known:
                break

    @property
    def empty(self) -> bool:
        """Whether the ends of some variable are certainly reversed."""
        return any(
            (name, -sign) in self._reach and top + self._reach[name, -sign] < 0
            for (name, sign), top in self._reach.items()
        )

    def implies(self, test: Inequality) -> bool:
        """Whether a test only repeats an end."""
        low, high = test.lesser, test.greater
        return not test.strict and (
            (low.op is Op.VARIABLE and self.ends.get((low.data, 1)) is high)
            or (high.op is Op.VARIABLE and self.ends.get((high.data, -1)) is low)
        )

    def _narrow(self, name: str, sign: int, end: Expr) -> None:
        if end.op is not Op.NUMBER:
            self._allowance.spend(8 * len(postorder(end)))
        with suppress(DomainError):  # an end that is no number stays a hypothesis, which then holds nowhere
            reach = max(sign * each for each in bracket(end, _BITS))
            if (name, sign) not in self._reach or reach < self._reach[name, sign]:
                self.ends[name, sign], self._reach[name, sign] = end, reach

    def _propagate(self, test: Inequality) -> None:
        """In a sum that is at most 0, each term is at most what the others leave."""
        excesses = [subtract(test.lesser, test.greater)]
        while excesses:
            excess = excesses.pop()
            self._allowance.spend(4 * len(postorder(excess)))
            terms = [(term, weight) for term, weight in summands(excess).items() if weight != 0]
            floors = [self._floor(term, weight) for term, weight in terms]
            total, unknown = sum((each for each in floors if each is not None), fmpq(0)), floors.count(None)
            for (term, weight), floor in zip(terms, floors, strict=True):
                if unknown > (floor is None) or self._bounded(term) or total.height_bits() > 4096:
                    continue
                limit, sign = number(((floor or 0) - total) / weight), 1 if weight > 0 else -1
                if term.op is not Op.VARIABLE:
                    with suppress(InputError):  # a number past the limit on size
                        excesses += _inverted(term, sign, limit)
                elif (term.data, sign) not in self.ends:
                    self._narrow(term.data, sign, limit)

    def _bounded(self, term: Expr) -> bool:
        return all((name, sign) in self.ends for name in term.names for sign in (1, -1))

    def _floor(self, term: Expr, weight: fmpq) -> fmpq | None:
        """A rational that weight·term is never below, if one is known."""
        if term.op is Op.VARIABLE:
            reach = self._reach.get((term.data, -1 if weight > 0 else 1))
            return None if reach is None else -abs(weight) * reach
        if self._bounded(term) and not self.empty:
            names = sorted(term.names)
            box = Box(names, [(-self._reach[name, -1], self._reach[name, 1]) for name in names])
            with suppress(CerttmError), precision(DEFAULT_PRECISION):
                return min(
                    weight * (end if isinstance(end, fmpq) else dyadic(end)) for end in enclose_exactly(term, box)
                )
        never_negative = (term.op is Op.POWER and term.data % 2 == 0) or any(term.data is f for f in (ABS, SQRT, EXP))
        return fmpq(0) if never_negative and weight > 0 else None


def _inverted(term: Expr, sign: int, limit: Expr) -> Iterator[Expr]:
    """Formulas in the arguments that are at most 0 wherever sign·term <= sign·limit, for a rational limit."""
    inner = term.args[0]

    def beyond(value: Expr, end: Expr) -> Expr:
        return subtract(value, end) if sign > 0 else subtract(end, value)

    if term.op is (Op.MAX if sign > 0 else Op.MIN):
        yield from (beyond(arg, limit) for arg in term.args)
    elif term.op is Op.POWER and term.data > 0:
        root = raised(call(ABS, limit), divide(ONE, number(term.data)))
        root = negate(root) if limit.data < 0 else root
        if term.data % 2:
            yield beyond(inner, root)
        elif sign > 0:
            yield from (subtract(inner, root), negate(add(inner, root)))
    elif term.data is ABS and sign > 0:
        yield from (subtract(inner, limit), negate(add(inner, limit)))
    elif term.data is SQRT:
        yield from (beyond(inner, power(limit, 2) if limit.data > 0 else ZERO), negate(inner))
    elif term.data is LOG:
        yield from (beyond(inner, call(EXP, limit)), negate(inner))
    elif term.data is EXP and limit.data > 0:
        yield beyond(inner, call(LOG, limit))
