"""The two branches of abs, min and max."""

from certtm.expr.graph import Expr, Op
from certtm.expr.traversal import postorder, substitute
from certtm.functions.powers import ABS


def lead(term: Expr) -> Expr | None:
    """The formula whose sign picks the branch; None if the term has no branches."""
    if term.op is Op.MIN or term.op is Op.MAX:
        return term.args[0] - term.args[1]
    return term.args[0] if term.op is Op.CALL and term.data is ABS else None


def cases(formula: Expr, most: int) -> list[tuple[Expr, tuple[Expr, ...]]]:
    """Formulas without kinks, each equal to this one where its tests are >= 0; none if that takes more than `most`."""
    waiting: list[tuple[Expr, tuple[Expr, ...]]] = [(formula, ())]
    smooth: list[tuple[Expr, tuple[Expr, ...]]] = []
    while waiting and len(waiting) + len(smooth) <= most:
        formula, tests = waiting.pop()
        for term in postorder(formula):
            if term.names and (test := lead(term)) is not None:
                waiting += [(substitute(formula, {term: branch(term, s)}), (*tests, s * test)) for s in (1, -1)]
                break
        else:
            smooth.append((formula, tests))
    return [] if waiting else smooth


def branch(term: Expr, sign: int) -> Expr:
    """What the term equals where its lead has this sign."""
    if term.op is Op.CALL:
        return term.args[0] if sign >= 0 else -term.args[0]
    return term.args[(sign >= 0) != (term.op is Op.MAX)]
