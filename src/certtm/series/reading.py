"""Running the coefficient rules: on demand, once each, on balls or on exact constants."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

from flint import arb, arb_poly, arb_series, fmpq, fmpq_poly

from certtm.arith.balls import ONE, ZERO, binary_exponent, through_series
from certtm.arith.box import Box
from certtm.arith.errors import BudgetError, CausalityError, DomainError, Undecided
from certtm.arith.interval import around
from certtm.arith.numbers import dyadic
from certtm.expr.evaluation import as_interval, enclose_exactly
from certtm.expr.graph import Expr, Op
from certtm.expr.printing import brief
from certtm.functions.enclosures import taylor
from certtm.series.algebra import Algebra, has_equation
from certtm.series.constants import Constants, Unproved, height
from certtm.series.indices import BITS, Key, exponent, pack, unit, unpack
from certtm.series.nodes import Call, Node, Rule, Scalar, Unknown

_STEP = 25  # the work of starting a rule, in multiplications
_MOST_BLOCK_BITS = 2**26  # of the exact coefficients that are found together
_NOWHERE = Box((), ())


class Reading:
    """The coefficients found so far. Only finished ones are stored, so an exception loses nothing."""

    zero: Scalar
    one: Scalar
    allowance: int  # the work that one request may cost

    def __init__(self, algebra: Algebra, names: tuple[str, ...]) -> None:
        self.algebra, self.names = algebra, names
        self.tables: defaultdict[Node, dict[Key, Scalar]] = defaultdict(dict)
        self.work = 0
        # Subtracting packed keys borrows from these bits exactly where an exponent would go negative.
        self._guards = pack([1 << (BITS - 1)] * len(names))

    def get(self, node: Node, key: Key, check: Callable[[], None] = lambda: None) -> Scalar:
        """One coefficient. `check` is called now and then, and may raise."""
        tables, guards, limit, pause = self.tables, self._guards, self.work + self.allowance, self.work + 50_000
        stack: list[tuple[Rule, Node, Key]] = []
        waiting: defaultdict[Node, list[Key]] = defaultdict(list)
        while True:
            value = tables[node].get(key)
            if value is None:
                if (key + guards - node.floor) & (node.ceiling + guards - key) & guards != guards:
                    value = tables[node][key] = self.zero
                else:
                    if type(node) is Unknown:
                        self._check_causal(node, key, waiting[node])
                    stack.append((node.coefficient(self, key), node, key))
                    self.work += _STEP
                    if self.work > pause:
                        pause = self.work + 50_000
                        check()
                        if self.work > limit:
                            raise self.exhausted()
            while stack:
                try:
                    node, key = stack[-1][0].send(value)
                    break
                except StopIteration as done:
                    _, node, key = stack.pop()
                    value = tables[node][key] = self.checked(done.value, node)
                    if type(node) is Unknown:
                        waiting[node].pop()
            else:
                return value

    def _check_causal(self, unknown: Node, key: Key, waiting: list[Key]) -> None:
        """If u[α] needs u[β] with β >= α, then u[β] needs u[2β - α], and so on for ever.

        Every endless chain has such a pair (Dickson's lemma), so this test alone ends cycles and climbs.
        """
        guards = self._guards
        for earlier in waiting[-1:] if len(self.names) == 1 else waiting:
            if (key + guards - earlier) & guards == guards:
                need = "itself" if key == earlier else f"that of {self._monomial(key)}, and so on upward"
                advice = "solve the equation for its highest derivative, and integrate"
                if key == 0:
                    advice += ", or choose a centre where its value is explicit, as that of u = x*exp(-u) is at x = 0"
                raise CausalityError(
                    f"{brief(unknown.term)} is not causal: its coefficient of {self._monomial(earlier)} depends on "
                    f"{need}; {advice}"
                )
        waiting.append(key)

    def _monomial(self, key: Key) -> str:
        powers = zip(self.names, unpack(key, len(self.names)), strict=True)
        return "*".join(f"{name}^{power}" for name, power in powers) or "order 0"

    def constant(self, term: Expr) -> Scalar:
        raise NotImplementedError

    def apply(self, call: Call, x: Scalar) -> Scalar:
        """The constant coefficient of a call, from that of its argument."""
        raise NotImplementedError

    def checked(self, value: Scalar, node: Node) -> Scalar:
        raise NotImplementedError

    def exhausted(self) -> Exception:
        raise NotImplementedError

    def divide(self, a: Scalar, b: Scalar, node: Node) -> Scalar:
        return a / b

    def shortcut(self, call: Call, key: Key) -> Rule:
        """A coefficient of a call by a faster way than the chain rule, or None."""
        yield from ()

    def block(self, node: Node, key: Key, expand: Callable[..., Any]) -> Rule:
        """A coefficient in one variable, with all below it and some above, from the lists of its arguments'."""
        step, wanted = unit(node.axes[0]), exponent(key, node.axes[0])
        # Lengths lie on a grid, so that a block within a block does not reach further still.
        length = (wanted | (1 << max(wanted.bit_length() - 3, 3)) - 1) + 1
        args: list[list[Scalar]] = [[] for _ in node.args]
        for arg, known in zip(node.args, args, strict=True):
            for power in range(length):
                known.append((yield arg, power * step))
        found, table = expand(*args), self.tables[node]
        if found is None:
            return None
        self.work += _STEP * length
        for power in range(length):
            table.setdefault(power * step, found[power])
        return table[key]

    def divided(self, a: list[Scalar], b: list[Scalar]) -> Any:
        """The coefficients of a/b, as many as given, or None if FLINT cannot find them."""
        raise NotImplementedError


class Balls(Reading):
    """Enclosures. Use each object at one working precision."""

    zero, one, allowance = ZERO, ONE, 300_000_000

    def __init__(self, algebra: Algebra, names: tuple[str, ...]) -> None:
        super().__init__(algebra, names)
        self._outer: dict[tuple[object, Node], tuple[int, arb_poly]] = {}

    def constant(self, term: Expr) -> arb:
        return arb(term.data) if term.op is Op.NUMBER else as_interval(enclose_exactly(term, _NOWHERE)).ball()

    def apply(self, call: Call, x: arb) -> arb:
        function, (argument,), values = call.function, call.args, around(x)
        if function.domain.excludes(values):
            raise DomainError(f"{brief(call.term)} is undefined")
        if not (function.domain.analytic_on if call.axes else function.domain.contains)(values):
            raise Undecided(f"{brief(call.term)} is not known to be analytic")
        if call.primes:
            if self._outer.get((function, argument), (0,))[0] <= call.primes:
                self._outer[function, argument] = 2 * call.primes + 4, taylor(function, x, 2 * call.primes + 4)
            return self._outer[function, argument][1][call.primes]
        modest = x.is_zero() or (x.is_exact() and abs(binary_exponent(x)) < 4096)
        known = function.exact(dyadic(x)) if modest else None
        return function.value(x) if known is None else arb(known)

    def divide(self, a: arb, b: arb, node: Node) -> arb:
        if not (b > 0 or b < 0):
            raise Undecided(f"the divisor of {brief(node.term)} may be zero")
        return a / b

    def checked(self, value: arb, node: Node) -> arb:
        if not value.is_finite():
            raise Undecided(f"{brief(node.term)} is too large or too uncertain to enclose")
        return value

    def exhausted(self) -> Exception:
        return BudgetError(f"one coefficient needs more than {self.allowance:,} operations; lower the order")

    def shortcut(self, call: Call, key: Key) -> Rule:
        """A function with no equation costs O(n³) by the chain rule, so FLINT expands it in blocks where it can."""
        if call.primes or call.recursive or len(call.axes) > 1 or has_equation(call.function):
            return None
        series = call.function.series
        return (yield from self.block(call, key, lambda inner: through_series(series, arb_poly(inner), len(inner))))

    def divided(self, a: list[arb], b: list[arb]) -> arb_poly:
        return arb_poly(a) * through_series(arb_series.inv, arb_poly(b), len(b))


class Exactly(Reading):
    """Exact constants, of nodes whose balls have shown them to be defined. It raises `Unproved` when they grow."""

    zero, one, allowance = fmpq(0), fmpq(1), 400_000

    def __init__(self, algebra: Algebra, names: tuple[str, ...]) -> None:
        super().__init__(algebra, names)
        self._constants = Constants()

    def constant(self, term: Expr) -> Scalar:
        return term.data if term.op is Op.NUMBER else self._constants.value(term)

    def apply(self, call: Call, x: Scalar) -> Scalar:
        if call.primes:
            return self._constants.opaque((call.function, call.primes), x)
        return self._constants.apply(call.function, x)

    def checked(self, value: Scalar, node: Node) -> Scalar:
        bits = height(value)
        self.work += bits // 16 if isinstance(value, fmpq) else bits + 50 * len(value.top)
        if bits > 2**18:
            raise Unproved
        return value

    def exhausted(self) -> Exception:
        return Unproved()

    def divided(self, a: list[Scalar], b: list[Scalar]) -> fmpq_poly | None:
        if not all(isinstance(x, fmpq) for x in a + b):
            return None
        divisor, inverse, length = fmpq_poly(b), fmpq_poly([1 / b[0]]), 1
        while length < len(b):  # Newton's iteration doubles the number of correct terms
            length = min(2 * length, len(b))
            inverse = inverse.mul_low(2 - divisor.mul_low(inverse, length), length)
            if length * max(inverse.numer().height_bits(), inverse.denom().bit_length()) > _MOST_BLOCK_BITS:
                raise Unproved
        return inverse.mul_low(fmpq_poly(a), length)
