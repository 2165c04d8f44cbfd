"""Formulas in Coq's words: as a lemma states them, and as CoqInterval sees them once definitions are unfolded."""

import re
from collections import Counter

from flint import fmpq

from certtm.arith.errors import InputError
from certtm.expr.differentiation import without_derivatives
from certtm.expr.graph import ONE, Expr, Op, node, number
from certtm.expr.parser import parse
from certtm.expr.printing import brief
from certtm.expr.traversal import postorder
from certtm.functions.powers import SQRT

MAX_SIZE = 4000  # operations in one written formula; Coq has no sharing, and reads a term in quadratic time
_LARGEST_NAT = 1000  # Coq's natural numbers are unary

_NATIVE = {"exp": "exp", "log": "ln", "sqrt": "sqrt", "sin": "sin", "cos": "cos", "atan": "atan", "abs": "Rabs"}
# Coq's own definitions, each before those that it uses. CoqInterval's tan knows one period only, so it is unfolded.
_LIBRARY = {
    "tan": ("tan", "sin(x)/cos(x)"),
    "tanh": ("tanh", "sinh(x)/cosh(x)"),
    "sinh": ("sinh", "(exp(x) - exp(-x))/2"),
    "cosh": ("cosh", "(exp(x) + exp(-x))/2"),
    "asinh": ("arcsinh", "log(x + sqrt(x^2 + 1))"),
}
# Those that the file defines. Each equals its function on the whole domain, the ends included.
_OWN = {
    "expm1": ("expm1", "exp(x) - 1"),
    "log1p": ("log1p", "log(1 + x)"),
    "log2": ("log2", "log(x)/log(2)"),
    "log10": ("log10", "log(x)/log(10)"),
    "cbrt": ("cbrt", "x/exp(log(x^2)/3)"),
    "asin": ("arcsin", "2*atan(x/(1 + sqrt(1 - x^2)))"),
    "acos": ("arccos", "pi/2 - 2*atan(x/(1 + sqrt(1 - x^2)))"),
    "acosh": ("arccosh", "log(x + sqrt(x^2 - 1))"),
    "atanh": ("arctanh", "log((1 + x)/(1 - x))/2"),
}
_DEFINED = {name: (word, parse(text)) for name, (word, text) in (_OWN | _LIBRARY).items()}
_WORDS = _NATIVE | {name: word for name, (word, _) in _DEFINED.items()}
_MEANINGS: dict[object, Expr] = {name: body for name, (_, body) in _DEFINED.items()} | {
    "power": parse("exp(y*log(x))"),
    Op.MIN: parse("(x + y - abs(x - y))/2"),
    Op.MAX: parse("(x + y + abs(x - y))/2"),
}
DEFINED_WORDS = frozenset(word for word, _ in _OWN.values())

_SUM, _PRODUCT, _SIGN, _POWER, _APPLIED, _ATOM = range(6)
_INFIX = {Op.ADD: _SUM, Op.SUB: _SUM, Op.MUL: _PRODUCT, Op.DIV: _PRODUCT}


def stated(formula: Expr) -> Expr:
    """The same function in terms that Coq has, or a refusal."""
    done: dict[Expr, Expr] = {}
    root = formula if formula.elementary else without_derivatives(formula)
    for term in postorder(root):
        if term.op in (Op.INTEGRAL, Op.UNKNOWN, Op.DERIVATIVE):
            raise InputError(f"Coq output cannot express {brief(term)}: it has no integrals or fixpoints")
        if term.op in (Op.BALL, Op.NOISE):
            raise InputError(f"Coq output cannot express the interval {term.data}; make it a variable of the box")
        args = tuple(done[arg] for arg in term.args)
        if term.op is Op.CALL and term.data.exponent is not None:
            done[term] = _real_power(term, args[0])
        elif term.op is Op.CALL and term.data.name not in _WORDS:
            raise InputError(f"CoqInterval does not know the special function {term.data.name}")
        else:
            done[term] = node(term.op, args, term.data)
    _check_size(done[root])
    return done[root]


def _real_power(term: Expr, base: Expr) -> Expr:
    """Coq's Rpower is wrong at 0, so square roots stand in for it where they can."""
    exponent = term.data.exponent
    if exponent.op is Op.NUMBER and exponent.data.q in (2, 4, 8, 16) and abs(exponent.data.p) <= _LARGEST_NAT:
        for _ in range(exponent.data.q.bit_length() - 1):
            base = node(Op.CALL, (base,), SQRT)
        times = int(exponent.data.p)
        base = base if abs(times) == 1 else node(Op.POWER, (base,), abs(times))
        return base if times > 0 else node(Op.DIV, (ONE, base))
    return node(Op.CALL, (base, stated(exponent)), term.data)  # a second argument, which only this package reads


def unfolded(formula: Expr) -> Expr:
    """A stated formula in CoqInterval's own operations. Nothing is simplified, as nothing is in Coq."""
    found = _unfolded(formula, {})
    _check_size(found)
    return found


def _unfolded(root: Expr, arguments: dict[str, Expr]) -> Expr:
    done: dict[Expr, Expr] = {}
    for term in postorder(root):
        args = tuple(done[arg] for arg in term.args)
        meaning = _MEANINGS.get(term.data.name if term.op is Op.CALL else term.op)
        if meaning is not None:
            done[term] = _unfolded(meaning, dict(zip("xy", args, strict=False)))
        elif term.op is Op.VARIABLE:
            done[term] = arguments.get(term.data, term)
        else:
            done[term] = node(term.op, args, term.data)
    return done[root]


def occurrences(root: Expr) -> Counter[Expr]:
    """How often each subterm is written."""
    counts = Counter({root: 1})
    for term in reversed(postorder(root)):
        for arg in term.args:
            counts[arg] = min(counts[arg] + counts[term], MAX_SIZE + 1)
    return counts


def _check_size(root: Expr) -> None:
    if sum(count for term, count in occurrences(root).items() if term.args) > MAX_SIZE:
        raise InputError(f"written out for Coq, a formula has more than the limit of {MAX_SIZE:,} operations")


def definitions(formulas: list[Expr]) -> tuple[list[str], list[str]]:
    """The definitions that a file needs for these stated formulas, and the words that its proof must unfold."""
    used = {term.data.name for term in postorder(*formulas) if term.op is Op.CALL}
    used |= {"sinh", "cosh"} if "tanh" in used else set()
    needed = {name: entry for name, entry in _DEFINED.items() if name in used}
    lines = [f"Definition {word} (x : R) := {text_of(body)}." for name, (word, body) in needed.items() if name in _OWN]
    return lines, [word for word, _ in needed.values()] + ["Rpower"] * ("power" in used)


def internal(word: str) -> Expr:
    """A variable of the proof's own, which no name of a user's can become."""
    return node(Op.VARIABLE, (), f"#{word}")


def variable_word(name: str) -> str:
    """A letter with digits stays. Any other name gets a prefix that nothing in Coq has, and is spelt in ASCII."""
    if name.startswith("#"):
        return name[1:]
    if re.fullmatch(r"[A-Za-z](_?[0-9]+)?", name) and name != "R":
        return name
    return "v_" + re.sub(r"[^A-Za-z0-9_]", lambda match: f"'{ord(match[0]):x}'", name)


def number_text(value: fmpq) -> str:
    """A rational as the operand of a function."""
    return text_of(number(value), _ATOM)


def text_of(root: Expr, least: int = _SUM) -> str:
    """A stated formula in Coq's syntax, bracketed unless it binds at least as tightly as `least`."""
    done: dict[Expr, tuple[int, str]] = {}

    def operand(term: Expr, needed: int) -> str:
        binding, text = done[term]
        return text if binding >= needed else f"({text})"

    for term in postorder(root):
        if term.op in _INFIX:
            binding, (left, right) = _INFIX[term.op], term.args
            second = operand(right, _POWER if done[right][1].startswith("-") else binding + 1)
            done[term] = binding, f"{operand(left, binding)} {term.op.value} {second}"
        elif term.op is Op.NEG:
            done[term] = _SIGN, f"- {operand(term.args[0], _APPLIED)}"
        elif term.op is Op.POWER and term.data <= _LARGEST_NAT:
            done[term] = _POWER, f"{operand(term.args[0], _ATOM)} ^ {term.data}"
        elif term.op is Op.POWER:
            done[term] = _APPLIED, f"powerRZ {operand(term.args[0], _ATOM)} {term.data}"
        elif term.args:
            word = _WORDS.get(term.data.name, "Rpower") if term.op is Op.CALL else f"R{term.op.value}"
            done[term] = _APPLIED, " ".join([word, *(operand(arg, _ATOM) for arg in term.args)])
        elif term.op is Op.NUMBER:
            done[term] = _rational(term.data)
        else:
            done[term] = _ATOM, "PI" if term.op is Op.PI else variable_word(term.data)
    return operand(root, least)


def _rational(value: fmpq) -> tuple[int, str]:
    if value.q == 1:
        return _SIGN if value < 0 else _ATOM, str(value.p)
    twos, tens = value.q.bit_length() - 1, len(str(value.q)) - 1
    for base, exponent in ((2, twos), (10, tens)):
        if value.q > 10**5 and exponent <= _LARGEST_NAT and value.q == base**exponent:
            return _PRODUCT, f"{value.p} / {base} ^ {exponent}"
    return _PRODUCT, f"{value.p} / {value.q}"
