"""Boxes with named sides and exact rational ends."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from fractions import Fraction

from flint import arb, fmpq

from certtm.arith.digits import exact_text, rounded_text
from certtm.arith.interval import Interval, spanning
from certtm.arith.numbers import as_fraction, simplest_between
from certtm.arith.precision import precision

Side = tuple[fmpq, fmpq]
Point = tuple[fmpq, ...]  # in the order of a box's names


class Box(Mapping[str, tuple[Fraction, Fraction]]):
    """An immutable box. Users read it as {name: (lo, hi)}; the solvers use `names` and `sides`."""

    __slots__ = ("names", "sides")

    def __init__(self, names: Iterable[str], sides: Iterable[Side]) -> None:
        self.names = tuple(names)
        self.sides = tuple(sides)

    @classmethod
    def at(cls, names: Iterable[str], point: Sequence[fmpq]) -> "Box":
        return cls(names, zip(point, point, strict=True))

    def midpoint(self) -> Point:
        return tuple((lo + hi) / 2 for lo, hi in self.sides)

    def holds(self, point: Sequence[fmpq]) -> bool:
        return all(lo <= x <= hi for x, (lo, hi) in zip(point, self.sides, strict=True))

    def intervals(self) -> dict[str, Interval]:
        """The sides, rounded outward to the working precision."""
        return {name: spanning(*side) for name, side in zip(self.names, self.sides, strict=True)}

    def named(self, point: Sequence[fmpq]) -> dict[str, Fraction]:
        """A point as users see it."""
        return dict(zip(self.names, map(as_fraction, point), strict=True))

    def with_side(self, index: int, lo: fmpq, hi: fmpq) -> "Box":
        return Box(self.names, (*self.sides[:index], (lo, hi), *self.sides[index + 1 :]))

    def split(self, index: int) -> tuple["Box", "Box"]:
        """Two halves, cut at the simplest rational near the middle, so that points like 0 and 1 become ends."""
        lo, hi = self.sides[index]
        margin = (hi - lo) * fmpq(3, 8)
        cut = simplest_between(lo + margin, hi - margin)
        return self.with_side(index, lo, cut), self.with_side(index, cut, hi)

    def __getitem__(self, name: object) -> tuple[Fraction, Fraction]:
        if str(name) not in self.names:
            raise KeyError(name)
        lo, hi = self.sides[self.names.index(str(name))]
        return as_fraction(lo), as_fraction(hi)

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)

    def __repr__(self) -> str:
        return ", ".join(_side_text(name, *side) for name, side in zip(self.names, self.sides, strict=True))


def _side_text(name: str, lo: fmpq, hi: fmpq) -> str:
    first, last = _end_text(lo), _end_text(hi)
    return f"{name} in [{first}, {last}]" if lo != hi else f"{name} = {first}".replace("= ≈", "≈ ")


def _end_text(end: fmpq) -> str:
    """Exact where that is short, else marked as rounded."""
    if end.height_bits() < 4000 and len(text := exact_text(end)) <= (20 if "/" in text else 50):
        return text
    with precision(80):
        return "≈" + rounded_text(arb(end).mid(), 17, 0)
