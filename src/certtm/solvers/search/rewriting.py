"""Simpler claims that imply a given one. They settle claims that touch zero along a curve, such as x² + y² >= 2xy."""

import itertools
from collections.abc import Iterator
from math import prod

from certtm.expr.graph import Expr, Op, number
from certtm.functions.powers import SQRT
from certtm.solvers.search import kinks
from certtm.solvers.search.algebra import Algebra, combination, semidefinite, summands
from certtm.solvers.search.setting import Condition, Setting, partial_terms

_MOST_CHOICES = 4  # of a branch or of a factor's sign, each of which doubles the alternatives


def sufficient_claims(formula: Expr, strict: bool, setting: Setting) -> Iterator[list[Condition]]:
    """Lists of claims, any of which shows that formula >= 0, or > 0, where it is defined. An empty list is a proof."""
    if any(_evident(each, strict, setting.facts) for each in (formula, *_lesser_formulas(formula))):
        yield []
    cases = kinks.cases(formula, 2**_MOST_CHOICES)
    if len(cases) > 1 and all(
        _evident(case, strict, (*setting.facts, *(Condition(test, False) for test in tests))) for case, tests in cases
    ):
        yield []
    yield from _by_factors(formula, strict, setting)
    yield from _by_squaring(formula, strict)


def _evident(formula: Expr, strict: bool, facts: tuple[Condition, ...]) -> bool:
    """Whether it is a constant or a multiple of a hypothesis, with enough to spare, or else a sum of squares."""
    algebra = Algebra(formula, *(fact.formula for fact in facts))
    floors = [(algebra.constant(formula), False)]  # each with whether the formula is strictly above it
    for fact in facts:
        relation = algebra.relation(formula, fact.formula)
        floors += [(relation[1], fact.strict)] if relation is not None and relation[0] > 0 else []
    if any(x is not None and (x > 0 or (x == 0 and (above or not strict))) for x, above in floors):
        return True
    matrix = None if strict else algebra.quadratic_form(formula)
    return matrix is not None and semidefinite(matrix)


def _lesser_formulas(formula: Expr) -> Iterator[Expr]:
    """Those that take one branch of each |a| or max(a, b) that the formula adds, or min(a, b) that it subtracts."""
    choices = []
    for term, weight in summands(formula).items():
        convex = kinks.lead(term) is not None and (weight < 0 if term.op is Op.MIN else weight > 0)
        choices.append([(kinks.branch(term, sign), weight) for sign in (1, -1)] if convex else [(term, weight)])
    if 0 < sum(len(choice) > 1 for choice in choices) <= _MOST_CHOICES:
        yield from map(combination, itertools.product(*choices))


def _by_factors(formula: Expr, strict: bool, setting: Setting) -> Iterator[list[Condition]]:
    """A sign for each factor, such that the product is positive. A square needs none, unless it must not be zero."""
    factored = Algebra(formula).factors(formula)
    # At a removable 0/0 the factors say nothing, so the sign there must follow by continuity from points around it.
    solid = not strict and not setting.conditions and all(lo < hi for lo, hi in setting.inner.sides)
    if factored is None or (not solid and any(term.op is Op.DIV for term in partial_terms(formula))):
        return
    scale, factors = factored[0], [(factor, times) for factor, times in factored[1] if strict or times % 2]
    for signs in itertools.product((1, -1), repeat=len(factors)) if len(factors) <= _MOST_CHOICES else ():
        if scale * prod(sign**times for sign, (_, times) in zip(signs, factors, strict=True)) > 0:
            yield [Condition(sign * factor, strict) for sign, (factor, _) in zip(signs, factors, strict=True)]


def _by_squaring(formula: Expr, strict: bool) -> Iterator[list[Condition]]:
    """√a + b >= 0 if a >= b², and b - √a >= 0 if b >= 0 and b² >= a."""
    weights = summands(formula)
    root = next((term for term in weights if term.op is Op.CALL and term.data is SQRT and term.names), None)
    if root is not None:
        weight = weights.pop(root)
        square, rest = number(weight * weight) * root.args[0], combination(weights.items())
        if weight > 0:
            yield [Condition(square - rest**2, strict)]
        else:
            yield [Condition(rest, False), Condition(rest**2 - square, strict)]
