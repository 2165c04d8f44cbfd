"""Formulas as rational functions of their other subterms, for facts that no enclosure can show."""

from collections.abc import Iterable
from functools import reduce
from typing import Any

from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx

from certtm.expr import graph
from certtm.expr.graph import Expr, Op
from certtm.expr.traversal import postorder

_RING = frozenset({Op.NUMBER, Op.ADD, Op.SUB, Op.MUL, Op.DIV, Op.NEG, Op.POWER})
_MOST_TERMS = 3000  # of the pairs in one product
_MOST_DEGREE = 100
_MOST_ATOMS = 100
_MOST_NODES = 3000
_SPARE_ATOMS = 16  # for results too large to expand

Quotient = tuple[fmpq_mpoly, fmpq_mpoly]


class Algebra:
    """The normal forms of some formulas and their subterms. Each holds wherever its subterm is defined.

    An atom is a variable, a call, or a result too large to expand. Very large formulas get no forms.
    """

    def __init__(self, *roots: Expr) -> None:
        terms = postorder(*roots)
        room = min(sum(term.op not in _RING for term in terms) + _SPARE_ATOMS, _MOST_ATOMS)
        self._ring = fmpq_mpoly_ctx.get(("a", room), "lex")
        self._one = self._ring.constant(1)
        self._atoms: list[Expr] = []
        self._known: dict[Any, int] = {}
        self._forms: dict[Expr, Quotient] = {}
        for term in terms if len(terms) <= _MOST_NODES else ():
            if all(arg in self._forms for arg in term.args) and not self._over_zero(term):
                form = (self._expanded(term) if term.op in _RING else None) or self._atom(term)
                if form is not None:
                    self._forms[term] = form

    def constant(self, term: Expr) -> fmpq | None:
        """The rational that a subterm always equals, if its form shows one."""
        if term not in self._forms:
            return None
        top, bottom = self._forms[term]
        ratio = fmpq(0) if top.is_zero() else top.leading_coefficient() / bottom.leading_coefficient()
        return ratio if top == ratio * bottom else None

    def relation(self, term: Expr, other: Expr) -> tuple[fmpq, fmpq] | None:
        """(a, b) with term = a·other + b and a != 0, for two polynomials."""
        p, q = self._polynomial(term), self._polynomial(other)
        if p is None or q is None or p.is_constant() or q.is_constant() or abs(len(p) - len(q)) > 1:
            return None
        factor = p.leading_coefficient() / q.leading_coefficient()
        rest = p - factor * q
        return (factor, fmpq(0) if rest.is_zero() else rest.leading_coefficient()) if rest.is_constant() else None

    def factors(self, term: Expr) -> tuple[fmpq, list[tuple[Expr, int]]] | None:
        """A number and powers whose product has the subterm's sign; None if nothing factors."""
        if term not in self._forms or sum(map(len, self._forms[term])) > 200:
            return None
        top, bottom = self._forms[term]
        scale, factors = (top * bottom).factor()
        if len(factors) == 1 and factors[0][1] == 1:
            return None
        return scale, [(self._formula(factor), int(times)) for factor, times in factors]

    def quadratic_form(self, term: Expr) -> list[list[fmpq]] | None:
        """The symmetric M with term = vᵀMv, where v is the atoms followed by 1, if the degree is at most 2."""
        p, size = self._polynomial(term), len(self._atoms)
        if p is None or p.total_degree() > 2:
            return None
        matrix = [[fmpq(0)] * (size + 1) for _ in range(size + 1)]
        for powers, value in p.terms():
            i, j, *_ = [k for k, times in enumerate(powers) for _ in range(times)] + [size, size]
            matrix[i][j] += value / 2
            matrix[j][i] += value / 2
        return matrix

    def _over_zero(self, term: Expr) -> bool:
        """Such a quotient is no atom: two limits that both became 0/0 by a substitution need not be equal."""
        return term.op is Op.DIV and self._forms[term.args[1]][0].is_zero()

    def _polynomial(self, term: Expr) -> fmpq_mpoly | None:
        form = self._forms.get(term)
        return form[0] if form is not None and form[1].is_one() else None

    def _formula(self, p: fmpq_mpoly) -> Expr:
        def monomial(powers: Iterable[Any], value: fmpq) -> Expr:
            used = [graph.power(atom, int(times)) for atom, times in zip(self._atoms, powers, strict=False) if times]
            return reduce(graph.multiply, used, graph.number(value))

        return reduce(graph.add, [monomial(*term) for term in p.terms()])

    def _atom(self, term: Expr) -> Quotient | None:
        # Calls on equal arguments are one atom, however those are written.
        key = (term.data, str(self._forms[term.args[0]])) if term.op is Op.CALL else term
        if key not in self._known:
            if len(self._atoms) == self._ring.nvars():
                return None
            self._known[key] = len(self._atoms)
            self._atoms.append(term)
        return self._ring.gen(self._known[key]), self._one

    def _expanded(self, term: Expr) -> Quotient | None:
        if term.op is Op.NUMBER:
            return self._ring.constant(term.data), self._one
        (a, b), (c, d) = self._forms[term.args[0]], self._forms[term.args[-1]]
        if term.op is Op.NEG:
            return -a, b
        if term.op is Op.POWER:
            result: Quotient | None = self._one, self._one
            for _ in range(min(term.data, _MOST_DEGREE)):
                result = result and _product(*result, a, b)
            return result if term.data <= _MOST_DEGREE else None
        if term.op is Op.MUL:
            return _product(a, b, c, d)
        if term.op is Op.DIV:
            return _product(a, b, d, c)
        c = c if term.op is Op.ADD else -c
        if b == d:
            return a + c, b
        return (a * d + c * b, b * d) if _modest(a, b, c, d) else None


def _product(a: fmpq_mpoly, b: fmpq_mpoly, c: fmpq_mpoly, d: fmpq_mpoly) -> Quotient | None:
    if not _modest(a, b, c, d):
        return None
    top, bottom = a * c, b * d
    scale = bottom.leading_coefficient()
    return top / scale, bottom / scale


def _modest(a: fmpq_mpoly, b: fmpq_mpoly, c: fmpq_mpoly, d: fmpq_mpoly) -> bool:
    """Whether two quotients are small enough to multiply out."""
    degree = max(a.total_degree(), b.total_degree()) + max(c.total_degree(), d.total_degree())
    height = sum(p.leading_coefficient().height_bits() for p in (a, b, c, d) if not p.is_zero())
    return max(len(a), len(b)) * max(len(c), len(d)) <= _MOST_TERMS and degree <= _MOST_DEGREE and height < 20_000


def summands(root: Expr) -> dict[Expr, fmpq]:
    """The formula as a rational combination of subterms. One that cancels stays, with weight 0, for its domain."""

    def parts(term: Expr) -> list[tuple[Expr, fmpq | int]]:
        if term.fixed or not term.args:
            return []
        a, b = term.args[0], term.args[-1]
        match term.op:
            case Op.ADD | Op.SUB:
                return [(a, 1), (b, 1 if term.op is Op.ADD else -1)]
            case Op.NEG:
                return [(a, -1)]
            case Op.MUL if Op.NUMBER in (a.op, b.op):
                return [(b, a.data)] if a.op is Op.NUMBER else [(a, b.data)]
            case Op.DIV if b.op is Op.NUMBER and b.data != 0:
                return [(a, 1 / b.data)]
        return []

    weights = {root: fmpq(1)}
    for term in reversed(postorder(root, leaf=lambda term: not parts(term))):
        if term in weights and weights[term].height_bits() < 4096 and parts(term):
            weight = weights.pop(term)
            for part, factor in parts(term):
                weights[part] = weights.get(part, 0) + weight * factor
    return weights


def combination(weights: Iterable[tuple[Expr, fmpq]]) -> Expr:
    return reduce(graph.add, [graph.multiply(graph.number(weight), term) for term, weight in weights], graph.ZERO)


def semidefinite(matrix: list[list[Any]]) -> bool:
    """Whether a symmetric matrix of rationals or balls is certainly positive semidefinite, by elimination.

    With balls whose diagonal is not exact, success shows that it is definite.
    """
    while matrix:
        (pivot, *row), rest = matrix[0], matrix[1:]
        if pivot > 0:
            matrix = [
                [entry - line[0] * top / pivot for entry, top in zip(line[1:], row, strict=True)] for line in rest
            ]
        elif all(entry == 0 for entry in matrix[0]):
            matrix = [line[1:] for line in rest]
        else:
            return False
    return True
