"""Other problems whose minima bound this one's from below, for formulas on which subdivision converges slowly.

A kink is removed by taking each branch under its own hypothesis. A subterm through which alone some variables act
becomes a variable, so that a ring of minima of g(x^2 + y^2) is one point of g.
"""

from collections import Counter
from contextlib import suppress
from dataclasses import replace
from itertools import count

from flint import arb

from certtm.arith.balls import binary_exponent
from certtm.arith.errors import DomainError, InputError
from certtm.arith.numbers import dyadic
from certtm.arith.precision import precision
from certtm.expr.graph import Expr, Op, number
from certtm.expr.traversal import postorder, substitute
from certtm.solvers.search import kinks
from certtm.solvers.search.minimiser import SECOND, Means, Minimiser
from certtm.solvers.search.problem import MINUS_INFINITY, Aim, Problem
from certtm.solvers.search.separable import whole
from certtm.solvers.search.setting import Condition, End, variable

_ALONE = 0.06 * SECOND  # of work before a relaxation is tried
_RANGE_WORK = 0.3 * SECOND
_MOST_BRANCHES = 16
_MOST_NODES = 1000


class Relaxing(Minimiser):
    """A minimiser that, once it proves slow, gives half its work to relaxed problems."""

    _relaxed: list[Minimiser] | None = None
    _own_work = _relaxed_work = 0.0

    def step(self, aim: Aim, means: Means) -> bool:
        before = means.work
        # A relaxation says nothing of where the formula is defined, so that has to be known first.
        if self._own_work > _ALONE + self._relaxed_work and self.lower.is_finite() and self._relax(aim, means):
            self._relaxed_work += means.work - before
            return True
        worked = super().step(aim, means)
        self._own_work += means.work - before
        return worked

    def _relax(self, aim: Aim, means: Means) -> bool:
        best = self.best
        if self._relaxed is None:
            problems = []
            if len(best.problem.outer) > 1 and best.problem.size <= _MOST_NODES:
                with suppress(DomainError, InputError):
                    problems = _substituted(best.problem, _share(aim, best.upper), means) or _branches(best.problem)
            self._relaxed = [Minimiser(problem, best.sign) for problem in problems]
        if not self._relaxed:
            return False
        weakest = min(self._relaxed, key=lambda search: search.lower)
        with precision(64):
            goal = Aim((aim.tolerance / 2).lower(), best.cutoff(aim), aim.strict)
        if goal.fails(weakest.best.upper):
            return False
        try:
            if not weakest.seed(goal) and (weakest.settled(goal) or not weakest.step(goal, means)):
                return False
        except DomainError:  # it has points that the problem itself has not
            self._relaxed = []
            return False
        found = weakest.best
        if found.upper < best.upper and found.point and found.problem.outer.names == best.problem.outer.names:
            best.offer(found.point, aim)
        self.raise_lower(min(search.lower for search in self._relaxed))
        return True


def _branches(problem: Problem) -> list[Problem]:
    """One problem without kinks for each choice of branches. Together they cover the box."""
    problems = []
    for formula, tests in kinks.cases(problem.formula, _MOST_BRANCHES):
        conditions = (*problem.conditions, *(Condition(test, False) for test in tests))
        problems.append(Problem(formula, replace(problem.setting, conditions=conditions)))
    return problems if len(problems) > 1 else []


def _share(aim: Aim, value: arb) -> int:
    """The bits to which a subterm's range is wanted."""
    with precision(64):
        known = aim.tolerance > 0 and value.is_finite()
        return 12 + (min(max(binary_exponent(value) - binary_exponent(aim.tolerance), 20), 1000) if known else 30)


def _substituted(problem: Problem, bits: int, means: Means) -> list[Problem]:
    """The problem with its independent subterms as variables, each on an enclosure of its range."""
    terms = [] if problem.conditions else _independent(problem.confined)
    ends, names = dict(problem.setting.ends), {}
    fresh = (name for k in count() if (name := f"t{k}") not in ends)  # as any variable's, so that it pickles
    for term, name in zip(terms, fresh, strict=False):
        own = Problem(term, whole(term, problem.setting))
        lo, hi = (sign * dyadic(_lower_bound(Minimiser(own, sign), bits, means)) for sign in (1, -1))
        names[term] = variable(name)
        ends[name] = End(number(lo), False, lo, lo), End(number(hi), False, hi, hi)
    formula = substitute(problem.confined, names)
    return [Problem(formula, whole(formula, replace(problem.setting, ends=ends, facts=())))] if terms else []


def _lower_bound(search: Minimiser, bits: int, means: Means) -> arb:
    stop = means.work + _RANGE_WORK
    search.seed(Aim())
    aim = Aim(arb((1, max(binary_exponent(search.best.upper), -64) - bits)))
    while not search.settled(aim) and means.work < stop and not means.spent() and search.step(aim, means):
        pass
    if search.lower == MINUS_INFINITY:
        raise DomainError("the range of a subterm is not known")
    return search.lower


def _independent(root: Expr) -> list[Expr]:
    """Subterms through which alone their variables act: those in one variable, and shared ones in several."""
    terms = postorder(root)
    uses = Counter(arg for term in terms for arg in term.args)
    found: list[Expr] = []
    for term in reversed(terms[:-1]):
        fresh = term.args and not any(term.names & other.names for other in found)
        if fresh and (len(term.names) == 1 or (term.names and uses[term] > 1)):
            outside = postorder(root, leaf={term}.__contains__)
            if not any(other.op is Op.VARIABLE and other.data in term.names for other in outside):
                found.append(term)
    return found
