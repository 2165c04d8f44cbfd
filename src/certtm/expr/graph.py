"""The immutable expression graph. Equal subterms are one object, and nothing recurses on the depth.

`Expr`'s methods import the modules that do their work when called, because those modules build on this one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from numbers import Number
from typing import Any, NoReturn
from weakref import WeakValueDictionary

from flint import fmpq

from certtm.arith.errors import InputError
from certtm.arith.limits import MAX_EXPONENT, MAX_VARIABLES
from certtm.arith.numbers import as_rational, exact_power, within_limit
from certtm.functions.powers import ABS
from certtm.functions.record import Function


class Op(Enum):
    """The kinds of node, with what their `args` and `data` hold."""

    NUMBER = "number"  # data: fmpq
    PI = "pi"
    BALL = "ball"  # data: Interval; one unknown constant in it
    NOISE = "noise"  # data: Interval; a function of every variable, not known to be smooth, with values in it
    VARIABLE = "variable"  # data: str
    ADD = "+"
    SUB = "-"
    MUL = "*"
    DIV = "/"
    NEG = "neg"
    POWER = "^"  # args: (base,); data: int >= 0
    CALL = "call"  # args: (argument,); data: Function. Real powers and abs are calls too.
    MIN = "min"
    MAX = "max"
    DERIVATIVE = "derivative"  # args: (f,); data: (name, times)
    INTEGRAL = "integral"  # args: (f,); data: (name, start), with start an fmpq
    UNKNOWN = "unknown"  # data: Definition; a leaf, so that the graph has no cycle

    __hash__ = object.__hash__  # Enum's own is written in Python, and slow


class Definition:
    """The right-hand side of one unknown of a fixpoint. It is set once, after the unknown has been used in it."""

    __slots__ = ("body",)
    body: "Expr"


_CALCULUS = frozenset({Op.DERIVATIVE, Op.INTEGRAL, Op.UNKNOWN})
_NO_NAMES: frozenset[str] = frozenset()


class Expr:
    """A real formula. Build one from `variables` with operators and functions, or with `parse`.

    >>> import certtm as ct
    >>> x = ct.variable("x")
    >>> ct.exp(1 / ct.cos(x)) == ct.parse("exp(1/cos(x))")
    True
    """

    __slots__ = ("__weakref__", "args", "data", "elementary", "fixed", "names", "op")

    def __init__(self, op: Op, args: tuple["Expr", ...], data: Any) -> None:
        names = frozenset({data}) if op is Op.VARIABLE else frozenset(data[:1]) if op is Op.INTEGRAL else _NO_NAMES
        elementary = op not in _CALCULUS
        fixed = elementary and op is not Op.VARIABLE and op is not Op.NOISE
        for arg in args:
            if not arg.names <= names:
                names = arg.names if names <= arg.names else names | arg.names
            elementary = elementary and arg.elementary
            fixed = fixed and arg.fixed
        if len(names) > MAX_VARIABLES:
            raise InputError(f"a formula has more than the limit of {MAX_VARIABLES} variables")
        self.op: Op = op
        self.args: tuple[Expr, ...] = args
        self.data: Any = data
        self.names: frozenset[str] = names  # not those inside an unknown's definition: see `variables_of`
        self.elementary: bool = elementary  # no derivative, integral or unknown below
        self.fixed: bool = fixed  # a constant

    def __add__(self, other: Any) -> "Expr":
        return _binary(add, self, other)

    def __radd__(self, other: Any) -> "Expr":
        return _binary(add, other, self)

    def __sub__(self, other: Any) -> "Expr":
        return _binary(subtract, self, other)

    def __rsub__(self, other: Any) -> "Expr":
        return _binary(subtract, other, self)

    def __mul__(self, other: Any) -> "Expr":
        return _binary(multiply, self, other)

    def __rmul__(self, other: Any) -> "Expr":
        return _binary(multiply, other, self)

    def __truediv__(self, other: Any) -> "Expr":
        return _binary(divide, self, other)

    def __rtruediv__(self, other: Any) -> "Expr":
        return _binary(divide, other, self)

    def __pow__(self, other: Any) -> "Expr":
        from certtm.expr.powers import raised

        return _binary(raised, self, other)

    def __rpow__(self, other: Any) -> "Expr":
        from certtm.expr.powers import raised

        return _binary(raised, other, self)

    def __neg__(self) -> "Expr":
        return negate(self)

    def __pos__(self) -> "Expr":
        return self

    def __abs__(self) -> "Expr":
        return call(ABS, self)

    def __lt__(self, other: Any) -> "Claim":
        return Claim((Inequality(self, _operand(other), True),))

    def __le__(self, other: Any) -> "Claim":
        return Claim((Inequality(self, _operand(other), False),))

    def __gt__(self, other: Any) -> "Claim":
        return _operand(other) < self

    def __ge__(self, other: Any) -> "Claim":
        return _operand(other) <= self

    def __eq__(self, other: object) -> bool:
        """Whether two formulas are written alike."""
        rational = as_rational(other) if isinstance(other, Number) else None
        if rational is None:
            return self is other
        if self.op is not Op.NUMBER:
            self.__bool__()  # `if x == 0` in a Python function would silently take one branch everywhere
        return bool(self.data == rational)

    __hash__ = object.__hash__

    def __bool__(self) -> NoReturn:
        raise InputError(_NO_BRANCHING)

    def __float__(self) -> NoReturn:
        raise InputError("a formula has no float value; write ct.sin(x) or np.sin(x) for math.sin(x), and so on")

    def __xor__(self, other: object) -> NoReturn:
        raise InputError("in Python a power is x**2; x^2 works only in text")

    __rxor__ = __xor__

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        from certtm.expr.operators import apply_ufunc

        return apply_ufunc(ufunc, method, inputs, options)

    def __repr__(self) -> str:
        from certtm.expr.printing import formula_text

        return formula_text(self)

    def __reduce__(self) -> tuple[Any, ...]:
        from certtm.expr.listing import pickled

        return pickled(self)


_NO_BRANCHING = (
    "a formula has no truth value, so `if`, `and`, chained comparisons and the built-in min and max cannot use it; "
    "write ct.min, ct.max or abs for a branch, and (a <= f) & (f <= b) for a chain"
)


@dataclass(frozen=True)
class Inequality:
    """lesser < greater if strict, else lesser <= greater."""

    lesser: Expr
    greater: Expr
    strict: bool

    def __repr__(self) -> str:
        return f"{self.lesser} {'<' if self.strict else '<='} {self.greater}"


@dataclass(frozen=True)
class Claim:
    """Inequalities that are all to hold. Comparing formulas makes one, and `&` joins them."""

    inequalities: tuple[Inequality, ...]

    def __and__(self, other: "Claim") -> "Claim":
        if not isinstance(other, Claim):
            return NotImplemented
        return Claim(self.inequalities + other.inequalities)

    def __bool__(self) -> NoReturn:
        raise InputError(_NO_BRANCHING)

    def __repr__(self) -> str:
        return " and ".join(map(repr, self.inequalities))


def _operand(value: Any) -> Expr:
    if isinstance(value, Expr):
        return value
    from certtm.expr.reading import as_expr

    return as_expr(value)


def _binary(build: Callable[[Expr, Expr], Expr], left: Any, right: Any) -> Expr:
    if hasattr(left, "_apply") or hasattr(right, "_apply"):  # a Taylor model does its own arithmetic
        return NotImplemented  # type: ignore[no-any-return]
    return build(_operand(left), _operand(right))


_nodes: "WeakValueDictionary[tuple[Any, ...], Expr]" = WeakValueDictionary()


def node(op: Op, args: tuple[Expr, ...] = (), data: Any = None) -> Expr:
    """The node with exactly these parts."""
    if op is Op.BALL or op is Op.NOISE:  # two with the same ends need not be equal, so they are never shared
        return Expr(op, args, data)
    # Hashing an fmpq is slow, and imports a module, which fails while the interpreter shuts down.
    label = (data.p, data.q) if op is Op.NUMBER else (data[0], data[1].p, data[1].q) if op is Op.INTEGRAL else data
    key = (op, label, *map(id, args))
    found = _nodes.get(key)
    if found is None:
        found = _nodes[key] = Expr(op, args, data)
    return found


def number(value: fmpq | int) -> Expr:
    return node(Op.NUMBER, (), fmpq(value))


ZERO, ONE, PI = number(0), number(1), node(Op.PI)

# The constructors fold rationals and drop neutral operands. None drops any other subterm: 0*log(x) keeps its domain.


def add(a: Expr, b: Expr) -> Expr:
    if a.op is Op.NUMBER and b.op is Op.NUMBER:
        return number(within_limit(a.data + b.data))
    return b if a is ZERO else a if b is ZERO else node(Op.ADD, (a, b))


def subtract(a: Expr, b: Expr) -> Expr:
    if a.op is Op.NUMBER and b.op is Op.NUMBER:
        return number(within_limit(a.data - b.data))
    return negate(b) if a is ZERO else a if b is ZERO else node(Op.SUB, (a, b))


def multiply(a: Expr, b: Expr) -> Expr:
    if a.op is Op.NUMBER and b.op is Op.NUMBER:
        return number(within_limit(a.data * b.data))
    if a is b:
        return power(a, 2)  # whose enclosures know that it is not negative
    return b if a is ONE else a if b is ONE else node(Op.MUL, (a, b))


def divide(a: Expr, b: Expr) -> Expr:
    if a.op is Op.NUMBER and b.op is Op.NUMBER and b is not ZERO:
        return number(within_limit(a.data / b.data))
    return a if b is ONE else node(Op.DIV, (a, b))


def negate(a: Expr) -> Expr:
    if a.op is Op.NUMBER:
        return number(-a.data)
    return a.args[0] if a.op is Op.NEG else node(Op.NEG, (a,))


def power(base: Expr, exponent: int) -> Expr:
    if abs(exponent) > MAX_EXPONENT:
        raise InputError(f"an integer exponent is past the limit of {MAX_EXPONENT:,}")
    if exponent < 0:
        return divide(ONE, power(base, -exponent))
    if base.op is Op.NUMBER:
        return number(exact_power(base.data, exponent))
    return base if exponent == 1 else node(Op.POWER, (base,), exponent)


def call(function: Function, argument: Expr) -> Expr:
    value = function.exact(argument.data) if argument.op is Op.NUMBER else None
    return node(Op.CALL, (argument,), function) if value is None else number(value)


def minimum(a: Expr, b: Expr) -> Expr:
    return number(min(a.data, b.data)) if a.op is b.op is Op.NUMBER else node(Op.MIN, (a, b))


def maximum(a: Expr, b: Expr) -> Expr:
    return number(max(a.data, b.data)) if a.op is b.op is Op.NUMBER else node(Op.MAX, (a, b))


BINARY = {Op.ADD: add, Op.SUB: subtract, Op.MUL: multiply, Op.DIV: divide, Op.MIN: minimum, Op.MAX: maximum}
