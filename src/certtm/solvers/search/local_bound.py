"""A lower bound on one cell from Taylor models, with multipliers for the hypotheses that cross it."""

from dataclasses import dataclass
from functools import cache
from math import comb

import numpy as np
from flint import arb

from certtm.arith.balls import ZERO, binary_exponent
from certtm.arith.box import Box, Point
from certtm.arith.errors import DomainError, InputError
from certtm.arith.interval import Interval, around, symmetric
from certtm.arith.numbers import dyadic
from certtm.arith.precision import working_precision
from certtm.expr.graph import Expr, Op, number
from certtm.expr.traversal import substitute
from certtm.functions.powers import ABS
from certtm.models import bounders
from certtm.models.frame import Frame
from certtm.models.unit_model import UnitModel
from certtm.models.univariate import Univariate
from certtm.solvers.local import Expander
from certtm.solvers.search import multipliers
from certtm.solvers.search.lowest import lowest
from certtm.solvers.search.problem import INFINITY, MINUS_INFINITY, Problem
from certtm.solvers.search.setting import Condition, variable

FLOAT_BITS = 53  # a model of this precision may use the float kernel
_REMEMBERED = 128


@dataclass
class Estimate:
    """`lower` is a theorem, and `value` encloses the formula at `point`. The rest only guides the next step."""

    lower: arb
    point: Point
    work: float
    value: Interval | None = None
    radius: arb = ZERO  # the model's remainder
    blur: arb = ZERO  # its rounding errors
    variation: arb = ZERO  # how much it moves on the cell
    scale: arb = ZERO  # the size of what went into it, before any cancellation
    gain: float = 0  # the bits of accuracy that each order gave

    @property
    def modelled(self) -> bool:
        return self.value is not None


@cache
def most_order(dimension: int, bits: int) -> int:
    """The order past which subdivision is cheaper."""
    if dimension == 1:
        return 160
    terms = 3000 if bits <= FLOAT_BITS else 600
    return max(order for order in range(41) if order <= 2 or comb(dimension + order, order) <= terms)


def estimate(
    problem: Problem, sign: int, box: Box, live: list[Condition], order: int, bits: int, cutoff: arb, atol: arb
) -> Estimate:
    """Bounds sign·f where the hypotheses hold on the cell, no better than up to `cutoff` or to within `atol`."""
    free = [axis for axis, (lo, hi) in enumerate(box.sides) if lo < hi] or list(range(len(box)))[:1]
    order = order if len(free) < 2 else min(order, most_order(len(free), bits))
    terms = comb(len(free) + order, order)
    per_term = terms * (bits / 256 + 1) if len(free) < 2 else terms / 10 if bits <= FLOAT_BITS else 3 * terms
    work = problem.size * (25 + per_term)
    frame = Frame(Box([box.names[axis] for axis in free], [box.sides[axis] for axis in free]))

    def located(u: tuple[arb, ...]) -> Point:
        moved = {a: c + s * dyadic(x) for a, c, s, x in zip(free, frame.centre, frame.scales, u, strict=True)}
        return tuple(moved.get(axis, lo) for axis, (lo, _) in enumerate(box.sides))

    def model(formula: Expr) -> UnitModel | None:
        key = (formula, box.sides, order, bits)
        found = problem.memo[key] if key in problem.memo else _model(formula, box, frame, order, bits)
        if len(problem.memo) < _REMEMBERED:
            problem.memo[key] = found
        return found

    rows = [(each, g) for each in live if (g := model(each.formula)) is not None]
    if any((g.range().hi <= 0) if each.strict else (g.range().hi < 0) for each, g in rows):
        return Estimate(INFINITY, box.midpoint(), work)
    # A sup norm is taken of |error|, which has a kink at every zero; the error itself has none.
    absolute = problem.formula.op is Op.CALL and problem.formula.data is ABS and not rows
    f = model(problem.formula.args[0] if absolute else problem.formula)
    if f is None and problem.confined is not problem.formula:
        f, absolute = model(problem.confined), False
    if f is None:
        return Estimate(MINUS_INFINITY, box.midpoint(), work)
    f = f if sign > 0 else -f
    blur = f.polynomial.blur()
    atol = max(atol.lower(), (4 * blur).upper())
    lower, u = _lowest_absolute(f, sign, cutoff, atol) if absolute else _lowest(f, cutoff, atol)
    if rows and free and lower < cutoff:
        # Where the hypotheses hold, f >= f - Σ λ·g for any λ >= 0.
        weights, inside = _multipliers(f, [g for _, g in rows])
        lagrangian = sum((g.scaled(-weight) for weight, (_, g) in zip(weights, rows, strict=True)), f)
        lower = max(lower, _lowest(lagrangian, cutoff, atol)[0])
        lower = INFINITY if lower > f.range().hi else lower
        u = u if all(g.polynomial(u) > g.radius for _, g in rows) else inside
    variation = (f.polynomial.with_constant(ZERO).norm() + f.radius + blur).upper()
    rounding = working_precision() if len(free) < 2 or bits > FLOAT_BITS else FLOAT_BITS
    scale = max(variation, (blur * arb((1, rounding))).upper())
    gain = min(binary_exponent(scale) - binary_exponent(f.radius), 10**6) / (order + 1)
    value = around(f.polynomial(u)) + symmetric(f.radius)
    if absolute:
        value = abs(value) if sign > 0 else -abs(value)
    work += 300 if len(free) < 2 else 2000 * len(free) + 3 * terms
    return Estimate(lower, located(u), work, value, f.radius, blur, variation, scale, gain)


def _model(formula: Expr, box: Box, frame: Frame, order: int, bits: int) -> UnitModel | None:
    points = {variable(name): number(lo) for name, (lo, _) in zip(box, box.sides, strict=True) if name not in frame.box}
    try:
        if not points:
            return Expander(formula)(frame, order, bits <= FLOAT_BITS)
        try:
            return Expander(substitute(formula, points))(frame, order, bits <= FLOAT_BITS)
        except (DomainError, InputError):
            # Fixing a variable can turn a removable quotient into 0/0, or a power into too large a rational.
            whole = Expander(formula)(Frame(box), min(order, most_order(len(box), bits)))
            return _restricted(whole, [box.names.index(name) for name in frame.box.names])
    except DomainError:  # a fault counts only at a point where the hypotheses hold, which the witnesses look for
        return None


def _restricted(model: UnitModel, axes: list[int]) -> UnitModel:
    """The model with the other variables at 0."""
    terms = {
        tuple(index[a] for a in axes): value
        for index, value in model.polynomial.terms().items()
        if sum(index) == sum(index[a] for a in axes)
    }
    kernel = Univariate if len(axes) == 1 else type(model.polynomial)
    return UnitModel(kernel.from_terms(len(axes), model.order, terms), model.radius)


def _lowest(model: UnitModel, cutoff: arb, atol: arb) -> tuple[arb, tuple[arb, ...]]:
    p, atol, cutoff = (
        model.polynomial,
        max(atol, model.radius),
        (cutoff + model.radius).upper() if cutoff.is_finite() else cutoff,
    )
    if isinstance(p, Univariate):
        lower, x = lowest(p.poly, atol, cutoff, 100)
        point: tuple[arb, ...] = (x,)
    else:
        lower, point = bounders.lowest(p, atol=atol, cutoff=cutoff if cutoff.is_finite() else None, work=100)
    return (lower - model.radius).lower(), tuple(ZERO if abs(x) < arb((1, -4096)) else x.mid() for x in point)


def _lowest_absolute(model: UnitModel, sign: int, cutoff: arb, atol: arb) -> tuple[arb, tuple[arb, ...]]:
    """`_lowest` for sign·|f|."""
    (lower, u), (other, v) = _lowest(model, cutoff, atol), _lowest(-model, cutoff, atol)
    if sign < 0:
        return (lower, u) if lower <= other else (other, v)
    p = model.polynomial
    if not p(u).mid() < 0 < p(v).mid():
        return max(ZERO, lower, other), u if abs(p(u)).mid() < abs(p(v)).mid() else v
    for _ in range(working_precision()):  # bisection, towards a zero
        middle = tuple(((a + b) / 2).mid() for a, b in zip(u, v, strict=True))
        value = p(middle)
        if not abs(value) > max(atol, model.radius):
            break
        u, v = (middle, v) if value < 0 else (u, middle)
    return ZERO, middle


def _multipliers(f: UnitModel, gs: list[UnitModel]) -> tuple[list[arb], tuple[arb, ...]]:
    """Multipliers from the linear parts, and a low point at which the hypotheses should hold."""
    dimension = f.polynomial.dimension
    units = [tuple(int(axis == k) for k in range(dimension)) for axis in range(dimension)]
    sizes, rows, constants, margins = [], [], [], []
    for model in (f, *gs):
        terms = model.polynomial.resized(1).terms()
        size = (model.polynomial.with_constant(ZERO).norm() + model.radius).upper()
        sizes.append(size if size > 0 else arb(1))
        rows.append([float(terms.get(unit, ZERO) / sizes[-1]) for unit in units])
        constants.append(min(max(float(model.polynomial.constant() / sizes[-1]), -4.0), 4.0))
        margins.append(float((model.polynomial.tail(1).norm() + model.radius) / sizes[-1]) + 1e-12)
    offsets = np.array([constants[1:], np.subtract(constants, margins)[1:]])
    with np.errstate(all="ignore"):
        points, weights = multipliers.solve(np.array([rows[0]] * 2), np.array([rows[1:]] * 2), offsets)
    scaled = [
        (arb(weight) * sizes[0] / size).mid() for weight, size in zip(weights[0].tolist(), sizes[1:], strict=True)
    ]
    return scaled, tuple(map(arb, points[1].tolist()))
