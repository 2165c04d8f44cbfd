"""The vector field, compiled: its values, its Jacobian, and the conditions under which it is smooth."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from certtm.arith.errors import DomainError, InputError, Undecided
from certtm.arith.interval import Interval
from certtm.expr.calculus import variable
from certtm.expr.differentiation import partial
from certtm.expr.evaluation import enclose
from certtm.expr.graph import ZERO, Expr, Op
from certtm.expr.printing import brief
from certtm.expr.traversal import postorder, rebuilt, substitute
from certtm.functions.powers import ABS
from certtm.functions.record import REALS, Domain
from certtm.solvers.ode.problem import ELAPSED, Problem
from certtm.solvers.ode.program import RECIPROCAL, Program

_POSITIVE = Domain(lo=0)


class Guard(NamedTuple):
    """The field is analytic, and is the user's, where each `argument` is strictly inside its `domain`."""

    argument: Expr
    domain: Domain
    term: Expr  # as the user wrote it


class Field:
    """The inputs of each program are the state and then the elapsed time.

    Each abs, min and max is replaced by its branch at `state`, and a guard keeps the trajectories on that branch.
    """

    def __init__(self, problem: Problem, state: Mapping[str, Interval]) -> None:
        self._clock = problem.clock
        self.guards: list[Guard] = []
        given = self._on_branch(problem.rates, {**state, ELAPSED.data: Interval(0)})
        # The guards make solutions unique, so one in which some variables rest is the only one.
        resting = _resting(problem, given)
        rates = [ZERO if name in resting else rate for name, rate in zip(problem.names, given, strict=True)]
        inputs = [*map(variable, problem.names), ELAPSED]
        entries = {
            (i, j): entry
            for i, rate in enumerate(rates)
            for j, name in enumerate(problem.names)
            if name in rate.names and (entry := partial(rate, name)) is not ZERO
        }
        self.positions = list(entries)
        self.recurrences = Program(inputs, rates, slopes=True)
        self.rates = Program(inputs, rates)
        self.arguments = Program(inputs, [guard.argument for guard in self.guards])
        self.jacobian = Program(inputs, list(entries.values()))
        try:
            for program in Program(inputs, given), self.arguments:
                program.constants()
        except Undecided as error:  # no step could be proved, and that would look like a blow-up
            raise DomainError(f"a constant in the equations may be undefined: {error}") from None

    def closed(self, variables: set[int]) -> frozenset[int]:
        """The most of these variables whose rates depend on no others."""
        while leaving := {i for i, j in self.positions if i in variables and j not in variables}:
            variables = variables - leaving
        return frozenset(variables)

    def check(self, ranges: Sequence[Interval]) -> None:
        """Raise `Undecided` unless each guard holds, given the range of its argument."""
        for guard, values in zip(self.guards, ranges, strict=True):
            if not guard.domain.analytic_on(values):
                raise Undecided("the equations may not be smooth")

    def obstacle(self, states: Mapping[str, Interval]) -> str | None:
        """Why the field may not be smooth on a box of states and times."""
        for guard in self.guards:  # inner terms first
            try:
                if not guard.domain.analytic_on(enclose(guard.argument, states)):
                    return self._complaint(guard)
            except Undecided:
                break
        return None

    def _complaint(self, guard: Guard) -> str:
        term = brief(substitute(guard.term, {self._clock.at(ELAPSED): variable(self._clock.name)}))
        if guard.domain is _POSITIVE:
            return f"{term} reaches its switch, where the equations are not smooth"
        if guard.term.op is Op.DIV:
            return f"the divisor of {term} reaches zero"
        return f"the argument of {term} reaches the edge of its domain, or a point where it is not smooth"

    def _on_branch(self, rates: Sequence[Expr], state: Mapping[str, Interval]) -> list[Expr]:
        done: dict[Expr, Expr] = {}
        for term in postorder(*rates, leaf=lambda term: term.fixed):
            if term.fixed or not term.args:
                done[term] = term
                continue
            args = tuple(done[arg] for arg in term.args)
            a, b = args[0], args[-1]
            done[term] = rebuilt(term, args)
            if term.op in (Op.MIN, Op.MAX) or term.data is ABS:
                difference, b = (a, -a) if term.op is Op.CALL else (a - b, b)
                above = _seems_positive(difference, state)
                done[term] = a if above != (term.op is Op.MIN) else b
                self.guards.append(Guard(difference if above else -difference, _POSITIVE, term))
            elif term.op is Op.DIV and not b.fixed:
                self.guards.append(Guard(b, RECIPROCAL.domain, term))
            elif term.op is Op.CALL and term.data.domain is not REALS and not a.fixed:
                self.guards.append(Guard(a, term.data.domain, term))
        return [done[rate] for rate in rates]


def _resting(problem: Problem, rates: Sequence[Expr]) -> set[str]:
    """Variables whose rates plainly vanish while they all keep their initial values, whatever the others do."""
    starts = zip(problem.names, problem.initial.ends, strict=True)
    values = {name: lo for name, (lo, hi) in starts if lo is hi and lo.op is Op.NUMBER}
    while values:
        try:
            folded = dict(zip(problem.names, _folded(rates, values), strict=True))
        except InputError:  # a power too large to work out
            return set()
        if all(folded[name] is ZERO for name in values):
            break
        values = {name: value for name, value in values.items() if folded[name] is ZERO}
    return set(values)


def _folded(formulas: Sequence[Expr], values: Mapping[str, Expr]) -> list[Expr]:
    """Formulas that equal these at the values, wherever these are defined."""
    done: dict[Expr, Expr] = {}
    for term in postorder(*formulas):
        args = tuple(done[arg] for arg in term.args)
        factors = args if term.op is Op.MUL else args[:1] if term.op is Op.DIV else ()
        if term.op is Op.VARIABLE:
            done[term] = values.get(term.data, term)
        else:
            done[term] = ZERO if any(factor is ZERO for factor in factors) else rebuilt(term, args)
    return [done[formula] for formula in formulas]


def _seems_positive(formula: Expr, state: Mapping[str, Interval]) -> bool:
    """A wrong answer only makes a guard fail."""
    try:
        return enclose(formula, state).midpoint >= 0
    except Undecided:
        return True
