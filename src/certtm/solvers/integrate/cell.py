"""One cell of a subdivision: enclosing its integral by the rule that suits it, and splitting it."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice, product

from flint import acb, arb, fmpq

from certtm.arith.balls import UNIT, ZERO, binary_exponent
from certtm.arith.box import Box, Side
from certtm.arith.errors import DomainError, Undecided
from certtm.arith.interval import Interval, around, spanning
from certtm.arith.limits import MAX_PRECISION
from certtm.arith.numbers import simplest_between
from certtm.arith.precision import precision
from certtm.expr.evaluation import enclose_exactly
from certtm.expr.graph import Expr
from certtm.solvers.integrate import gauss, kinks, taylor
from certtm.solvers.integrate.effort import Effort
from certtm.solvers.integrate.ranges import ranges
from certtm.solvers.integrate.tape import Tape, tape_of

_MOST_UNFOLDINGS = 400  # in one step
_MOST_CANCELLATION = 4096  # bits


@dataclass(frozen=True)
class Cell:
    """The integral of a formula over a box. After a change of variables, neither is the user's any more."""

    formula: Expr
    box: Box
    value: Interval | None = None  # None until a rule succeeds
    defined: bool = False  # the integrand is proved to be defined on it
    spare: bool = False  # its rule could do better on the same box
    settled: bool = False  # the width comes from balls in the formula, so splitting would not help
    axis: int | None = None  # the variable that most needs splitting, if one is known
    cuts: tuple[int, ...] = ()  # the axes split so far
    doubt: str = ""  # why there is no value


def refined(cell: Cell, target: arb | None, effort: Effort) -> list[Cell]:
    """Cells with the same total, each aiming at a width of `target`. With no target, any enclosure will do."""
    if cell.spare:
        return [replace(new, spare=False) for new in assessed([cell], target, effort)]
    axis = _widest(cell, range(len(cell.box))) if cell.axis is None else cell.axis
    halves = _halves(cell.box, axis)
    return assessed(
        [Cell(cell.formula, box, None, cell.defined, cuts=(*cell.cuts, axis)) for box in halves], target, effort
    )


def assessed(cells: list[Cell], target: arb | None, effort: Effort) -> list[Cell]:
    """The cells with values, or the pieces that their kinks cut them into."""
    waiting, done = cells.copy(), list[Cell]()
    while waiting:
        cell = waiting.pop()
        found = _assess(cell, target, len(waiting) + len(done) < _MOST_UNFOLDINGS, effort)
        if isinstance(found, Cell):
            done.append(found)
        else:
            waiting += [Cell(*piece, defined=True, cuts=cell.cuts) for piece in found]
    return done


def _assess(cell: Cell, target: arb | None, unfold: bool, effort: Effort) -> Cell | list[kinks.Piece]:
    box, formula = cell.box, cell.formula
    cell = Cell(formula, box, None, cell.defined, cuts=cell.cuts)
    volume = math.prod((hi - lo for lo, hi in box.sides), start=fmpq(1))
    with precision(64):
        error = None if target is None or volume == 0 else (target / arb(2 * volume)).lower()  # allowed in the mean
    bits, blur = _probe(tape_of(formula, box.names), box, error)
    with precision(bits):
        try:
            found = ranges(formula, box, cell.defined, effort)
        except DomainError as failure:
            if not cell.defined:
                if not isinstance(failure, Undecided):
                    raise
                _look_for_fault(formula, box)
            return replace(cell, doubt=str(failure))
        mean = found[formula]
        cell = replace(cell, formula=kinks.resolved(formula, found), defined=True, spare=True)
        if error is not None and mean.width > error:
            pieces = kinks.unfolded(cell.formula, box, effort) if unfold else None
            if pieces is not None:
                return pieces
            cell, mean = _by_a_rule(cell, mean, max(error, (blur / 64).lower()), effort)
            cell = replace(cell, settled=bool(blur > error and mean.width < 3 * blur))
        return replace(cell, value=mean * spanning(volume, volume))


def _by_a_rule(cell: Cell, mean: Interval, error: arb, effort: Effort) -> tuple[Cell, Interval]:
    """A narrower mean, and the cell with a note of how to go on."""
    box, tape = cell.box, tape_of(cell.formula, cell.box.names)
    planned = gauss.plan(tape, box, error / 2, effort)
    axes = [axis for axis in planned if axis is not None]
    with suppress(DomainError):
        if len(axes) < len(box):
            stuck = [k for k, axis in enumerate(planned) if axis is None]
            freeing = [k for k in stuck if any(_analytic(tape, half) for half in _halves(box, k))] if stuck[1:] else []
            cell = replace(cell, spare=False, axis=_widest(cell, freeing or stuck))
            return cell, mean.intersection(taylor.mean(cell.formula, box, error, effort))
        cell = replace(cell, spare=False, axis=max(range(len(box)), key=lambda k: axes[k].nodes))
        if gauss.affordable(axes):
            mean = mean.intersection(around(gauss.mean(tape, box, axes, effort)))
            cell = replace(cell, spare=bool(mean.width <= 2 * error))
    return cell, mean


def _probe(tape: Tape, box: Box, error: arb | None) -> tuple[int, arb]:
    """The precision at which one sample of f is well within `error`, and the radius that no precision removes."""
    point = [lo + (hi - lo) * fmpq(37 + 6 * (k % 7), 101) for k, (lo, hi) in enumerate(box.sides)]
    position = max((_size(max(-lo, hi)) - _size(hi - lo) for lo, hi in box.sides if lo < hi), default=0)
    least = bits = 64 * math.ceil((position + 60) / 64)
    before = None
    while bits < MAX_PRECISION:
        with precision(bits):
            try:
                sample = tape.values([arb(x) for x in point])
            except Undecided:
                sample = arb.nan()
            if not sample.is_finite():
                if bits > least + _MOST_CANCELLATION:
                    return least, ZERO
                bits *= 2
                continue
            radius = sample.rad()
            if error is None or radius * 2**20 <= error:
                return bits, ZERO
            if tape.blurred and before is not None and 2 * radius > before:
                return bits, radius
            missing = 0 if tape.blurred else binary_exponent(radius) - binary_exponent(error)
            before, bits = radius, bits + min(64 * (max(missing + 24, 0) // 64 + 1), max(bits, _MOST_CANCELLATION))
    return least, ZERO


def _look_for_fault(formula: Expr, box: Box) -> None:
    """Raises `DomainError` if the formula is certainly undefined at a corner or at the simplest point."""
    for point in dict.fromkeys(
        [tuple(simplest_between(*side) for side in box.sides), *islice(product(*box.sides), 16)]
    ):
        with suppress(Undecided):
            enclose_exactly(formula, Box.at(box.names, point))


def _analytic(tape: Tape, box: Box) -> bool:
    return tape.modulus([acb(arb((lo + hi) / 2) + UNIT * arb((hi - lo) / 2)) for lo, hi in box.sides]) is not None


def _widest(cell: Cell, axes: range | list[int]) -> int:
    """The one that has been split least, but never a side that is a point."""
    return min(axes, key=lambda k: (cell.box.sides[k][0] == cell.box.sides[k][1], cell.cuts.count(k)))


def _halves(box: Box, axis: int) -> tuple[Box, Box]:
    lo, hi = box.sides[axis]
    cut = fmpq(0) if lo < 0 < hi else _geometric_middle((lo, hi)) if lo >= 0 else _geometric_middle((-hi, -lo))
    if cut is None:
        return box.split(axis)
    cut = cut if lo >= 0 else -cut
    return box.with_side(axis, lo, cut), box.with_side(axis, cut, hi)


def _geometric_middle(side: Side) -> fmpq | None:
    """Of a side in [0, ∞) that spans many binades, counted from 1 if it starts at 0."""
    first, last = _size(side[0]) if side[0] else 0, _size(side[1])
    return fmpq(2) ** ((first + last) // 2) if last - first > 6 else None


def _size(number: fmpq) -> int:
    """About log₂|number|."""
    return int(number.p.bit_length() - number.q.bit_length())
