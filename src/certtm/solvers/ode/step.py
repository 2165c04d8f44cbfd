"""One step, and its proof.

A candidate polynomial Q(s, u) is checked after the fact. Its defect δ = h·f(Q) - Q' is bounded in Taylor-model
arithmetic. The error e = x - Q of a solution x obeys e' = h·J·e + δ, with J the mean of the Jacobian between Q and x,
so a guess E for |e| gives an enclosure of J, and that gives a new bound of |e|. The fixpoint engine accepts E when the
new bound is strictly inside it: then no solution can be the first to reach E, so each exists, is unique, and obeys it.
"""

from collections.abc import Generator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from flint import arb, arb_poly, fmpq

from certtm.arith.balls import ONE, ZERO, norm, pack, unpack
from certtm.models.monomials import Floats
from certtm.models.rounding import U
from certtm.series.engine import Engine, Request, untie
from certtm.solvers.ode.convolution import bernstein, convolution, up
from certtm.solvers.ode.field import Field
from certtm.solvers.ode.tube import Truncation, Tube, run
from certtm.solvers.ode.variation import Variation
from certtm.solvers.ode.zonotope import Zonotope, from_units, in_units

_JACOBIAN_ORDER, _JACOBIAN_BITS = 24, 40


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
    """The solution from u lies in centre + deviation(u) + errors. The variables in `exact` have no error at all."""

    elapsed: fmpq
    centre: list[arb]
    deviation: Floats
    degree: int
    errors: Zonotope
    exact: frozenset[int]

    def bounds(self, sizes: Floats) -> tuple[arb, ...]:
        """Bounds of errors, from the unit of `errors`."""
        return tuple(ZERO if i in self.exact else e for i, e in enumerate(from_units(sizes, self.errors.exponent)))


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

    def certified(self, growth: Floats, fastest: float, degree: int) -> tuple[Step, State, Variation]:
        """Raises `FixpointError` or `Undecided` if it cannot be proved, and `TooLong` past the `fastest` rate.

        `growth` is a guess of the matrix by which errors will grow, and `degree` is that of the Jacobian in u.
        """
        state, product = self._state, convolution(self._cut.product.dimension, degree)
        deviations = self.deviations
        ends = [tube.centre(ONE) for tube in self.tubes]
        # The next state is the candidate at s = 1, rounded.
        gamma = U * len(deviations[0])
        rounding = [end.rad() + tube.spread * gamma for end, tube in zip(ends, self.tubes, strict=True)]
        defects = [defect.magnitude() for defect in self.defects]
        errors = state.errors.beside(defects + rounding)
        initial, defect = errors.extent(), in_units(defects, errors.exponent)
        # The Jacobian is formed with a few degrees to spare, so that terms cancel before they are cut.
        spare = convolution(product.dimension, min(state.degree, degree + 3))
        cut = Truncation(min(_JACOBIAN_ORDER, self._cut.order), min(_JACOBIAN_BITS, self._cut.bits), spare)
        coarse = [_coarse(tube, spare.size) for tube in self.tubes]
        rounds: list[tuple[Variation, Floats]] = []

        def equation(request: Request) -> Generator[Request, Floats, Floats]:
            guess: Floats = yield from untie(request.unknown)
            entries = self._jacobian(coarse, from_units(guess, errors.exponent), cut)
            variation = Variation(
                len(ends), self._field.positions, [_coarse(x, product.size) for x in entries], product
            )
            if variation.rate > fastest:
                raise TooLong(variation.rate)
            variation.solve(min(_JACOBIAN_ORDER, int(8 + 3 * fastest)))
            rounds.append((variation, variation.added(initial, defect)))
            return up(variation.carried(initial) + rounds[-1][1])

        engine = Engine(equation, lambda _: up(growth @ (initial + defect)), _Widening(), rounds=3, narrowings=0)
        error = engine.solve(Request("error", 0))
        variation, added = rounds[-1]  # the round that the engine accepted
        # If variables depend only on each other, and have no error and no defect, the candidate is their solution.
        exact = self._field.closed({i for i in state.exact if (defects[i] + rounding[i]).is_zero()})
        errors = variation.moved(errors, added + in_units(rounding, errors.exponent)).without(exact)
        after = State(
            state.elapsed + self.length, [*map(arb.mid, ends)], deviations.sum(axis=1), state.degree, errors, exact
        )
        centres, bounds = (
            tuple(tube.centre for tube in self.tubes),
            (after.bounds(error), after.bounds(errors.extent())),
        )
        return Step(state.elapsed, self.length, centres, deviations, state.degree, *bounds), after, variation

    def _jacobian(self, coarse: list[Tube], guess: Sequence[arb], cut: Truncation) -> list[Tube]:
        """h·J for all states within the guess of the candidate. It also proves that the field is analytic there."""
        field, length = self._field, arb(self.length)
        inputs = [Tube(x.centre, x.deviation, x.radius, x.spill + e) for x, e in zip(coarse, guess, strict=True)]
        inputs.append(self._time)
        field.check([argument.range() for argument in run(field.arguments, inputs, cut)])
        return [entry.scaled(length) for entry in run(field.jacobian, inputs, cut)]

    @cached_property
    def deviations(self) -> Floats:
        """By variable, power of s and monomial."""
        like = next((tube.deviation for tube in self.tubes if tube.deviation is not None), None)
        blank = np.zeros((1, self._state.deviation.shape[1])) if like is None else np.zeros_like(like)
        return np.array([blank if tube.deviation is None else tube.deviation for tube in self.tubes])


class _Widening:
    """The engine's `Guessing`, for vectors of half-widths."""

    def inflate(self, error: Floats) -> Floats:
        return 2 * error

    def inside(self, error: Floats, guess: Floats) -> bool:
        return bool((error < guess).all())

    def meet(self, first: Floats, second: Floats) -> Floats:
        return np.minimum(first, second)


def _coarse(tube: Tube, count: int) -> Tube:
    """The same function, by few powers of s and the first `count` monomials."""
    rows = _JACOBIAN_ORDER + 1
    if tube.centre.length() > rows:
        late = norm(tube.centre.right_shift(rows))
        tube = Tube(tube.centre.truncate(rows), tube.deviation, tube.radius + late, tube.spill)
    if tube.deviation is None or tube.deviation.shape[1] == count:
        return tube
    hull, rounding = bernstein(tube.deviation[:, count:])
    high = float(up(np.abs(hull).sum(axis=1).max() + rounding.sum()))
    return Tube(tube.centre, tube.deviation[:, :count], tube.radius, tube.spill + high)
