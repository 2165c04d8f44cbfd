"""SymPy expressions as formulas. They are read by their shape, so SymPy is never imported."""

from functools import reduce
from typing import Any

from certtm.arith.errors import InputError
from certtm.arith.numbers import as_rational
from certtm.expr import graph
from certtm.expr.graph import Claim, Expr, Op, node
from certtm.expr.parser import checked_name
from certtm.expr.powers import raised
from certtm.functions.elementary import EXP
from certtm.functions.table import lookup

_FOLDS = {"Add": graph.add, "Pow": raised, "Min": graph.minimum, "Max": graph.maximum}


def is_sympy(value: object) -> bool:
    return any(kind.__module__ == "sympy.core.basic" for kind in type(value).__mro__)


def sympy_formula(root: Any) -> Expr:
    done: dict[int, Expr] = {}
    stack = [root]
    while stack:
        term = stack[-1]
        waiting = [arg for arg in term.args if id(arg) not in done]
        if waiting:
            stack += waiting
        else:
            done[id(stack.pop())] = _converted(term, [done[id(arg)] for arg in term.args])
    return done[id(root)]


def sympy_claim(claim: Any) -> Claim:
    if type(claim).__name__ == "And":
        return reduce(Claim.__and__, map(sympy_claim, claim.args))
    if getattr(claim, "rel_op", None) not in ("<", "<=", ">", ">="):
        raise InputError(f"a claim needs one of <, <=, > and >=, but SymPy gave {claim!s:.60}")
    lesser, greater = sympy_formula(claim.lts), sympy_formula(claim.gts)
    return lesser <= greater if "=" in claim.rel_op else lesser < greater


def _converted(term: Any, args: list[Expr]) -> Expr:
    kind = type(term).__name__
    if kind == "Symbol":
        return node(Op.VARIABLE, (), checked_name(term.name))
    if getattr(term, "is_Rational", False) or kind == "Float":
        rational = as_rational(term)
        if rational is not None:
            return graph.number(rational)
    if kind in ("Pi", "Exp1"):
        return graph.PI if kind == "Pi" else graph.call(EXP, graph.ONE)
    if kind == "Mul":  # a quotient comes as a product with negative powers, and a removable 0/0 needs it whole
        below = [arg for arg in args if arg.op is Op.DIV and arg.args[0] is graph.ONE]
        above = reduce(graph.multiply, [arg for arg in args if not any(arg is other for other in below)], graph.ONE)
        return graph.divide(above, reduce(graph.multiply, [arg.args[1] for arg in below], graph.ONE))
    if kind in _FOLDS:
        return reduce(_FOLDS[kind], args)
    function = lookup(kind) if type(term).__module__ and type(term).__module__.startswith("sympy.") else None
    if function is None or len(args) != 1:
        raise InputError(f"SymPy's {kind} cannot be used in a formula")
    return graph.call(function, args[0])
