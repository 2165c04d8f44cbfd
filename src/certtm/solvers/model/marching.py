"""Integrals and fixpoints in one variable, continued beyond the reach of their first series.

Past a point c, an integral is its value at c plus the integral from c. With every integral rewritten so, those in
definitions too, a formula has a new series at c. Each piece's model proves that the formula is defined on it.
"""

from collections.abc import Iterator

from flint import arb, fmpq

from certtm.arith.balls import binary_exponent
from certtm.arith.box import Box
from certtm.arith.budget import Budget
from certtm.arith.errors import FixpointError, Undecided
from certtm.arith.interval import Interval, around, symmetric
from certtm.arith.precision import precision
from certtm.expr.graph import Definition, Expr, Op, add, node
from certtm.expr.traversal import closure, definition_of, rebuilt
from certtm.models.frame import Frame
from certtm.models.unit_model import UnitModel
from certtm.solvers.local import Expander

_MOST_PIECES = 300
_SHORTEST = fmpq(1, 2**12)  # of the whole way; a solution that needs shorter steps is given up


class March:
    """Steps whose models, of this order and precision, have radii of about `tol`."""

    def __init__(self, name: str, order: int, bits: int, tol: arb, budget: Budget) -> None:
        self._name, self._order, self._bits, self._tol, self._budget = name, order, bits, tol, budget

    def moved(self, formula: Expr, start: fmpq, end: fmpq) -> Expr:
        """The same function, with integrals that start at `end`."""
        *_, (_, last) = self._pieces(formula, start, end)
        return last

    def range(self, formula: Expr, start: fmpq, end: fmpq) -> Interval:
        """The values between the start of the integrals and `end`."""
        found = None
        for model, _ in self._pieces(formula, start, end):
            with precision(self._bits):
                values = model.sharp_range(1e-3)
            found = values if found is None else found.hull(values)
        return found  # type: ignore[return-value]

    def _pieces(self, formula: Expr, start: fmpq, end: fmpq) -> Iterator[tuple[UnitModel, Expr]]:
        """A model on each piece, and the formula restarted at the piece's far end."""
        shortest, step = abs(end - start) * _SHORTEST, end - start
        for _ in range(_MOST_PIECES):
            self._budget.check()
            with precision(self._bits):
                step = step if abs(step) < abs(end - start) else end - start
                expander = Expander(formula, self._budget)
                model, frame, step = self._piece(expander, start, step, shortest)
                formula, start = self._restarted(expander, frame, start + step), start + step
            yield model, formula
            if start == end:
                return
            step *= 2
        raise FixpointError(f"{_MOST_PIECES} steps reach only {self._name} = {float(start):.6g}")

    def _piece(self, expander: Expander, start: fmpq, step: fmpq, shortest: fmpq) -> tuple[UnitModel, Frame, fmpq]:
        """The model on the longest step, up to this one, that meets the tolerance."""
        wanted = step / 2 ** self._halvings(expander, self._frame(start, step))
        if abs(wanted) < min(abs(step), shortest) and any(term.op is Op.UNKNOWN for term in closure(expander.formula)):
            raise FixpointError(f"the solution may blow up next to {self._name} = {float(start):.6g}")
        while abs(step) > max(abs(wanted), shortest):
            step /= 2
        while True:
            frame, last = self._frame(start, step), abs(step) <= shortest
            try:
                model = expander(frame, self._order)
                if last or model.radius <= 64 * self._tol:
                    return model, frame, step
            except (Undecided, FixpointError):
                if last:
                    raise
            step /= 2

    def _halvings(self, expander: Expander, frame: Frame) -> int:
        """Of the step, after which the last terms of the series are within the tolerance. A failed step is dear."""
        taylor = expander.taylor(frame, self._order)
        if taylor is None or taylor.contact < self._order:
            return 0
        sizes = taylor.polynomial.norms()
        excess = [(binary_exponent(size) - binary_exponent(self._tol), k) for k, size in enumerate(sizes)]
        return max(0, *(-(-bits // k) for bits, k in excess[-4:]))

    def _frame(self, start: fmpq, step: fmpq) -> Frame:
        return Frame(Box((self._name,), [(min(start, start + step), max(start, start + step))]), (start,))

    def _restarted(self, expander: Expander, frame: Frame, point: fmpq) -> Expr:
        """The formula with its integrals starting at `point`, the end of the frame that is not its centre."""
        terms = closure(expander.formula)
        done = {term: node(Op.UNKNOWN, (), Definition()) for term in terms if term.op is Op.UNKNOWN}
        unknowns, side = list(done), arb(1 if point > frame.centre[0] else -1)
        for term in terms:
            if term.op is Op.INTEGRAL:
                model = expander.of(term)(frame, self._order)
                value = around(model.polynomial([side])) + symmetric(model.radius)
                rest = node(Op.INTEGRAL, (done[term.args[0]],), (self._name, point))
                done[term] = add(node(Op.BALL, (), value), rest)
            elif term not in done:
                done[term] = rebuilt(term, tuple(done[arg] for arg in term.args))
        for unknown in unknowns:
            done[unknown].data.body = done[definition_of(unknown)]
        return done[expander.formula]
