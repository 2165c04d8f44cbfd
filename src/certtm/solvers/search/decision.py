"""Deciding whether a formula is positive, and using that to keep arguments inside their functions' domains."""

import itertools
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fractions import Fraction

from flint import arb, fmpq

from certtm.arith.balls import ZERO
from certtm.arith.box import Box
from certtm.arith.errors import DomainError, Undecided
from certtm.arith.numbers import as_rational
from certtm.arith.precision import DEFAULT_PRECISION, precision
from certtm.expr import graph
from certtm.expr.evaluation import enclose
from certtm.expr.graph import Expr, Op, number
from certtm.expr.printing import brief
from certtm.expr.traversal import postorder, rebuilt, substitute
from certtm.functions.powers import ABS
from certtm.series.zeros import is_exactly_zero
from certtm.solvers.search.algebra import Algebra, combination, semidefinite, summands
from certtm.solvers.search.minimiser import SECOND, Means, Minimiser
from certtm.solvers.search.problem import MINUS_INFINITY, Aim, Problem
from certtm.solvers.search.relaxation import Relaxing
from certtm.solvers.search.separable import separated, whole
from certtm.solvers.search.setting import Setting, partial_terms, variable
from certtm.solvers.search.touching import Closer

_FIRST_TRY = 0.03 * SECOND  # before any rewriting
_SIDE_TRY = 0.5 * SECOND  # on a rewritten claim, or on a function's argument
_MOST_KINKS = 4


@dataclass
class Decision:
    """`holds` is None when it is not known. `searches` are those on which the answer rests."""

    holds: bool | None
    counterexample: dict[str, Fraction] | None = None
    obstacle: Box | None = None  # where a search could go no further
    algebraic: bool = False  # the proof rests on an exact identity
    searches: list[Minimiser] = field(default_factory=list)


def decide(formula: Expr, strict: bool, setting: Setting, means: Means, work: float = float("inf")) -> Decision:
    """Whether formula >= 0, or > 0 if `strict`, wherever the hypotheses hold. A proof shows that it is defined."""
    return _decide(problem_of(formula, whole(formula, setting), means), strict, means, work)


def _decide(problem: Problem, strict: bool, means: Means, work: float) -> Decision:
    formula, setting = problem.formula, problem.setting
    search, aim = Relaxing(problem, 1, Closer(formula, setting, strict)), Aim(ZERO, ZERO, strict)
    decision = _run(search, aim, means, min(work, _FIRST_TRY))
    if decision.holds is None:
        shortcut = _by_parts(problem, strict, means) or _by_algebra(problem, strict, means)
        if shortcut is not None:
            return shortcut
    return decision if decision.holds is not None else _run(search, aim, means, work)


def _run(search: Minimiser, aim: Aim, means: Means, work: float) -> Decision:
    best, stop = search.best, means.work + work
    search.seed(aim)
    while not aim.fails(best.upper):
        if search.settled(aim):
            return Decision(True, searches=[search])
        if means.spent() or means.work > stop:
            return Decision(None, searches=[search])
        if not search.step(aim, means):
            return Decision(None, obstacle=search.cells.obstacle, searches=[search])
    with precision(64):
        best.simplify(aim, (best.upper / 2).upper())
    return Decision(False, best.problem.outer.named(best.point or ()), searches=[search])


def _by_parts(problem: Problem, strict: bool, means: Means) -> Decision | None:
    """A separable sum: minimise each part, ever more finely, and if the sum touches zero, prove each part's minimum."""
    parts = separated(problem.formula, problem.setting)
    if len(parts) < 2:
        return None
    searches = [Minimiser(problem_of(*part, means)) for part in parts]
    tolerance = arb((1, 64))
    for _ in range(12):
        for search in searches:
            if not _run(search, Aim(tolerance), means, 10 * _SIDE_TRY).holds or search.best.point is None:
                return None
            search.best.simplify(Aim(tolerance), search.best.upper)
        point = {
            name: x for each in searches for name, x in each.best.problem.outer.named(each.best.point or ()).items()
        }
        with precision(4096):
            lower, upper = sum((s.lower for s in searches), ZERO), sum((s.best.upper for s in searches), ZERO)
            if lower > 0 or (lower >= 0 and not strict):
                return Decision(True, searches=searches)
            if upper < 0 or (upper <= 0 and strict):
                return Decision(False, point, searches=searches)
            tolerance = (min((upper - lower).upper(), tolerance) / 2**12).mid()
        at = {variable(name): number(as_rational(x) or 0) for name, x in point.items()}
        if is_exactly_zero(substitute(problem.formula, at)):
            if strict:
                return Decision(False, point, searches=searches)
            proofs = [decide(part - substitute(part, at), False, own, means, _SIDE_TRY) for part, own in parts]
            if all(proof.holds for proof in proofs):
                return Decision(True, algebraic=True, searches=[s for proof in proofs for s in proof.searches])
    return None


def _by_algebra(problem: Problem, strict: bool, means: Means) -> Decision | None:
    """A proof of formula >= 0 from an identity. None of them says where the formula is defined, so that is added."""
    for lesser in _lesser_formulas(problem.formula):
        if means.spent():
            break
        proof = _from_form(lesser, strict, problem.setting, means)
        if proof is not None:
            defined = _run(Minimiser(problem), Aim(ZERO, MINUS_INFINITY, True), means, float("inf"))
            return replace(proof, algebraic=True) if defined.holds else None
    return None


def _lesser_formulas(formula: Expr) -> Iterator[Expr]:
    """The formula, then those below it that take one branch of each |a| or max(a, b) that it adds."""
    yield formula
    choices = []
    for term, weight in summands(formula).items():
        convex = term.op is Op.MAX or (term.op is Op.CALL and term.data is ABS)
        branches = (term.args[0], -term.args[0]) if term.op is Op.CALL else term.args
        pick = (convex and weight > 0) or (term.op is Op.MIN and weight < 0)
        choices.append([(branch, weight) for branch in (branches if pick else [term])])
    if 0 < sum(len(choice) > 1 for choice in choices) <= _MOST_KINKS:
        yield from map(combination, itertools.product(*choices))


def _from_form(formula: Expr, strict: bool, setting: Setting, means: Means) -> Decision | None:
    """A proof for a constant, a multiple of a hypothesis, a sum of squares, or factors of known sign."""
    algebra = Algebra(formula, *(fact.formula for fact in setting.facts))
    least = [(algebra.constant(formula), False)]
    for fact in setting.facts:
        factor, offset = algebra.relation(formula, fact.formula) or (0, None)
        least += [(offset, fact.strict)] if factor > 0 else []
    if any(x is not None and (x > 0 or (x == 0 and (exceeded or not strict))) for x, exceeded in least):
        return Decision(True)
    if strict:
        return None
    matrix = algebra.quadratic_form(formula)
    if matrix is not None and semidefinite(matrix):
        return Decision(True)
    # At a removable 0/0 the factors say nothing, so the sign there must follow by continuity from points around it.
    solid = not setting.conditions and all(lo < hi for lo, hi in setting.inner.sides)
    factored = algebra.odd_factors(formula)
    if factored is None or (not solid and any(term.op is Op.DIV for term in partial_terms(formula))):
        return None
    (sign, factors), searches = factored, []
    for factor in factors:
        with suppress(DomainError):
            proofs = ((way, decide(way * factor, False, setting, means, _SIDE_TRY)) for way in (1, -1))
            way, proof = next((pair for pair in proofs if pair[1].holds), (0, Decision(None)))
            if way:
                sign, searches = sign * way, searches + proof.searches
                continue
        return None
    return Decision(True, searches=searches) if sign > 0 else None


def problem_of(formula: Expr, setting: Setting, means: Means) -> Problem:
    """The problem, with each subterm clamped to what the hypotheses or a separate proof say of it.

    So sqrt(1 - x^2 - y^2) becomes sqrt(max(1 - x^2 - y^2, 0)), which can be enclosed on cells that cross the circle.
    """
    terms, doubtful = postorder(formula), set(partial_terms(formula))
    if not doubtful and not setting.facts:
        return Problem(formula, setting)
    algebra = Algebra(formula, *(fact.formula for fact in setting.facts)) if setting.facts else None
    confined: dict[Expr, Expr] = {}
    nonzero: dict[Expr, set[tuple[fmpq, bool]]] = {}  # the values that a strict hypothesis keeps a subterm from taking
    safe: set[Expr] = set()
    sources: dict[Expr, Expr] = {}
    for term in terms:
        args = tuple(confined[arg] for arg in term.args)
        if term in doubtful and term.op is Op.CALL and term.data.domain.closed and not term.fixed:
            args = (_inside_domain(term, args[0], setting, means, safe),)
        new = rebuilt(term, args)
        if term in doubtful:
            sources[new] = term
        if term in doubtful and _avoids_edges(term, nonzero.get(term.args[-1], set())):
            safe.add(new)
        for fact in setting.facts if term.names else ():
            factor, limit = (algebra and algebra.relation(term, fact.formula)) or (0, 0)
            if factor and (term.op is not Op.VARIABLE or fact.strict):
                new = (
                    new
                    if term.op is Op.VARIABLE
                    else (graph.maximum if factor > 0 else graph.minimum)(new, number(limit))
                )
                nonzero.setdefault(term, set()).update([(limit, factor > 0)] if fact.strict else [])
        confined[term] = new
    return Problem(formula, setting, confined[formula], safe, sources)


def _avoids_edges(term: Expr, limits: set[tuple[fmpq, bool]]) -> bool:
    """Whether strict limits on a divisor or an argument, each with whether it is from below, make a term defined."""
    if term.op is Op.DIV:
        return any(limit == 0 for limit, _ in limits)
    domain = term.data.domain
    edges = {(fmpq(edge), below) for edge, below in ((domain.lo, True), (domain.hi, False)) if edge is not None}
    return domain.near_pole is None and edges <= limits


def _inside_domain(term: Expr, confined: Expr, setting: Setting, means: Means, safe: set[Expr]) -> Expr:
    """The argument of a function with a closed domain, clamped at each edge that it is proved not to cross."""
    domain, argument = term.data.domain, term.args[0]
    own = whole(argument, setting)
    for edge, sign, clamp in ((domain.lo, 1, graph.maximum), (domain.hi, -1, graph.minimum)):
        if edge is None:
            continue
        with precision(DEFAULT_PRECISION), suppress(Undecided):
            values = enclose(confined, own.outer.intervals())
            if values.lo > edge if sign > 0 else values.hi < edge:
                continue
            if values.lo == edge if sign > 0 else values.hi == edge:
                confined = confined if confined.op in (Op.VARIABLE, Op.MIN, Op.MAX) else clamp(confined, number(edge))
                continue
        room = Problem(sign * (argument - edge), own, sign * (confined - edge), safe)
        decision = _decide(room, False, means, _SIDE_TRY)
        if decision.counterexample is not None:
            point = [as_rational(x) or fmpq(0) for x in decision.counterexample.values()]
            raise DomainError(f"{brief(term)} is undefined at {Box.at(own.ends, point)}", decision.counterexample)
        if decision.holds:
            confined = clamp(confined, number(edge))
    return confined
