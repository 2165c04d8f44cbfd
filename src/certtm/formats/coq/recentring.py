"""A goal in several variables, rewritten as a polynomial about the middle of a cell.

CoqInterval's Taylor models serve one variable, so what cancels in the others is lost to it. Here each function is
replaced by a polynomial and a small error, which is a claim in one variable, and Coq's `field` does the cancelling.
"""

from collections.abc import Callable
from math import lcm

from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx

from certtm.arith.box import Box
from certtm.arith.errors import Undecided
from certtm.arith.interval import spanning
from certtm.arith.numbers import simplest_between
from certtm.arith.precision import working_precision
from certtm.expr.graph import Expr, Op, call, node, number, subtract
from certtm.expr.horner import horner
from certtm.formats.coq.atoms import ARGUMENT, argument_of, atom_of, is_atom
from certtm.formats.coq.methods import Program
from certtm.formats.coq.terms import internal, number_text, text_of
from certtm.functions.powers import ABS

_MOST_TERMS = 700
_MOST_ATOMS = 12

Closing = Callable[[Expr, Box], str]  # the tactic that shows a formula in one variable to be negative on a box


class Recentred:
    """`goal` equals the original one, given the variables `errors`. Raises `Undecided` if there is no such form."""

    def __init__(self, original: Expr, box: Box, degree: int) -> None:
        left, right = original.args
        self._absolute = original.op is Op.SUB and left.data is ABS and right.fixed  # it stays around the polynomial
        self._terms = _outline(left.args[0] if self._absolute else original)
        calls, cell = list(filter(is_atom, self._terms)), box.intervals()
        if len(calls) > _MOST_ATOMS:
            raise Undecided("too many functions")
        self._atoms = {term: atom_of(term, Program(argument_of(term)).naive(cell), degree) for term in calls}
        self._errors = {term: internal(f"error{k}") for k, term in enumerate(calls, 1)}
        self.errors = {self._errors[term].data: spanning(-atom.error, atom.error) for term, atom in self._atoms.items()}
        self._polynomial = self._expanded(box)
        self.goal = node(Op.SUB, (call(ABS, self._polynomial), right)) if self._absolute else self._polynomial

    def _expanded(self, box: Box) -> Expr:
        centres = {
            node(Op.VARIABLE, (), name): _simple_middle(*side) for name, side in zip(box, box.sides, strict=True)
        }
        leaves = [*self._errors.values(), *centres]  # the errors first, so that Horner's form writes each but rarely
        ring = fmpq_mpoly_ctx.get(("u", len(leaves)), "lex")
        forms = {leaf: generator + centres.get(leaf, 0) for leaf, generator in zip(leaves, ring.gens(), strict=True)}
        for term in self._terms:
            if term in self._atoms:
                atom, total = self._atoms[term], ring.constant(0)
                for coefficient in reversed(atom.coefficients):
                    total = _product(total, forms[argument_of(term)] - atom.centre) + coefficient
                total += forms[self._errors[term]]
                forms[term] = _product(forms[term.args[0]], total) if term.op is Op.DIV else total
            elif term.op is Op.NUMBER:
                forms[term] = ring.constant(term.data)
            elif term.args:
                forms[term] = _ring_step(term, [forms[arg] for arg in term.args])
        if len(forms[self._terms[-1]]) > _MOST_TERMS:
            raise Undecided("too many terms")
        # One denominator for all, since `field` multiplies together those that differ.
        scale = lcm(*(int(value.q) for value in forms[self._terms[-1]].coeffs()))
        terms = {tuple(map(int, powers)): number(value * scale) for powers, value in forms[self._terms[-1]].terms()}
        return horner(terms, [subtract(leaf, number(centres.get(leaf, 0))) for leaf in leaves]) / scale

    def script(self, closing: Closing) -> list[str]:
        """Tactics that turn the original goal into `goal`."""
        lines: list[str] = []
        named: dict[Expr, Expr] = {}  # each subterm, with its atoms behind their names
        names = {term: internal(f"atom{k}") for k, term in enumerate(self._atoms, 1)}
        for term in self._terms:
            if term in names:
                lines += self._introduced(term, names[term], named[argument_of(term)], closing)
                named[term] = node(Op.MUL, (named[term.args[0]], names[term])) if term.op is Op.DIV else names[term]
            else:
                named[term] = node(term.op, tuple(named[arg] for arg in term.args), term.data)
        lemma = "rewritten_abs" if self._absolute else "rewritten"
        lines += [f"apply ({lemma} ({text_of(named[self._terms[-1]])})", f"  ({text_of(self._polynomial)}))."]
        if not names:
            return [*lines, "{ field. }"]
        errors, atoms = list(map(text_of, self._errors.values())), " ".join(map(text_of, names.values()))
        return [
            *lines,
            f"{{ unfold {', '.join(errors)}; clearbody {atoms}; field. }}",
            f"clearbody {' '.join(errors)}.",
        ]

    def _introduced(self, term: Expr, name: Expr, argument: Expr, closing: Closing) -> list[str]:
        """Tactics that name an atom and its error, and bound the error."""
        atom, error = self._atoms[term], text_of(self._errors[term])
        (lo, hi), bound = map(number_text, atom.side), number_text(atom.error)
        claim = f"fun argument => Rabs ({atom.text(ARGUMENT)} - ({text_of(atom.polynomial(ARGUMENT))})) - {bound} < 0"
        return [
            f"pose ({text_of(name)} := {atom.text(argument)}).",
            f"pose ({error} := {text_of(name)} - ({text_of(atom.polynomial(argument))})).",
            f"assert (Rabs {error} <= {bound}).",
            f"{{ apply Rlt_le, Rminus_lt, (throughout {lo} ({text_of(argument_of(term))}) {hi} ({claim})).",
            f"  - interval with (i_prec {working_precision() + 16}).",
            f"  - intros argument ?. {closing(atom.excess(), Box([ARGUMENT.data], [atom.side]))}. }}",
        ]


def _outline(root: Expr) -> list[Expr]:
    """The subterms outside the atoms, the atoms and their arguments; each after those that it needs."""
    order: dict[Expr, None] = {}
    stack = [root]
    while stack:
        term = stack[-1]
        parts = (*term.args[: term.op is Op.DIV], argument_of(term)) if is_atom(term) else term.args
        missing = [part for part in parts if part not in order]
        stack += reversed(missing)
        if not missing:
            order[stack.pop()] = None
    return list(order)


def _simple_middle(lo: fmpq, hi: fmpq) -> fmpq:
    return simplest_between(lo + (hi - lo) * fmpq(7, 16), hi - (hi - lo) * fmpq(7, 16))


def _ring_step(term: Expr, args: list[fmpq_mpoly]) -> fmpq_mpoly:
    match term.op:
        case Op.ADD:
            return args[0] + args[1]
        case Op.SUB:
            return args[0] - args[1]
        case Op.NEG:
            return -args[0]
        case Op.MUL:
            return _product(*args)
        case Op.DIV:
            return args[0] / fmpq(term.args[1].data)
        case Op.POWER if term.data <= 100:
            total: fmpq_mpoly = args[0] * 0 + 1
            for _ in range(term.data):
                total = _product(total, args[0])
            return total
    raise Undecided("not a polynomial")


def _product(a: fmpq_mpoly, b: fmpq_mpoly) -> fmpq_mpoly:
    product = a * b
    if len(product) > _MOST_TERMS or any(value.height_bits() > 4000 for value in product.coeffs()):
        raise Undecided("too many terms")
    return product
