"""Walking and rewriting the graph, without recursion."""

from collections.abc import Callable, Mapping

from certtm.arith.errors import InputError
from certtm.arith.limits import MAX_NODES
from certtm.expr.graph import BINARY, Expr, Op, call, negate, node, power


def postorder(*roots: Expr, leaf: Callable[[Expr], bool] | None = None) -> list[Expr]:
    """Each subterm once, after its arguments. Unknowns are leaves, and so is any subterm that `leaf` picks."""
    order: list[Expr] = []
    seen: set[Expr] = set()
    stack = [(root, False) for root in reversed(roots)]
    while stack:
        term, ready = stack.pop()
        if ready:
            order.append(term)
        elif term not in seen:
            seen.add(term)
            stack.append((term, True))
            if leaf is None or not leaf(term):
                stack.extend([(arg, False) for arg in reversed(term.args)])
    if len(order) > MAX_NODES:
        raise InputError(f"a formula has more than the limit of {MAX_NODES:,} subterms")
    return order


def closure(*roots: Expr) -> list[Expr]:
    """`postorder`, followed by the subterms of every definition that it reaches."""
    order = postorder(*roots)
    seen = set(order)
    for term in order:  # which grows
        if term.op is Op.UNKNOWN:
            fresh = [new for new in postorder(definition_of(term), leaf=seen.__contains__) if new not in seen]
            seen.update(fresh)
            order.extend(fresh)
    return order


def definition_of(unknown: Expr) -> Expr:
    """The right-hand side that an unknown equals."""
    body: Expr | None = getattr(unknown.data, "body", None)
    if body is None:
        raise InputError("an unknown of a fixpoint has no value until its definition is complete")
    return body


def variables_of(*roots: Expr) -> frozenset[str]:
    """The names on which the formulas depend, through fixpoints too."""
    terms = roots if all(root.elementary for root in roots) else closure(*roots)
    return frozenset().union(*(term.names for term in terms))


def rebuilt(term: Expr, args: tuple[Expr, ...]) -> Expr:
    """The same operation on other arguments."""
    if all(new is old for new, old in zip(args, term.args, strict=True)):
        return term
    if term.op in BINARY:
        return BINARY[term.op](*args)
    if term.op is Op.NEG:
        return negate(*args)
    if term.op is Op.POWER:
        return power(args[0], term.data)
    return call(term.data, *args) if term.op is Op.CALL else node(term.op, args, term.data)


def substitute(root: Expr, replacements: Mapping[Expr, Expr]) -> Expr:
    """The formula with subterms replaced. Replace no variable that a derivative, integral or unknown below uses."""
    done: dict[Expr, Expr] = {}
    for term in postorder(root, leaf=replacements.__contains__):
        done[term] = replacements[term] if term in replacements else rebuilt(term, tuple(done[a] for a in term.args))
    return done[root]
