"""The search for a minimum at any precision.

Floats resolve about 12 digits of a polynomial's variation. Where more are wanted, they narrow down the box, the
polynomial is re-expanded there in Arb, and its variation, now much smaller, is scaled to norm 1 again.
"""

from heapq import heappop, heappush
from typing import NamedTuple

from flint import arb

from certtm.arith.balls import ONE, ZERO
from certtm.arith.interval import around
from certtm.models.float_kernel import FloatPolynomial
from certtm.models.polynomial import Polynomial
from certtm.models.ranges.descent import Descent, Place, Sides, common_part, descend
from certtm.models.ranges.minorants import minorants
from certtm.models.ranges.normalised import Normalised, normalised, slack
from certtm.models.ranges.taylor_cell import TaylorCell, sampled_peak, slope_bounds

ROUGH_RTOL = 0.01
_NARROWING = 1e-4  # the tolerance of a descent that only serves to narrow the box


class Lowest(NamedTuple):
    lower: arb  # exact, and at most every value on the cube
    point: tuple[arb, ...]  # an exact point of the cube, with the least value seen


def sublevel(form: Normalised, cutoff: arb, descent: Descent | None = None) -> Sides | None:
    """A box outside which the values exceed `cutoff`; None if nothing is left."""
    c, blur = form.envelope()
    level = form.level(cutoff) + blur + slack(8)
    boxes = [minorant.sublevel(level) for minorant in minorants(c, form.dimension, form.order)]
    return common_part(boxes if descent is None else [*boxes, descent.hull(level)])


class _Piece:
    """The polynomial re-expanded on the part offsets ± scales of the cube."""

    def __init__(self, p: Polynomial, form: Normalised | None, offsets: list[arb], scales: list[arb]) -> None:
        self.p, self.form, self.offsets, self.scales = p, form, offsets, scales
        self.lower = around(p.constant()).lo if form is None else form.below(-1 - slack(0))
        self.settled = form is None  # whether narrowing can no longer help
        self.box: Sides | None = None  # outside it, the values exceed the least one seen

    def part(self, sides: Sides) -> "_Piece":
        offsets, scales = [(arb(lo) + hi) / 2 for lo, hi in sides], [(arb(hi) - lo) / 2 for lo, hi in sides]
        p = self.p.affine(offsets, scales)
        part = _Piece(p, normalised(p), self.at(offsets), [s * u for s, u in zip(self.scales, scales, strict=True)])
        part.lower = max(part.lower, self.lower)
        return part

    def at(self, local: list[arb]) -> list[arb]:
        return [o + s * u for o, s, u in zip(self.offsets, self.scales, local, strict=True)]

    def narrowed(self) -> list["_Piece"]:
        """On its box; in two halves, unless that is much smaller."""
        if self.form is None or self.box is None:
            return []
        slopes = slope_bounds(self.form.mid, self.form.dimension, self.form.order)
        variation = slopes * [(hi - lo) / 2 for lo, hi in self.box]
        axis = int(variation.argmax())
        if variation[axis] <= 0.6 * slopes.max():
            return [self.part(self.box)]
        lo, hi = self.box[axis]
        halves = (lo, (lo + hi) / 2), ((lo + hi) / 2, hi)
        return [self.part([*self.box[:axis], side, *self.box[axis + 1 :]]) for side in halves]

    def __lt__(self, other: "_Piece") -> bool:
        return self.lower < other.lower


class Search:
    """Best-first search over pieces. Mostly the first piece, the whole cube, is settled in floats."""

    def __init__(
        self, p: Polynomial, form: Normalised, atol: arb, rtol: float, cutoff: arb | None, work: float
    ) -> None:
        self._atol, self._rtol, self._cutoff, self._work = atol.lower(), rtol, cutoff, work
        self._point = [ZERO] * p.dimension
        self._least = self._peak = form.below(0)  # among the values seen
        self._root = _Piece(p, form, [ZERO] * p.dimension, [ONE] * p.dimension)

    def run(self) -> Lowest:
        self._bound(self._root)
        heap = [self._root]
        while heap and not heap[0].settled and heap[0].lower < self._enough() and self._work > 0:
            for piece in heappop(heap).narrowed():
                self._bound(piece)
                heappush(heap, piece)
        # What narrowing dropped lies above the least value.
        lower = min([self._least] + [piece.lower for piece in heap[:1]])
        return Lowest(lower, tuple(min(max(u.mid(), -ONE), ONE) for u in self._point))

    def _tolerance(self) -> arb:
        return max(self._atol, ((self._peak - self._least) * self._rtol).lower())

    def _enough(self) -> arb:
        near = (self._least - self._tolerance()).upper()
        return near if self._cutoff is None else min(near, self._cutoff)

    def _bound(self, piece: _Piece) -> None:
        """Raise the piece's bound as far as is needed, if floats can; otherwise roughly, and find its box."""
        form = piece.form
        if form is None:
            return
        c, blur = form.envelope()
        noise = slack(len(c) + 30 * form.dimension * form.order)
        if self._rtol:
            self._peak = max(self._peak, form.below(sampled_peak(c, form.dimension, form.order) - noise))
        wanted = max(float(self._tolerance() / form.scale), blur / 8, float(form.constant.rad() / form.scale) / 8)
        piece.settled = wanted >= 8 * noise or isinstance(piece.p, FloatPolynomial)
        wanted = max(wanted, 8 * noise) if piece.settled else _NARROWING
        if piece is self._root:
            enough, peak = 4.0 if self._cutoff is None else form.level(self._cutoff), form.level(self._peak)
        else:
            enough, peak = form.level(self._enough()), -4.0
            self._work -= 5 + len(c) * (form.dimension + form.order / 100) / 20  # for the re-expansion
        root = TaylorCell(c, form.order, slack(1), Place.cube(form.dimension), wanted, self._rtol >= ROUGH_RTOL)
        descent = descend(
            root,
            atol=wanted,
            rtol=self._rtol,
            peak=peak,
            enough=enough + blur + slack(16),
            work=self._work if piece.settled else self._work / 2,
            places=not piece.settled,
        )
        self._work -= descent.spent + root.cost
        piece.lower = max(piece.lower, form.below(descent.lower - blur - slack(0)))
        if (value := form.below(descent.best.value + noise)) < self._least:
            self._least, self._point = value, piece.at(list(map(arb, descent.best.point())))
        if not piece.settled:
            piece.lower = max(piece.lower, piece.p.extent().lo)  # exact for a sum of square monomials
            piece.box = sublevel(form, self._least, descent)
