"""Formulas and claims from text, by operator precedence on explicit stacks. Text is never run as Python."""

from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import reduce
from itertools import pairwise

from flint import fmpq

from certtm.arith.errors import InputError
from certtm.arith.interval import Interval
from certtm.arith.limits import MAX_NESTING, MAX_ORDER, MAX_TEXT_BITS
from certtm.arith.numbers import read_literal
from certtm.expr import graph
from certtm.expr.graph import Claim, Definition, Expr, Op, node
from certtm.expr.powers import raised
from certtm.expr.tokens import NAME, Token, syntax_error, tokenize
from certtm.functions.table import ALIASES, FUNCTIONS, lookup

_BINDING = {"+": 1, "-": 1, "*": 2, "/": 2, "sign": 3, "^": 4}
_BUILD = {"+": graph.add, "-": graph.subtract, "*": graph.multiply, "/": graph.divide, "^": raised}
_COMPARISONS = ("<", "<=", ">", ">=")
FORMS = {
    "min": "min(a, b, ...)",
    "max": "max(a, b, ...)",
    "pow": "pow(a, b)",
    "between": "between(lo, hi) with two rational numbers in order",
    "derivative": "derivative(f, x) or derivative(f, x, times)",
    "integral": "integral(f, x) or integral(f, x, start) with a rational start",
    "fixpoint": "fixpoint(u = 1 + integral(u, x)), with one equation for each unknown",
}
PI_NAMES = ("pi", "Pi", "PI")


def parse(text: str) -> Expr:
    """The formula that the text spells. Decimal literals are exact.

    >>> parse("-x**2 + 0.1*Sin(π*x)")
    -x^2 + 0.1*sin(pi*x)
    """
    if not isinstance(text, str):
        raise InputError(f"parse takes text, not {type(text).__name__}")
    parser = _Parser(text)
    formula = parser.formula()
    if parser.token.kind != "end":
        raise parser.error("expected a formula, not a claim")
    return formula


def parse_claim(text: str) -> Claim:
    """Chains of inequalities, joined by `and`."""
    parser = _Parser(text)
    claim = Claim(())
    while True:
        left = parser.formula()
        if parser.token.text not in _COMPARISONS:
            raise parser.error("a claim needs one of <, <=, > and >=")
        while parser.token.text in _COMPARISONS:
            relation = parser.take().text
            right = parser.formula()
            lesser, greater = (left, right) if relation[0] == "<" else (right, left)
            claim &= lesser <= greater if "=" in relation else lesser < greater
            left = right
        if parser.take().kind == "end":
            return claim


def checked_name(name: str) -> str:
    """The name, if the parser would read it as a variable."""
    if not NAME.fullmatch(name) or name in (*PI_NAMES, "and"):
        raise InputError(f"{name[:40]!r} cannot name a variable; use letters, digits and _, and not pi")
    return name


@dataclass
class _Group:
    """An open parenthesis, or the whole formula."""

    opening: Token
    callee: Token | None = None
    operators: list[Token] = field(default_factory=list)
    operands: list[Expr] = field(default_factory=list)  # finished arguments first
    unknowns: dict[str, Expr] = field(default_factory=dict)  # all in scope
    own: list[Expr] = field(default_factory=list)  # those that this fixpoint defines


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = tokenize(text)
        self.at = 0
        self.bits = 0
        self.groups: list[_Group] = []
        self.defined = _defined_names(self.tokens)

    @property
    def token(self) -> Token:
        return self.tokens[self.at]

    def take(self) -> Token:
        token = self.token
        self.at += token.kind != "end"
        return token

    def error(self, message: str, token: Token | None = None) -> InputError:
        return syntax_error(self.text, (token or self.token).start, message)

    def formula(self) -> Expr:
        """Read up to a comparison, an `and`, or the end."""
        self.groups = [_Group(self.token)]
        while True:
            while not self._operand():
                pass
            while self.token.text == ")":
                self._close()
            group, token = self.groups[-1], self.token
            if token.kind == "symbol" and token.text in _BINDING:
                self._reduce(_BINDING[token.text] + (token.text == "^"))  # powers group to the right
                group.operators.append(self.take())
            elif token.text == "," and group.callee is not None and group.callee.text.lower() in FORMS:
                self._reduce(0)
                self.take()
                self._equation_head()
            elif token.kind == "end" or token.text in (*_COMPARISONS, "&"):
                if len(self.groups) > 1:
                    raise self.error("this parenthesis is not closed", group.opening)
                self._reduce(0)
                return group.operands[0]
            else:
                raise self.error(self._advice())

    def _advice(self) -> str:
        """Why the token cannot follow an operand, and what to write."""
        before, token = self.tokens[self.at - 1], self.token
        after = self.tokens[self.at + 1]
        if token.text == ",":
            if before.kind == after.kind == "number" and after.start == token.start + 1:
                return f"a comma is no decimal point; write {before.text[:20]}.{after.text[:20]}"
            callee = self.groups[-1].callee
            return "unexpected comma" if callee is None else f"{callee.text} takes one argument"
        if token.text == "=":
            return "unexpected '='; compare with <, <=, > or >="
        return f"an operator is missing; write {before.text[:20]}*{token.text[:20]}"

    def _operand(self) -> bool:
        """Take a sign, an opening or an operand; True if it was an operand."""
        group, token = self.groups[-1], self.take()
        if token.kind == "number":
            try:
                self._push(graph.number(read_literal(token.text)))
            except InputError as error:
                raise self.error(str(error), token) from None
            return True
        if token.kind == "name" and (self.token.text != "(" or token.text in PI_NAMES):
            self._push(self._named(token))
            return True
        if token.kind == "name":
            self._check_callee(token)
            self._open(self.take(), token)
        elif token.text == "(":
            self._open(token, None)
        elif token.text == "-":
            group.operators.append(token._replace(text="sign"))
        elif token.text != "+":
            found = "the end" if token.kind == "end" else repr(token.text)
            raise self.error(f"expected a number, a name or '(', but found {found}", token)
        return False

    def _named(self, token: Token) -> Expr:
        name = token.text
        if name in self.groups[-1].unknowns:
            return self.groups[-1].unknowns[name]
        if name in PI_NAMES:
            return graph.PI
        if lookup(name) is not None or name in FORMS:
            if self.token.kind in ("name", "number"):
                raise self.error(f"a function needs parentheses; write {name}({self.token.text[:20]})", token)
            if self.token.text == "^" and name in FUNCTIONS and name != "gamma":
                raise self.error(f"a function needs its argument first; write {name}(x)^2", token)
        if name.endswith("'"):
            raise self.error("a name cannot end in a prime; write derivative(f, x)", token)
        return node(Op.VARIABLE, (), name)

    def _check_callee(self, token: Token) -> None:
        name = token.text[:40]
        if lookup(token.text) is None and name.lower() not in FORMS:
            near = get_close_matches(name.lower(), [*FUNCTIONS, *ALIASES, *FORMS], 1)
            advice = f"did you mean {ALIASES.get(near[0], near[0])}?" if near else f"for a product write {name}*(...)"
            raise self.error(f"there is no function {name} ({advice})", token)

    def _open(self, opening: Token, callee: Token | None) -> None:
        if len(self.groups) > MAX_NESTING:
            raise self.error(f"parentheses are nested deeper than the limit of {MAX_NESTING:,}", opening)
        group = _Group(opening, callee, unknowns=self.groups[-1].unknowns)
        if callee is not None and callee.text.lower() == "fixpoint":
            names = self.defined.get(opening.start, [])
            if not names or len(set(names)) < len(names) or len(group.unknowns) + len(names) > 1000:
                raise self.error(f"write {FORMS['fixpoint']}, and at most 1,000", callee)
            group.own = [node(Op.UNKNOWN, (), Definition()) for _ in names]
            group.unknowns = group.unknowns | dict(zip(names, group.own, strict=True))
        self.groups.append(group)
        self._equation_head()

    def _equation_head(self) -> None:
        if self.groups[-1].own and (self.take().kind != "name" or self.take().text != "="):
            raise self.error(f"write {FORMS['fixpoint']}")

    def _close(self) -> None:
        if len(self.groups) == 1:
            raise self.error("this parenthesis closes nothing")
        self._reduce(0)
        group = self.groups.pop()
        self.take()
        try:
            self._push(group.operands[0] if group.callee is None else _applied(group.callee.text, group))
        except InputError as error:
            raise self.error(str(error), group.callee or group.opening) from None

    def _reduce(self, least: int) -> None:
        group = self.groups[-1]
        while group.operators and _BINDING[group.operators[-1].text] >= least:
            token, right = group.operators.pop(), group.operands.pop()
            try:
                self._push(-right if token.text == "sign" else _BUILD[token.text](group.operands.pop(), right))
            except InputError as error:
                raise self.error(str(error), token) from None

    def _push(self, term: Expr) -> None:
        if term.op is Op.NUMBER:
            self.bits += term.data.height_bits()
            if self.bits > MAX_TEXT_BITS:
                raise InputError(f"the numbers of the formula need more than the limit of {MAX_TEXT_BITS:,} bits")
        self.groups[-1].operands.append(term)


def _defined_names(tokens: list[Token]) -> dict[int, list[str]]:
    """For each parenthesis, the names that have an equation in it. An unknown may be used before its own."""
    found: dict[int, list[str]] = {}
    opened: list[int] = []
    for before, token in pairwise(tokens):
        if before.text == "(":
            opened.append(before.start)
        elif before.text == ")" and opened:
            opened.pop()
        elif token.text == "=" and before.kind == "name" and opened:
            found.setdefault(opened[-1], []).append(before.text)
    return found


def _applied(name: str, group: _Group) -> Expr:
    args, function = group.operands, lookup(name)
    if function is not None:
        return graph.call(function, args[0])
    form, kinds = name.lower(), [arg.op for arg in args[1:]]
    if form in ("min", "max") and kinds:
        return reduce(graph.minimum if form == "min" else graph.maximum, args)
    if form == "pow" and len(args) == 2:
        return raised(*args)
    if form == "between" and args[0].op is Op.NUMBER and kinds == [Op.NUMBER]:
        return node(Op.BALL, (), Interval(args[0].data, args[1].data))
    if form == "fixpoint" and len(args) == len(group.own):
        for unknown, body in zip(group.own, args, strict=True):
            unknown.data.body = body
        return group.own[0]
    if kinds in ([Op.VARIABLE], [Op.VARIABLE, Op.NUMBER]):
        extra = args[2].data if len(args) == 3 else fmpq(int(form == "derivative"))
        if form == "integral":
            return node(Op.INTEGRAL, (args[0],), (args[1].data, extra))
        if form == "derivative" and extra.q == 1 and 0 <= extra <= MAX_ORDER:
            return node(Op.DERIVATIVE, (args[0],), (args[1].data, int(extra.p))) if extra else args[0]
    raise InputError(f"write {FORMS[form]}")
