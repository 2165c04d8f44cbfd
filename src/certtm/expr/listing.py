"""A formula as a flat list of plain rows, for pickle and JSON. Sharing is kept, and depth costs no recursion.

A row is [kind, ...]; an operand is the index of an earlier row; an exact number is the text "p/q".
"""

import re
from collections.abc import Callable
from typing import Any

from flint import fmpq, fmpz

from certtm.arith.errors import InputError
from certtm.arith.interval import Interval
from certtm.arith.limits import MAX_EXPONENT, MAX_NODES, MAX_NUMBER_BITS, MAX_ORDER, whole_number
from certtm.arith.numbers import dyadic
from certtm.expr import graph
from certtm.expr.graph import Definition, Expr, Op, node
from certtm.expr.parser import checked_name
from certtm.expr.powers import raised
from certtm.expr.traversal import closure, definition_of, postorder
from certtm.functions.table import lookup

Listing = list[list[Any]]

_RATIONAL = re.compile(r"(-?[0-9]+)(?:/([1-9][0-9]*))?")
_UNSHARED = (Op.BALL, Op.NOISE)
_BINARY = {op.value: build for op, build in graph.BINARY.items()} | {"pow": raised}


def to_listing(root: Expr) -> Listing:
    """The rows of a formula. The last, ["result", index], says which is the formula itself."""
    return _listed(root, _row)


def _listed(root: Expr, row: Callable[[Expr, dict[Expr, int]], list[Any]]) -> Listing:
    rows: Listing = []
    index: dict[Expr, int] = {}

    def write(terms: list[Expr]) -> None:
        for term in terms:
            if term.op is Op.CALL and term.data.exponent is not None:
                write(postorder(term.data.exponent))  # exponents are small, so this recursion is shallow
            if term not in index:
                rows.append(row(term, index))
                index[term] = len(rows) - 1

    write(closure(root))
    rows += [["define", at, index[definition_of(term)]] for term, at in index.items() if term.op is Op.UNKNOWN]
    return [*rows, ["result", index[root]]]


def pickled(root: Expr) -> tuple[Any, ...]:
    """What `__reduce__` returns. A ball travels as an object of its own, so formulas that share one still do."""
    if root.op in _UNSHARED:
        return node, (root.op, (), root.data)
    return from_listing, (
        _listed(root, lambda term, index: ["leaf", term] if term.op in _UNSHARED else _row(term, index)),
    )


def _row(term: Expr, index: dict[Expr, int]) -> list[Any]:
    row = [term.op.value, *(index[arg] for arg in term.args)]
    match term.op:
        case Op.NUMBER | Op.VARIABLE:
            return [*row, str(term.data)]
        case Op.BALL | Op.NOISE:
            return [*row, *(str(dyadic(end)) for end in term.data)]
        case Op.POWER:
            return [*row, term.data]
        case Op.CALL if term.data.exponent is not None:
            return ["pow", row[1], index[term.data.exponent]]
        case Op.CALL:
            return [*row, term.data.name]
        case Op.DERIVATIVE:
            return [*row, *term.data]
        case Op.INTEGRAL:
            return [*row, term.data[0], str(term.data[1])]
    return row


def from_listing(rows: Any) -> Expr:
    """The formula of a listing. A damaged one raises `InputError`."""
    if not isinstance(rows, list) or not 2 <= len(rows) <= 2 * MAX_NODES:
        raise InputError("a stored formula must be a list of rows")
    terms: list[Expr] = []
    for row in rows:
        terms.append(_term(row, terms))
    if rows[-1][0] != "result":
        raise InputError("a stored formula is cut short")
    closure(terms[-1])  # which checks that every unknown is defined
    return terms[-1]


def read_rational(text: Any) -> fmpq:
    """The number written as "p" or "p/q"."""
    match = _RATIONAL.fullmatch(text) if isinstance(text, str) and len(text) < 3 * MAX_NUMBER_BITS else None
    if match is None:
        raise InputError(f'expected an exact number such as "-3/4", not {text!r:.40}')
    return fmpq(fmpz(match[1]), fmpz(match[2] or 1))


def _term(row: Any, terms: list[Expr]) -> Expr:
    def at(position: Any) -> Expr:
        return terms[whole_number(position, "an operand of a stored formula", 0, len(terms) - 1)]

    match row:
        case ["number", text]:
            return graph.number(read_rational(text))
        case ["leaf", Expr() as leaf]:
            return leaf
        case ["pi"]:
            return graph.PI
        case ["variable", str(name)]:
            return node(Op.VARIABLE, (), checked_name(name))
        case ["ball" | "noise" as kind, lo, hi]:
            return node(Op(kind), (), Interval(read_rational(lo), read_rational(hi)))
        case [str(kind), a, b] if kind in _BINARY:
            return _BINARY[kind](at(a), at(b))
        case ["neg", a]:
            return graph.negate(at(a))
        case ["^", a, exponent]:
            return graph.power(at(a), whole_number(exponent, "an exponent", 0, MAX_EXPONENT))
        case ["call", a, str(name)]:
            function = lookup(name)
            if function is None:
                raise InputError(f"a stored formula calls {name[:40]}, which is not defined in this process")
            return graph.call(function, at(a))
        case ["derivative", a, str(name), times]:
            return node(Op.DERIVATIVE, (at(a),), (checked_name(name), whole_number(times, "an order", 1, MAX_ORDER)))
        case ["integral", a, str(name), start]:
            return node(Op.INTEGRAL, (at(a),), (checked_name(name), read_rational(start)))
        case ["unknown"]:
            return node(Op.UNKNOWN, (), Definition())
        case ["define", unknown, body] if at(unknown).op is Op.UNKNOWN:
            at(unknown).data.body = at(body)
            return at(unknown)
        case ["result", a]:
            return at(a)
    raise InputError(f"a stored formula has a damaged row: {row!r:.50}")
