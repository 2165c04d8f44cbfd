"""A box as the user gave it, with ends that may be irrational."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from flint import arb, fmpq

from certtm.arith.box import Box, Point, Side
from certtm.arith.errors import InputError
from certtm.arith.interval import Interval
from certtm.arith.limits import MAX_VARIABLES
from certtm.arith.numbers import dyadic, simplest_between
from certtm.arith.precision import DEFAULT_PRECISION
from certtm.expr.graph import Expr, Op, subtract
from certtm.expr.printing import brief
from certtm.expr.reading import as_constant, as_name, enclose_constant


@dataclass(frozen=True)
class Region:
    """Named sides with constant formulas as ends. A theorem is proved on `outer`; a witness comes from `inner`."""

    names: tuple[str, ...]
    ends: tuple[tuple[Expr, Expr], ...]

    @property
    def rational(self) -> bool:
        return all(end.op is Op.NUMBER for side in self.ends for end in side)

    def outer(self, bits: int = DEFAULT_PRECISION) -> Box:
        """A rational box around the region, with each end right to about `bits` bits."""
        return Box(self.names, [(bracket(lo, bits)[0], bracket(hi, bits)[1]) for lo, hi in self.ends])

    def inner(self, bits: int = DEFAULT_PRECISION) -> Box | None:
        """A rational box inside the region, or None if a side is too thin to hold one."""
        sides = [(bracket(lo, bits)[1], bracket(hi, bits)[0]) for lo, hi in self.ends]
        return Box(self.names, sides) if all(lo <= hi for lo, hi in sides) else None


def bracket(constant: Expr, bits: int) -> Side:
    """Rationals on either side of a constant; both are the constant if it is rational."""
    if constant.op is Op.NUMBER:
        return constant.data, constant.data
    lo, hi = enclose_constant(constant, bits)
    return dyadic(lo), dyadic(hi)


def as_region(box: Any) -> Region:
    """From {name or variable: (lo, hi), an Interval, or one number}."""
    if isinstance(box, Region):
        return box
    if not isinstance(box, Mapping):
        raise InputError(f'a box maps names to ranges, as in {{"x": (0, 1)}}, but this is {box!r:.50}')
    if len(box) > MAX_VARIABLES:
        raise InputError(f"a box has more than the limit of {MAX_VARIABLES} variables")
    names = tuple(map(as_name, box))
    if len(set(names)) < len(names):
        raise InputError(f"the box gives {next(name for name in names if names.count(name) > 1)} twice")
    return Region(names, tuple(as_ends(side, name) for name, side in zip(names, box.values(), strict=True)))


def as_ends(side: Any, name: str) -> tuple[Expr, Expr]:
    """The two ends of one side, not reversed."""
    if isinstance(side, arb):
        side = Interval(side)
    pair = tuple(side) if isinstance(side, tuple | list | Interval) or getattr(side, "ndim", False) else (side, side)
    if len(pair) != 2:
        raise InputError(f"the range of {name} must be a pair (lo, hi), not {side!r:.50}")
    lo, hi = (as_constant(end, f"an end of the range of {name}") for end in pair)
    if lo.op is hi.op is Op.NUMBER:
        reverse = lo.data > hi.data
    else:
        reverse = lo is not hi and enclose_constant(subtract(hi, lo), 8).hi < 0
    if reverse:
        raise InputError(f"the range of {name} is reversed: {brief(lo)} is above {brief(hi)}")
    return lo, hi


def as_centre(center: Any, box: Box, defaults: Mapping[str, fmpq]) -> Point:
    """A rational point of the box, from {name: number} or, in one variable, a number.

    A variable that is left out takes its default if that is in the box, and otherwise the middle of its range.
    """
    if center is not None and not isinstance(center, Mapping):
        if len(box) != 1:
            raise InputError('in several variables the centre maps names to numbers, as in {"x": 0, "y": 1}')
        center = {box.names[0]: center}
    given = {as_name(name): as_constant(value, "the centre") for name, value in (center or {}).items()}
    point = []
    for name, (lo, hi) in zip(box.names, box.sides, strict=True):
        if name in given:
            constant = given.pop(name)
            below, above = bracket(constant, DEFAULT_PRECISION)
            if above < lo or below > hi:
                raise InputError(f"the centre {name} = {brief(constant)} is outside the box {box}")
            point.append(simplest_between(max(below, lo), min(above, hi)))
        else:
            point.append(defaults[name] if name in defaults and lo <= defaults[name] <= hi else (lo + hi) / 2)
    if given:
        raise InputError(f"the centre names {min(given)}, which is not in the box")
    return tuple(point)


def short_midpoints(region: Region, box: Box) -> dict[str, fmpq]:
    """For each side with an irrational end, its midpoint as a decimal, to about 17 figures of its width."""
    found = {}
    for name, ends, (lo, hi) in zip(region.names, region.ends, box.sides, strict=True):
        if lo < hi and any(end.op is not Op.NUMBER for end in ends):
            unit = fmpq(10) ** (((hi - lo).p.bit_length() - (hi - lo).q.bit_length()) * 30103 // 100000 - 17)
            found[name] = ((lo + hi) / (2 * unit) + fmpq(1, 2)).floor() * unit
    return found
