"""A formula at a point, read as series nodes: common zeros are cancelled, poles set aside and branches chosen."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import NamedTuple

from certtm.arith.errors import CausalityError, DomainError, InputError, Undecided
from certtm.arith.limits import MAX_ORDER
from certtm.arith.precision import precision
from certtm.expr import graph
from certtm.expr.graph import Expr, Op
from certtm.expr.printing import brief
from certtm.expr.traversal import closure, definition_of, postorder, substitute, variables_of
from certtm.functions.powers import ABS
from certtm.functions.record import REALS
from certtm.series.algebra import Algebra, minus, plus
from certtm.series.coefficients import Coefficients
from certtm.series.indices import UNBOUNDED, Index, pack
from certtm.series.nodes import Alias, Node, Pending, Unknown
from certtm.series.poles import as_quotient, factored_root, root_exponent, through_subterm

_MOST_POLE = 1_000_000
_MOST_ZEROS = 300  # looked for in a divisor, past those that its form shows


class Laurent(NamedTuple):
    """node / h^pole."""

    node: Node
    pole: Index


def series_variables(formula: Expr) -> frozenset[str]:
    """The variables of a formula, with those in which a definition differentiates: u = 1 + u' is not a constant."""
    bodies = [] if formula.elementary else [definition_of(term) for term in closure(formula) if term.op is Op.UNKNOWN]
    rates = (term for term in postorder(*bodies) if term.op is Op.DERIVATIVE and not term.args[0].elementary)
    return variables_of(formula).union(term.data[0] for term in rates)


class Network:
    """The nodes of a formula, and what must hold on a box for the formula to equal their sum there."""

    def __init__(self, formula: Expr, point: Mapping[str, Expr], bits: int) -> None:
        self.point, self.names = point, tuple(point)
        self.algebra = Algebra(len(point))
        self.coefficients = Coefficients(self.algebra, self.names, bits)
        self.unknowns: list[Node] = []
        self.restricted: list[Node] = []  # the quotients and calls that are not analytic everywhere
        self.branches: list[tuple[Node, Expr]] = []  # a test that must not be negative, for each abs, min or max
        self.integrated: set[int] = set()  # axes
        self._none = (0,) * len(point)
        self._without_errors: Expr | None = None  # a subterm that has only coefficients
        self._read: dict[Expr, Laurent] = {}
        self._checks: list[Callable[[], object]] = []  # put off until every definition has been read
        with precision(bits):
            self.root = self._build(formula)
            self._settle()
            self.root = self._cancelled(*self.root)  # with what the definitions have now shown

    def power_series(self) -> Node:
        """The formula, if no subterm has a pole. x·(1/x) has a series, but is not defined at 0: only a 0/0 may go."""
        if self._without_errors is not None:
            raise Undecided(f"no error domain cancels the 0/0 of {brief(self._without_errors)} in several variables")
        for term, f in self._read.items():
            self._check_removable(f, term)
        # That can prove zeros that were too costly at first, in which case the root still has its divisor.
        return self.algebra.shift(*self.root)

    def _check_removable(self, f: Laurent, term: Expr) -> None:
        if any(f.pole) and min(minus(self.coefficients.valuation(f.node, min(max(f.pole), MAX_ORDER)), f.pole)) < 0:
            raise Undecided(f"{brief(term)} has a pole, or a 0/0 that is not proved removable")

    def _build(self, formula: Expr) -> Laurent:
        def known(term: Expr) -> bool:
            return term.fixed or term in self._read

        # A definition is read as soon as its unknown is met, so that later subterms can look at its coefficients.
        stack = [(term, False) for term in reversed(postorder(formula, leaf=known))]
        while stack:
            term, defined = stack.pop()
            self.algebra.term = term
            if defined:
                self._read[term].node.args = (self._regular(self._read[definition_of(term)], term),)
            elif term not in self._read:
                self._read[term] = self._step(term)
                if max(self._read[term].pole, default=0) > _MOST_POLE:
                    raise InputError(f"{brief(term)} has a pole of an order past the limit of {_MOST_POLE:,}")
                if term.op is Op.UNKNOWN:
                    stack.append((term, True))
                    stack.extend((part, False) for part in reversed(postorder(definition_of(term), leaf=known)))
        return self._read[formula]

    def _check(self, check: Callable[[], object]) -> None:
        try:
            check()
        except Pending:
            self._checks.append(check)

    def _settle(self) -> None:
        while self._checks:
            checks, self._checks = self._checks, []
            for check in checks:
                self._check(check)
            if len(self._checks) == len(checks):
                raise CausalityError("the choice of a branch of abs, min or max depends on its own value")

    def _defined(self, node: Node) -> Node:
        """The node, once its value at the point has been enclosed. No subterm escapes this by a zero factor."""
        self._check(lambda: self.coefficients.accurate(node, 0, 0))
        return node

    def _step(self, term: Expr) -> Laurent:
        algebra, none = self.algebra, self._none
        if term.fixed:
            constant = algebra.constant(term)
            return Laurent(constant if term.op is Op.NUMBER else self._defined(constant), none)
        args = [self._read[arg] for arg in term.args]
        match term.op:
            case Op.ADD | Op.SUB:
                return self._sum(args[0], args[1], 1 if term.op is Op.ADD else -1)
            case Op.NEG:
                return Laurent(algebra.sum((-1, args[0].node)), args[0].pole)
            case Op.MUL:
                return self._product(*args)
            case Op.DIV:
                return self._division(args[0], args[1], term)
            case Op.POWER:
                if not args[0].node.recursive:  # its zeros are far cheaper to prove than those of the power
                    self._valuation(args[0].node, max(args[0].node.low, default=0) + 8)
                return Laurent(algebra.power(args[0].node, term.data), tuple(m * term.data for m in args[0].pole))
            case Op.DERIVATIVE:
                return self._derivative(args[0], *term.data)
            case Op.CALL:
                with suppress(Pending):
                    if (same := self._rewritten(term, args[0])) is not None:
                        return self._build(same)
        return Laurent(self._analytic_step(term, [self._regular(arg, term) for arg in args]), none)

    def _rewritten(self, call: Expr, argument: Laurent) -> Expr | None:
        """Another form of a call whose function is singular at the point, such as tan(x + pi/2) or sqrt(x^4)."""
        node, pole = argument
        if call.data.domain.near_pole is not None and not any(pole):
            return as_quotient(call, self.coefficients.accurate(node, 0, 0))
        exponent = root_exponent(call.data)
        if exponent is None:
            return None
        zeros = self._leading(node)
        if zeros == pole or not self.coefficients.sign(node, pack(zeros)):
            return None
        powers = zip(self.names, minus(zeros, pole), strict=True)
        return factored_root(call, exponent, [(self.offset(name), count) for name, count in powers if count])

    def offset(self, name: str) -> Expr:
        return graph.subtract(graph.node(Op.VARIABLE, (), name), self.point[name])

    def _leading(self, node: Node) -> Index:
        """Where to look for the first term of a series."""
        return self.coefficients.valuation(node, min(max(node.low, default=0) + 30, UNBOUNDED))

    def _analytic_step(self, term: Expr, args: list[Node]) -> Node:
        algebra = self.algebra
        match term.op:
            case Op.VARIABLE:
                offset = algebra.monomial(algebra.along(self.names.index(term.data)))
                return algebra.sum((1, algebra.constant(self.point[term.data])), (1, offset))
            case Op.CALL if term.data is ABS:
                return self._branch(args[0], args[0], algebra.sum((-1, args[0])), term)
            case Op.CALL:
                call = self._defined(algebra.call(term.data, args[0]))
                if term.data.domain is not REALS:
                    self.restricted.append(call)
                return call
            case Op.MIN | Op.MAX:
                a, b = args if term.op is Op.MAX else args[::-1]
                return self._branch(algebra.sum((1, a), (-1, b)), args[0], args[1], term)
            case Op.INTEGRAL:
                name, start = term.data
                if self.point[name] is not graph.number(start):
                    raise InputError(
                        f"{brief(term)} has a series only at its lower limit {name} = {start}, not at "
                        f"{brief(self.point[name])}: elsewhere its constant of integration is not known"
                    )
                self.integrated.add(self.names.index(name))
                return algebra.integral(args[0], self.names.index(name))
            case Op.UNKNOWN:
                used = series_variables(term)
                unknown = Unknown([UNBOUNDED if name in used else 0 for name in self.names])
                unknown.term = term
                self.unknowns.append(unknown)
                return unknown
        raise Undecided("a remainder has no series")

    def _valuation(self, node: Node, most: int) -> Index:
        with suppress(Pending):
            self.coefficients.valuation(node, most)
        return node.low

    def _cancelled(self, node: Node, pole: Index) -> Laurent:
        if not any(pole):
            return Laurent(node, pole)
        if node is self.algebra.zero or (not node.axes and not node.recursive and self.coefficients.sign(node, 0) == 0):
            return Laurent(self.algebra.zero, self._none)
        most = min(max((pole[axis] for axis in node.axes), default=0), MAX_ORDER)
        common = tuple(map(min, self._valuation(node, most), pole))
        return Laurent(self.algebra.shift(node, common), minus(pole, common))

    def _regular(self, f: Laurent, term: Expr) -> Node:
        """f as a power series. Inside a definition, the proof that it has no pole may have to wait."""
        self._check(lambda: self._check_removable(f, term))
        return self.algebra.shift(f.node, f.pole)

    def _raised(self, node: Node, alpha: Index) -> Node:
        return self.algebra.product(node, self.algebra.monomial(alpha)) if any(alpha) else node

    def _sum(self, a: Laurent, b: Laurent, sign: int) -> Laurent:
        pole = tuple(map(max, a.pole, b.pole))
        left, right = (self._raised(f.node, minus(pole, f.pole)) for f in (a, b))
        return self._cancelled(self.algebra.sum((1, left), (sign, right)), pole)

    def _product(self, a: Laurent, b: Laurent) -> Laurent:
        # Where the product's own zeros cannot be looked for, those of its factors are all that will be known.
        for factor, other in ((a.node, b.node), (b.node, a.node)):
            if not factor.recursive and (other.recursive or not set(other.axes) <= set(factor.axes)):
                self._valuation(factor, max(factor.low, default=0) + 8)
        return self._cancelled(self.algebra.product(a.node, b.node), plus(a.pole, b.pole))

    def _division(self, a: Laurent, b: Laurent, term: Expr) -> Laurent:
        try:
            quotient = self._quotient(a, b, term)
        except Undecided:
            if (composed := self._composed(term)) is None:
                raise
            return composed
        return (any(quotient.pole) and self._composed(term)) or quotient

    def _composed(self, term: Expr) -> Laurent | None:
        """sin(x + y)/(x + y) is a function of x + y, in which one variable its zeros can be cancelled."""
        parts = through_subterm(term) if term.elementary and len(term.args[1].names) > 1 else None
        if parts is None or any(self._read[parts[0]].pole):
            return None
        inner, quotient, rest = parts
        with suppress(DomainError):
            centre = substitute(inner, {graph.node(Op.VARIABLE, (), name): x for name, x in self.point.items()})
            outer = self._build(substitute(quotient, {inner: graph.add(centre, self.offset(self.names[0]))}))
            if not any(outer.pole):
                self._without_errors = term
                composed = self.algebra.composed(outer.node, self._read[inner].node)
                return self._product(Laurent(composed, self._none), self._build(rest))
        return None

    def _quotient(self, a: Laurent, b: Laurent, term: Expr) -> Laurent:
        zeros = self._valuation(b.node, min(max(b.node.low, default=0) + _MOST_ZEROS, UNBOUNDED))
        divisor = self.algebra.shift(b.node, zeros)

        def check() -> None:
            sign = self.coefficients.sign(divisor, 0)
            if sign == 0 and not divisor.axes:
                raise DomainError(f"{brief(term)} divides by zero")
            if not sign:
                raise Undecided(f"the divisor of {brief(term)} may be zero, in a way that cannot be cancelled")

        self._check(check)
        top = self._cancelled(self._raised(a.node, b.pole), plus(a.pole, zeros))
        quotient = self.algebra.quotient(top.node, divisor)
        if divisor.axes:
            quotient.term = term
            self.restricted.append(quotient)
        return Laurent(quotient, top.pole)

    def _derivative(self, f: Laurent, name: str, times: int) -> Laurent:
        if name not in self.names:
            return Laurent(self.algebra.zero, f.pole)
        axis, (node, pole) = self.names.index(name), f
        if not pole[axis]:
            return self._cancelled(self.algebra.derivative(node, self.algebra.along(axis, times)), pole)
        for count in range(times):
            node = self.algebra.over_power(node, axis, pole[axis] + count)
        return self._cancelled(node, plus(pole, self.algebra.along(axis, times)))

    def _branch(self, test: Node, above: Node, below: Node, term: Expr) -> Node:
        """`above` if test >= 0 near the point, and `below` if test <= 0."""
        alias = Alias(list(map(max, above.high, below.high)))

        def choose() -> None:
            zeros = self._leading(test)
            sign = self.coefficients.sign(test, pack(zeros))
            if sign == 0 and test.degree < UNBOUNDED and min(minus(zeros, test.high), default=0) >= 0:
                alias.args = (above,)  # the two are the same polynomial
                return
            if not sign or any(power % 2 for power in zeros):
                raise Undecided(f"{brief(term)} may have a kink")
            self.branches.append((self.algebra.sum((sign, self.algebra.shift(test, zeros))), term))
            alias.args = (above if sign > 0 else below,)

        self._check(choose)
        return alias.args[0] if alias.args else alias
