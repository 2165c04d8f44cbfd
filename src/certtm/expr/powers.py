"""Which kind of power a ** b is."""

from weakref import WeakValueDictionary

from certtm.arith.errors import DomainError
from certtm.arith.precision import DEFAULT_PRECISION, precision
from certtm.expr.evaluation import enclose
from certtm.expr.graph import Expr, Op, call, multiply, power
from certtm.functions.elementary import EXP, LOG
from certtm.functions.powers import SQRT, real_power
from certtm.functions.record import Function

_records: WeakValueDictionary[int, Function] = WeakValueDictionary()  # by the id of the exponent, which each holds


def raised(base: Expr, exponent: Expr) -> Expr:
    """An integer power takes any base; a positive constant power takes base >= 0; any other takes base > 0."""
    if exponent.op is Op.NUMBER and exponent.data.q == 1:
        return power(base, int(exponent.data.p))
    if exponent.op is Op.NUMBER and 2 * exponent.data == 1:
        return call(SQRT, base)
    record = _records.get(id(exponent)) or _record(exponent)
    return call(EXP, multiply(exponent, call(LOG, base))) if record is None else call(record, base)


def _record(exponent: Expr) -> Function | None:
    if not exponent.fixed or not _small(exponent):
        return None
    try:
        with precision(DEFAULT_PRECISION):
            values = enclose(exponent, {})
    except DomainError:
        return None
    if values.lo <= 0 <= values.hi:
        return None
    rational = exponent.data if exponent.op is Op.NUMBER else None
    record = real_power(exponent, lambda: enclose(exponent, {}).ball(), rational, 1 if values.lo > 0 else -1)
    return _records.setdefault(id(exponent), record)


def _small(exponent: Expr) -> bool:
    """Whether an exponent is cheap enough to keep in a record, which evaluates it at every use."""
    stack, cost = [exponent], 0
    while stack and cost <= 100:
        term = stack.pop()
        stack.extend(term.args)
        cost += 1
        if term.op is Op.CALL and term.data.exponent is not None:
            stack.append(term.data.exponent)
            cost += 30
    return cost <= 100
