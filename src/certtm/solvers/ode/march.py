"""Integrating one box of initial values, step by step, to a given local accuracy."""

import math
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from flint import arb, arb_poly, fmpq

from certtm.arith.balls import ONE, ZERO, binary_exponent
from certtm.arith.box import Box
from certtm.arith.budget import Budget
from certtm.arith.errors import FixpointError, InputError, Undecided
from certtm.arith.interval import Interval, around, symmetric
from certtm.arith.precision import precision
from certtm.expr.reading import enclose_constant
from certtm.models import monomials
from certtm.models.monomials import Floats
from certtm.models.rounding import is_ieee
from certtm.solvers.ode import control
from certtm.solvers.ode.candidate import centre_series, set_series
from certtm.solvers.ode.convolution import convolution, up
from certtm.solvers.ode.field import Field
from certtm.solvers.ode.problem import ELAPSED, Problem
from certtm.solvers.ode.step import State, Step, TooLong, Trial
from certtm.solvers.ode.tube import Truncation, Tube
from certtm.solvers.ode.variation import exceeds
from certtm.solvers.ode.zonotope import Zonotope

_GUARD_BITS = 24
_TOLERATED = 5  # bits by which a defect may pass its allowance
_MOST_REJECTIONS = 60


class Stop(Enum):
    """Why a march ended."""

    END = auto()
    STALLED = auto()  # the steps shrank to nothing
    BLURRED = auto()  # the errors of a single trajectory grew until they fed on themselves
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
    """`saturated` if the highest degree could not give the accuracy; `obstacle` is what stalled it, if known."""

    steps: list[Step] = field(default_factory=list)
    stop: Stop = Stop.END
    saturated: bool = False
    obstacle: str | None = None
    size: int = 0  # in bytes


@np.errstate(all="ignore")
def march(task: Task) -> Run:
    """The steps of a run are theorems wherever it stops. There is at least one, of length 0 if need be."""
    if not is_ieee():
        raise InputError("this thread's float64 arithmetic is not in IEEE 754's default mode, so nothing can be proved")
    budget, run, stepper = Budget(task.seconds), Run(), _Stepper(task)
    first = stepper.standing()
    while run.stop is Stop.END and stepper.state.elapsed < task.length:
        with precision(stepper.precision):
            step = stepper.advance()
        if isinstance(step, Stop):
            run.stop = step
            break
        run.steps.append(step)
        run.size += step.deviation.nbytes + sum(p.length() * (48 + stepper.precision // 8) + 400 for p in step.centre)
        if step.end < task.length:
            run.stop = Stop.TIME if budget.spent() else _limit(run, task)
        if len(run.steps) % 16 == 0:
            budget.report(float(step.end / task.length), task.problem.clock.rough(step.end))
    run.steps = run.steps or [first]
    run.saturated = stepper.saturated
    if run.stop in (Stop.STALLED, Stop.BLURRED):
        with precision(stepper.precision):
            run.obstacle = stepper.field.obstacle(_ahead(task.problem, run.steps[-1]))
    return run


def _limit(run: Run, task: Task) -> Stop:
    count = len(run.steps)
    if count % 2000 == 0:  # at a steady pace, a hopeless case can be told early
        before, middle, now = (run.steps[k].end for k in (count // 2, 3 * count // 4, -1))
        steady = now - middle < (middle - before) * fmpq(11, 10)
        if steady and (task.length - now) / (now - middle) * (count // 4) > int(min(20 * task.most_steps, 2**60)):
            return Stop.STEPS
    return Stop.STEPS if count >= task.most_steps else Stop.MEMORY if run.size > task.most_bytes else Stop.END


def _ahead(problem: Problem, step: Step) -> dict[str, Interval]:
    """Where the states are heading, at the pace of the last step."""
    states = {ELAPSED.data: Interval(step.start, step.end + 64 * step.length)}
    for name, centre, deviation, error in zip(problem.names, step.centre, step.deviation, step.error, strict=True):
        pace = around(64 * (centre(ONE) - centre[0])).hull(around(ZERO))
        states[name] = Tube(centre, deviation).range() + pace + symmetric(4 * error)
    return states


class _Stepper:
    """The state, and what the last step taught about the next. Lengths and sizes are base-2 logarithms."""

    def __init__(self, task: Task) -> None:
        self._task = task
        self._accuracy = control.Accuracy(task.bits, task.thin)
        self._wide = [name for name, (lo, hi) in zip(task.box.names, task.box.sides, strict=True) if lo < hi]
        self._highest = control.highest_degree(len(self._wide))
        self._set_precision(self._accuracy.of_value)
        self._order = min(200, control.order_for(self._accuracy.of_value))
        self._fastest = 1.5 if self._wide else 4.0  # the most that h·|J| should be
        self._cap = math.inf  # on the length, from the Jacobian
        self._caution = 0.0  # by which a proposed length is cut, after rejections
        self._last = math.inf
        self._growth = np.full((len(task.problem.names),) * 2, 4.0)
        self.saturated = False
        with precision(self.precision):
            self.state = self._initial_state()
            whole = task.problem.initial.outer(self.precision)
            self.field = Field(task.problem, Box.at(whole.names, whole.midpoint()).intervals())

    def _set_precision(self, bits: float) -> None:
        self._bits = math.ceil(max(bits, 16))
        self.precision = -(-(self._bits + _GUARD_BITS) // 32) * 32

    def _initial_state(self) -> State:
        problem, box = self._task.problem, self._task.box
        deviation = np.zeros((len(problem.names), 1 + len(self._wide)))
        centre, errors = [], []
        for i, (name, (value, _)) in enumerate(zip(problem.names, problem.initial.ends, strict=True)):
            if name in box.names:
                lo, hi = box.sides[box.names.index(name)]
                ball, half = arb((lo + hi) / 2), arb((hi - lo) / 2)
                if lo < hi and not math.isfinite(float(half)):
                    raise InputError(f"the range of {name} is too wide: the limit is 1e308")
                deviation[i, 1 + self._wide.index(name) if lo < hi else 0] = float(half)
                errors.append(ball.rad() + abs(half - float(half)))
            else:
                ball = enclose_constant(value, self.precision).ball()
                errors.append(ball.rad())
            centre.append(ball.mid())
        exponent = max(map(binary_exponent, errors))
        sizes = up(np.array([float((error * arb((1, -exponent))).abs_upper()) for error in errors]))
        zonotope = None if all(map(arb.is_zero, errors)) else Zonotope(np.diag(sizes), exponent, 1)
        return State(fmpq(0), centre, deviation, min(1, len(self._wide)), zonotope)

    def standing(self) -> Step:
        """The state as a step of length 0."""
        state, errors = self.state, self.state.errors
        with precision(self.precision):
            bounds = [arb((1, errors.exponent)) * e for e in errors.extent().tolist()] if errors else None
            error = tuple(map(arb.upper, bounds or [ZERO] * len(state.centre)))
        centre = tuple(arb_poly([value]) for value in state.centre)
        return Step(state.elapsed, fmpq(0), centre, state.deviation[:, None, :], state.degree, error, error)

    def advance(self) -> Step | Stop:
        try:
            centre = centre_series(self.field.recurrences, self.state.centre, arb(self.state.elapsed), self._order)
            while True:
                outcome = self._attempt(centre)
                if outcome is not None:
                    return outcome
                self._raise_degree()
        except Undecided:
            return Stop.STALLED

    def _raise_degree(self) -> None:
        state = self.state
        deviation = np.zeros((len(state.centre), monomials.count(len(self._wide), state.degree + 1)))
        deviation[:, : state.deviation.shape[1]] = state.deviation
        self.state = State(state.elapsed, state.centre, deviation, state.degree + 1, state.errors)

    def _attempt(self, slots: list[list[arb]]) -> Step | Stop | None:
        """Shorten the step until it is proved and accurate. None if the degree must rise."""
        state, order = self.state, self._order
        centre = slots[: len(state.centre)]
        if not all(series[-1].is_finite() for series in centre):
            return Stop.STALLED
        remaining = control.log2(arb(self._task.length - state.elapsed))
        length = min(remaining, self._cap, self._last + 3)
        series, unit = self._set_series(slots, length) if self._wide else (None, 0)
        spreads = [[] for _ in centre] if series is None else control.spreads(series, unit)
        allowances = list(map(self._accuracy.allowance, centre, spreads))
        natural = min(
            control.longest(a, order, [*map(control.log2, c[-3:])]) for a, c in zip(allowances, centre, strict=True)
        )
        if series is not None:
            length = min(
                length, *(control.longest(a, len(s) - 1, s[-2:]) for a, s in zip(allowances, spreads, strict=True))
            )
        length = min(length, natural) - self._caution
        product = convolution(len(self._wide), state.degree) if self._wide else None
        cut = Truncation(order, self._bits + 4, product)
        shortest = control.log2(arb(state.elapsed)) - (20 if self._wide else 60)

        longer: tuple[Trial, float] | None = None
        self._caution = max(0.0, self._caution - 0.25)
        for rejections in range(_MOST_REJECTIONS):
            if length < shortest and length < remaining - 2:
                break
            exact = self._exact_length(length, remaining)
            allowed = [max((a + k * length for k, a in each), default=-math.inf) for each in allowances]
            try:
                trial = Trial(self.field, state, exact, self._tubes(centre, series, exact, unit), cut)
                late = max(
                    control.excess(d.magnitude() - d.spill, a) for d, a in zip(trial.defects, allowed, strict=True)
                )
                high = max(control.excess(d.spill, a) for d, a in zip(trial.defects, allowed, strict=True))
                if high > max(2, late - 2) and state.degree < self._highest:
                    return None
                if longer is not None and late > longer[1] - 2:  # no better, so the length was not the cause
                    trial, late = longer
                    self._caution = max(0.0, self._caution - 1)
                elif late > max(_TOLERATED, high):
                    longer = trial, late
                    raise Undecided("the defect is large")
                longer = None
                step, after, variation = trial.certified(self._growth, 1.5 * self._fastest)
                if variation.is_rough(2.0 ** (-10 if self._wide else -20)):
                    raise Undecided("the Jacobian is rough")
            except TooLong as error:
                self._cap = length = length + math.log2(self._fastest / error.rate) / (1 if error.rate < 2**20 else 4)
            except (Undecided, FixpointError):
                length -= 1 + rejections // 4
                self._caution = min(self._caution + 1, 6)
            else:
                if not self._wide and exceeds(variation.spill, 2.0**-10):
                    return Stop.BLURRED
                self.state, self._last = after, control.log2(arb(step.length))
                self.saturated |= max(late, high) > _TOLERATED
                self._cap = (
                    self._last + math.log2(self._fastest / variation.rate) if variation.rate > 1e-9 else math.inf
                )
                self._growth = variation.carried(np.eye(len(centre))) * (4 if self._wide else 1024)
                self._adapt(step, allowed, natural)
                return step
        return Stop.STALLED

    def _adapt(self, step: Step, allowed: list[float], natural: float) -> None:
        """The precision and order that the centre needs. If something else limits the step, less order will do."""
        sizes = [control.log2(Tube(centre).magnitude()) for centre in step.centre]
        needs = [size - a for size, a in zip(sizes, allowed, strict=True) if math.isfinite(size - a)]
        self._set_precision(min(max([self._accuracy.of_set, *needs]), self._accuracy.of_value + control.THINNEST))
        spare = min(max(natural - self._caution - self._last, 0), 8) * self._order
        enough = self._order * max(0.75, 1.15 * self._bits / (self._bits + spare)) + 1
        self._order = max(
            control.order_for(self._accuracy.of_set if self._wide else 0),
            min(control.order_for(self._bits), int(enough)),
        )

    def _set_series(self, slots: list[list[arb]], length: float) -> tuple[Floats, int]:
        """The deviations' series in time/2^unit, for a unit at which they do not overflow."""
        product = convolution(len(self._wide), self.state.degree)
        order = min(self._order, control.order_for(self._accuracy.of_set))
        for unit in range(min(math.ceil(length), 1000), -1000, -24):
            series = set_series(self.field.recurrences, slots, self.state.deviation, product, 2.0**unit, order)
            if np.isfinite(series).all():
                return series, unit
        raise Undecided("the set of states is past the range of float64")

    def _exact_length(self, length: float, remaining: float) -> fmpq:
        rest = self._task.length - self.state.elapsed
        if length >= remaining - 0.02:
            return rest
        whole = math.floor(length)
        return min(fmpq(int(2 ** (length - whole + 6))) * fmpq(2) ** (whole - 6), rest)

    def _tubes(self, centre: list[list[arb]], series: Floats | None, length: fmpq, unit: int) -> list[Tube]:
        """The candidate in the step's own time s. Its value at s = 0 is the state's, exactly."""
        powers = [ONE]
        for _ in range(self._order):
            powers.append(powers[-1] * arb(length))
        scaled = [[each[0], *map(arb.mid, map(arb.__mul__, each[1:], powers[1:]))] for each in centre]
        if series is None:
            return [Tube(arb_poly(each)) for each in scaled]
        deviations = series * (float(arb(length) * arb((1, -unit))) ** np.arange(series.shape[1]))[:, None]
        deviations[:, 0] = self.state.deviation
        return list(map(Tube, map(arb_poly, scaled), deviations))
