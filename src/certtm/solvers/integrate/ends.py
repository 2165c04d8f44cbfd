"""The ends of a side. An irrational one is made rational by an exact change of variables on the last sliver.

Nothing outside the region is evaluated, so sqrt(sin(x)) can be integrated up to pi.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, pairwise

from flint import fmpq

from certtm.arith.box import Box, Side
from certtm.arith.errors import DomainError
from certtm.arith.interval import spanning
from certtm.arith.numbers import simplest_between
from certtm.arith.precision import precision
from certtm.expr import graph
from certtm.expr.differentiation import partial
from certtm.expr.evaluation import enclose
from certtm.expr.graph import Expr, Op, number
from certtm.expr.monotonic import enclose_by_monotonicity
from certtm.expr.region import Region, bracket
from certtm.expr.traversal import postorder, substitute
from certtm.functions.elementary import COS, SIN, TAN
from certtm.functions.powers import ABS
from certtm.solvers.integrate.cell import Cell

_SLIVER = 2**12  # so thin that a removable point at a simple rational is not inside it
_MOST_CELLS = 100  # in several variables
_MOST_ONE_SIDED = 4  # variables, each of which can triple the cells
_LARGEST_ANGLE = 200

Stretch = tuple[Side, Expr, Expr]  # a rational side, and the constants onto which its ends are mapped


def rational_cells(formula: Expr, region: Region) -> list[Cell]:
    """Cells whose integrals add up to that over the region. Their coordinates are very near the region's own."""
    variables = [graph.node(Op.VARIABLE, (), name) for name in region.names]
    axes = []
    for x, (lo, hi) in zip(variables, region.ends, strict=True):
        stops = [lo, *_marked_points(formula, x, lo, hi), hi]
        axes.append([stretch for ends in pairwise(stops) for stretch in _stretches(*ends)])
    if len(axes) > 1 and math.prod(map(len, axes)) > _MOST_CELLS:  # then each side is mapped whole
        axes = [[_whole(*ends)] for ends in region.ends]
    parts: list[tuple[Expr, tuple[Side, ...]]] = [(formula, ())]
    for x, stretches in zip(variables, axes, strict=True):
        parts = [(_mapped(part, x, each), (*sides, each[0])) for part, sides in parts for each in stretches]
    cells = [Cell(part, Box(region.names, sides)) for part, sides in parts]
    for axis, ends in enumerate(region.ends):
        for end in (end.data for end in ends if end.op is Op.NUMBER):
            cells = [piece for cell in cells for piece in _one_sided(cell, axis, end)]
    return cells


def _one_sided(cell: Cell, axis: int, end: fmpq) -> list[Cell]:
    """|sin(x)|/x has a limit at 0 if that is an end. So on a sliver there, an |g| that starts from 0 becomes ±g."""
    name, side = cell.box.names[axis], cell.box.sides[axis]
    sizes = [term for term in postorder(*_quotients(cell.formula, name)) if term.data is ABS and term.names == {name}]
    if not sizes or end not in side or side[0] == side[1] or len(cell.box) > _MOST_ONE_SIDED:
        return [cell]
    other = side[end == side[0]]
    cut = end + max(fmpq(-1), min(other - end, fmpq(1))) / _SLIVER
    sliver, rest = ((min(point, cut), max(point, cut)) for point in (end, other))
    branches = {}
    for size in sizes:
        with suppress(DomainError), precision(128):
            lo, hi = enclose_by_monotonicity(size.args[0], Box((name,), (sliver,)))
            if lo.is_zero() or hi.is_zero():
                branches[size] = size.args[0] if lo.is_zero() else -size.args[0]
    if not branches:
        return [cell]
    return [
        Cell(substitute(cell.formula, branches), cell.box.with_side(axis, *sliver)),
        Cell(cell.formula, cell.box.with_side(axis, *rest)),
    ]


def _quotients(formula: Expr, name: str) -> list[Expr]:
    return [term for term in postorder(formula) if term.op is Op.DIV and name in term.args[1].names]


def _whole(lo: Expr, hi: Expr) -> Stretch:
    stretches = _stretches(lo, hi)
    return (stretches[0][0][0], stretches[-1][0][1]), lo, hi


def _stretches(lo: Expr, hi: Expr) -> list[Stretch]:
    if lo.op is hi.op is Op.NUMBER:
        return [((lo.data, hi.data), lo, hi)]
    below, above = bracket(lo, 128), bracket(hi, 128)
    a, b = below[1], above[0]
    gap = min(b - a, max(abs(a), abs(b), fmpq(1))) / _SLIVER
    if gap <= 16 * max(below[1] - below[0], above[1] - above[0]):  # too short, or too uncertain, for a rational core
        return [((a, max(b, a + (abs(a) or 1) / fmpq(2**64))), lo, hi)]
    first = a if lo.op is Op.NUMBER else simplest_between(a + gap, a + 2 * gap)
    last = b if hi.op is Op.NUMBER else simplest_between(b - 2 * gap, b - gap)
    stops = [(a, lo), (first, number(first)), (last, number(last)), (b, hi)]
    return [((p, q), start, end) for (p, start), (q, end) in pairwise(stops) if p < q]


def _mapped(formula: Expr, x: Expr, stretch: Stretch) -> Expr:
    (a, b), start, end = stretch
    if start.op is end.op is Op.NUMBER:
        return formula
    scale = (graph.ZERO if start is end else end - start) / number(b - a)
    # From the rational end if there is one, so that the irrational one occurs once.
    image = end + scale * (x - number(b)) if end.op is Op.NUMBER else start + scale * (x - number(a))
    return substitute(formula, {x: image}) * scale


def _marked_points(formula: Expr, x: Expr, lo: Expr, hi: Expr) -> list[Expr]:
    """Irrational points inside the side at which a quotient may be 0/0. As ends, they can be proved removable."""
    quotients = _quotients(formula, x.data)
    if not quotients:
        return []
    side = bracket(lo, 128)[1], bracket(hi, 128)[0]
    likely = chain(_shifts(quotients, x), *(_quarter_turns(quotient, x, side) for quotient in quotients))
    marks = {mark: bracket(mark, 128) for mark in likely}
    points, reached = [], side[0]
    for mark, (below, above) in sorted(marks.items(), key=lambda pair: pair[1]):
        if reached < below and above < side[1]:
            points.append(mark)
            reached = above
    return points


def _shifts(quotients: list[Expr], x: Expr) -> Iterator[Expr]:
    """The irrational c for which they hold x - c."""
    for term in postorder(*quotients):
        if term.op in (Op.ADD, Op.SUB) and any(arg is x for arg in term.args):
            other = term.args[term.args[0] is x]
            if other.fixed and other.op is not Op.NUMBER:
                yield other if term.op is Op.SUB else -other


def _quarter_turns(quotient: Expr, x: Expr, side: Side) -> list[Expr]:
    """The irrational points where an angle in the divisor is a multiple of π/2, and both parts may vanish."""
    if quotient.args[1].names != x.names or side[0] >= side[1]:
        return []
    parts = [part for part in quotient.args if part.names <= x.names]
    angles = [
        term.args[0] for term in postorder(quotient.args[1]) if term.op is Op.CALL and term.data in (SIN, COS, TAN)
    ]
    marks = []
    for angle in dict.fromkeys(angle for angle in angles if angle.names):
        with suppress(DomainError), precision(128):
            slope, values = partial(angle, x.data), enclose(angle, {x.data: spanning(*side)})
            if not slope.fixed or not values.magnitude < _LARGEST_ANGLE:
                continue
            first, last = (round(float(end) * 2 / math.pi) for end in values)
            for k in range(first, last + 1):
                mark = (graph.PI * number(fmpq(k, 2)) - substitute(angle, {x: graph.ZERO})) / slope
                point = enclose(mark, {})
                if all(abs(enclose(part, {x.data: point})).lo.is_zero() for part in parts):
                    marks.append(mark)
    return [mark for mark in marks if simplest_between(*bracket(mark, 128)).height_bits() > 32]
