"""An elementary formula read in interval arithmetic, at the working precision."""

from collections.abc import Mapping

from flint import arb, fmpq

from certtm.arith.balls import binary_exponent
from certtm.arith.box import Box, Side
from certtm.arith.errors import DomainError, InputError, Undecided
from certtm.arith.interval import Interval, around, between, spanning
from certtm.arith.limits import MAX_NUMBER_BITS
from certtm.arith.numbers import dyadic
from certtm.arith.precision import working_precision
from certtm.expr.graph import Expr, Op
from certtm.expr.printing import brief
from certtm.expr.traversal import postorder
from certtm.functions.enclosures import image
from certtm.functions.powers import ABS
from certtm.functions.record import Function


def enclose(root: Expr, variables: Mapping[str, Interval]) -> Interval:
    """The natural interval extension. Raises `Undecided` unless every subterm is certainly defined."""
    values: dict[Expr, Interval] = {}
    for term in postorder(root):
        if term.op is Op.VARIABLE:
            values[term] = variables[term.data]
        else:
            values[term] = interval_step(term, [values[arg] for arg in term.args])
    return values[root]


def interval_step(term: Expr, args: list[Interval]) -> Interval:
    """One operation other than a variable, on enclosures of its arguments."""
    try:
        match term.op:
            case Op.ADD:
                return args[0] + args[1]
            case Op.SUB:
                return args[0] - args[1]
            case Op.MUL:
                return args[0] * args[1]
            case Op.DIV:
                return args[0] / args[1]
            case Op.NEG:
                return -args[0]
            case Op.POWER:
                return args[0] ** int(term.data)
            case Op.CALL:
                return image(term.data, args[0])
            case Op.MIN | Op.MAX:
                pick = min if term.op is Op.MIN else max
                return between(pick(args[0].lo, args[1].lo), pick(args[0].hi, args[1].hi))
            case Op.NUMBER:
                return spanning(term.data, term.data)
            case Op.PI:
                return around(arb.pi())
            case Op.BALL | Op.NOISE:
                return term.data  # type: ignore[no-any-return]
    except Undecided as error:
        raise Undecided(f"cannot enclose {brief(term)}: {error}") from None
    raise InputError(f"{brief(term)} has no direct interval value")


def enclose_exactly(root: Expr, box: Box) -> Side | Interval:
    """Like `enclose`, with rational ends for as long as they are of a modest size.

    So x - 1/10 on [1/10, 1] starts at exactly 0, and equal ends prove a value. A subterm that is certainly
    undefined on the whole box raises `DomainError`. A 0/0 may be removable, so it is only `Undecided`.
    """
    sides = dict(zip(box.names, box.sides, strict=True))
    values: dict[Expr, Side | Interval] = {}
    for term in postorder(root):
        args = [values[arg] for arg in term.args]
        if _undefined(term, args):
            where = f" at {box}" if box.names else ""
            raise DomainError(f"{brief(term)} is undefined{where}", box.named(box.midpoint()))
        values[term] = sides[term.data] if term.op is Op.VARIABLE else exact_step(term, args)
    return values[root]


def exact_step(term: Expr, args: list[Side | Interval]) -> Side | Interval:
    """`interval_step`, with rational ends where it can keep them."""
    rational = [arg for arg in args if isinstance(arg, tuple)]
    found = _rational_step(term, rational) if len(rational) == len(args) else None
    if found is not None and max(found[0].height_bits(), found[1].height_bits()) <= MAX_NUMBER_BITS:
        return found
    return _as_side(interval_step(term, list(map(as_interval, args))))


def as_interval(value: Side | Interval) -> Interval:
    return value if isinstance(value, Interval) else spanning(*value)


def _as_side(value: Interval) -> Side | Interval:
    modest = all(end.is_zero() or abs(binary_exponent(end)) < 4096 + working_precision() for end in value)
    return (dyadic(value.lo), dyadic(value.hi)) if modest else value


def _undefined(term: Expr, args: list[Side | Interval]) -> bool:
    if term.op is Op.DIV:
        top, bottom = map(as_interval, args)
        return bottom.magnitude.is_zero() and (term.args[1].fixed or not top.lo <= 0 <= top.hi)
    return term.op is Op.CALL and term.data.domain.excludes(as_interval(args[0]))


def _rational_step(term: Expr, args: list[Side]) -> Side | None:
    match term.op, args:
        case Op.NUMBER, _:
            return term.data, term.data
        case Op.ADD, [(a, b), (c, d)]:
            return a + c, b + d
        case Op.SUB, [(a, b), (c, d)]:
            return a - d, b - c
        case Op.MUL, [(a, b), (c, d)]:
            return _hull(a * c, a * d, b * c, b * d)
        case Op.DIV, [(a, b), (c, d)] if c > 0 or d < 0:
            return _hull(a / c, a / d, b / c, b / d)
        case Op.NEG, [(a, b)]:
            return -b, -a
        case Op.POWER, [(a, b)] if (max(a.height_bits(), b.height_bits()) - 1) * term.data <= MAX_NUMBER_BITS:
            return _hull(a**term.data, b**term.data, *([fmpq(0) ** term.data] if a < 0 < b else []))
        case Op.MIN, [(a, b), (c, d)]:
            return min(a, c), min(b, d)
        case Op.MAX, [(a, b), (c, d)]:
            return max(a, c), max(b, d)
        case Op.CALL, [(a, b)]:
            return _rational_image(term.data, a, b)
    return None


def _rational_image(function: Function, a: fmpq, b: fmpq) -> Side | None:
    if not function.domain.contains(spanning(a, b)):
        return None
    if function is ABS:
        return _hull(abs(a), abs(b), *([fmpq(0)] if a < 0 < b else []))
    if not function.monotone and a != b:
        return None
    ends: list[fmpq] = []
    for end in {a, b}:
        value = function.exact(end)
        found = _as_side(image(function, spanning(end, end))) if value is None else (value, value)
        if isinstance(found, Interval):
            return None
        ends += found
    return _hull(*ends)


def _hull(*values: fmpq) -> Side:
    return min(values), max(values)
