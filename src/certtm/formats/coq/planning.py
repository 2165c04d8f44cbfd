"""The proof of one inequality: explicit splits, down to cells that one call of `interval` settles."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache, partial

from flint import arb, fmpq

from certtm.arith.balls import UNIT, binary_exponent
from certtm.arith.box import Box
from certtm.arith.budget import Budget
from certtm.arith.errors import InputError, Undecided
from certtm.arith.interval import Interval, around
from certtm.arith.numbers import dyadic, simplest_between
from certtm.arith.precision import precision, working_precision
from certtm.expr.graph import Expr, Op, node, number
from certtm.formats.coq.methods import Cell, Program
from certtm.formats.coq.rehearsal import Rehearsal, Tactic, influential
from certtm.formats.coq.terms import number_text, variable_word

_FIRST_BITS, _MOST_BITS = 48, 3000
_MOST_CALLS = 400  # of `interval` in one proof
_MOST_COST = 30_000_000  # in Coq: some minutes
_MOST_WORK = 10_000_000  # here, unless the user gives a timeout
_GUARD_BITS = 10  # by which rounding must stay below the margin of the claim


class _TooCoarse(Exception):
    """Rounding hides the sign of the claim at some point."""


class Planner:
    """Proves excess < 0 on a box, where each of the named `slacks` is at least 0. All are unfolded formulas."""

    def __init__(self, excess: Expr, slacks: Mapping[str, Expr], box: Box, budget: Budget, timed: bool) -> None:
        self._excess, self._slacks, self._box, self._budget, self._timed = excess, slacks, box, budget, timed
        narrowness = [max(abs(lo), abs(hi)) / (hi - lo) for lo, hi in box.sides if lo < hi]
        self._bits = _FIRST_BITS + max((int(each.floor().bit_length()) for each in narrowness), default=0)
        self._program = cache(lambda root, bits: Program(root))
        self._calls = self._cost = self._work = 0

    def script(self) -> list[str]:
        """Tactics for the goal `excess < 0`, each of which works on the first goal that is left."""
        lines, stack, done = [], [(self._box, 0)], 0.0
        while stack:
            box, depth = stack.pop()
            self._budget.check()
            self._budget.report(done, "planning the Coq proof")
            self._check_limits(box)
            try:
                with precision(self._bits):
                    line = self._closing(box.intervals())
                    axis = None if line else self._axis(box)
            except _TooCoarse:
                self._bits += self._bits // 2
                stack.append((box, depth))
                continue
            if axis is None:
                self._calls, done = self._calls + 1, done + 0.5**depth
            else:
                below, above = box.split(axis)
                stack += [(above, depth + 1), (below, depth + 1)]
                line = f"destruct (Rle_or_lt {variable_word(box.names[axis])} {number_text(below.sides[axis][1])})."
            lines.append(f"{'  ' * min(depth, 20)}{line}")
        self._check_limits(self._box)
        return lines

    def _check_limits(self, box: Box) -> None:
        if self._bits > _MOST_BITS:
            raise InputError(f"CoqInterval would need more than {_MOST_BITS} bits, for {box}")
        if self._calls > _MOST_CALLS or self._cost > _MOST_COST or (self._work > _MOST_WORK and not self._timed):
            several = "; its Taylor models serve only one variable at a time" if len(self._excess.names) > 1 else ""
            raise InputError(f"CoqInterval would need too many cells, as the margin is too thin for it{several}")

    def _closing(self, cell: Cell) -> str | None:
        """A line that settles the cell: by the claim itself, by refuting a hypothesis, or by the two together."""
        for opening, goal in self._goals(cell):
            tactic = self._rehearsed(goal, cell)
            if tactic is not None:
                self._cost += tactic.cost
                return f"{opening}{tactic}."
        return None

    def _goals(self, cell: Cell) -> Iterator[tuple[str, Expr]]:
        for name, slack in self._slacks.items():
            yield f"apply (excluded {name}); ", slack
        yield "", self._excess
        for name, slack in self._slacks.items():
            weight = self._multiplier(slack, cell)
            if weight is not None:
                goal = node(Op.ADD, (self._excess, node(Op.MUL, (number(weight), slack))))
                yield f"apply (weighed {number_text(weight)} {name}); [lra |]; ", goal

    def _rehearsed(self, goal: Expr, cell: Cell) -> Tactic | None:
        rehearsal = Rehearsal(self._program(goal, self._bits), partial(self._hopeful, goal))
        try:
            return rehearsal.tactic(cell)
        finally:
            self._work += rehearsal.work

    def _hopeful(self, goal: Expr, cell: Cell) -> bool:
        """Whether the goal is clearly negative at the middle of the cell, as it must be for any bisection to end."""
        self._budget.check()
        point = _middle(cell)
        value = self._value(goal, point)
        if value is not None and value.hi < 0 and value.width * 2**_GUARD_BITS < -value.hi:
            return True
        if goal is self._excess and not (value is not None and value.lo > 0):
            slacks = (self._value(slack, point) for slack in self._slacks.values())
            if all(slack is not None and slack.hi >= 0 for slack in slacks):
                raise _TooCoarse  # the claim is known to be strict here
        return False

    def _value(self, formula: Expr, cell: Cell) -> Interval | None:
        with suppress(Undecided):
            return self._program(formula, self._bits).naive(cell)  # type: ignore[no-any-return]
        return None

    def _slopes(self, formula: Expr, cell: Cell, names: list[str]) -> list[Interval]:
        program = self._program(formula, self._bits)
        values = program.values(cell)
        return [program.slope(values, name) for name in names]

    def _multiplier(self, slack: Expr, cell: Cell) -> fmpq | None:
        """The weight w > 0 that makes excess + w·slack flattest on the cell, if the hypothesis may fail there."""
        values, names = self._value(slack, cell), sorted(slack.names)
        if values is None or values.lo >= 0:
            return None
        with suppress(Undecided):
            rising, falling = (
                [
                    slope.midpoint * cell[name].width
                    for name, slope in zip(names, self._slopes(f, _middle(cell), names), strict=True)
                ]
                for f in (self._excess, slack)
            )
            weight = -sum(map(arb.__mul__, rising, falling), arb(0)) / sum((x * x for x in falling), arb(0))
            if weight > 0 and abs(binary_exponent(weight)) < 1000:
                return simplest_between(dyadic((weight * 0.999).mid()), dyadic((weight * 1.001).mid()))
        return None

    def _axis(self, box: Box) -> int:
        """The side to split: that along which the claim may vary most, or else the one split least so far."""
        cell, formulas = box.intervals(), [self._excess, *self._slacks.values()]
        useful = set(influential(self._program(self._excess, self._bits))).union(*(f.names for f in formulas[1:]))
        shares = {
            name: (hi - lo) / (last - first)
            for name, (lo, hi), (first, last) in zip(box.names, box.sides, self._box.sides, strict=True)
            if lo < hi and name in (useful or self._excess.names)
        }
        if not shares or max(shares.values()) * 2**self._bits < 1:
            raise InputError(f"CoqInterval cannot settle the claim for {box}")
        widest = max(shares, key=shares.__getitem__)
        with suppress(Undecided):
            if not self._slacks:
                slopes = dict(zip(shares, self._slopes(self._excess, cell, list(shares)), strict=True))
                steepest = max(shares, key=lambda name: (slopes[name].magnitude * cell[name].width).mid())
                widest = steepest if 64 * shares[steepest] > shares[widest] else widest
        return box.names.index(widest)


def _middle(cell: Cell) -> Cell:
    """The middle, blurred by one rounding error, since the cell's own ends were rounded."""
    blur = 1 + UNIT * arb((1, -working_precision()))
    return {name: around(side.midpoint * blur) for name, side in cell.items()}
