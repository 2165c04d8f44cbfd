"""Finding the next step: propose it, shorten it until it is proved and accurate, and learn for the one after."""

import math
from dataclasses import replace

import numpy as np
from flint import arb, arb_poly, fmpq

from certtm.arith.balls import ONE, ZERO
from certtm.arith.box import Box
from certtm.arith.budget import Budget
from certtm.arith.errors import FixpointError, InputError, Undecided
from certtm.arith.precision import precision
from certtm.expr.reading import enclose_constant
from certtm.models import monomials
from certtm.models.monomials import Floats
from certtm.solvers.ode import control
from certtm.solvers.ode.candidate import centre_series, set_series
from certtm.solvers.ode.control import Allowance, log2
from certtm.solvers.ode.convolution import convolution
from certtm.solvers.ode.field import Field
from certtm.solvers.ode.problem import Problem
from certtm.solvers.ode.step import State, Step, TooLong, Trial
from certtm.solvers.ode.tube import Truncation, Tube
from certtm.solvers.ode.variation import Variation, exceeds
from certtm.solvers.ode.zonotope import Zonotope

_GUARD_BITS = 24
_SHORTEST = 2**16  # bits below the time left, or below 1; FLINT aborts on a rational with a vast exponent
_MOST_SHORTENING = 2**10  # bits, for accuracy alone
_TOLERATED = 5  # bits by which a defect may pass its allowance


class _DegreeTooLow(Exception):
    pass


class Proposal:
    """The series of the solution from a state, which gives a candidate for a step of any length up to 2^length."""

    def __init__(self, field: Field, state: State, dimension: int, orders: tuple[int, int], length: float) -> None:
        self._state, self._unit = state, 0
        self.product = convolution(dimension, state.degree)
        slots = centre_series(field.recurrences, state.centre, arb(state.elapsed), orders[0])
        self.centre = slots[: len(state.centre)]
        if not all(series[-1].is_finite() for series in self.centre):
            raise Undecided("the series is too large to enclose")
        self._series: Floats | None = None
        self.spreads: list[list[float]] = [[] for _ in self.centre]
        # The deviations' series is in time/2^unit, for a unit at which it does not overflow.
        for unit in range(min(max(math.ceil(length), -900), 1000), -1000, -24) if dimension else ():
            series = set_series(field.recurrences, slots, state.deviation, self.product, 2.0**unit, orders[1])
            if np.isfinite(series).all():
                self._series, self._unit, self.spreads = series, unit, control.spreads(series, unit)
                break
        if dimension and self._series is None:
            raise Undecided("the set of states is past the range of float64")

    def tubes(self, length: fmpq) -> list[Tube]:
        """The candidate in the step's own time s. Its value at s = 0 is the state's, exactly."""
        factor, powers = arb(length), [ONE]
        for _ in self.centre[0][1:]:
            powers.append(powers[-1] * factor)
        centres = [arb_poly([x[0], *map(arb.mid, map(arb.__mul__, x[1:], powers[1:]))]) for x in self.centre]
        if self._series is None:
            return list(map(Tube, centres))
        ratio = float(factor * arb((1, -self._unit)))
        deviations = self._series * (ratio ** np.arange(self._series.shape[1]))[:, None]
        deviations[:, 0] = self._state.deviation
        return list(map(Tube, centres, deviations))


class Stepper:
    """A state on its way to the elapsed time `end`. Lengths and sizes are base-2 logarithms, as in `control`.

    `saturated` says that some step was less accurate than allowed, and `blurred` that the errors are past use.
    `strain` is each initial value's share in the terms of the highest degrees.
    """

    def __init__(self, problem: Problem, box: Box, end: fmpq, bits: int, thin: int) -> None:
        self._end, self._accuracy = end, (bits, thin)
        self._dimension = sum(lo < hi for lo, hi in box.sides)
        self._highest = control.highest_degree(self._dimension)
        self._guard = _GUARD_BITS + problem.clock.lost_bits(end)
        self._set_bits(bits + thin)
        self._order = min(200, control.order_for(bits + thin))
        self._set_order = control.order_for(min(bits, control.FLOAT_BITS))
        self._fastest = 1.5 if self._dimension else 4.0  # the most that h·|J| should be
        self._cap = self._last = math.inf  # the length that keeps it so, and the last length
        self._boost = 3.0  # by which the length may rise; little after a rejection
        self._growth = 4 * np.eye(len(problem.names))  # one variable's error could be past another's domain
        self._peaks = [-math.inf] * len(problem.names)
        self.saturated = self.blurred = False
        self.strain = np.zeros(self._dimension)
        with precision(self.precision):
            self.state = _initial_state(problem, box, self.precision)
            whole = problem.initial.outer(self.precision)
            self.field = Field(problem, Box.at(whole.names, whole.midpoint()).intervals())

    def standing(self) -> Step:
        """The state as a step of length 0."""
        state = self.state
        with precision(self.precision):
            error = state.bounds(state.errors.extent())
        centre = tuple(arb_poly([value]) for value in state.centre)
        return Step(state.elapsed, fmpq(0), centre, state.deviation[:, None, :], state.degree, error, error)

    def advance(self, budget: Budget) -> Step | None:
        """The next step, at the working precision; None if there is none of a useful length, or no time to find one."""
        while True:
            try:
                return self._attempt(budget)
            except _DegreeTooLow:
                self.strain *= 2.0**-20
                state = self.state
                more = monomials.count(self._dimension, state.degree + 1) - state.deviation.shape[1]
                self.state = replace(
                    state, deviation=np.pad(state.deviation, ((0, 0), (0, more))), degree=state.degree + 1
                )
            except Undecided:
                return None

    def _attempt(self, budget: Budget) -> Step | None:
        state, order = self.state, self._order
        remaining = log2(arb(self._end - state.elapsed))
        length = min(remaining, self._cap, self._last + self._boost)
        proposal = Proposal(self.field, state, self._dimension, (order, self._set_order), length)
        parts = [
            (Allowance(c, s, *self._accuracy), c, s) for c, s in zip(proposal.centre, proposal.spreads, strict=True)
        ]
        natural = min(allowance.longest(order, [*map(log2, centre[-3:])]) for allowance, centre, _ in parts)
        length = min(length, natural, *(a.longest(len(s) - 1, s[-2:]) for a, _, s in parts if s))
        allowances = [allowance for allowance, _, _ in parts]
        shortest = min(log2(arb(state.elapsed)) - (20 if self._dimension else 60), remaining - 2)
        shortest = max(shortest, min(remaining, 0) - _SHORTEST)
        self._boost = min(3.0, 2 * self._boost)
        for rejections in range(12 if self._dimension else 40):
            if length < shortest or (rejections and budget.spent()):
                break
            try:
                trial, excess = self._accurate_trial(proposal, allowances, length)
                length = log2(arb(trial.length))
                if state.degree > 1:
                    self.strain += control.strain(trial.deviations, self._dimension, state.degree)
                degree = control.jacobian_degree(len(parts), self._dimension, state.degree)
                step, after, variation = trial.certified(self._growth, 1.5 * self._fastest, degree)
                if variation.is_rough(2.0 ** (-10 if self._dimension else -20)):
                    raise Undecided("the Jacobian is rough")
            except TooLong as error:
                self._cap = length = length + math.log2(self._fastest / error.rate) / (1 if error.rate < 2**20 else 4)
            except (Undecided, FixpointError):
                length -= 1 + rejections // 2
                self._boost = 1 / 8
            else:
                self.state, self._last = after, length
                self.saturated |= excess > _TOLERATED
                self._learn(step, variation, max(allowance.bits(length) for allowance in allowances), natural)
                return step
        return None

    def _accurate_trial(self, proposal: Proposal, allowances: list[Allowance], length: float) -> tuple[Trial, float]:
        """A trial that is accurate, or that a shorter step would not improve, and the bits by which it is not."""
        cut = Truncation(self._order, self._bits + 4, proposal.product)
        longer: tuple[Trial, float] | None = None
        least = length - _MOST_SHORTENING
        while True:
            exact = self._exact(length)
            trial = Trial(self.field, self.state, exact, proposal.tubes(exact), cut)
            pairs = [
                (defect, allowance.at(length)) for defect, allowance in zip(trial.defects, allowances, strict=True)
            ]
            late = max(control.excess(Tube(d.centre, d.deviation, d.radius).magnitude(), a) for d, a in pairs)
            high = max(control.excess(defect.spill, allowed) for defect, allowed in pairs)
            # If a shorter step is about as good for its length, then the length was not the cause.
            stuck = longer is not None and max(late, high) > longer[1] - 2
            if high > 2 and (stuck or high > late - 2) and self.state.degree < self._highest:
                raise _DegreeTooLow
            if longer is not None and stuck:
                return longer
            if longer is not None:
                self._boost = 1 / 8
            if late <= max(_TOLERATED, high) or length < least:
                return trial, max(late, high)
            longer, length = (trial, late), length - min(max(1, late / self._order), 64)

    def _learn(self, step: Step, variation: Variation, bits: float, natural: float) -> None:
        self._cap = self._last + math.log2(self._fastest / variation.rate) if variation.rate > 1e-9 else math.inf
        self._growth = variation.carried(np.eye(len(step.centre))) * (4 if self._dimension else 1024)
        self._set_bits(max(bits, min(self._accuracy[0], control.FLOAT_BITS) if self._dimension else self._accuracy[0]))
        # If something other than the centre's series limits the step, a lower order will do.
        spare = min(max(natural - self._last, 0), 8) * self._order if self._boost == 3 else 0
        enough = int(self._order * max(0.75, 1.15 * self._bits / (self._bits + spare))) + 1
        self._order = max(self._set_order if self._dimension else 12, min(control.order_for(self._bits), enough))
        if self._dimension:
            spreads = np.log2(np.abs(self.state.deviation).sum(axis=1)).tolist()
            self._peaks = list(map(max, self._peaks, spreads))
            least = max(self._peaks) - 10  # so that a variable which hardly varies has no say
            sizes = zip(step.final_error, self._peaks, strict=True)
            self.blurred = any(log2(error) > max(peak, least) - 4 for error, peak in sizes if peak > -math.inf)
        else:
            self.blurred = exceeds(variation.spill, 2.0**-10)

    def _set_bits(self, bits: float) -> None:
        self._bits = math.ceil(bits)
        self.precision = -(-(self._bits + self._guard) // 32) * 32

    def _exact(self, length: float) -> fmpq:
        """A short binary fraction near 2^length, or all that is left."""
        rest = self._end - self.state.elapsed
        if length >= log2(arb(rest)) - 0.02:
            return rest
        whole = math.floor(length)
        return min(fmpq(int(2 ** (length - whole + 6))) * fmpq(2) ** (whole - 6), rest)


def _initial_state(problem: Problem, box: Box, bits: int) -> State:
    """x = midpoint + half-width·u for each side of the box that is not a point."""
    wide = [name for name, (lo, hi) in zip(box.names, box.sides, strict=True) if lo < hi]
    deviation = np.zeros((len(problem.names), 1 + len(wide)))
    centre, errors = [], []
    for i, (name, (value, _)) in enumerate(zip(problem.names, problem.initial.ends, strict=True)):
        if name in box.names:
            lo, hi = box.sides[box.names.index(name)]
            ball, half = arb((lo + hi) / 2), arb((hi - lo) / 2)
        else:
            ball, half = enclose_constant(value, bits).ball(), ZERO
        if not half < 2.0**1000:
            raise InputError(f"the range of {name} is wider than the limit of 1e301")
        if name in wide:
            deviation[i, 1 + wide.index(name)] = float(half)
        centre.append(ball.mid())
        errors.append(ball.rad() + abs(half - float(half)))
    exact = frozenset(i for i, error in enumerate(errors) if error.is_zero())
    return State(fmpq(0), centre, deviation, min(1, len(wide)), Zonotope.box(errors), exact)
