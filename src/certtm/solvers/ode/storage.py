"""A flow as plain nested data, and back. docs/ode.md says what each part means."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from flint import arb, arb_poly, fmpq

from certtm.arith.box import Box
from certtm.arith.errors import InputError
from certtm.arith.limits import MAX_ORDER, MAX_PRECISION, MAX_VARIABLES, check_terms, whole_number
from certtm.arith.numbers import as_rational
from certtm.expr.reading import as_constant, as_name
from certtm.solvers.ode.pieces import Piece
from certtm.solvers.ode.problem import ELAPSED, Clock, Heading
from certtm.solvers.ode.step import Step

_MOST_DEGREE = 50  # up to which binomial coefficients are exact in float64; it limits a deviation's order too


def write(heading: Heading, pieces: Sequence[Piece]) -> dict[str, Any]:
    clock = heading.clock
    return {
        "time": clock.name,
        "start": clock.start,
        "end": heading.end,
        "direction": clock.direction,
        "variables": list(heading.names[: heading.shown]),
        "parameters": list(heading.names[heading.shown :]),
        "constants": dict(heading.constants),
        "ranges": list(pieces[0].box.names),
        "pieces": [{"box": [*map(list, box.sides)], "steps": [*map(_written, steps)]} for box, steps in pieces],
    }


def _written(step: Step) -> dict[str, Any]:
    return {
        "length": step.length,
        "centre": [polynomial.coeffs() for polynomial in step.centre],
        "degree": step.degree,
        "deviation": step.deviation.copy(),
        "error": list(step.error),
        "final_error": list(step.final_error),
    }


def read(state: Any) -> tuple[Heading, list[Piece]]:
    variables, parameters, ranges = (
        [as_name(name) for name in _part(state, key, list)] for key in ("variables", "parameters", "ranges")
    )
    constants = {as_name(k): as_constant(v, "a constant") for k, v in _part(state, "constants", Mapping).items()}
    start, end = (as_constant(_part(state, key), f"the {key} time") for key in ("start", "end"))
    clock = Clock(as_name(_part(state, "time")), start, whole_number(_part(state, "direction"), "a direction", -1, 1))
    names = (*variables, *parameters)
    everything = [*names, *constants, clock.name, ELAPSED.data]
    _require(0 < len(variables) <= len(names) <= MAX_VARIABLES, "the number of variables")
    _require(len(set(everything)) == len(everything), "a name that is used twice")
    _require(len(set(ranges).intersection(names)) == len(ranges), "a range of no variable")
    pieces = [_piece(piece, ranges, len(names)) for piece in _part(state, "pieces", list)]
    _require(bool(pieces) and clock.direction != 0, "no piece or no direction")
    lo, hi = clock.elapsed(end, 64)
    _require(hi >= 0 and lo <= min(piece.reach for piece in pieces), "steps that do not reach the end time")
    return Heading(clock, end, names, len(variables), constants), pieces


def _piece(piece: Any, ranges: list[str], count: int) -> Piece:
    sides = [tuple(map(_rational, _listed(side, 2))) for side in _listed(_part(piece, "box"), len(ranges))]
    _require(all(lo < hi for lo, hi in sides), "a box with an empty side")
    steps: list[Step] = []
    for step in _part(piece, "steps", list):
        steps.append(_step(step, steps[-1].end if steps else fmpq(0), count, len(ranges)))
    _require(bool(steps) and all(step.length > 0 for step in steps[1:]), "no step, or an empty one")
    return Piece(Box(ranges, [(lo, hi) for lo, hi in sides]), steps)


def _step(step: Any, start: fmpq, count: int, dimension: int) -> Step:
    length = _rational(_part(step, "length"))
    degree = whole_number(_part(step, "degree"), "a degree", 0, _MOST_DEGREE if dimension else 0)
    centre = [_points(coefficients) for coefficients in _listed(_part(step, "centre"), count)]
    error, final_error = (_points(_listed(_part(step, key), count)) for key in ("error", "final_error"))
    _require(length >= 0 and all(e >= 0 for e in error + final_error), "a negative length or error")
    deviation = _part(step, "deviation", np.ndarray)
    shape = (count, check_terms(dimension, degree))
    _require(
        deviation.dtype == np.float64 and deviation.ndim == 3 and deviation.shape[::2] == shape, "a deviation's shape"
    )
    sound = (np.abs(deviation) < 2.0**1020 / deviation.size).all() if deviation.size else False
    _require(bool(sound) and len(deviation[0]) <= _MOST_DEGREE and not deviation[:, :, 0].any(), "a deviation's values")
    return Step(start, length, tuple(map(arb_poly, centre)), deviation.copy(), degree, tuple(error), tuple(final_error))


def _points(values: Any) -> list[arb]:
    _require(isinstance(values, list) and len(values) <= MAX_ORDER, "a list of coefficients")
    for x in values:
        _require(
            isinstance(x, arb) and x.is_finite() and x.is_exact() and x.bits() <= MAX_PRECISION, "an inexact number"
        )
    return list(values)


def _rational(value: Any) -> fmpq:
    number = as_rational(value)
    _require(number is not None, "a number that is not rational")
    return fmpq(number or 0)


def _listed(value: Any, length: int) -> list[Any]:
    _require(isinstance(value, list) and len(value) == length, f"a list that should have {length} entries")
    return list(value)


def _part(whole: Any, key: str, kind: type = object) -> Any:
    _require(isinstance(whole, Mapping) and key in whole and isinstance(whole[key], kind), f'"{key}"')
    return whole[key]


def _require(holds: bool, what: str) -> None:
    if not holds:
        raise InputError(f"a stored flow is damaged: {what}")
