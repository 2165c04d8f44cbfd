"""Cells for Σ c_k·tᵏ on [0, 1]. They cost little at any degree, and are sharp unless the terms cancel heavily."""

import numpy as np

from certtm.models.monomials import Floats
from certtm.models.ranges.descent import Cell, Place
from certtm.models.ranges.normalised import slack
from certtm.models.rounding import UP

_STEPS = np.linspace(0, 1, 17)


class Ray(Cell):
    """All of [0, 1], which `place` sees as [-1, 1]."""

    def __init__(self, c: Floats, error: float, place: Place) -> None:
        self.c, self.error, self._place = c, error + slack(2 * len(c)), place
        # Abel's summation makes each value an average of the partial sums, with the weights tᵏ - tᵏ⁺¹ and tⁿ.
        sums = c.cumsum()
        self.lower = float(sums.min()) - self.error
        self.value, self._end = min((sums.item(0), -1.0), (sums.item(-1), 1.0))
        self.cost = 0.3

    def place(self) -> Place:
        return self._place

    def point(self) -> tuple[float, ...]:
        return self._place.at([self._end])

    def refine(self) -> list[Cell]:
        return self.chords(0.0, 1.0)

    def chords(self, start: float, stop: float) -> list[Cell]:
        points = start + (stop - start) * _STEPS
        points[-1] = stop
        powers = np.empty((len(self.c), len(points)))
        powers[0], powers[1:] = 1, points
        np.multiply.accumulate(powers, out=powers)
        values = self.c @ powers
        # The graph is at most h²/8·max p″ below a chord, and p″ is at most its positive terms at the right end.
        k = np.arange(2.0, len(self.c))
        sags = (np.maximum(self.c[2:], 0) * k * (k - 1)) @ powers[:-2, 1:] * np.diff(points) ** 2 * (UP / 8)
        ends = list(zip(values.tolist(), points.tolist(), strict=True))
        return [_Chord(self, ends[j], ends[j + 1], sag) for j, sag in enumerate(sags.tolist())]


class _Chord(Cell):
    def __init__(self, ray: Ray, left: tuple[float, float], right: tuple[float, float], sag: float) -> None:
        self._ray, self._start, self._stop = ray, left[1], right[1]
        self.value, self._t = min(left, right)
        self.lower = self.value - sag - ray.error
        self.cost = 0.1 + len(ray.c) / 5000

    def place(self) -> Place:
        return self._ray.place().part(0, self._start + self._stop - 1, self._stop - self._start)

    def point(self) -> tuple[float, ...]:
        return self._ray.place().at([2 * self._t - 1])

    def refine(self) -> list[Cell]:
        return self._ray.chords(self._start, self._stop)
