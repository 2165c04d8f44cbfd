"""The least and greatest values together, to a tolerance that may depend on them."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction

from flint import arb

from certtm.arith.balls import ONE, ZERO, binary_exponent
from certtm.arith.errors import BudgetError, DomainError
from certtm.arith.interval import Interval, between
from certtm.arith.limits import MAX_PRECISION
from certtm.arith.precision import precision
from certtm.expr.evaluation import enclose
from certtm.expr.graph import Expr
from certtm.expr.traversal import postorder
from certtm.solvers.search.decision import problem_of
from certtm.solvers.search.minimiser import Means, Minimiser
from certtm.solvers.search.problem import INFINITY, MINUS_INFINITY, Aim, Problem, bits_for
from certtm.solvers.search.relaxation import Relaxing
from certtm.solvers.search.separable import separated, whole
from certtm.solvers.search.setting import Empty, Setting

# Takes enclosures of the lowest and of the highest value seen, and gives the width allowed to each extreme.
Tolerance = Callable[[Interval, Interval], arb]

_FLAT_BITS = 100, 40  # below its terms, at which a formula in one or in several variables passes for constant


@dataclass(frozen=True)
class Extreme:
    """An enclosure of the least value, or of the greatest, that also holds the value at the witness."""

    value: Interval
    witness: dict[str, Fraction]


class Side:
    """The least value of sign·f, as the sum of those of its separable parts."""

    def __init__(self, parts: list[Minimiser], setting: Setting) -> None:
        self.parts, self._setting = parts, setting
        self._idle: dict[int, arb] = {}  # the tolerance at which each part ran out of work

    def seen(self) -> Interval | None:
        """An enclosure of sign·f at the best point."""
        values = [part.best.value for part in self.parts if part.best.value is not None]
        if len(values) < len(self.parts):
            return None
        return between(_sum((v.lo for v in values), -1), _sum((v.hi for v in values), 1))

    def lower(self) -> arb:
        return _sum((part.lower for part in self.parts), -1)

    def step(self, tolerance: arb, means: Means) -> bool:
        """Works on a part that is short of its share of the tolerance; False if there is none."""
        with precision(64):
            aim = Aim((tolerance * 15 / (16 * len(self.parts))).lower())
        # Until every part has a value, there may be no tolerance for the others to stop at.
        unseen = [(k, part) for k, part in enumerate(self.parts) if part.best.value is None]
        for k, part in unseen or enumerate(self.parts):
            if self._idle.get(k) != tolerance:
                if part.seed(aim) or (not part.settled(aim) and part.step(aim, means)):
                    return True
                if part.lower == INFINITY:
                    raise Empty
                self._idle[k] = tolerance
        return False

    def witness(self) -> dict[str, Fraction]:
        found = [part.best for part in self.parts if part.best.point is not None]
        names = [name for best in found for name in best.problem.outer.names]
        return self._setting.completed(names, tuple(x for best in found for x in best.point or ()))

    def polish(self, tolerance: arb) -> None:
        """Prefers 1/3 to 0.33333332 as a witness."""
        for part in self.parts:
            if part.best.point is not None:
                part.best.simplify(Aim(tolerance), part.best.upper)

    def result(self) -> Extreme | None:
        seen, lower = self.seen(), self.lower()
        if seen is None or not lower.is_finite():
            return None
        value = between(lower, seen.hi)
        return Extreme(value if self.parts[0].best.sign > 0 else -value, self.witness())


def extremes(
    formula: Expr, setting: Setting, tolerance: Tolerance, least: arb, means: Means, order: int = 0, bits: int = 0
) -> tuple[Extreme | None, Extreme | None, arb]:
    """The minimum, the maximum and the tolerance aimed at, which is at least `least`. The means may run out first."""
    parts = separated(formula, setting)
    try:
        return _extremes(parts, setting, tolerance, least, means, order, bits)
    except DomainError:
        if len(parts) == 1 or not setting.conditions:
            raise
    # A fault in one part counts only at a point where the other parts' hypotheses hold too.
    return _extremes([(formula, whole(formula, setting))], setting, tolerance, least, means, order, bits)


def _extremes(
    parts: list[tuple[Expr, Setting]],
    setting: Setting,
    tolerance: Tolerance,
    least: arb,
    means: Means,
    order: int,
    bits: int,
) -> tuple[Extreme | None, Extreme | None, arb]:
    problems = [problem_of(*part, means) for part in parts]
    low, high = sides = [Side([Relaxing(p, sign, None, order, bits) for p in problems], setting) for sign in (1, -1)]
    aimed, flat, worked = least, None, True
    seen: tuple[Interval | None, Interval | None] = None, None
    while worked and not means.spent():
        before, seen = seen, (low.seen(), high.seen())
        if seen != before and seen[0] is not None and seen[1] is not None:
            with precision(64):
                aimed = max(least, tolerance(seen[0], -seen[1]).lower())
            if not aimed > 0:
                aimed = flat = flat if flat is not None else _flat(problems)
            if bits_for(max(seen[0].magnitude, seen[1].magnitude), aimed) == MAX_PRECISION:
                raise BudgetError(
                    f"that tolerance needs more than the limit of {MAX_PRECISION:,} bits; raise it, or use rtol"
                )
        worked = low.step(aimed, means) | high.step(aimed, means)
    for side in sides:
        side.polish(aimed)
    return low.result(), high.result(), aimed


def _flat(problems: list[Problem]) -> arb:
    """The tolerance while no value is known to differ from zero: a tiny fraction of the formula's terms."""
    sizes = []
    with precision(64):
        for problem in problems:
            middle = {name: between(x.midpoint, x.midpoint) for name, x in problem.outer.intervals().items()}
            found = []
            with suppress(DomainError):
                found.append(enclose(problem.confined, problem.outer.intervals()).magnitude)
            with suppress(DomainError):
                terms = postorder(problem.confined)[-30:]
                found.append(max(enclose(term, middle).magnitude for term in terms))
            sizes.append(min((size for size in found if size > 0), default=ONE))
        several = any(len(problem.outer) > 1 for problem in problems)
        return arb((1, binary_exponent(max(sizes)) - _FLAT_BITS[several]))


def _sum(points: Iterable[arb], direction: int) -> arb:
    """A bound of a sum of exact numbers, from below or from above, that is exact unless their sizes are far apart."""
    terms = [point for point in points if not point.is_zero()]
    if len(terms) < 2 or not all(map(arb.is_finite, terms)):
        return MINUS_INFINITY if MINUS_INFINITY in terms else max(terms, default=ZERO)
    sizes = sorted(terms, key=binary_exponent)
    with precision(min(bits_for(sizes[-1], sizes[0]) + max(map(arb.bits, terms)), MAX_PRECISION)):
        total = sum(terms, ZERO)
        return total.lower() if direction < 0 else total.upper()
