"""Integrands that hold integrals or fixpoints, as elementary formulas."""

from collections.abc import Iterator

from flint import fmpq

from certtm.arith.budget import Budget
from certtm.arith.errors import Undecided
from certtm.expr import graph
from certtm.expr.differentiation import without_derivatives
from certtm.expr.graph import Expr, Op, number
from certtm.expr.region import Region
from certtm.expr.traversal import postorder, substitute
from certtm.solvers.surrogate import elementary

_MOST_INNER = 3


def elementary_forms(formula: Expr, region: Region, noise: fmpq, budget: Budget) -> Iterator[tuple[Expr, list[str]]]:
    """Formulas to try in turn, each with its new variables, which run from 0 to 1. All have the same integral.

    `noise` is how closely to approximate at first. That is the quicker way, but one polynomial must span the box.
    """
    formula = without_derivatives(formula)
    if formula.elementary:
        yield formula, []
        return
    flat = _flattened(formula)
    try:
        yield elementary(formula, region.outer(), noise, budget), []
    except Undecided:
        if flat is None:
            raise
    yield flat or (elementary(formula, region.outer(), noise / 2**128, budget), [])


def _flattened(formula: Expr) -> tuple[Expr, list[str]] | None:
    """∫g from s to x is the mean of (x - s)·g(s + (x - s)·t) over t, and a mean passes through what is linear."""
    names: list[str] = []
    while not formula.elementary:
        leaf = next(term for term in postorder(formula) if not term.elementary)
        if leaf.op is not Op.INTEGRAL or len(names) == _MOST_INNER or not _linear_in(formula, leaf):
            return None
        names.append(f"(inner {len(names)})")  # which no user's variable can be called
        x, t = (graph.node(Op.VARIABLE, (), name) for name in (leaf.data[0], names[-1]))
        start = number(leaf.data[1])
        formula = substitute(formula, {leaf: (x - start) * substitute(leaf.args[0], {x: start + (x - start) * t})})
    return formula, names


def _linear_in(formula: Expr, leaf: Expr) -> bool:
    holding = {leaf}
    for term in postorder(formula):
        held = [arg in holding for arg in term.args]
        if any(held):
            scaled = (term.op is Op.MUL and not all(held)) or (term.op is Op.DIV and not held[1])
            if not scaled and term.op not in (Op.ADD, Op.SUB, Op.NEG, Op.INTEGRAL):
                return False
            holding.add(term)
    return True
