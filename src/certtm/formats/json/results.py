"""The fields of each kind of result."""

from collections.abc import Mapping
from fractions import Fraction
from numbers import Integral
from typing import Any

from flint import arb

from certtm.arith.errors import InputError
from certtm.arith.interval import Interval
from certtm.expr.graph import Claim, Expr, Op
from certtm.expr.reading import as_expr
from certtm.expr.traversal import closure
from certtm.formats.json.parts import (
    ARRAY,
    BALL,
    BINARY,
    BOX,
    CLAIM,
    FORMULA,
    FRACTION,
    INTERVAL,
    NAME,
    RATIONAL,
    REGION,
    TEXT,
    WHOLE,
    Codec,
    converted,
    list_of,
    map_of,
    optional,
    record,
    whole,
)
from certtm.models.taylor_model import TaylorModel
from certtm.series.expansion import Series, series
from certtm.solvers.bound import Bound
from certtm.solvers.ode import Flow
from certtm.solvers.prove import Verdict


def write_result(result: Any) -> Any:
    if result is None or isinstance(result, str | bool):
        return result
    if isinstance(result, Integral):
        return whole(result)
    if isinstance(result, list | tuple):
        return [write_result(each) for each in result]
    if isinstance(result, Mapping) and all(isinstance(key, str) for key in result):
        return {"type": "map", "items": {key: write_result(each) for key, each in result.items()}}
    for name, (kind, codec) in _KINDS.items():
        if isinstance(result, kind):
            if isinstance(result, arb) and not result.is_finite():
                break
            if isinstance(result, Claim | Bound | Verdict):
                _check_unshared(result)
            return {"type": name, **codec.write(result)}
    raise InputError(f"{type(result).__name__} {result!r:.40} is not a result that can be stored")


def read_result(written: Any) -> Any:
    if written is None or isinstance(written, str | int):
        return written
    if isinstance(written, list):
        return [read_result(each) for each in written]
    if written["type"] == "map":
        return map_of(Codec(write_result, read_result)).read(written["items"])
    if written["type"] not in _KINDS:
        raise ValueError(f"there is no type {written['type']!r}")
    return _KINDS[written["type"]][1].read(written)


def _boxed(part: Codec) -> Codec:
    return converted(record(value=part), lambda x: {"value": x}, lambda parts: parts["value"])


def _check_unshared(result: Claim | Bound | Verdict) -> None:
    """Each stored formula has intervals of its own, so one unknown constant in two of them would come back as two.

    That is harmless between the inequalities of a claim, which hold one by one.
    """
    claim = result if isinstance(result, Claim) else getattr(result, "claim", Claim(()))
    given = getattr(result, "given", Claim(())).inequalities
    common = [getattr(result, "formula", None), *(side for each in given for side in (each.lesser, each.greater))]
    known = [ball for formula in common if formula is not None for ball in _balls(formula)]
    for balls in [[], *([*_balls(each.lesser), *_balls(each.greater)] for each in claim.inequalities)]:
        if len({*known, *balls}) < len(known) + len(balls):
            raise InputError("an interval that is one constant in two formulas cannot be stored; make it a variable")


def _balls(formula: Expr) -> set[Expr]:
    terms = closure(formula)
    exponents = [term.data.exponent for term in terms if term.op is Op.CALL and term.data.exponent is not None]
    return {term for term in terms if term.op is Op.BALL}.union(*map(_balls, exponents))


def _verdict(parts: dict[str, Any]) -> Verdict:
    if parts["status"] not in ("proved", "refuted", "unknown"):
        raise ValueError(f"there is no status {parts['status']!r}")
    return Verdict(**parts)


_POINT = map_of(FRACTION)
_TERM = converted(
    record(powers=list_of(WHOLE), coefficient=BALL),
    lambda term: {"powers": term[0], "coefficient": term[1]},
    lambda parts: (parts["powers"], parts["coefficient"]),
)
_MODEL = record(
    box=BOX, center=list_of(RATIONAL), order=WHOLE, precision=WHOLE, terms=list_of(_TERM), remainder=INTERVAL
)
_SERIES = converted(
    record(formula=FORMULA, point=map_of(FORMULA), precision=optional(WHOLE)),
    lambda s: {"formula": s.formula, "point": {name: as_expr(x) for name, x in s.point.items()}, "precision": s.prec},
    lambda parts: series(parts["formula"], parts["point"], parts["precision"]),
)
_BOUND = record(
    minimum=INTERVAL,
    maximum=INTERVAL,
    argmin=_POINT,
    argmax=_POINT,
    formula=optional(FORMULA),
    region=REGION,
    given=CLAIM,
)
_VERDICT = record(status=TEXT, claim=CLAIM, region=REGION, given=CLAIM, counterexample=optional(_POINT), reason=TEXT)
_STEP = record(
    length=RATIONAL,
    centre=list_of(list_of(BINARY)),
    degree=WHOLE,
    deviation=ARRAY,
    error=list_of(BINARY),
    final_error=list_of(BINARY),
)
_FLOW = record(
    time=NAME,
    start=FORMULA,
    end=FORMULA,
    direction=WHOLE,
    variables=list_of(NAME),
    parameters=list_of(NAME),
    constants=map_of(FORMULA),
    ranges=list_of(NAME),
    pieces=list_of(record(box=list_of(list_of(RATIONAL)), steps=list_of(_STEP))),
)
_KINDS: dict[str, tuple[type, Codec]] = {
    "rational": (Fraction, _boxed(FRACTION)),
    "ball": (arb, BALL),
    "interval": (Interval, INTERVAL),
    "formula": (Expr, FORMULA),
    "claim": (Claim, _boxed(CLAIM)),
    "series": (Series, _SERIES),
    "model": (TaylorModel, converted(_MODEL, TaylorModel._parts, TaylorModel._from_parts)),
    "bound": (Bound, converted(_BOUND, vars, lambda parts: Bound(**parts))),
    "verdict": (Verdict, converted(_VERDICT, vars, _verdict)),
    "flow": (Flow, converted(_FLOW, Flow._parts, Flow._from_parts)),
}
