"""Values by cases. The graph has no `if`, so a value is a list of formulas, each with the tests that lead to it."""

from collections.abc import Callable, Sized
from typing import Any, NamedTuple

from certtm.arith.errors import InputError
from certtm.expr.graph import ONE, ZERO, Expr, Inequality, Op, divide, negate

MAX_CASES = 2000
# No real numbers, so a case that reaches one is undefined. INFINITY is a node apart from (/ 1 0).
INFINITY, NAN = Expr(Op.DIV, (ONE, ZERO), None), divide(ZERO, ZERO)
_MINUS_INFINITY = negate(INFINITY)

Tests = dict[tuple[int, int, bool], Inequality]  # by `key`


class Case(NamedTuple):
    """The result, a formula or a truth value, where the tests hold. They are in the order in which they are made."""

    tests: Tests
    result: Any


Value = list[Case]  # the cases are disjoint, and cover every point at which the tests that are made are defined


class Allowance:
    """The steps that reading may take, since calls and branches can multiply the size of a text."""

    def __init__(self, steps: int) -> None:
        self.steps = steps

    def spend(self, steps: int) -> None:
        self.steps -= steps
        if self.steps < 0:
            raise InputError("its calls and branches make it too large to expand")


def always(result: Expr | bool) -> Value:
    return [Case({}, result)]


def compared(lesser: Expr, greater: Expr, strict: bool) -> Value:
    if lesser.op is greater.op is Op.NUMBER:
        return always(lesser.data < greater.data if strict else lesser.data <= greater.data)
    for infinite, other, truth in ((greater, lesser, True), (lesser, greater, False)):
        if (infinite is INFINITY or infinite is _MINUS_INFINITY) and other is not infinite:
            # The other side is finite where it is defined, and testing it against itself keeps that condition.
            tests = tests_of(Inequality(other, other, False)) if other.args else {}
            return [Case(tests, truth == (infinite is INFINITY))]
    test = Inequality(lesser, greater, strict)
    return [Case(tests_of(test), True), Case(tests_of(Inequality(greater, lesser, not strict)), False)]


def followed(value: Value, then: Callable[[Any], Value], allowance: Allowance) -> Value:
    """Each case continued by `then` of its result."""
    found: Value = []
    for tests, result in value:
        for more, outcome in then(result):
            both = (tests or more) if not tests or not more else _merged(tests, more, allowance)
            if both is not None:
                found.append(Case(both, outcome))
        check_count(found)
    allowance.spend(len(found) // 4)
    return found


def check_count(cases: Sized) -> None:
    if len(cases) > MAX_CASES:
        raise InputError(f"it has more than the limit of {MAX_CASES:,} cases")


def key(test: Inequality) -> tuple[int, int, bool]:
    """A test by identity, since == on formulas may raise."""
    return id(test.lesser), id(test.greater), test.strict


def tests_of(*tests: Inequality) -> Tests:
    return {key(test): test for test in tests}


def circular(tests: Tests, allowance: Allowance) -> bool:
    """Whether the tests lead from a < b back to a. No search could show this: they just fail along a whole line."""
    above: dict[int, list[int]] = {}
    for lesser, greater, _ in tests:
        above.setdefault(lesser, []).append(greater)
    for lesser, greater, strict in tests:
        reached, pending = {greater}, [greater] if strict else []
        while pending:
            found = set(above.get(pending.pop(), ())) - reached
            pending += found
            reached |= found
        allowance.spend(len(reached) // 64)
        if strict and lesser in reached:
            return True
    return False


def _merged(tests: Tests, more: Tests, allowance: Allowance) -> Tests | None:
    """Both without repeats, or None if one contradicts another."""
    few, many = (tests, more) if len(tests) < len(more) else (more, tests)
    allowance.spend(1 + len(few) // 16 + len(many) // 256)
    for lesser, greater, strict in few:
        if (greater, lesser, True) in many or (strict and (greater, lesser, False) in many):
            return None
    return tests | more
