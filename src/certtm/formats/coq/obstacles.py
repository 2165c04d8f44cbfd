"""True claims that CoqInterval cannot check, found before any planning so that the refusal can name the cause."""

from certtm.arith.budget import Budget
from certtm.arith.errors import DomainError, InputError
from certtm.expr.graph import ZERO, Claim, Expr, Inequality, Op, call
from certtm.expr.printing import brief
from certtm.expr.region import Region
from certtm.expr.traversal import postorder
from certtm.formats.coq.lemma import ends_given
from certtm.formats.coq.terms import stated, unfolded
from certtm.functions.elementary import LOG
from certtm.functions.powers import ABS, SQRT
from certtm.solvers.prove import prove
from certtm.solvers.search.posing import point_text

_SECONDS = 5  # for one question; if it stays open, the planner finds out in its own way


class Obstacles:
    """Intervals are closed, so each question is asked where the hypotheses hold or just fail."""

    def __init__(self, region: Region, given: Claim, budget: Budget) -> None:
        self._region, self._given, self._budget = region, given, budget
        self._closed = Claim(tuple(Inequality(each.lesser, each.greater, False) for each in given.inequalities))

    def check_singularities(self, claim: Claim) -> None:
        """Coq makes 0/0 and ln 0 equal to 0, so a formula that meets either would mean something else there."""
        ends = Claim(tuple(each for each in self._closed.inequalities if ends_given(each)))
        for part, hypotheses in ((self._given, ends), (claim, self._closed)):
            sides = [unfolded(stated(side)) for each in part.inequalities for side in (each.lesser, each.greater)]
            for term in postorder(*sides):
                if term.op is Op.DIV and not term.args[1].fixed:
                    where = self._fails(ZERO, call(ABS, term.args[1]), hypotheses)
                    if where is not None:
                        raise InputError(
                            f"{brief(term)} divides by zero{where}; Coq makes that 0, even for a removable 0/0, "
                            "so leave that point out of the box"
                        )
                elif term.data is LOG and not term.fixed:
                    where = self._fails(ZERO, term.args[0], hypotheses)
                    if where is not None:
                        raise InputError(
                            f"CoqInterval cannot bound {brief(term)}{where}; "
                            "it takes real powers and cube roots through the logarithm, so keep their base from 0"
                        )

    def check_roots(self) -> None:
        """Coq gives a negative number the root 0, so a hypothesis can hold there. The lemma may be true even so."""
        for each in self._given.inequalities:
            for term in postorder(unfolded(stated(each.lesser)), unfolded(stated(each.greater))):
                where = self._fails(ZERO, term.args[0], Claim(()), strict=False) if term.data is SQRT else None
                if where is not None:
                    raise InputError(
                        f"in a hypothesis, {brief(term)} is undefined{where}; Coq makes it 0 there, "
                        "so leave such points out of the box"
                    )

    def without_margin(self, each: Inequality) -> str | None:
        """Where the inequality is not strict, as " at ...", or None."""
        return self._fails(each.lesser, each.greater, self._closed)

    def _fails(self, lesser: Expr, greater: Expr, given: Claim, strict: bool = True) -> str | None:
        self._budget.check()
        try:
            seconds = min(_SECONDS, self._budget.remaining())
            verdict = prove(Claim((Inequality(lesser, greater, strict),)), self._region, given=given, timeout=seconds)
        except DomainError:
            return None
        if verdict.status == "refuted":
            return f" at {point_text(verdict.counterexample)}" if verdict.counterexample else ""
        return None
