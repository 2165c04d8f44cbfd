"""One step, and its proof.

A candidate polynomial Q(s, u) is checked after the fact. Its defect δ = h·f(Q) - Q' is bounded in Taylor-model
arithmetic. The error e = x - Q of a solution x obeys e' = h·J·e + δ, with J the mean of the Jacobian between Q and x,
so a guess E for |e| gives an enclosure of J, and that gives a new bound of |e|. The fixpoint engine accepts E when the
new bound is strictly inside it: then no solution can be the first to reach E, so each exists, is unique, and obeys it.
"""

from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import arb, arb_poly, fmpq

from certtm.arith.balls import ONE, ZERO, binary_exponent, pack, unpack
from certtm.models.monomials import Floats
from certtm.models.rounding import U
from certtm.series.engine import Engine, Request, untie
from certtm.solvers.ode.convolution import bernstein, up
from certtm.solvers.ode.field import Field
from certtm.solvers.ode.tube import Truncation, Tube, run
from certtm.solvers.ode.variation import ORDER, Variation
from certtm.solvers.ode.zonotope import Zonotope

_JACOBIAN_BITS = 40


@dataclass(frozen=True)
class Step:
    """At the elapsed time start + s·length, variable i is within error[i] of centre[i](s) + deviation[i](s, u).

    At s = 1 it is within final_error[i]. The coefficients are exact; deviation[i, k, m] is that of s^k times the
    m-th monomial, of degree at most `degree`. With no u, there is one column, of zeros.
    """

    start: fmpq
    length: fmpq
    centre: tuple[arb_poly, ...]
    deviation: Floats
    degree: int
    error: tuple[arb, ...]
    final_error: tuple[arb, ...]

    @property
    def end(self) -> fmpq:
        return self.start + self.length

    def __reduce__(self) -> tuple[Any, ...]:
        balls = [[*map(pack, part)] for part in (self.error, self.final_error, *(p.coeffs() for p in self.centre))]
        return _unpickle, (self.start, self.length, self.deviation, self.degree, balls)


def _unpickle(start: fmpq, length: fmpq, deviation: Floats, degree: int, balls: list[list[Any]]) -> Step:
    error, final_error, *centre = (list(map(unpack, part)) for part in balls)
    return Step(start, length, tuple(map(arb_poly, centre)), deviation, degree, tuple(error), tuple(final_error))


@dataclass(frozen=True)
class State:
    """The solution from u lies in centre + deviation(u) + errors; `errors` is None while it is exact."""

    elapsed: fmpq
    centre: list[arb]
    deviation: Floats
    degree: int
    errors: Zonotope | None


class TooLong(Exception):
    """The Jacobian changes errors too much in one step. `rate` is its size."""

    def __init__(self, rate: float) -> None:
        self.rate = rate


class Trial:
    """A candidate with its defect. `tubes` must start at exactly the state's centre and deviation."""

    def __init__(self, field: Field, state: State, length: fmpq, tubes: Sequence[Tube], cut: Truncation) -> None:
        self.length, self.tubes = length, tubes
        self._field, self._state, self._cut = field, state, cut
        self._time = Tube(arb_poly([arb(state.elapsed), arb(length)]))
        rates = run(field.rates, [*tubes, self._time], cut)
        self.defects = [rate.scaled(arb(length)) + -tube.rate() for rate, tube in zip(rates, tubes, strict=True)]

    def certified(self, growth: Floats, fastest: float) -> tuple[Step, State, Variation]:
        """Raises `FixpointError` or `Undecided` if it cannot be proved. `growth` guesses how errors will grow."""
        state, size = self._state, len(self.tubes)
        centre, deviation, rounding = self._at_end()
        defects = [defect.magnitude() for defect in self.defects]
        # Errors are floats in a common unit, a power of two, so that they can be of any size.
        exponent = max(map(binary_exponent, defects + rounding))
        exact = state.errors is None and exponent < -(2**61)
        errors = state.errors or Zonotope(np.zeros((size, 0)), -8 * self._cut.bits if exact else exponent)
        initial = errors.extent()
        exponent = max(exponent, errors.exponent + (int(np.frexp(initial.max())[1]) if state.errors else 0))
        initial = up(np.ldexp(initial, max(errors.exponent - exponent, -3000)))
        unit, inverse = arb((1, exponent)), arb((1, -exponent))
        defect = _floats(defects, inverse)
        reaches = list(map(_reach, self.tubes))
        found: list[Any] = []

        def equation(request: Request) -> Generator[Request, Floats, Floats]:
            guess: Floats = yield from untie(request.unknown)
            variation = self._variation([reach + unit * e for reach, e in zip(reaches, guess.tolist(), strict=True)])
            if variation.rate > fastest:
                raise TooLong(variation.rate)
            variation.solve()
            found[:] = variation, variation.added(initial, defect)
            return up(variation.carried(initial) + found[1])

        engine = Engine(equation, lambda _: up(growth @ (initial + defect)), _Widening(), rounds=3, narrowings=0)
        error = engine.solve(Request("error", 0))
        variation, added = found
        errors = errors.moved(
            variation.final, up(added + variation.slip @ initial + _floats(rounding, inverse)), exponent
        )
        # With no error at the start and no defect, the unique solution is the candidate itself.
        bounds = [
            tuple(ZERO if exact else (unit * e).upper() for e in part.tolist()) for part in (error, errors.extent())
        ]
        centres = tuple(tube.centre for tube in self.tubes)
        step = Step(state.elapsed, self.length, centres, self._deviations(), state.degree, *bounds)
        return step, State(step.end, centre, deviation, state.degree, None if exact else errors), variation

    def _variation(self, reaches: list[arb]) -> Variation:
        """h·J for all states within the reaches of the centre. It also proves that the field is analytic there."""
        order, field = min(ORDER, self._cut.order), self._field
        cut = Truncation(order, min(_JACOBIAN_BITS, self._cut.bits))
        inputs = [_shortened(tube.centre, order, reach) for tube, reach in zip(self.tubes, reaches, strict=True)]
        inputs.append(self._time)
        field.check([argument.range() for argument in run(field.arguments, inputs, cut)])
        length = arb(self.length)
        return Variation(len(reaches), field.positions, [x.scaled(length) for x in run(field.jacobian, inputs, cut)])

    def _deviations(self) -> Floats:
        like = next((tube.deviation for tube in self.tubes if tube.deviation is not None), None)
        blank = np.zeros((1, self._state.deviation.shape[1])) if like is None else np.zeros_like(like)
        return np.array([blank if tube.deviation is None else tube.deviation for tube in self.tubes])

    def _at_end(self) -> tuple[list[arb], Floats, list[arb]]:
        """The candidate at s = 1, rounded, and bounds of what the rounding changed."""
        ends, deviations = [tube.centre(ONE) for tube in self.tubes], self._deviations()
        gamma = U * len(deviations[0])
        rounding = [end.rad() + tube.spread * gamma for end, tube in zip(ends, self.tubes, strict=True)]
        return [end.mid() for end in ends], deviations.sum(axis=1), rounding


class _Widening:
    """The engine's `Guessing`, for vectors of half-widths."""

    def inflate(self, error: Floats) -> Floats:
        return 2 * error

    def inside(self, error: Floats, guess: Floats) -> bool:
        return bool((error < guess).all())

    def meet(self, first: Floats, second: Floats) -> Floats:
        return np.minimum(first, second)


def _floats(bounds: Sequence[arb], scale: arb) -> Floats:
    return up(np.array([float((bound * scale).abs_upper()) for bound in bounds]))


def _reach(tube: Tube) -> arb:
    """A bound of |deviation|, sharper in time than its spread."""
    if tube.deviation is None:
        return ZERO
    hull, rounding = bernstein(tube.deviation)
    return arb(float(up(np.abs(hull).sum(axis=1).max() + rounding.sum())))


def _shortened(centre: arb_poly, order: int, reach: arb) -> Tube:
    return Tube(centre.truncate(order + 1), None, Tube(centre.right_shift(order + 1)).magnitude(), reach)
