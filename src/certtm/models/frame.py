"""The change of variables x = centre + scale·u, which takes a box into the cube [-1, 1]ᵈ."""

from collections.abc import Sequence
from functools import cached_property

from flint import arb, fmpq

from certtm.arith.balls import ONE, ZERO
from certtm.arith.box import Box, Point
from certtm.arith.interval import Interval, between, spanning
from certtm.arith.precision import working_precision

Sides = tuple[Interval, ...] | None  # the image of the box, which holds 0; None for the whole cube

_WHOLE = between(-ONE, ONE)


class Frame:
    """A box with a centre in it. The scales are the least that fit, unless larger ones are given."""

    def __init__(self, box: Box, centre: Sequence[fmpq] | None = None, scales: Sequence[fmpq] | None = None) -> None:
        self.box = box
        self.centre: Point = box.midpoint() if centre is None else tuple(centre)
        if scales is None:
            scales = [max(hi - c, c - lo) for c, (lo, hi) in zip(self.centre, box.sides, strict=True)]
        self.scales: Point = tuple(scales)

    @cached_property
    def key(self) -> str:
        """Equal just for equal frames, and much quicker to compare than their rationals."""
        return repr((self.box.names, self.box.sides, self.centre, self.scales))

    @property
    def dimension(self) -> int:
        return len(self.centre)

    def sides(self) -> Sides:
        """The box in the variables u, at the working precision."""
        sides = tuple(
            _WHOLE if hi - lo == 2 * scale else spanning((lo - c) / scale, (hi - c) / scale).intersection(_WHOLE)
            for (lo, hi), c, scale in zip(self.box.sides, self.centre, self.scales, strict=True)
        )
        return None if all(side is _WHOLE for side in sides) else sides

    def along(self, axis: int) -> "Frame":
        """The frame of one variable."""
        part = slice(axis, axis + 1)
        return Frame(Box(self.box.names[part], self.box.sides[part]), self.centre[part], self.scales[part])

    def near_centre(self, halvings: int) -> "Frame":
        """So small a part of the box that a model there is just a Taylor polynomial, with the scales halved."""
        reaches = (scale / 2 ** max(halvings, working_precision() // 2) for scale in self.scales)
        parts = zip(self.box.sides, self.centre, reaches, strict=True)
        sides = [(max(lo, c - reach), min(hi, c + reach)) for (lo, hi), c, reach in parts]
        return Frame(Box(self.box.names, sides), self.centre, [scale / 2**halvings for scale in self.scales])

    def seen_from(self, other: "Frame") -> tuple[list[arb], list[arb]]:
        """Offsets and scales that give this frame's u from the u of a frame whose box lies in this one's."""
        parts = list(zip(self.centre, self.scales, other.centre, other.scales, strict=True))
        offsets = [ZERO if scale == 0 else arb((moved - centre) / scale) for centre, scale, moved, _ in parts]
        return offsets, [ZERO if scale == 0 else arb(inner / scale) for _, scale, _, inner in parts]

    def onto_face(self, axis: int, value: fmpq) -> tuple[list[arb], list[arb]]:
        """Offsets and scales that fix one variable at a value in its range, and leave the others."""
        offsets, scales = [ZERO] * self.dimension, [ONE] * self.dimension
        offsets[axis], scales[axis] = arb((value - self.centre[axis]) / (self.scales[axis] or 1)), ZERO
        return offsets, scales
