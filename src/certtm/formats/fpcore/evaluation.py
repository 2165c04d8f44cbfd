"""An FPCore expression read as cases. Each form is a generator that yields its parts, so nothing recurses."""

from collections.abc import Callable, Generator
from functools import partial, reduce
from itertools import combinations, pairwise
from typing import Any

from certtm.arith.box import Box
from certtm.arith.errors import DomainError, InputError
from certtm.arith.numbers import dyadic
from certtm.arith.precision import DEFAULT_PRECISION, precision
from certtm.expr.evaluation import as_interval, enclose_exactly
from certtm.expr.graph import Expr, Inequality, Op, number
from certtm.expr.traversal import postorder
from certtm.formats.fpcore import operators
from certtm.formats.fpcore.cases import (
    MAX_CASES,
    Allowance,
    Case,
    Value,
    always,
    check_count,
    compared,
    followed,
    tests_of,
)
from certtm.formats.fpcore.definitions import NUMERIC, Definition, Library, annotated
from certtm.formats.fpcore.syntax import Form, printable

Scope = dict[str, Value]
Owner = Definition | None  # the core in whose text a form stands; None in the definition of an operator
Steps = Generator[tuple[Form, Scope, Owner], Value, Value]

_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")


class Evaluator:
    """Reads the expressions of one core. `box`, once it is set, holds every point that matters."""

    def __init__(self, core: Definition, library: Library, allowance: Allowance) -> None:
        self._core, self._library, self._allowance = core, library, allowance
        self.box = Box((), ())

    def value(self, root: Form, scope: Scope, truth: bool) -> Value:
        """The cases of a condition if `truth`, else of a number."""
        stack = [(self._steps(root, dict(scope), self._core), root, True)]
        value: Any = None
        try:
            while stack:
                self._allowance.spend(1)
                try:
                    form, inner, owner = stack[-1][0].send(value)
                except StopIteration as finished:
                    value = finished.value
                    stack.pop()
                else:
                    value = None
                    stack.append((self._steps(form, inner, owner), form, owner is self._core))
            return _typed(value, truth)
        except InputError as error:
            culprit = next((form for _, form, own in reversed(stack) if own), root)
            raise culprit.fault(str(error)) from None

    def _steps(self, form: Form, scope: Scope, owner: Owner) -> Steps:
        if form.word:
            return self._word(form.word, scope)
        if not form.items or not form.items[0].word:
            raise InputError("expected a number, a name or (operator operands)")
        head, *parts = form.items
        name = head.word
        earlier = None if owner is None else self._library.before(owner, name)
        if name in operators.OUT_OF_SCOPE and earlier is None:
            raise InputError(operators.OUT_OF_SCOPE[name])
        if name in ("let", "let*"):
            return (yield from self._let(name, parts, scope, owner))
        if name in ("!", "#"):  # an annotation concerns rounding alone
            parts = annotated(parts)[1]
            _count(name, parts, 1)
            return (yield parts[0], scope, owner)
        operands = []
        for part in parts:
            operands.append((yield part, scope, owner))
        callee = earlier or operators.DERIVED.get(name)
        if callee is None:
            return self._operation(name, operands)
        _count(name, operands, len(callee.arguments))
        return (yield callee.body, dict(zip(callee.arguments, operands, strict=True)), earlier)

    def _word(self, word: str, scope: Scope) -> Value:
        if word in scope:
            return scope[word]
        if word in operators.CONSTANTS:
            return always(operators.CONSTANTS[word])
        if not NUMERIC.match(word):
            raise InputError(f"{printable(word)} is not an argument, a bound name or a constant")
        return self._checked(number(operators.read_number(word)))

    def _let(self, name: str, parts: list[Form], scope: Scope, owner: Owner) -> Steps:
        """A binding's tests and subterms enter a case only where it is used."""
        if len(parts) != 2 or not parts[0].is_list or any(len(pair.items) != 2 for pair in parts[0].items):
            raise InputError(f"expected ({name} ([name value] ...) body)")
        pairs = [pair.items for pair in parts[0].items]
        if any(not left.word or NUMERIC.match(left.word) for left, _ in pairs):
            raise InputError(f"{name} can bind only names")
        hidden = {left.word: scope.get(left.word) for left, _ in pairs}
        bound = scope if name == "let*" else {}
        for left, right in pairs:
            bound[left.word] = yield right, scope, owner
        scope.update(bound if name == "let" else {})
        value = yield parts[1], scope, owner
        for word, before in hidden.items():
            if before is None:
                del scope[word]
            else:
                scope[word] = before
        return value

    def _operation(self, name: str, operands: list[Value]) -> Value:
        if name == "if":
            _count(name, operands, 3)
            test, yes, no = operands
            _typed(no, isinstance(yes[0].result, bool))
            return self._followed(_typed(test, True), lambda truth: yes if truth else no)
        if name in ("and", "or"):
            return self._connected([_typed(operand, True) for operand in operands], name == "or")
        if name == "not":
            _count(name, operands, 1)
            return self._followed(_typed(operands[0], True), lambda truth: always(not truth))
        if name in _COMPARISONS:
            return self._comparison(name, [_typed(operand, False) for operand in operands])
        if name == "digits":
            _count(name, operands, 3)
            if any(len(each) > 1 or _typed(each, False)[0].result.op is not Op.NUMBER for each in operands):
                raise InputError("digits takes three whole numbers")
            return self._checked(number(operators.digits(*(each[0].result.data for each in operands))))
        if name == "floor":
            _count(name, operands, 1)
            return self._followed(_typed(operands[0], False), self._floor)
        return self._arithmetic(name, operands)

    def _arithmetic(self, name: str, operands: list[Value]) -> Value:
        binary = operators.FOLDED.get(name) or operators.BINARY.get(name)
        if name in operators.UNARY and (binary is None or len(operands) == 1):
            _count(name, operands, 1)
            return self._followed(_typed(operands[0], False), lambda x: self._checked(operators.UNARY[name](x)))
        if binary is None:
            raise InputError(f"{printable(name)} is not an operator or the name of an earlier core")
        if name not in operators.FOLDED or len(operands) < 2:
            _count(name, operands, 2)
        step = partial(self._paired, lambda a, b: self._checked(binary(a, b)))
        return reduce(step, [_typed(operand, False) for operand in operands])

    def _comparison(self, name: str, operands: list[Value]) -> Value:
        def test(a: Expr, b: Expr) -> Value:
            if name not in ("==", "!="):
                return compared(a, b, name == "<") if name[0] == "<" else compared(b, a, name == ">")
            if name == "==":
                return self._connected([compared(a, b, False), compared(b, a, False)], False)
            return self._connected([compared(a, b, True), compared(b, a, True)], True)

        if len(operands) < 2:
            _count(name, operands, 2)
        pairs = combinations(operands, 2) if name == "!=" else pairwise(operands)
        self._allowance.spend(len(operands) ** 2 if name == "!=" else 0)
        return self._connected([self._paired(test, a, b) for a, b in pairs], False)

    def _connected(self, operands: list[Value], decisive: bool) -> Value:
        """`or` if the decisive truth value is True, else `and`. An operand is tested only where it is reached."""
        decided: Value = []
        pending = always(not decisive)
        for operand in operands:
            cases = self._followed(pending, lambda _, operand=operand: operand)  # type: ignore[misc]
            decided += [case for case in cases if case.result is decisive]
            pending = [case for case in cases if case.result is not decisive]
            check_count(decided)
        return self._followed(decided + pending, always)

    def _floor(self, x: Expr) -> Value:
        """One case for each integer that an enclosure of x allows."""
        if x.op is Op.NUMBER:
            return always(number(x.data.floor()))
        if not x.names.issubset(self.box.names):
            raise InputError("rounding to an integer needs the ranges of the variables first")
        self._allowance.spend(4 * len(postorder(x)))
        with precision(DEFAULT_PRECISION):
            try:
                values = as_interval(enclose_exactly(x, self.box))
            except DomainError as error:
                raise InputError(f"it rounds to an integer, and {error}") from None
            if values.width > MAX_CASES or values.magnitude > 2**100:
                raise InputError(f"rounding to an integer gives more than the limit of {MAX_CASES:,} cases")
            first, last = (int(dyadic(end).floor()) for end in values)
        self._allowance.spend(last - first)
        return [
            Case(tests_of(Inequality(number(n), x, False), Inequality(x, number(n + 1), True)), number(n))
            for n in range(first, last + 1)
        ]

    def _paired(self, build: Callable[[Expr, Expr], Value], left: Value, right: Value) -> Value:
        return self._followed(left, lambda a: self._followed(right, lambda b: build(a, b)))

    def _followed(self, value: Value, then: Callable[[Any], Value]) -> Value:
        return followed(value, then, self._allowance)

    def _checked(self, formula: Expr) -> Value:
        """A short text can make many long numbers, so they are paid for by their size."""
        self._allowance.spend(1 + (formula.data.height_bits() // 256 if formula.op is Op.NUMBER else 0))
        return always(formula)


def _typed(value: Value, truth: bool) -> Value:
    if isinstance(value[0].result, bool) != truth:
        raise InputError("expected a condition, not a number" if truth else "expected a number, not a condition")
    return value


def _count(name: str, operands: list[Any], expected: int) -> None:
    if len(operands) != expected:
        raise InputError(f"{printable(name)} takes {expected} operand{'s' * (expected != 1)}, not {len(operands)}")
