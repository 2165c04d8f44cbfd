"""The proof of one inequality: explicit splits, down to cells that one call of `interval` settles."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache, partial

from flint import arb, fmpq

from certtm.arith.balls import UNIT, ZERO, binary_exponent
from certtm.arith.box import Box
from certtm.arith.budget import Budget
from certtm.arith.errors import InputError, Undecided
from certtm.arith.interval import Interval, around
from certtm.arith.numbers import dyadic, simplest_between
from certtm.arith.precision import precision, working_precision
from certtm.expr.graph import Expr, Op, node, number
from certtm.formats.coq.methods import Cell, Extreme, Program
from certtm.formats.coq.recentring import Recentred
from certtm.formats.coq.rehearsal import Rehearsal, Tactic, influential
from certtm.formats.coq.terms import number_text, variable_word

MOST_BITS = 3000
_FIRST_BITS = 48
_GUARD_BITS = 10  # by which rounding must stay below the margin of the claim
_MOST_CELLS, _MOST_DEPTH = 300, 60  # of explicit splits
_MOST_COST = 30_000_000  # in Coq: some minutes
_MOST_WORK = 10_000_000  # here, unless the user gives a timeout
_TURN = 40_000  # work for one candidate tactic, after which an explicit split is the better way
_ATOM_DEGREES = (2, 4, 6, 8, 11, 14, 18)


class _TooCoarse(Exception):
    """Rounding hides the sign of the claim at some point."""


class Planner:
    """Proves excess < 0 on a box, where each of the named `slacks` is at least 0. All are unfolded formulas.

    Coq needs `lost` more bits than a rehearsal does, for the ends of the box.
    """

    def __init__(
        self, excess: Expr, slacks: Mapping[str, Expr], box: Box, lost: int, budget: Budget, timed: bool
    ) -> None:
        self._excess, self._slacks, self._box, self._budget, self._timed = excess, slacks, box, budget, timed
        sides = zip(box.names, box.sides, strict=True)
        narrowness = {name: (max(-lo, hi) / (hi - lo)).floor().bit_length() for name, (lo, hi) in sides if lo < hi}
        self._free = [name for name, bits in narrowness.items() if bits < MOST_BITS]  # the others are points
        self._bits = _FIRST_BITS + max((int(narrowness[name]) for name in self._free), default=0)
        self._programs = lru_cache(64)(lambda root, bits: Program(root))
        self._lost = lost
        self._cells = self._cost = self._work = 0
        self._stuck: Cell | None = None

    def script(self) -> list[str]:
        """Tactics for the goal `excess < 0`, each of which works on the first goal that is left."""
        script, stack, done = [], [(self._box, 0)], 0.0
        while stack:
            box, depth = stack.pop()
            self._budget.check()
            self._budget.report(done, "planning the Coq proof")
            self._check_limits(depth)
            try:
                with precision(self._bits):
                    lines = self._closing(box)
                    axis, cut = (None, fmpq(0)) if lines else self._cut(box)
            except _TooCoarse:
                self._bits += self._bits // 2
                stack.append((box, depth))
                continue
            if axis is None:
                self._cells, done = self._cells + 1, done + 0.5**depth
            else:
                lo, hi = box.sides[axis]
                stack += [(box.with_side(axis, cut, hi), depth + 1), (box.with_side(axis, lo, cut), depth + 1)]
                lines = [f"destruct (Rle_or_lt {variable_word(box.names[axis])} {number_text(cut)})."]
            script += ["  " * min(depth, 20) + line for line in lines]
        return script

    def _check_limits(self, depth: int) -> None:
        if self._bits > MOST_BITS:
            raise InputError(f"the claim leaves no margin that CoqInterval could see with {MOST_BITS:,} bits")
        if self._cells > _MOST_CELLS or depth > _MOST_DEPTH or self._cost > _MOST_COST:
            raise InputError("the margin of the claim is too thin for CoqInterval, which would need too many cells")
        if self._work > _MOST_WORK and not self._timed:
            raise InputError(
                "no proof that CoqInterval can check was found within the work limit; "
                "give the claim more margin, or give a timeout to search for longer"
            )

    def _closing(self, box: Box) -> list[str]:
        """Lines that settle the cell, or none."""
        cell, self._stuck = box.intervals(), None
        for opening, goal in self._goals(cell):
            several = len(self._halved(goal)) > 1
            tactic, hopeless = self._rehearsed(goal, cell, _TURN // 4 if several else _TURN)
            if tactic is not None:
                return [*opening, f"{tactic}."]
            if several and not hopeless and (lines := self._recentred(goal, box)):
                return opening + lines
        return []

    def _goals(self, cell: Cell) -> Iterator[tuple[list[str], Expr]]:
        """What would do, if it is negative: a hypothesis's slack, the excess, or the two together."""
        for name, slack in self._slacks.items():
            yield [f"apply (excluded {name})."], slack
        yield [], self._excess
        for name, slack in self._slacks.items():
            weight = self._multiplier(slack, cell)
            if weight is not None:
                goal = node(Op.ADD, (self._excess, node(Op.MUL, (number(weight), slack))))
                yield [f"apply (weighed {number_text(weight)} {name}); [lra |]."], goal

    def _recentred(self, goal: Expr, box: Box) -> list[str]:
        """The degree rises for as long as the errors of the polynomials are what stands in the way."""
        with suppress(Undecided):
            for degree in _ATOM_DEGREES:
                form = Recentred(goal, box, degree)
                size = len(self._program(form.goal).steps)
                tactic, hopeless = self._rehearsed(form.goal, box.intervals() | form.errors, _TURN // 4 + 150 * size)
                if tactic is not None:
                    self._cost += 2000 * size  # for reading the term and for `field`
                    return [*form.script(self._in_one_variable), f"{tactic}."]
                if not form.errors or not hopeless:
                    break
        return []

    def _in_one_variable(self, goal: Expr, box: Box) -> str:
        tactic, _ = self._rehearsed(goal, box.intervals(), _TURN, tuple(goal.names))
        if tactic is None:
            raise Undecided("the error of a polynomial cannot be checked")
        return str(tactic)

    def _rehearsed(self, goal: Expr, cell: Cell, work: int, names: tuple[str, ...] = ()) -> tuple[Tactic | None, bool]:
        """A tactic, or None and whether the goal is false or nearly so."""
        if self._slacks and self._fails_at_a_corner(goal, cell):
            return None, True
        names = names or self._halved(goal)
        rehearsal = Rehearsal(self._program(goal), names, partial(self._hopeful, goal, names))
        tactic = rehearsal.tactic(cell, work)
        self._work += rehearsal.work
        if tactic is not None:
            self._cost += tactic.cost
            tactic = replace(tactic, bits=tactic.bits + self._lost)
        self._stuck = rehearsal.stuck if goal is self._excess else self._stuck
        return tactic, rehearsal.hopeless

    def _fails_at_a_corner(self, goal: Expr, cell: Cell) -> bool:
        """Tries the corner toward which the goal rises, as bisection would take long to get there."""
        with suppress(Undecided):
            slopes = zip(cell.items(), self._spreads(goal, _middle(cell), cell, list(cell)), strict=True)
            corner = {name: around(side.hi if slope.midpoint > 0 else side.lo) for (name, side), slope in slopes}
            slacks = self._slacks.values() if goal is self._excess else ()  # where they hold, rounding is to blame
            excused = not slacks or any(self._program(slack).naive(corner).hi < 0 for slack in slacks)
            return bool(excused and self._program(goal).naive(corner).lo > 0)
        return False

    def _hopeful(self, goal: Expr, names: tuple[str, ...], cell: Cell) -> bool:
        """Whether the goal is clearly negative with the halved variables at their middles, as bisection needs."""
        self._budget.check()
        point = _middle(cell)
        value = self._value(goal, point)
        fibre = {**cell, **{name: point[name] for name in names}}
        top = value if len(names) == len(cell) or value is None else self._value(goal, fibre)
        if value is not None and top is not None and value.width * 2**_GUARD_BITS < -top.hi:
            return True
        if goal is self._excess:
            # The claim is strict wherever the hypotheses hold, so there only rounding can be to blame.
            slacks = [self._value(slack, fibre) for slack in self._slacks.values()]
            if all(slack is not None and slack.lo >= 0 for slack in slacks):
                raise _TooCoarse
        return False

    def _program(self, formula: Expr) -> Program:
        return self._programs(formula, self._bits)

    def _halved(self, formula: Expr) -> tuple[str, ...]:
        return tuple(name for name in influential(self._program(formula)) if name in self._free)

    def _value(self, formula: Expr, point: Cell) -> Interval | None:
        try:
            return self._program(formula).naive(point)
        except Extreme as error:
            raise InputError(str(error)) from None
        except Undecided:
            return None

    def _spreads(self, formula: Expr, where: Cell, cell: Cell, names: list[str]) -> list[Interval]:
        """The slopes of a formula at `where`, times the widths of the cell."""
        program = self._program(formula)
        values = program.values(where)
        return [program.slope(values, name) * cell[name].width for name in names]

    def _multiplier(self, slack: Expr, cell: Cell) -> fmpq | None:
        """The weight w > 0 that makes excess + w·slack flattest on the cell, if the hypothesis may fail there."""
        with suppress(Undecided):
            if self._program(slack).naive(cell).lo < 0:
                names, point = sorted(slack.names), _middle(cell)
                a, b = ([s.midpoint for s in self._spreads(f, point, cell, names)] for f in (self._excess, slack))
                weight = -sum(map(arb.__mul__, a, b), ZERO) / sum(map(arb.__mul__, b, b), ZERO)
                if weight > 0 and abs(binary_exponent(weight)) < 1000:
                    return simplest_between(dyadic((weight * 0.999).mid()), dyadic((weight * 1.001).mid()))
        return None

    def _cut(self, box: Box) -> tuple[int, fmpq]:
        """Near the middle of a side; but in one variable, close to a point where Taylor models are of no use."""
        name = self._axis(box)
        axis = box.names.index(name)
        (lo, hi), middle = box.sides[axis], box.split(axis)[0].sides[axis][1]
        if self._slacks:  # off the middle, since a cell that only touches a hypothesis may be impossible to settle
            return axis, simplest_between(lo + (hi - lo) * fmpq(48, 100), lo + (hi - lo) * fmpq(49, 100))
        if self._stuck is not None and len(self._halved(self._excess)) == 1:
            near, point = (hi - lo) / 64, dyadic(self._stuck[name].midpoint)
            if point < middle:
                return axis, simplest_between(point + near / 2, point + near)
            return axis, simplest_between(point - near, point - near / 2)
        return axis, middle

    def _axis(self, box: Box) -> str:
        """The variable along which the claim may vary most, or else the one that has been split least."""
        useful = set(self._halved(self._excess))
        useful = useful.union(self._excess.names, *(f.names for f in self._slacks.values())) if self._slacks else useful
        shares = {name: _width(box, name) / _width(self._box, name) for name in self._free if name in useful}
        if not shares:
            raise _TooCoarse
        widest, cell = max(shares, key=shares.__getitem__), box.intervals()
        with suppress(Undecided):
            spreads = dict(zip(shares, self._spreads(self._excess, cell, cell, list(shares)), strict=True))
            steepest = max(shares, key=lambda name: spreads[name].magnitude)
            widest = steepest if (2 if self._slacks else 64) * shares[steepest] > shares[widest] else widest
        return widest


def _width(box: Box, name: str) -> fmpq:
    lo, hi = box.sides[box.names.index(name)]
    return hi - lo


def _middle(cell: Cell) -> Cell:
    """The middle, blurred by one rounding error, since the cell's own ends were rounded."""
    blur = 1 + UNIT * arb((1, -working_precision()))
    return {name: around(side.midpoint * blur) for name, side in cell.items()}
