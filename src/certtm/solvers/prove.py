"""Proofs and refutations of inequalities on a box."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, Literal, NoReturn

from flint import fmpq

from certtm.arith.budget import Budget
from certtm.arith.errors import BudgetError, DomainError, InputError
from certtm.expr.graph import Claim, Expr, Op
from certtm.expr.reading import as_claim
from certtm.expr.region import Region, as_region
from certtm.functions.powers import ABS
from certtm.solvers.search.decision import Decision, decide
from certtm.solvers.search.minimiser import SECOND, Means
from certtm.solvers.search.posing import Posed, point_text
from certtm.solvers.search.problem import INFINITY
from certtm.solvers.search.setting import Empty

_WORK_SECONDS = 20
_END_BITS = 256
_NOISES = fmpq(1, 2**50), fmpq(1, 2**200)
_MOST_PIECES = 64


@dataclass(frozen=True)
class Verdict:
    """Whether `claim` holds on `region` wherever `given` does. It has no truth value: test `status` or `proved`."""

    status: Literal["proved", "refuted", "unknown"]
    claim: Claim
    region: Region
    given: Claim
    counterexample: dict[str, Fraction] | None = None
    reason: str = ""  # why it is unknown, or that it is vacuous

    @property
    def proved(self) -> bool:
        return self.status == "proved"

    def __bool__(self) -> NoReturn:
        raise InputError('a verdict can be "unknown", so it has no truth value; test verdict.proved or verdict.status')

    def __repr__(self) -> str:
        if self.counterexample:
            return f"refuted at {point_text(self.counterexample)}"
        return f"{self.status}: {self.reason}" if self.reason else self.status


def prove(claim: Any, box: Any, *, given: Any = None, timeout: Any = None, executor: Any = None) -> Verdict:
    """Proves inequalities on the box, or on the part of it where the hypotheses `given` hold, or refutes them.

    >>> prove("sin(x) <= x", {"x": (0, 1)})
    proved
    >>> prove("exp(x) > 1 + x", {"x": (-1, 2)})
    refuted at x = 0
    """
    means = Means(Budget(timeout), executor, _WORK_SECONDS)
    region = as_region(box)
    verdict = Verdict(
        "unknown", as_claim(claim, region.names), region, as_claim(() if given is None else given, region.names)
    )
    if not verdict.claim.inequalities:
        raise InputError("there is no inequality to prove")
    try:
        for noise in _NOISES:
            posed = Posed(region, verdict.given, _END_BITS, noise, means.budget)
            verdict = _judged(verdict, posed, means)
            if verdict.status != "unknown" or not posed.noisy or means.spent():
                break
    except Empty as error:
        return replace(verdict, status="proved", reason=str(error))
    except BudgetError as error:
        return replace(verdict, reason=str(error))
    return verdict


def _judged(verdict: Verdict, posed: Posed, means: Means) -> Verdict:
    pieces = [
        (piece, each.strict)
        for each in verdict.claim.inequalities
        for piece in _differences(posed.formula(each.lesser), posed.formula(each.greater))
    ]
    decisions: dict[int, Decision] = {}
    # A brief turn for each first, so that a hard inequality does not hide a false one.
    for work in (SECOND / 4, float("inf")) if len(pieces) > 1 else (float("inf"),):
        for k, (piece, strict) in enumerate(pieces):
            if k in decisions and (decisions[k].holds or decisions[k].obstacle is not None):
                continue
            try:
                decision = decisions[k] = decide(piece, strict, posed.setting, means, work)
            except DomainError as error:
                raise posed.located(error) from None
            if decision.counterexample is not None:
                point = posed.setting.completed((), ()) | decision.counterexample
                return replace(verdict, status="refuted", counterexample=point, reason="")
    unknown = next((each for each in decisions.values() if not each.holds), None)
    if unknown is not None:
        return replace(verdict, reason=_reason(unknown, means))
    searches = [search for each in decisions.values() for search in each.searches]
    touching = any(each.algebraic for each in decisions.values()) or any(s.cells.touched for s in searches)
    if not touching and any(search.lower == INFINITY for search in searches):
        raise Empty
    return replace(verdict, status="proved", reason="")


def _differences(lesser: Expr, greater: Expr) -> Iterator[Expr]:
    """Formulas that are all positive just when greater - lesser is: |a| < b says a < b and -a < b, without a kink."""
    pairs, count = [(lesser, greater)], 1
    while pairs:
        low, high = pairs.pop()
        count += 1
        if count < _MOST_PIECES and low.op is Op.CALL and low.data is ABS:
            pairs += [(-low.args[0], high), (low.args[0], high)]
        elif count < _MOST_PIECES and low.op is Op.MAX:
            pairs += [(arg, high) for arg in low.args]
        elif count < _MOST_PIECES and high.op is Op.MIN:
            pairs += [(low, arg) for arg in high.args]
        else:
            yield high - low


def _reason(decision: Decision, means: Means) -> str:
    if decision.obstacle is not None:
        where = point_text(decision.obstacle.named(decision.obstacle.midpoint()))
        return "the two sides cannot be told apart" + (f" near {where}" if where else "")
    if means.budget.spent():
        return str(means.budget.error())
    return "the work limit was reached; give a timeout to search for longer"
