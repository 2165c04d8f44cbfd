"""Sums whose terms share no variable, which can be minimised term by term."""

from flint import fmpq

from certtm.expr.graph import Expr
from certtm.solvers.search.algebra import combination, summands
from certtm.solvers.search.setting import Setting


def whole(formula: Expr, setting: Setting) -> Setting:
    """The setting without the variables that neither the formula nor a hypothesis uses."""
    return setting.within(formula.names.union(*(each.formula.names for each in setting.conditions)))


def separated(formula: Expr, setting: Setting) -> list[tuple[Expr, Setting]]:
    """Formulas that add up to this one, with settings in disjoint variables whose product is this one."""
    setting = whole(formula, setting)
    if len(setting.ends) < 2:
        return [(formula, setting)]
    weights = summands(formula)
    groups: list[frozenset[str]] = []
    for term in (*weights, *(each.formula for each in setting.conditions)):
        joined = term.names.union(*(group for group in groups if group & term.names))
        groups = [group for group in groups if not group & term.names] + ([joined] if joined else [])
    if len(groups) < 2:
        return [(formula, setting)]
    parts: list[list[tuple[Expr, fmpq]]] = [[] for _ in groups]
    for term, weight in weights.items():
        parts[next(k for k, group in enumerate(groups) if term.names <= group)].append((term, weight))
    return [(combination(part), setting.within(group)) for part, group in zip(parts, groups, strict=True)]
