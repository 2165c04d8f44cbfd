"""Questions about coefficients, answered with as much precision or exactness as each needs."""

from collections.abc import Iterator

from flint import arb

from certtm.arith.balls import ZERO
from certtm.arith.errors import Undecided
from certtm.arith.precision import precision
from certtm.series.algebra import Algebra
from certtm.series.constants import Exact, Unproved
from certtm.series.indices import Index, Key, first_axis, unit, unpack
from certtm.series.nodes import Node
from certtm.series.reading import Balls, Exactly

_NEGLIGIBLE_BITS = 400


class Coefficients:
    """The readings of one algebra: in balls at each precision used so far, and exact. Use it inside a scope."""

    def __init__(self, algebra: Algebra, names: tuple[str, ...], bits: int) -> None:
        self.algebra, self.names = algebra, names
        self.bits = self._least_bits = bits  # the precision that has sufficed so far
        self._balls: dict[int, Balls] = {}
        self._exactly = Exactly(algebra, names)

    @property
    def work(self) -> int:
        """A count of the operations done."""
        return self._exactly.work + sum(reading.work for reading in self._balls.values())

    def balls(self, bits: int) -> Balls:
        if bits not in self._balls:
            self._balls[bits] = Balls(self.algebra, self.names)
        return self._balls[bits]

    def exact(self, node: Node, key: Key) -> Exact | None:
        """The exact form of a coefficient whose ball has been found, or None if it is too large."""
        try:
            return self._exactly.get(node, key)
        except (Unproved, ZeroDivisionError):
            return None

    def ladder(self, degree: int) -> Iterator[int]:
        """The precisions worth trying. Cancellation tends to cost a number of bits in proportion to the degree."""
        bits = self.bits
        yield bits
        while bits < self._least_bits + 4000 + 8 * degree:
            bits *= 2
            yield bits

    def accurate(self, node: Node, key: Key, accuracy: int) -> arb:
        """A ball with `accuracy` correct bits if any precision on the ladder gives one; a proved zero is exact."""
        best: arb | None = None
        unproved = False
        for bits in self.ladder(sum(unpack(key, len(self.names)))):
            with precision(bits):
                try:
                    ball: arb = self.balls(bits).get(node, key)
                except Undecided as error:
                    failure = error
                    continue
                if accuracy == 0 or ball.is_exact() or ball.rel_accuracy_bits() >= accuracy:
                    self.bits = bits
                    return ball
                if best is None and ball.contains(ZERO):
                    exact = self.exact(node, key)
                    if exact == 0:
                        return ZERO
                    unproved = exact is None
                if unproved and ball.contains(ZERO) and self._negligible(node, key, bits):
                    return ball
                if best is not None and best.rad() < 2 * ball.rad() and best.rad() < 1:
                    return ball  # the width comes from the input, not from rounding
                best = ball
        if best is None:
            raise failure
        return best

    def _negligible(self, node: Node, key: Key, bits: int) -> bool:
        """Whether a ball is so far below the coefficient before it that it is likely a zero, too costly to prove."""
        if key == 0:
            return False
        reading = self.balls(bits)
        ball, before = reading.get(node, key), reading.get(node, key - unit(first_axis(key)))
        return bool(ball.rad() < before.abs_lower() * arb((1, -_NEGLIGIBLE_BITS)))

    def sign(self, node: Node, key: Key) -> int | None:
        """1, -1, 0 for a proved zero, or None. A ball that merely contains zero is never zero."""
        ball = self.accurate(node, key, 2)
        return 1 if ball > 0 else -1 if ball < 0 else 0 if ball.is_zero() else None

    def valuation(self, node: Node, most: int) -> Index:
        """The power of h that is proved to divide a series. In one variable, zeros are looked for below `most`."""
        if len(node.axes) == 1:
            (axis,) = node.axes
            # A series that is zero throughout has no first term to end the search, so its proofs share one allowance.
            limit = self._exactly.work + self._exactly.allowance
            while (
                node.low[axis] < most
                and self._exactly.work <= limit
                and self.sign(node, node.low[axis] * unit(axis)) == 0
            ):
                count = most if node.low[axis] >= node.high[axis] else node.low[axis] + 1
                node.vanish_below(self.algebra.along(axis, count))
        return node.low
