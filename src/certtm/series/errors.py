"""A series with certified errors on a box, pinched at its point."""

from collections.abc import Callable
from functools import partial
from typing import Any

from flint import arb

from certtm.arith.balls import ZERO, finite
from certtm.arith.box import Box
from certtm.arith.budget import Budget
from certtm.arith.errors import FixpointError, InputError, Undecided
from certtm.arith.interval import Interval, around, spanning
from certtm.arith.limits import MAX_PRECISION, check_order, check_terms
from certtm.arith.precision import precision
from certtm.expr.graph import Op
from certtm.expr.printing import brief
from certtm.models.kernels import affordable_order
from certtm.series.domain import ErrorDomain
from certtm.series.engine import reset
from certtm.series.expansion import Series
from certtm.series.guesses import Tied
from certtm.series.indices import Index, Key, unpack
from certtm.series.layers import Bounds, Layers
from certtm.series.loops import Feedback, check_ordinary, implicit_unknowns
from certtm.series.network import Network, series_variables
from certtm.series.nodes import Node
from certtm.series.tails import Tails

_GUARD = 3  # orders above the one asked for, at which errors are first sought
_MOST_TOP, _MOST_TERMS = 2500, 6000  # how far the top order may rise
_LONG = 200  # a top order at which the rate of convergence can be judged
_MOST_WORK = 1_000_000  # operations on errors after which it rises no further
_SHARPENING_WORK = 100_000  # the same, once there is a result


def pinched_terms(
    expansion: Series, box: Box, order: int, domain: ErrorDomain[Any], budget: Budget | None = None
) -> dict[Index, arb]:
    """The coefficients of (x - point)^α up to `order`, with α in the order of `box.names`; zeros are left out.

    Those of degree `order` are widened by their errors, so that at every x of the box the formula is defined and
    lies in the ball evaluation of the polynomial.
    """
    if not isinstance(domain, ErrorDomain) or isinstance(domain, type):
        raise InputError(f"errors must be an error domain such as ct.Intervals(), not {domain!r:.50}")
    network, root = expansion.network, expansion.network.root.node
    check_terms(len(root.axes), check_order(order))
    missing = series_variables(expansion.formula).difference(box.names)
    if missing:
        raise InputError(f"the variable {min(missing)} has no range or value")
    try:
        terms = _Search(network, box, order, domain, budget or Budget()).run()
    except (Undecided, FixpointError) as error:
        raise type(error)(f"on {box}: {error}") from None
    powers = ((dict(zip(network.names, unpack(key, len(root.low)), strict=True)), ball) for key, ball in terms.items())
    return {tuple(alpha.get(name, 0) for name in box.names): ball for alpha, ball in powers}


def _range_without_errors(tails: Tails, node: Node) -> Interval:
    return reset(tails.run(tails.range, node), lambda request: {})  # type: ignore[no-any-return]


class _Search:
    """The search for a top order, a precision and a cutting of the box at which the errors are proved, and sharp."""

    def __init__(self, network: Network, box: Box, order: int, domain: ErrorDomain[Any], budget: Budget) -> None:
        self.network, self.box, self.order, self.domain, self.budget = network, box, order, domain, budget
        self.first = order + (_GUARD if len(network.names) < 3 else 1)
        self.bits = network.coefficients.bits
        with precision(self.bits):
            self.layers = self._layers()
            self.root = network.power_series()
        self.implicit: list[Node] = []
        self.inexact = False  # whether the radii were seen to come from the formula's own constants

    def run(self) -> dict[Key, arb]:
        self._fit_precision(self.first)
        with precision(self.bits):
            for unknown in self.network.unknowns:
                for degree in range(self.first + 1):
                    self.layers.values(unknown, degree)  # so that a definition that is not causal is refused as such
            check_ordinary(self.network.unknowns, self.network.names)
            self.implicit = implicit_unknowns(self.network.algebra, self.network.unknowns)
            pieces = self._pieces_needed()
        errors = self._errors(pieces)
        with precision(self.bits):
            terms = self._terms(range(self.order + 1))
            return terms | {key: finite(terms.get(key, ZERO) + error.ball()) for key, error in errors.items()}

    def _layers(self) -> Layers:
        reading, sides = self.network.coefficients.balls(self.bits), []
        ends = dict(zip(self.box.names, self.box.sides, strict=True))
        for name, point in self.network.point.items():
            if name not in ends:
                side = around(ZERO)
            elif point.op is Op.NUMBER:
                side = spanning(ends[name][0] - point.data, ends[name][1] - point.data)
            else:
                side = spanning(*ends[name]) - around(reading.constant(point))
            if not side.lo <= 0 <= side.hi:
                raise InputError(f"the series' point {name} = {brief(point)} is outside the box")
            sides.append(side)
        return Layers(reading, self.domain, sides, self.network.integrated, self.budget)

    def _terms(self, degrees: range) -> dict[Key, arb]:
        return {key: ball for degree in degrees for key, ball in self.layers.values(self.root, degree).items()}

    def _expected(self, top: int) -> arb:
        """About the true error: the size of the first terms left out."""
        sizes = (self.layers.size(self.root, degree, arb.abs_lower) for degree in range(self.order + 1, top + 1))
        return sum(sizes, ZERO).mid()

    def _fit_precision(self, top: int) -> None:
        """Raise the precision until the radii of the terms up to `top` are small beside the error, if they can be."""
        before, patience = None, 2 * self.network.coefficients.bits + 4 * top + 300
        while True:
            with precision(self.bits):
                try:
                    terms = self._terms(range(top + 1))
                except Undecided:
                    if self.bits > patience:
                        raise
                else:
                    blur = sum((ball.rad() * self.layers.weight(key) for key, ball in terms.items()), ZERO).upper()
                    size = self._expected(top)
                    self.inexact |= before is not None and not 2 * blur < before
                    most = MAX_PRECISION if size > 0 else patience
                    if blur * 2**20 <= size or self.inexact or self.bits > most // 2:
                        return
                    before = blur
            self.bits *= 2
            with precision(self.bits):
                self.layers = self._layers()

    def _pieces_needed(self, cut: int | None = None) -> int:
        """Into how many pieces the box must be cut to show that the parts with no unknown are analytic on it.

        With `cut`, the same for all parts, were the unknowns their polynomials of that order. That proves nothing.
        """
        for pieces in (1, 16, 256):
            top = cut or self.first + (pieces // 4 if len(self.network.names) == 1 else 0)
            tails = Tails(self.layers, top, pieces)
            try:
                self._check_regular(partial(_range_without_errors, tails), recursive=cut is not None)
            except (Undecided, FixpointError) as error:
                failure = error
            else:
                return pieces
        raise failure

    def _check_regular(self, values: Callable[[Node], Interval], recursive: bool) -> None:
        """That every subterm is analytic, and every implicit equation solvable, where the nodes take these values."""
        for node in self.network.restricted:
            if recursive or not node.recursive:
                values(node)
        for test, term in self.network.branches:
            if (recursive or not test.recursive) and values(test).lo < 0:
                raise Undecided(f"{brief(term)} may change branch")
        if recursive:
            Feedback(self.network.algebra, values).check(self.implicit)

    def _errors(self, pieces: int) -> Bounds:
        """A loop's gain falls like 1/top while the series converges, so the top order rises until loops contract."""
        top, most = self.first, affordable_order(len(self.network.names), _MOST_TOP, _MOST_TERMS)
        best: Bounds | None = None
        while True:
            self._fit_precision(top)
            with precision(self.bits):
                if top > self.first:  # work that nobody asked for is limited
                    self.layers.allowance = self.layers.work + (
                        2 * _MOST_WORK if best is None else 4 * _SHARPENING_WORK
                    )
                try:
                    found = self._attempt(top, pieces)
                except (Undecided, FixpointError) as error:
                    failure = error
                    if best is not None:
                        return best
                    # The more variables, the more the next order would cost.
                    stop = self.layers.work * len(self.network.names) > _MOST_WORK or not self.network.unknowns
                    if pieces > 1 and (top >= most or stop or self._diverges(top)):
                        break
                    if pieces > 1 and self._converged(top):  # then no higher order moves the ranges
                        try:
                            pieces = max(pieces, self._pieces_needed(top))
                        except (Undecided, FixpointError):
                            break
                else:
                    halved = best is None or 2 * self.layers.width(found) < self.layers.width(best)
                    best = min(best or found, found, key=self.layers.width)
                    if top >= most or not self._worth_sharpening(best, top, halved):
                        return best
            top, pieces = max(top, min(2 * top + 4, most)), max(pieces, 16)
        return self._last_resort(pieces, failure)

    def _worth_sharpening(self, best: Bounds, top: int, halved: bool) -> bool:
        width, expected = self.layers.width(best), self._expected(top)
        if width <= 4 * expected or self.layers.work > _SHARPENING_WORK:
            return False
        # Near a singularity the errors grow with the order before they fall, so a very wide result earns patience.
        return bool(width > 32 * expected > 0) or (halved and top < 2 * self.order + 60)

    def _last_resort(self, pieces: int, failure: Exception) -> Bounds:
        """Loops closed at order 0, as in the paper. That needs a short box, but not a convergent series."""
        with precision(self.bits):
            self.layers.allowance = self.layers.work + _MOST_WORK
            try:
                return self._attempt(0, pieces)
            except (Undecided, FixpointError):
                if isinstance(failure, Undecided):
                    raise failure from None
        raise FixpointError(
            f"no errors of {brief(self.network.unknowns[0].term)} could be verified ({failure}). The solution may "
            "blow up, or its series diverge, within the box; use a smaller box, or ct.solve_ivp"
        )

    def _attempt(self, top: int, pieces: int) -> Bounds:
        layers, tied = self.layers, Tied(Tails(self.layers, top, pieces), len(self.network.unknowns))
        # Every unknown is bounded and every subterm stays analytic, even those that the root does not use. With
        # the feedback check, that is what extends the solution over the whole box.
        for unknown in self.network.unknowns:
            tied.layer(unknown, top)
        self._check_regular(tied.range, recursive=True)
        start = max(top, self.first)
        layer = tied.layer(self.root, start)
        for degree in range(start, self.order, -1):
            layer = layers.lowered(self.root, degree, layer)
        # Coming down from a higher order is the sharper only where the series converges.
        return min(layers.bounds(layer), layers.bounds(tied.layer(self.root, self.order)), key=layers.width)

    def _converged(self, top: int) -> bool:
        """Whether the last terms of every unknown are negligible beside its first."""

        def largest(unknown: Node, degrees: range) -> arb:
            return max(self.layers.size(unknown, degree, arb.abs_lower) for degree in degrees)

        first, last = range(top // 2), range(top // 2, top + 1)
        return all(largest(u, last) * 2**20 <= largest(u, first) for u in self.network.unknowns)

    def _diverges(self, top: int) -> bool:
        """Whether an unknown's terms fail to fall, with no sign of turning round as an entire function's would."""
        for unknown in self.network.unknowns if top >= (32 if len(self.network.names) == 1 else 20) else ():
            ends, window = (top // 4, top // 2, top), range(min(8, top // 4))
            side = arb.abs_upper if self.inexact else arb.abs_lower  # radii count only if no precision removes them
            sizes = [max(self.layers.size(unknown, end - k, side) for k in window) for end in ends]
            if all(size > 0 for size in sizes):
                low, middle, high = (float(size.log()) for size in sizes)
                turning = (high - middle) / (top / 2) < (middle - low) / (top / 4) - 0.1
                # Terms like k^p·ρ^k have log ρ as this rate, whatever p is.
                rate = (high - 2 * middle + low) / (top / 4)
                if not turning and (high > middle or (top > _LONG and rate * _MOST_TOP > -5)):
                    return True
        return False
