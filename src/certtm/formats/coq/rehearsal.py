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
    """Looks for a tactic that halves the variables `names` until a program is negative, at the working precision.

    `hopeful` is asked about each cell that is not settled at once. If it says no, the search ends as `hopeless`.
    `stuck` is a tiny cell on which Taylor models failed, such as the end of a square root.
    """

    def __init__(self, program: Program, names: tuple[str, ...], hopeful: Callable[[Cell], bool]) -> None:
        self._program, self._names, self._hopeful = program, names, hopeful
        self.work, self.hopeless = 0, False
        self.stuck: Cell | None = None

    def tactic(self, cell: Cell, work: int) -> Tactic | None:
        """The candidate that is cheapest for Coq, among those that succeed within `work` operations here."""
        runs = [(tactic, self._costs(tactic)[0], self._run(tactic, cell, work)) for tactic in self._candidates()]
        queue = [(cost, k) for k, (_, cost, _) in enumerate(runs)]
        heapify(queue)
        while queue and not self.hopeless:
            spent, k = heappop(queue)
            tactic, cost, run = runs[k]
            try:
                next(run)
                heappush(queue, (spent + cost, k))
            except StopIteration as end:
                if end.value is not None:
                    depth = end.value + _SPARE_LEVELS * len(tactic.bisected)
                    return replace(tactic, depth=depth, bits=working_precision() + _SPARE_BITS, cost=spent)
        return None

    def _candidates(self) -> Iterator[Tactic]:
        names = self._names
        yield Tactic(names)
        for name in names[:2]:
            yield Tactic(names, name)
            # Taylor models are of first order in the other variables, so those are halved more often.
            others = tuple(other for other in names if other != name)
            for degree in _DEGREES if not others else _DEGREES[:1] if len(others) < 3 else ():
                yield Tactic((*others, *others, name), name, degree)

    def _costs(self, tactic: Tactic) -> tuple[int, int]:
        """Of one cell, in Coq and here."""
        size = 2 * len(self._program.steps) + 8
        if tactic.variable is None:
            return self._program.cost, size
        if not tactic.degree:
            return 5 * self._program.cost, 3 * size
        there, here = taylor_costs(self._program, tactic.variable, tactic.degree)
        return there, here + size

    def _run(self, tactic: Tactic, root: Cell, work: int) -> Generator[None, None, int | None]:
        """Bisects as CoqInterval does, with a pause after each cell. Returns the depth, or None."""
        stack, deepest, names, each = [(root, 0)], 0, tactic.bisected, self._costs(tactic)[1]
        for _ in range(max(work // each, 16)):
            if tactic.degree and self.stuck is not None:
                break
            cell, depth = stack.pop()
            self.work += each
            if not self._settled(tactic, cell):
                self.hopeless = not self._hopeful(cell)
                if self.hopeless or depth >= working_precision() * len(names):
                    self.stuck = cell if tactic.degree and not self.hopeless else self.stuck
                    break
                name, deepest = names[depth % len(names)], max(deepest, depth + 1)
                (lo, hi), middle = cell[name], cell[name].midpoint
                stack += [({**cell, name: half}, depth + 1) for half in (between(middle, hi), between(lo, middle))]
            if not stack:
                return deepest
            yield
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
