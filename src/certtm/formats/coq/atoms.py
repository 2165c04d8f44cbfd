"""A subterm as a function of one argument, replaced by a polynomial and a bounded error."""

from dataclasses import dataclass

from flint import arb, fmpq

from certtm.arith.balls import binary_exponent, finite
from certtm.arith.box import Side
from certtm.arith.interval import Interval, spanning
from certtm.arith.numbers import dyadic
from certtm.arith.precision import working_precision
from certtm.expr.graph import ONE, ZERO, Expr, Op, call, node, number, subtract
from certtm.expr.horner import horner
from certtm.expr.traversal import postorder
from certtm.formats.coq.methods import Program
from certtm.formats.coq.taylor import Expansion, Model
from certtm.formats.coq.terms import internal, text_of
from certtm.functions.powers import ABS

ARGUMENT = internal("argument")


@dataclass(frozen=True)
class Atom:
    """`function` of ARGUMENT is within `error` of a polynomial about `centre`, while ARGUMENT stays in `side`."""

    function: Expr
    side: Side
    centre: fmpq
    coefficients: list[fmpq]
    error: fmpq

    def text(self, argument: Expr) -> str:
        """The function at an argument. To Coq, a / b is a * / b by definition, and 1 / b is not / b."""
        term = replaced(self.function, {ARGUMENT: argument})
        return f"/ ({text_of(term.args[1])})" if term.op is Op.DIV else text_of(term)

    def polynomial(self, argument: Expr) -> Expr:
        step = subtract(argument, number(self.centre))
        return horner({(k,): number(value) for k, value in enumerate(self.coefficients)}, [step])

    def excess(self) -> Expr:
        """What must be negative on the side."""
        return subtract(call(ABS, node(Op.SUB, (self.function, self.polynomial(ARGUMENT)))), number(self.error))


def is_atom(term: Expr) -> bool:
    """Whether the term is no operation of a ring. Of a quotient, the atom is the reciprocal of its denominator."""
    return term.op in (Op.CALL, Op.PI) or (term.op is Op.DIV and term.args[1].op is not Op.NUMBER)


def argument_of(term: Expr) -> Expr:
    """The variable, if the atom has just one, so that all that is inside it is approximated at once."""
    inside = term.args[-1] if term.args else term
    if len(inside.names) > 1:
        return inside
    return node(Op.VARIABLE, (), *inside.names) if inside.names else ZERO


def atom_of(term: Expr, values: Interval, degree: int) -> Atom:
    """For an argument with these values. The error is twice what a Taylor model shows, so it is easy to prove."""
    whole, argument = node(Op.DIV, (ONE, term.args[1])) if term.op is Op.DIV else term, argument_of(term)
    function = whole if whole.fixed else replaced(whole, {argument: ARGUMENT})
    noise = arb((1, 12 - working_precision()))
    pad = (values.width / 256 + (1 + values.magnitude) * noise).upper()
    centre, reach = _rounded(values.midpoint, pad), _rounded(values.width / 2 + 3 * pad, pad)
    side = centre - reach, centre + reach
    if function.fixed:
        degree, model = 0, Model.constant(Program(function).naive({}))
    else:
        model = Expansion({ARGUMENT.data: spanning(*side)}, ARGUMENT.data, degree).model(Program(function))
    scales = [arb(reach) ** k for k in range(degree + 1)]
    rounding = sum(
        ((abs(model.polynomial[k]) * noise + model.polynomial[k].rad()) * scale for k, scale in enumerate(scales)),
        arb(0),
    )
    error = finite(model.error.abs_upper() + rounding + noise**8).upper()
    coefficients = [_rounded(model.polynomial[k], error / (4 * len(scales)) / scale) for k, scale in enumerate(scales)]
    return Atom(function, side, centre, coefficients, _rounded(2 * error, error / 8))


def replaced(root: Expr, replacements: dict[Expr, Expr]) -> Expr:
    """A substitution that simplifies nothing, so that Coq still sees the same term."""
    done: dict[Expr, Expr] = {}
    for term in postorder(root, leaf=replacements.__contains__):
        inside = () if term in replacements else tuple(done[arg] for arg in term.args)
        done[term] = replacements[term] if term in replacements else node(term.op, inside, term.data)
    return done[root]


def _rounded(value: arb, accuracy: arb) -> fmpq:
    """A short dyadic number within `accuracy` of the value's midpoint."""
    unit = fmpq(2) ** (binary_exponent(accuracy.upper()) - 1)
    return (dyadic(value.mid()) / unit + fmpq(1, 2)).floor() * unit
