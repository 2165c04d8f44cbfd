"""Formulas as straight-line programs, read on many cells at once: enclosures of values and of gradients."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from certtm.expr.differentiation import slope
from certtm.expr.graph import Expr, Op
from certtm.expr.reading import enclose_constant
from certtm.expr.traversal import postorder
from certtm.functions.powers import ABS
from certtm.solvers.search import batch
from certtm.solvers.search.batch import Floats, Mask

_ONE = np.ones((2, 1))


@dataclass
class Reading:
    """One formula on n cells. `gradient` is (2, variables, n), and means nothing where there is `doubt`."""

    value: Floats  # encloses the formula at the points where it is defined
    doubt: Mask  # it may be undefined somewhere on the cell
    void: Mask  # it is certainly defined nowhere on the cell
    gradient: Floats
    smooth: Mask  # the gradient also holds just outside the cell: there is no kink or vertical tangent on it


class Tape:
    """Reads formulas in the variables `names`. Subterms in `safe` are known to be defined, and raise no doubt."""

    def __init__(self, names: Sequence[str], safe: Collection[Expr] = ()) -> None:
        self._axes = {name: axis for axis, name in enumerate(names)}
        self._safe = safe
        self._programs: dict[Expr, list[Expr]] = {}
        self._constants: dict[Expr, Floats] = {}
        self._slopes: dict[Expr, Expr] = {}

    def on(self, cells: Floats) -> "Pass":
        """`cells` is (2, variables, n)."""
        return Pass(self, cells)

    def program(self, root: Expr) -> list[Expr]:
        """The subterms that vary, each after its arguments."""
        if root not in self._programs:
            terms = postorder(root, leaf=lambda term: term.fixed)
            for term in terms:
                if not term.names and term not in self._constants and (term.fixed or term.op is Op.NOISE):
                    # Noise is taken as a parameter: whatever holds for each constant value of it holds pointwise.
                    interval = term.data if term.op is Op.NOISE else enclose_constant(term, 60)
                    self._constants[term] = np.array(interval.floats())[:, None]
            self._programs[root] = [term for term in terms if term not in self._constants]
        return self._programs[root]

    def slope(self, call: Expr) -> Expr:
        if call not in self._slopes:
            self._slopes[call] = slope(call.data, call.args[0])
        return self._slopes[call]


class Pass:
    """The enclosures found so far on one batch of cells, which formulas with common subterms share."""

    def __init__(self, tape: Tape, cells: Floats) -> None:
        self._tape = tape
        self._cells = cells
        self._values: dict[Expr, Floats] = {}
        self._faults: dict[Expr, tuple[Mask, Mask]] = {}
        self._reciprocals: dict[Expr, Floats] = {}

    def read(self, root: Expr, sign: int = 1, *, gradient: bool = False, trusting: bool = False) -> Reading:
        """sign·root. Its gradient is empty unless asked for. If `trusting`, safe subterms raise no doubt."""
        count = self._cells.shape[2]
        value = np.broadcast_to(self._value(root), (2, count))
        doubt, void = np.zeros((2, count), dtype=bool)
        for term in self._tape.program(root) if self._faults else ():
            if term in self._faults and not (trusting and term in self._tape._safe):
                doubt |= self._faults[term][0]
                void |= self._faults[term][1]
        slopes, smooth = self._gradient(root) if gradient else (np.empty(0), void[:0])
        if sign < 0:
            value, slopes = batch.negate(value), batch.negate(slopes)
        return Reading(value, doubt, void, slopes, smooth)

    def suspects(self, root: Expr) -> Mask:
        """The variables on which the doubts about a formula that has been read depend."""
        doubted = [term.args[-1].names for term in self._tape.program(root) if term in self._faults]
        return np.array([any(name in names for names in doubted) for name in self._tape._axes])

    def _value(self, root: Expr) -> Floats:
        values = self._values
        if root not in values:
            program = self._tape.program(root)
            values.update(self._tape._constants)
            for term in program:
                if term not in values:
                    values[term] = self._step(term)
        return values[root]

    def _step(self, term: Expr) -> Floats:
        op = term.op
        if op is Op.VARIABLE:
            return self._cells[:, self._tape._axes[term.data]]
        a, b = self._values[term.args[0]], self._values[term.args[-1]]
        if op is Op.MUL:
            return batch.multiply(a, b)
        if op is Op.ADD:
            return batch.add(a, b)
        if op is Op.SUB:
            return batch.subtract(a, b)
        if op is Op.POWER:
            return batch.power(a, term.data)
        if op is Op.NEG:
            return batch.negate(a)
        if op is Op.DIV:
            doubt = batch.holds_zero(b)
            if doubt.any():
                self._faults[term] = doubt, doubt & False  # never void: a 0/0 may be removable
            self._reciprocals[term] = batch.reciprocal(b)
            return batch.multiply(a, self._reciprocals[term])
        if op is Op.CALL:
            value, doubt, void = batch.apply(term.data, a)
            if doubt.any():
                self._faults[term] = doubt, void
            return value
        return np.minimum(a, b) if op is Op.MIN else np.maximum(a, b)

    def _gradient(self, root: Expr) -> tuple[Floats, Mask]:
        """The chain rule from the root down. It holds almost everywhere on a segment, so for mean values too."""
        gradient = np.zeros(self._cells.shape)
        smooth = np.ones(self._cells.shape[2], dtype=bool)
        weights = {root: _ONE}
        for term in reversed(self._tape.program(root)):
            weight = weights.pop(term, None)
            if weight is None:
                continue
            if term.op is Op.VARIABLE:
                gradient[:, self._tape._axes[term.data]] = weight
                continue
            for position, arg in enumerate(term.args):
                if arg.names:
                    share = self._share(term, position, weight, smooth)
                    weights[arg] = batch.add(weights[arg], share) if arg in weights else share
        return gradient, smooth

    def _share(self, term: Expr, position: int, weight: Floats, smooth: Mask) -> Floats:
        """weight · ∂term/∂argument. It clears `smooth` where that derivative jumps or is unbounded."""
        op = term.op
        if op is Op.ADD or (op is Op.SUB and position == 0):
            return weight
        if op is Op.SUB or op is Op.NEG:
            return batch.negate(weight)
        own, other = self._values[term.args[position]], self._values[term.args[-1 - position]]
        if op is Op.MUL:
            factors = [other]
        elif op is Op.DIV:
            factors = [self._reciprocals[term], *([batch.negate(self._values[term])] if position else [])]
        elif op is Op.POWER:
            factors = [batch.power(own, max(term.data - 1, 0)), _ONE * term.data]
        elif op is Op.CALL and term.data is ABS:
            smooth &= ~batch.holds_zero(own)
            factors = [np.where(own[0] >= 0, 1.0, np.where(own[1] <= 0, -1.0, np.array([[-1.0], [1.0]])))]
        elif op is Op.CALL:
            factors = [self._value(self._tape.slope(term))]
            smooth &= np.isfinite(factors[0]).all(axis=0)
        else:
            a, b = (own, other) if position == 0 else (other, own)
            lead = batch.subtract(a, b) if op is Op.MAX else batch.subtract(b, a)
            smooth &= ~batch.holds_zero(lead)
            first = np.where(lead[0] >= 0, 1.0, np.where(lead[1] <= 0, 0.0, np.array([[0.0], [1.0]])))
            factors = [1 - first[::-1] if position else first]
        return reduce(batch.multiply, factors if weight is _ONE else [weight, *factors])
