"""Integrating one box of initial values, step by step, to a given local accuracy."""

from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from flint import fmpq

from certtm.arith.balls import ONE, ZERO
from certtm.arith.box import Box
from certtm.arith.budget import Budget
from certtm.arith.errors import InputError
from certtm.arith.interval import Interval, around, symmetric
from certtm.arith.precision import precision
from certtm.models import monomials
from certtm.models.rounding import is_ieee
from certtm.solvers.ode.convolution import up
from certtm.solvers.ode.problem import ELAPSED, Problem
from certtm.solvers.ode.step import Step
from certtm.solvers.ode.stepper import Stepper
from certtm.solvers.ode.tube import Tube


class Stop(Enum):
    """Why a march ended."""

    END = auto()
    STALLED = auto()  # the steps shrank to nothing
    BLURRED = auto()  # the errors grew too large to be of use
    RANGE = auto()  # the set outgrew float64
    STEPS = auto()
    MEMORY = auto()
    TIME = auto()


class Task(NamedTuple):
    """`box` is a part of the problem's box, and `length` is the elapsed time to reach."""

    problem: Problem
    box: Box
    length: fmpq
    bits: int
    thin: int
    seconds: float
    most_steps: float
    most_bytes: float


@dataclass
class Run:
    """`saturated` and `strain` are the stepper's; `obstacle` is what stalled it, if that is known."""

    steps: list[Step] = field(default_factory=list)
    stop: Stop = Stop.END
    saturated: bool = False
    strain: list[float] = field(default_factory=list)
    obstacle: str | None = None
    size: int = 0  # in bytes

    @property
    def failed(self) -> bool:
        """Whether more accuracy or a smaller box might get further."""
        return self.stop in (Stop.STALLED, Stop.BLURRED)

    @property
    def exhausted(self) -> bool:
        """Whether it met a limit."""
        return self.stop is not Stop.END and not self.failed


@np.errstate(all="ignore")
def march(task: Task) -> Run:
    """The steps of a run are theorems wherever it stops. The first has length 0, and is the initial set."""
    if not is_ieee():
        raise InputError("this thread's float64 arithmetic is not in IEEE 754's default mode, so nothing can be proved")
    budget, run, stepper = (
        Budget(task.seconds),
        Run(),
        Stepper(task.problem, task.box, task.length, task.bits, task.thin),
    )
    run.steps.append(stepper.standing())
    while run.stop is Stop.END and stepper.state.elapsed < task.length:
        with precision(stepper.precision):
            step = stepper.advance(budget)
        if step is None:
            run.stop = Stop.TIME if budget.spent() else Stop.STALLED
            break
        step = _compacted(step, len(task.box)) if step.degree else step
        run.steps.append(step)
        run.size += step.deviation.nbytes + sum(p.length() * (48 + stepper.precision // 8) + 400 for p in step.centre)
        if step.end < task.length:
            run.stop = Stop.TIME if budget.spent() else Stop.BLURRED if stepper.blurred else _limit(run, task)
        if len(run.steps) % 16 == 0:
            budget.report(float(step.end / task.length), task.problem.clock.rough(step.end))
    run.saturated, run.strain = stepper.saturated, stepper.strain.tolist()
    if run.failed:
        with precision(stepper.precision):
            run.obstacle = stepper.field.obstacle(_ahead(task.problem, run.steps[-1]))
    return run


def _compacted(step: Step, dimension: int) -> Step:
    """For keeping: without the high degrees and powers of s that are far below the errors gathered so far."""
    sizes = np.add.reduceat(np.abs(step.deviation), monomials.degree_starts(dimension, step.degree), axis=2)
    allowed = np.array([[float(error) / 16] for error in step.final_error])
    powers, degrees = (
        int((sizes.sum(axis=axis)[:, ::-1].cumsum(axis=1) > allowed).any(axis=0).sum()) for axis in (2, 1)
    )
    powers, degree = max(powers, 1), min(max(degrees - 1, 2), step.degree)
    sizes[:, :powers, : degree + 1] = 0
    dropped = np.where(sizes.any(axis=(1, 2)), up(sizes.sum(axis=(1, 2))), 0).tolist()
    with precision(64):
        bounds = [
            tuple((e + d).upper() for e, d in zip(part, dropped, strict=True))
            for part in (step.error, step.final_error)
        ]
    deviation = step.deviation[:, :powers, : monomials.count(dimension, degree)].copy()
    return Step(step.start, step.length, step.centre, deviation, degree, *bounds)


def _limit(run: Run, task: Task) -> Stop:
    count = len(run.steps)
    if np.abs(run.steps[-1].deviation[:, 0]).max() > 2.0**900:
        return Stop.RANGE
    if count % 2000 == 0:  # at a steady pace, a hopeless case can be told early
        before, middle, now = (run.steps[k].end for k in (count // 2, 3 * count // 4, -1))
        steady = now - middle < (middle - before) * fmpq(11, 10)
        if steady and (task.length - now) / (now - middle) * (count // 4) > int(min(5 * task.most_steps, 2**60)):
            return Stop.STEPS
    return Stop.STEPS if count >= task.most_steps else Stop.MEMORY if run.size > task.most_bytes else Stop.END


def _ahead(problem: Problem, step: Step) -> dict[str, Interval]:
    """Where the states are heading, at the pace of the last step."""
    states = {ELAPSED.data: Interval(step.start, step.end + 64 * step.length)}
    for name, centre, deviation, error in zip(problem.names, step.centre, step.deviation, step.error, strict=True):
        pace = around(64 * (centre(ONE) - centre[0])).hull(around(ZERO))
        states[name] = Tube(centre, deviation).range() + pace + symmetric(error * (16 if step.degree else 2**20))
    return states
