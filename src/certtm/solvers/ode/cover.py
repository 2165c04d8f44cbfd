"""The best marches so far. They cover the initial box, so there is always a valid flow to return or to attach."""

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np
from flint import arb, fmpq

from certtm.arith.box import Box
from certtm.arith.budget import Budget
from certtm.arith.errors import BudgetError, CerttmError, DomainError, FixpointError
from certtm.arith.interval import Interval
from certtm.arith.precision import precision
from certtm.solvers.ode.control import log2
from certtm.solvers.ode.flow import Flow
from certtm.solvers.ode.goals import Shortfall, shortfalls
from certtm.solvers.ode.march import Run, Stop, Task, march
from certtm.solvers.ode.pieces import Extent, Piece, extents
from certtm.solvers.ode.problem import Problem, thinness

MOST_STEPS = 100_000  # of one march, unless there is a timeout
MOST_BYTES = 600 * 2**20  # of stored steps


@dataclass
class Part:
    """A box, marched at an accuracy of `bits`. `ends` is the state at the problem's end time, if it got there."""

    box: Box
    bits: int
    run: Run
    ends: list[Extent]

    @property
    def reach(self) -> fmpq:
        return self.run.steps[-1].end

    @property
    def piece(self) -> Piece:
        return Piece(self.box, self.run.steps)


@np.errstate(all="ignore")
def marched(task: Task) -> Part:
    """One task, for any worker."""
    part, problem = Part(task.box, task.bits, march(task), []), task.problem
    if part.reach == problem.length():
        bits = part.piece.bits
        lo, hi = (min(max(end, fmpq(0)), part.reach) for end in problem.clock.elapsed(problem.end, bits))
        with precision(bits):
            part.ends = extents(part.piece, (hi if problem.has_uncertain_span() else lo, hi), problem.shown)
    return part


class Cover:
    def __init__(self, problem: Problem, tol: fmpq | None, budget: Budget) -> None:
        self.problem, self.tol, self.budget = problem, tol, budget
        self.box, self.length = problem.box(), problem.length()
        self.limited = budget.remaining() == math.inf  # a timeout takes the place of the limits on work
        self.parts: list[Part] = []
        self._thin = thinness(self.box)

    def task(self, box: Box, bits: int, length: fmpq | None = None, room: float = MOST_BYTES) -> Task:
        steps = MOST_STEPS if self.limited else math.inf
        length = self.length if length is None else length
        return Task(self.problem, box, length, bits, self._thin, self.budget.remaining(), steps, room)

    def shortfalls(self, lenient: bool = False) -> list[Shortfall]:
        first = self.parts[0].piece
        with precision(first.bits):
            return shortfalls([part.ends for part in self.parts], first.steps[-1], self.tol, self._thin, lenient)

    def flow(self) -> Flow:
        pieces = [part.piece for part in self.parts]
        if not self._complete():
            return Flow(self.problem.heading(min(part.reach for part in self.parts)), pieces)
        variables = zip(*(part.ends for part in self.parts), strict=True)
        final = [reduce(Interval.hull, (each.outer for each in variable)) for variable in variables]
        return Flow(self.problem.heading(), pieces, None if self.problem.has_uncertain_span() else final)

    def progress(self) -> str:
        if self._complete():
            return "with the end reached, but not to the accuracy asked"
        return f"with the flow proved up to {self._reached()}"

    def exhausted(self, limit: str, advice: str) -> BudgetError:
        return BudgetError(f"{limit}, {self.progress()}; {advice}", self.flow())

    def failure(self, part: Part) -> CerttmError:
        """Why a march did not reach the end."""
        match part.run.stop:
            case Stop.TIME:
                return self.budget.error(self.flow(), self.progress())
            case Stop.MEMORY:
                limit = f"the steps fill the limit of {MOST_BYTES >> 20} MB"
                return self.exhausted(limit, "take a shorter span, and start again from its end")
            case Stop.STEPS:
                limit = f"the end is more than {MOST_STEPS:,} steps away, perhaps because the equations are stiff"
                return self.exhausted(limit, "a timeout lifts this limit")
            case Stop.RANGE:
                return self.exhausted("the set of states grows wider than 1e270", "rescale the variables")
        clock, box = self.problem.clock, part.box
        subject = f"the solution{f' from {box}' if box else ''} cannot be continued past {clock.rough(part.reach)}"
        proved = f"; the flow is proved up to {self._reached()}" if box else ""
        if part.run.obstacle is not None:
            witness = box.named(box.midpoint()) if box else None
            return DomainError(f"{subject}: {part.run.obstacle}{proved}", witness, self.flow())
        with precision(64):
            values = [centre(arb(1)).mid() for centre in part.run.steps[-1].centre]
            value, name = max(zip(values, self.problem.names, strict=True), key=lambda pair: log2(pair[0]))
        cause = f"the steps shrink to nothing with {name} near {value.str(3, radius=False)}, as they do at a blow-up"
        return FixpointError(f"{subject}: {cause}{proved}", self.flow())

    def _reached(self) -> str:
        return self.problem.clock.rough(min(part.reach for part in self.parts))

    def _complete(self) -> bool:
        return all(part.ends for part in self.parts)
