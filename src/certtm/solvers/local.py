"""Taylor models of one formula on cell after cell, with everything that the lower layers can contribute."""

from collections.abc import Mapping
from contextlib import suppress

from flint import arb, fmpq

from certtm.arith.balls import ZERO
from certtm.arith.box import Box
from certtm.arith.budget import Budget
from certtm.arith.errors import CausalityError, FixpointError, InputError, Undecided
from certtm.arith.precision import working_precision
from certtm.expr.graph import Expr, Op
from certtm.expr.reading import exact_number
from certtm.expr.traversal import postorder
from certtm.models.coefficients import rescaled
from certtm.models.expansion import Expansion
from certtm.models.float_kernel import FloatPolynomial
from certtm.models.frame import Frame
from certtm.models.kernels import ball_kernel
from certtm.models.unit_model import UnitModel
from certtm.series.errors import pinched_terms
from certtm.series.expansion import Series, lower_limits, series
from certtm.series.intervals import Intervals
from certtm.solvers.removable import Canceller

_DEEPEST_INTEGRAL = 100


class Expander:
    """Models a formula at the working precision, and so proves that it is defined on the frame's box.

    It raises `Undecided` if the box is too wide for that, and a plain `DomainError` at a proved fault.
    Derivatives must have been worked out. A `known` series of the whole formula lends its coefficients.
    """

    def __init__(self, formula: Expr, budget: Budget | None = None, known: Series | None = None) -> None:
        self.formula, self._budget, self._known = formula, budget, known
        self._series: dict[tuple[object, ...], Series] = {}
        self._solved: dict[tuple[object, ...], UnitModel] = {}

    def of(self, formula: Expr) -> "Expander":
        """For another formula, sharing the work on the fixpoints that they have in common."""
        other = Expander(formula, self._budget)
        other._series, other._solved = self._series, self._solved
        return other

    def __call__(self, frame: Frame, order: int, floats: bool = False) -> UnitModel:
        """`floats` allows the float64 kernel in several variables. What overflows there is done again on Arb."""
        if self._known is not None:
            return self._from_series(self._known, frame, order)
        if floats and frame.dimension > 1 and self.formula.elementary:
            with suppress(OverflowError):
                return Expansion(frame, order, FloatPolynomial, cancel=Canceller(self._solution)).model(self.formula)
        return self._on_arb(self.formula, frame, order, 0)

    def taylor(self, frame: Frame, order: int, floats: bool = False) -> UnitModel | None:
        """The Taylor polynomial in the frame's variables, or None. Its radius means nothing, but its contact does."""
        # It is expanded on a scale at which every series converges, and then stretched.
        floats = floats and frame.dimension > 1
        halvings = min(16, 400 // (order + 1)) if floats else working_precision() // 2
        try:
            small = _Formal(self)(frame.near_centre(halvings), order, floats)
            polynomial = small.polynomial.affine([ZERO] * frame.dimension, [arb((1, halvings))] * frame.dimension)
        except (Undecided, FixpointError, OverflowError):
            return None
        return UnitModel(polynomial, small.radius, small.contact, frame.sides())

    def _on_arb(self, formula: Expr, frame: Frame, order: int, depth: int) -> UnitModel:
        if depth > _DEEPEST_INTEGRAL:
            raise InputError(f"integrals are nested deeper than the limit of {_DEEPEST_INTEGRAL}")
        given = {
            leaf: self._integral(leaf, frame, order, depth)
            if leaf.op is Op.INTEGRAL
            else self._solution(leaf, frame, order)
            for leaf in calculus_leaves(formula)
        }
        return Expansion(frame, order, ball_kernel(frame.dimension), given, Canceller(self._solution)).model(formula)

    def _integral(self, leaf: Expr, frame: Frame, order: int, depth: int) -> UnitModel:
        """F(x) - F(start), for the primitive F on a box that reaches to the start."""
        name, start = leaf.data
        axis, box = frame.box.names.index(name), reaching(frame.box, {name: start})
        whole = frame if box.sides == frame.box.sides else Frame(box)
        primitive = self._on_arb(leaf.args[0], whole, order, depth + 1).integral(axis).scaled(arb(whole.scales[axis]))
        if start != whole.centre[axis]:
            primitive -= primitive.affine(*whole.onto_face(axis, start), primitive.sides)
        return primitive.resized(order).moved(whole, frame)

    def _solution(self, leaf: Expr, frame: Frame, order: int) -> UnitModel:
        """From the series about the start of its integrals, and the centre in other variables."""
        starts = lower_limits(leaf)
        try:
            return self._solution_at(frame.box.named(frame.centre) | starts, leaf, frame, order)
        except CausalityError:  # u = x·exp(-u) determines its coefficients only at the origin
            return self._solution_at(dict.fromkeys(frame.box.names, 0) | starts, leaf, frame, order)

    def _solution_at(self, point: Mapping[str, object], leaf: Expr, frame: Frame, order: int) -> UnitModel:
        key = (leaf, *point.items(), working_precision())
        if key not in self._series:
            self._series[key] = series(leaf, at=point, prec=working_precision())
        if (asked := (*key, frame.key, order)) not in self._solved:
            self._solved[asked] = self._from_series(self._series[key], frame, order)
        return self._solved[asked]

    def _from_series(self, expansion: Series, frame: Frame, order: int) -> UnitModel:
        whole = frame_of(expansion, frame)
        terms = pinched_terms(expansion, whole.box, order, Intervals(), self._budget)
        terms = rescaled(terms, list(map(arb, whole.scales)))
        # A top coefficient varies with the point, so its spread goes into the remainder, which is then pinched.
        top = {index: ball for index, ball in terms.items() if sum(index) == order}
        terms |= {index: ball.mid() for index, ball in top.items()}
        polynomial = ball_kernel(frame.dimension).from_terms(frame.dimension, order, terms)
        return UnitModel(polynomial, sum(map(arb.rad, top.values()), ZERO), order, whole.sides()).moved(whole, frame)


class _Formal(Expander):
    """For coefficients alone. It leaves out the errors of a series about the centre, so its radii prove nothing."""

    def __init__(self, expander: Expander) -> None:
        super().__init__(expander.formula, expander._budget, expander._known)
        self._series = expander._series

    def _from_series(self, expansion: Series, frame: Frame, order: int) -> UnitModel:
        if frame_of(expansion, frame) is not frame:
            return super()._from_series(expansion, frame, order)
        named = ((dict(zip(expansion.names, alpha, strict=True)), c) for alpha, c in expansion.terms(order).items())
        terms = {tuple(powers.get(name, 0) for name in frame.box.names): c for powers, c in named}
        if any(min(index) < 0 for index in terms):
            raise Undecided(f"{expansion!r} has a pole")
        terms = rescaled(terms, list(map(arb, frame.scales)))
        return UnitModel(ball_kernel(frame.dimension).from_terms(frame.dimension, order, terms), sides=frame.sides())


def calculus_leaves(formula: Expr) -> list[Expr]:
    """The outermost integrals, unknowns and derivatives."""

    def is_leaf(term: Expr) -> bool:
        return term.elementary or term.op in (Op.INTEGRAL, Op.UNKNOWN, Op.DERIVATIVE)

    return [term for term in postorder(formula, leaf=is_leaf) if is_leaf(term) and not term.elementary]


def reaching(box: Box, point: Mapping[str, fmpq]) -> Box:
    """The least box that holds this one and reaches the given coordinates."""
    ends = ((lo, hi, point.get(name, lo)) for name, (lo, hi) in zip(box.names, box.sides, strict=True))
    return Box(box.names, [(min(each), max(each)) for each in ends])


def frame_of(expansion: Series, frame: Frame) -> Frame:
    """A frame about the series' rational point whose box holds this frame's."""
    point = {name: exact_number(x, "the point of a series") for name, x in expansion.point.items()}
    centre = tuple(point.get(name, c) for name, c in zip(frame.box.names, frame.centre, strict=True))
    return frame if centre == frame.centre else Frame(reaching(frame.box, point), centre)
