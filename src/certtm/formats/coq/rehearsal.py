"""One call of the `interval` tactic, chosen by rehearsing several side by side and taking the first to succeed."""

from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, replace
from heapq import heapify, heappop, heappush

from certtm.arith.errors import Undecided
from certtm.arith.interval import Interval, between
from certtm.arith.precision import working_precision
from certtm.expr.graph import Op
from certtm.formats.coq.methods import Cell, Program
from certtm.formats.coq.taylor import Expansion, taylor_costs
from certtm.formats.coq.terms import occurrences, variable_word
from certtm.functions.elementary import COS, SIN

_DEGREES = (3, 5, 8, 12, 18, 26, 36, 50, 70, 100)
_WORK = 40_000  # operations here for one candidate, after which an explicit split is the better way
_SPARE_LEVELS = 4  # of depth, for where the imitation is sharper than CoqInterval; unused depth costs nothing
_SPARE_BITS = 12


@dataclass(frozen=True)
class Tactic:
    """The parameters of `interval`. The variables of `bisected` are halved in turn, so one may appear twice."""

    bisected: tuple[str, ...]
    variable: str | None = None  # for Taylor models if there is a degree, else for automatic differentiation
    degree: int = 0
    depth: int = 0
    bits: int = 0
    cost: int = 0  # in Coq, in products of intervals

    def __str__(self) -> str:
        options = [f"i_bisect {variable_word(name)}" for name in self.bisected]
        if self.variable is not None:
            word = variable_word(self.variable)
            options += [f"i_taylor {word}", f"i_degree {self.degree}"] if self.degree else [f"i_autodiff {word}"]
        options += [f"i_depth {self.depth}"] if self.bisected else []
        return f"interval with ({', '.join([*options, f'i_prec {self.bits}'])})"


class Rehearsal:
    """Looks for a tactic that shows a program to be negative on a cell, at the working precision.

    `hopeful` is asked about each cell that is not settled at once, and ends the search if it says no.
    """

    def __init__(self, program: Program, hopeful: Callable[[Cell], bool]) -> None:
        self._program, self._hopeful = program, hopeful
        self.work = 0

    def tactic(self, cell: Cell) -> Tactic | None:
        runs = [(tactic, self._run(tactic, cell)) for tactic in self._candidates(cell)]
        queue = [(self._costs(tactic)[0], k) for k, (tactic, _) in enumerate(runs)]
        heapify(queue)
        while queue:
            spent, k = heappop(queue)
            tactic, run = runs[k]
            try:
                if not next(run):
                    return None
            except StopIteration as end:
                if end.value is not None:
                    depth = end.value + _SPARE_LEVELS * len(tactic.bisected)
                    return replace(tactic, depth=depth, bits=working_precision() + _SPARE_BITS, cost=spent)
            else:
                heappush(queue, (spent + self._costs(tactic)[0], k))
        return None

    def _candidates(self, cell: Cell) -> Iterator[Tactic]:
        names = tuple(name for name in influential(self._program) if cell[name].lo < cell[name].hi)
        yield Tactic(names)
        for name in names[:3]:
            # These methods serve one variable. In the others they are of first order, so those are halved more often.
            others = tuple(other for other in names if other != name)
            yield Tactic(names, name)
            if others:
                yield Tactic((*others, *others, name), name)
            for degree in _DEGREES if not others else _DEGREES[:3] if len(others) < 3 else ():
                yield Tactic((*others, *others, *others, name), name, degree)

    def _costs(self, tactic: Tactic) -> tuple[int, int]:
        """Of one cell, in Coq and here."""
        size = 2 * len(self._program.steps) + 8
        if tactic.variable is None:
            return self._program.cost, size
        if not tactic.degree:
            return 5 * self._program.cost, 3 * size
        there, here = taylor_costs(self._program, tactic.variable, tactic.degree)
        return there, here + size

    def _run(self, tactic: Tactic, root: Cell) -> Generator[bool, None, int | None]:
        """Bisects as CoqInterval does. Yields whether there is hope after each cell, and returns the depth or None."""
        stack, deepest, names, each = [(root, 0)], 0, tactic.bisected, self._costs(tactic)[1]
        for _ in range(max(_WORK // each, 16)):
            cell, depth = stack.pop()
            self.work += each
            if not self._settled(tactic, cell):
                if not self._hopeful(cell):
                    yield False
                if depth >= working_precision() * len(names):
                    break
                name, deepest = names[depth % len(names)], max(deepest, depth + 1)
                side, middle = cell[name], cell[name].midpoint
                stack += [
                    ({**cell, name: half}, depth + 1) for half in (between(middle, side.hi), between(side.lo, middle))
                ]
            if not stack:
                return deepest
            yield True
        return None

    def _settled(self, tactic: Tactic, cell: Cell) -> bool:
        try:
            return self._enclosure(tactic, cell).hi < 0
        except Undecided:
            return False

    def _enclosure(self, tactic: Tactic, cell: Cell) -> Interval:
        if tactic.variable is None:
            return self._program.naive(cell)
        if not tactic.degree:
            return self._program.autodiff(cell, tactic.variable)
        return Expansion(cell, tactic.variable, tactic.degree).range(self._program)


def influential(program: Program) -> list[str]:
    """The variables that are worth halving, the most frequent first. Intervals are exact in one that occurs once."""
    counts = occurrences(program.root)
    periodic = {name for term in program.steps if term.data is SIN or term.data is COS for name in term.names}
    frequent = [term for term, _ in counts.most_common() if term.op is Op.VARIABLE]
    return [term.data for term in frequent if counts[term] > 1 or term.data in periodic]
