"""The range of a function that is given in pieces."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from certtm.arith.budget import Budget
from certtm.arith.errors import BudgetError
from certtm.arith.interval import between
from certtm.arith.numbers import dyadic
from certtm.expr.graph import Claim, Inequality, maximum, minimum, number
from certtm.expr.region import Region
from certtm.formats.fpcore.cases import key
from certtm.formats.fpcore.pieces import Piece
from certtm.solvers.bound import Bound, bound
from certtm.solvers.prove import Verdict, prove
from certtm.solvers.search.setting import Empty, partial_terms


@dataclass(frozen=True)
class Search:
    """The options of one call, shared by its pieces."""

    tol: Any
    rtol: Any
    budget: Budget
    timed: bool  # whether the user gave a timeout, which lifts the searches' own limits on work
    executor: Any

    def range_of(self, pieces: Sequence[Piece]) -> Bound:
        self._check_tests(pieces)
        found: Bound | None = None
        shortfall: BudgetError | None = None
        for piece in sorted(pieces, key=_is_thin):
            # An equality may hold at no rational point, and then has no witness. It needs none if it adds no value.
            if found is not None and _is_thin(piece) and self._stays_within(piece, found):
                continue
            with suppress(Empty):
                try:
                    part = bound(piece.formula, piece.region, self.tol, self.rtol, **self._options(piece, piece.tests))
                except BudgetError as error:
                    if error.partial is None:
                        raise self._shortfall(error, None) from None
                    part, shortfall = error.partial, error
                found = part if found is None else _joined(found, part)
        if found is None:
            raise Empty("no point satisfies its :pre")
        if shortfall is not None:
            raise self._shortfall(shortfall, found)
        return found

    def _check_tests(self, pieces: Sequence[Piece]) -> None:
        """A point at which a test is undefined is in no piece, so each test is proved defined where it is made."""
        checked = set()
        for piece in pieces:
            for k, test in enumerate(piece.tests):
                sides = [side for side in (test.lesser, test.greater) if partial_terms(side)]
                place = (id(piece.region), frozenset(map(id, sides)), *map(key, piece.tests[:k])) if sides else None
                if sides and place not in checked:
                    checked.add(place)
                    verdict = self._prove([Inequality(side, side, False) for side in sides], piece, piece.tests[:k])
                    if not verdict.proved:
                        raise self._shortfall(BudgetError(f"a test is not shown to be defined: {verdict.reason}"), None)

    def _stays_within(self, piece: Piece, found: Bound) -> bool:
        lo, hi = (number(dyadic(end)) for end in found.range)
        inside = [Inequality(lo, piece.formula, False), Inequality(piece.formula, hi, False)]
        return self._prove(inside, piece, piece.tests).proved

    def _prove(self, claim: list[Inequality], piece: Piece, tests: tuple[Inequality, ...]) -> Verdict:
        return prove(Claim(tuple(claim)), piece.region, **self._options(piece, tests))

    def _options(self, piece: Piece, tests: tuple[Inequality, ...]) -> dict[str, Any]:
        timeout = self.budget.remaining() if self.timed else None
        return {"given": Claim(piece.hypotheses + tests), "timeout": timeout, "executor": self.executor}

    def _shortfall(self, error: BudgetError, partial: Bound | None) -> BudgetError:
        """A piece knows only the time that was left to it, so the message about a timeout is the call's own."""
        return self.budget.error(partial) if self.budget.spent() else BudgetError(str(error), partial)


def _is_thin(piece: Piece) -> bool:
    """Whether the hypotheses hold an equality."""
    keys = set(map(key, piece.hypotheses + piece.tests))
    return any((greater, lesser, False) in keys for lesser, greater, _ in keys if lesser != greater)


def _joined(a: Bound, b: Bound) -> Bound:
    """The least value is the lesser of two, so its enclosure is no wider than that of the piece that reaches lowest."""
    lowest, highest = min(a, b, key=lambda each: each.minimum.hi), max(a, b, key=lambda each: each.maximum.lo)
    sides = zip(a.region.ends, b.region.ends, strict=True)
    hull = [(p if p is r else minimum(p, r), q if q is s else maximum(q, s)) for (p, q), (r, s) in sides]
    return replace(
        a,
        minimum=between(min(a.minimum.lo, b.minimum.lo), lowest.minimum.hi),
        maximum=between(highest.maximum.lo, max(a.maximum.hi, b.maximum.hi)),
        argmin=lowest.argmin,
        argmax=highest.argmax,
        formula=None,
        region=Region(a.region.names, tuple(hull)),
        given=Claim(()),
    )
