"""Deciding whether a formula is positive, and using that to keep arguments inside their functions' domains."""

from contextlib import suppress
from dataclasses import dataclass, field
from fractions import Fraction

from flint import arb, fmpq

from certtm.arith.balls import ZERO
from certtm.arith.box import Box
from certtm.arith.errors import DomainError, InputError, Undecided
from certtm.arith.numbers import as_rational
from certtm.arith.precision import DEFAULT_PRECISION, precision
from certtm.expr import graph
from certtm.expr.evaluation import enclose
from certtm.expr.graph import Expr, Op, number
from certtm.expr.printing import brief
from certtm.expr.traversal import postorder, rebuilt, substitute
from certtm.series.zeros import is_exactly_zero
from certtm.solvers.search.algebra import Algebra
from certtm.solvers.search.minimiser import SECOND, Means, Minimiser
from certtm.solvers.search.problem import MINUS_INFINITY, Aim, Problem
from certtm.solvers.search.relaxation import Relaxing
from certtm.solvers.search.rewriting import sufficient_claims
from certtm.solvers.search.separable import separated, whole
from certtm.solvers.search.setting import Setting, partial_terms, variable
from certtm.solvers.search.touching import Closer

_FIRST_TRY = 0.03 * SECOND  # before any rewriting
_REWRITES = 2  # of a claim, one after another
_SIDE_TRY = 0.5 * SECOND  # on a rewritten claim, or on a function's argument


@dataclass
class Decision:
    """`holds` is None when it is not known. `searches` are those on which the answer rests."""

    holds: bool | None
    counterexample: dict[str, Fraction] | None = None
    obstacle: Box | None = None  # where a search could go no further
    algebraic: bool = False  # the proof rests on an exact identity
    searches: list[Minimiser] = field(default_factory=list)


def decide(
    formula: Expr, strict: bool, setting: Setting, means: Means, work: float = float("inf"), rewrites: int = _REWRITES
) -> Decision:
    """Whether formula >= 0, or > 0 if `strict`, wherever the hypotheses hold. A proof shows that it is defined."""
    return _decide(problem_of(formula, whole(formula, setting), means), strict, means, work, rewrites)


def _decide(problem: Problem, strict: bool, means: Means, work: float, rewrites: int = _REWRITES) -> Decision:
    formula, setting = problem.formula, problem.setting
    search, aim = Relaxing(problem, 1, Closer(formula, setting, strict)), Aim(ZERO, ZERO, strict)
    decision = _run(search, aim, means, min(work, _FIRST_TRY))
    if decision.holds is None:
        with suppress(DomainError, InputError):  # of a part or a point alone, or found again below
            decision = _by_parts(problem, strict, means) or decision
    if decision.holds is None and (search.best.value is None or search.best.value.lo > 0) and not setting.facts:
        decision = _run(search, aim, means, min(work, 2 * _SIDE_TRY))  # nothing says yet that it touches zero
    if decision.holds is None:
        decision = _by_algebra(problem, strict, means, rewrites) or _run(search, aim, means, work)
    return decision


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


def _by_algebra(problem: Problem, strict: bool, means: Means, rewrites: int) -> Decision | None:
    """A proof from an identity. None of those says where the formula is defined, so that is added."""
    for claims in sufficient_claims(problem.formula, strict, problem.setting):
        if claims and not rewrites:
            break
        searches: list[Minimiser] = []
        for claim in claims:
            proof = Decision(None)
            with suppress(DomainError):
                proof = decide(claim.formula, claim.strict, problem.setting, means, _SIDE_TRY / 2, rewrites - 1)
            if not proof.holds:
                break
            searches += proof.searches
        else:
            defined = _run(Minimiser(problem), Aim(ZERO, MINUS_INFINITY, True), means, float("inf"))
            return Decision(True, algebraic=True, searches=searches) if defined.holds else None
        if means.spent():
            break
    return None


def problem_of(formula: Expr, setting: Setting, means: Means) -> Problem:
    """The problem, with each subterm clamped to what the hypotheses or a separate proof say of it.

    So sqrt(1 - x^2 - y^2) becomes sqrt(max(1 - x^2 - y^2, 0)), which can be enclosed on cells that cross the circle.
    """
    terms, doubtful = postorder(formula), set(partial_terms(formula))
    if not doubtful and not setting.facts:
        return Problem(formula, setting)
    algebra = Algebra(formula, *(fact.formula for fact in setting.facts)) if setting.facts else None
    confined: dict[Expr, Expr] = {}
    beyond: dict[Expr, set[tuple[fmpq, bool]]] = {}  # strict limits on a subterm, and whether each is from below
    safe: set[Expr] = set()
    sources: dict[Expr, Expr] = {}
    for term in terms:
        args = tuple(confined[arg] for arg in term.args)
        if term in doubtful and term.op is Op.CALL and term.data.domain.closed and not term.fixed:
            args = (_inside_domain(term, args[0], setting, means, safe),)
        new = rebuilt(term, args)
        if term in doubtful:
            sources[new] = term
        if term in doubtful and _avoids_edges(term, beyond.get(term.args[-1], set())):
            safe.add(new)
        for fact in setting.facts:
            relation = algebra.relation(term, fact.formula) if algebra and term.names else None
            if relation is not None:
                below, limit = relation[0] > 0, relation[1]
                if term.op is not Op.VARIABLE:  # whose limits are the box's
                    new = (graph.maximum if below else graph.minimum)(new, number(limit))
                if fact.strict:
                    beyond.setdefault(term, set()).add((limit, below))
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
