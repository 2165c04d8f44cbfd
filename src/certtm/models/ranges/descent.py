"""Best-first search for the minimum of a normalised polynomial, over cells of any kind."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from heapq import heappop, heappush
from operator import attrgetter
from typing import NamedTuple

import numpy as np

Sides = list[tuple[float, float]]


class Place(NamedTuple):
    """The box centre ± halves in the cube. The cell's variable k runs along `axes[k]`, and each other coordinate is
    held at the end given by its sign in `ends`, where the polynomial is least.
    """

    centre: tuple[float, ...]
    halves: tuple[float, ...]
    axes: tuple[int, ...]
    ends: tuple[float, ...]

    @classmethod
    def cube(cls, dimension: int) -> "Place":
        return cls((0.0,) * dimension, (1.0,) * dimension, tuple(range(dimension)), (0.0,) * dimension)

    def at(self, local: Iterable[float]) -> tuple[float, ...]:
        return tuple(c + h * u for c, h, u in zip(self.centre, self.halves, self._with(local), strict=True))

    def part(self, k: int, offset: float, scale: float) -> "Place":
        """With offset + scale·u in place of variable k."""
        axis, centre, halves = self.axes[k], list(self.centre), list(self.halves)
        centre[axis] += offset * halves[axis]
        halves[axis] *= scale
        return Place(tuple(centre), tuple(halves), self.axes, self.ends)

    def face(self, sides: Sequence[float]) -> "Place":
        """With each variable whose side is -1 or 1 held there."""
        free = tuple(axis for axis, side in zip(self.axes, sides, strict=True) if not side)
        return Place(self.centre, self.halves, free, self._with(sides))

    def _with(self, local: Iterable[float]) -> tuple[float, ...]:
        full = list(self.ends)
        for axis, u in zip(self.axes, local, strict=True):
            full[axis] = u
        return tuple(full)


class Cell(ABC):
    """A part of the cube. Only `lower` is rigorous; `value` steers the search."""

    lower: float  # at most the minimum on the cell
    value: float  # about the value at `point()`
    cost: float  # the units of work that it took to make

    @abstractmethod
    def place(self) -> Place: ...

    @abstractmethod
    def point(self) -> tuple[float, ...]: ...

    @abstractmethod
    def refine(self) -> Sequence["Cell"]:
        """Cells that cover this one, with sharper bounds."""

    def __lt__(self, other: "Cell") -> bool:
        return self.lower < other.lower


class Descent(NamedTuple):
    lower: float
    best: Cell
    spent: float
    leaves: list[tuple[float, Place]]  # lower bounds on places that cover the cube

    def hull(self, level: float) -> Sides | None:
        """A box outside which the polynomial exceeds `level`; None if nothing is left."""
        places = [place for lower, place in self.leaves if lower <= level]
        if not places:
            return None
        centres, halves = np.array([place.centre for place in places]), np.abs([place.halves for place in places])
        return list(map(padded, (centres - halves).min(axis=0).tolist(), (centres + halves).max(axis=0).tolist()))


def padded(lo: float, hi: float) -> tuple[float, float]:
    """[lo, hi] within [-1, 1], widened enough to cover the rounding of sums of coordinates."""
    return max(lo - 2.0**-45, -1.0), min(hi + 2.0**-45, 1.0)


def common_part(boxes: Sequence[Sides | None]) -> Sides | None:
    present = [box for box in boxes if box is not None]
    common = [(max(lo for lo, _ in sides), min(hi for _, hi in sides)) for sides in zip(*present, strict=True)]
    return common if len(present) == len(boxes) and all(lo <= hi for lo, hi in common) else None


def descend(
    root: Cell, *, atol: float, rtol: float, peak: float, enough: float, work: float, places: bool = False
) -> Descent:
    """Refine until the bound reaches `enough`, or is within max(atol, rtol·(peak - value)) of the least value seen.

    Without `places`, which `hull` needs, each leaf is said to lie anywhere in the root.
    """
    heap, best, spent, whole = [root], root, 0.0, root.place()
    leaves = []

    def goal() -> float:
        return min(enough, best.value - max(atol, rtol * (peak - best.value)))

    while heap and heap[0].lower < goal() and spent < work:
        cell = heappop(heap)
        parts = cell.refine()
        best = min(best, *parts, key=attrgetter("value"))
        needed = goal()
        for part in parts:
            spent += part.cost
            part.lower = max(part.lower, cell.lower)
            if part.lower < needed:
                heappush(heap, part)
            else:  # the goal only falls, so its coefficients can be let go
                leaves.append((part.lower, part.place() if places else whole))
    leaves += [(cell.lower, cell.place() if places else whole) for cell in heap]
    return Descent(min(lower for lower, _ in leaves), best, spent, leaves)
