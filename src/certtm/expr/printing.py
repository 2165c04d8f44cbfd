"""Formulas as text that the parser reads back."""

from collections.abc import Iterator
from itertools import count

from certtm.arith.digits import exact_text
from certtm.arith.limits import MAX_TEXT
from certtm.arith.numbers import dyadic
from certtm.expr.graph import Expr, Op, number
from certtm.expr.traversal import closure, definition_of, variables_of

_SUM, _PRODUCT, _SIGN, _POWER, _ATOM = range(5)
_INFIX = {Op.ADD: (" + ", _SUM), Op.SUB: (" - ", _SUM), Op.MUL: ("*", _PRODUCT), Op.DIV: ("/", _PRODUCT)}

# Text, or a subterm with the least binding that it needs and the names of the unknowns in scope.
_Piece = str | tuple[Expr, int, dict[Expr, str]]


def formula_text(root: Expr, limit: int = MAX_TEXT) -> str:
    """The formula, cut with "..." past `limit` characters: shared subterms can make the text exponentially long."""
    written: list[str] = []
    stack: list[_Piece] = [(root, _SUM, {})]
    length = 0
    while stack and length <= limit:
        piece = stack.pop()
        if isinstance(piece, str):
            written.append(piece)
            length += len(piece)
        else:
            term, least, scope = piece
            binding, pieces = _pieces(term, scope)
            stack.extend(reversed(pieces if binding >= least else ["(", *pieces, ")"]))
    text = "".join(written)
    return text if length <= limit else text[:limit] + "..."


def brief(term: Expr) -> str:
    """A subterm, short enough for a message."""
    return formula_text(term, 70)


def _pieces(term: Expr, scope: dict[Expr, str]) -> tuple[int, list[_Piece]]:
    def called(name: str, *args: Expr | str) -> tuple[int, list[_Piece]]:
        listed = [piece for arg in args for piece in (", ", arg if isinstance(arg, str) else (arg, _SUM, scope))]
        return _ATOM, [name, "(", *listed[1:], ")"]

    match term.op:
        case Op.NUMBER:
            text = exact_text(term.data)
            return _PRODUCT if "/" in text else _SIGN if term.data < 0 else _ATOM, [text]
        case Op.PI:
            return _ATOM, ["pi"]
        case Op.VARIABLE:
            return _ATOM, [term.data]
        case Op.BALL:
            return called("between", *(exact_text(dyadic(end)) for end in term.data))
        case Op.NOISE:
            return _ATOM, [str(term.data)]
        case Op.NEG:
            return _SIGN, ["-", (term.args[0], _POWER, scope)]
        case Op.POWER:
            return _POWER, [(term.args[0], _ATOM, scope), f"^{term.data}"]
        case Op.CALL if term.data.exponent is not None:
            return _POWER, [(term.args[0], _ATOM, scope), "^", (term.data.exponent, _ATOM, scope)]
        case Op.CALL:
            return called(term.data.name, *term.args)
        case Op.MIN | Op.MAX:
            return called(term.op.value, *term.args)
        case Op.DERIVATIVE:
            name, times = term.data
            return called("derivative", *term.args, name, *([str(times)] if times != 1 else []))
        case Op.INTEGRAL:
            name, start = term.data
            return called("integral", *term.args, name, *([number(start)] if start != 0 else []))
        case Op.UNKNOWN:
            return _ATOM, [scope[term]] if term in scope else _system(term)
    symbol, binding = _INFIX[term.op]
    left, right = term.args
    negative = right.op is Op.NEG or (right.op is Op.NUMBER and right.data < 0)
    return binding, [(left, binding, scope), symbol, (right, _POWER if negative else binding + 1, scope)]


def _system(unknown: Expr) -> list[_Piece]:
    """fixpoint(u = ..., v = ...), which stands for its first unknown."""
    if not hasattr(unknown.data, "body"):
        return ["<unknown>"]
    unknowns = [term for term in closure(unknown) if term.op is Op.UNKNOWN]
    scope = dict(zip(unknowns, _fresh_names(variables_of(unknown)), strict=False))
    pieces: list[_Piece] = []
    for term, name in scope.items():
        pieces += [", ", f"{name} = ", (definition_of(term), _SUM, scope)]
    return ["fixpoint(", *pieces[1:], ")"]


def _fresh_names(taken: frozenset[str]) -> Iterator[str]:
    names = (letter + (str(index) if index else "") for index in count() for letter in "uvw")
    return (name for name in names if name not in taken)
