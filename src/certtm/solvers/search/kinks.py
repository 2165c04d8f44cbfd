"""The two branches of abs, min and max."""

from certtm.expr.graph import Expr, Op
from certtm.functions.powers import ABS


def lead(term: Expr) -> Expr | None:
    """The formula whose sign picks the branch; None if the term has no branches."""
    if term.op is Op.MIN or term.op is Op.MAX:
        return term.args[0] - term.args[1]
    return term.args[0] if term.op is Op.CALL and term.data is ABS else None


def branch(term: Expr, sign: int) -> Expr:
    """What the term equals where its lead has this sign."""
    if term.op is Op.CALL:
        return term.args[0] if sign >= 0 else -term.args[0]
    return term.args[(sign >= 0) != (term.op is Op.MAX)]
