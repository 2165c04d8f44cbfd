"""Models from the lazy series and an error domain. Their error is a wide ball in the top order."""

from fractions import Fraction
from typing import Any

from certtm.arith.balls import ZERO
from certtm.arith.box import Box
from certtm.arith.budget import Budget
from certtm.arith.interval import Interval, between
from certtm.arith.precision import precision
from certtm.expr.graph import Expr
from certtm.models.frame import Frame
from certtm.models.taylor_model import TaylorModel
from certtm.series.domain import ErrorDomain
from certtm.series.errors import pinched_terms
from certtm.series.expansion import Series, lower_limits, series
from certtm.solvers.local import frame_of
from certtm.solvers.model.effort import first_precision


class PinchedModels:
    """The models of one formula at any order. They share a series for as long as its precision is enough."""

    def __init__(
        self,
        formula: Expr,
        frame: Frame,
        domain: ErrorDomain[Any],
        least: int | None,
        expansion: Series | None,
        budget: Budget,
    ) -> None:
        self._formula, self._frame, self._domain, self._least, self._budget = formula, frame, domain, least, budget
        self._expansion, self._lent = expansion, expansion is not None

    def __call__(self, order: int) -> TaylorModel:
        frame, bits = self._frame, first_precision(self._frame, order, self._least)
        if self._expansion is None or (not self._lent and (self._expansion.prec or 0) < bits):
            point = frame.box.named(frame.centre) | lower_limits(self._formula)
            self._expansion = series(self._formula, at=point, prec=bits)
        whole = frame_of(self._expansion, frame)
        terms = pinched_terms(self._expansion, whole.box, order, self._domain, self._budget)
        with precision(bits):
            model = TaylorModel._from_terms(whole, order, terms, between(ZERO, ZERO))
        return model if whole is frame else model.restrict(frame.box, frame.box.named(frame.centre))


def point_in(expansion: Series, box: Box) -> dict[str, Any]:
    """The coordinates of the series' point that lie in the box."""

    def inside(name: str, x: Any) -> bool:
        return box[name][0] <= x <= box[name][1] if isinstance(x, Fraction) else x in Interval(*box[name])

    return {name: x for name, x in expansion.point.items() if name in box and inside(name, x)}


def lends_to(expansion: Series, frame: Frame, least: int | None) -> bool:
    """Whether the series' own coefficients are those of the model that is asked for."""
    centre = frame.box.named(frame.centre)
    shared = [(x, centre[name]) for name, x in expansion.point.items() if name in centre]
    return least == expansion.prec and all(isinstance(x, Fraction) and x == c for x, c in shared)
