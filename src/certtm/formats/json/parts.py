"""How each part of a result is written and read."""

import base64
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from flint import arb

from certtm.arith.balls import pack, unpack
from certtm.arith.box import Box
from certtm.arith.errors import InputError
from certtm.arith.interval import Interval, between
from certtm.arith.limits import MAX_NUMBER_BITS
from certtm.arith.numbers import as_fraction, as_rational
from certtm.expr.graph import Claim, Inequality
from certtm.expr.listing import from_listing, read_rational, to_listing
from certtm.expr.parser import checked_name
from certtm.expr.printing import formula_text
from certtm.expr.region import as_region


class Codec(NamedTuple):
    write: Callable[[Any], Any]
    read: Callable[[Any], Any]  # raises a built-in error or an InputError on anything malformed


def _expect(value: Any, kind: type) -> Any:
    if type(value) is not kind:
        raise TypeError(f"expected {kind.__name__}, found {value!r:.40}")
    return value


def plain(kind: type) -> Codec:
    return Codec(kind, lambda value: _expect(value, kind))


def optional(part: Codec) -> Codec:
    return Codec(lambda x: None if x is None else part.write(x), lambda x: None if x is None else part.read(x))


def list_of(part: Codec) -> Codec:
    return Codec(lambda xs: [part.write(x) for x in xs], lambda xs: [part.read(x) for x in _expect(xs, list)])


def map_of(part: Codec) -> Codec:
    return Codec(
        lambda named: {name: part.write(x) for name, x in named.items()},
        lambda named: {name: part.read(x) for name, x in _expect(named, dict).items()},
    )


def record(**fields: Codec) -> Codec:
    """A dict with these keys. Reading ignores any others."""
    return Codec(
        lambda parts: {key: field.write(parts[key]) for key, field in fields.items()},
        lambda parts: {key: field.read(_expect(parts, dict)[key]) for key, field in fields.items()},
    )


def converted(part: Codec, to_parts: Callable[[Any], Any], from_parts: Callable[[Any], Any]) -> Codec:
    return Codec(lambda x: part.write(to_parts(x)), lambda x: from_parts(part.read(x)))


_WHOLE_BITS = 13_000  # under 4,000 digits
_BINARY = re.compile(rf"(-?0x[0-9a-f]{{1,{MAX_NUMBER_BITS}}})p([-+][0-9]{{1,4000}})")


def whole(number: Any) -> int:
    """A whole number that Python writes and reads in decimal."""
    if int(number).bit_length() > _WHOLE_BITS:
        raise InputError(f"a whole number or exponent of more than {_WHOLE_BITS:,} bits cannot be stored")
    return int(number)


def _write_binary(point: arb) -> str:
    mantissa, exponent = point.man_exp()
    return f"{int(mantissa):#x}p{whole(exponent):+}"


def _read_binary(text: str) -> arb:
    match = _BINARY.fullmatch(text)
    if match is None:
        raise ValueError(f"{text[:40]!r} is not a binary number")
    return arb((int(match[1], 16), int(match[2])))


def _ball(parts: Mapping[str, arb]) -> arb:
    if parts["rad"] < 0:
        raise ValueError("a radius is negative")
    return unpack((*pack(parts["mid"])[:2], *pack(parts["rad"])[:2]))


def _interval(parts: Mapping[str, Any]) -> Interval:
    if parts["lo"] > parts["hi"]:
        raise ValueError("an interval is reversed")
    return between(parts["lo"], parts["hi"])


def _sides(rows: list[dict[str, Any]]) -> dict[str, tuple[Any, Any]]:
    sides = {row["name"]: (row["lo"], row["hi"]) for row in rows}
    if len(sides) < len(rows):
        raise ValueError("a box has a name twice")
    return sides


def _rows(names: Any, sides: Any) -> list[dict[str, Any]]:
    return [{"name": name, "lo": lo, "hi": hi} for name, (lo, hi) in zip(names, sides, strict=True)]


def _box(rows: list[dict[str, Any]]) -> Box:
    sides = _sides(rows)
    if any(lo > hi for lo, hi in sides.values()):
        raise ValueError("a side of a box is reversed")
    return Box(sides, sides.values())


def _array(parts: Mapping[str, Any]) -> Any:
    return np.frombuffer(base64.b64decode(parts["float64"], validate=True), "<f8").astype(float).reshape(parts["shape"])


TEXT, WHOLE, FLAG = plain(str), plain(int), plain(bool)
NAME = converted(TEXT, str, checked_name)
RATIONAL = Codec(str, read_rational)
FRACTION = converted(RATIONAL, as_rational, as_fraction)
BINARY = converted(TEXT, _write_binary, _read_binary)
BALL = converted(record(mid=BINARY, rad=BINARY), lambda x: {"mid": x.mid(), "rad": x.rad()}, _ball)
INTERVAL = converted(record(lo=BINARY, hi=BINARY, text=TEXT), lambda x: {"lo": x.lo, "hi": x.hi, "text": x}, _interval)
FORMULA = Codec(lambda x: {"text": formula_text(x, 200), "rows": to_listing(x)}, lambda x: from_listing(x["rows"]))
CLAIM = converted(
    list_of(record(lesser=FORMULA, greater=FORMULA, strict=FLAG)),
    lambda claim: map(vars, claim.inequalities),
    lambda rows: Claim(tuple(Inequality(**row) for row in rows)),
)
BOX = converted(list_of(record(name=NAME, lo=RATIONAL, hi=RATIONAL)), lambda x: _rows(x.names, x.sides), _box)
REGION = converted(
    list_of(record(name=NAME, lo=FORMULA, hi=FORMULA)),
    lambda region: _rows(region.names, region.ends),
    lambda rows: as_region(_sides(rows)),
)
ARRAY = converted(
    record(shape=list_of(WHOLE), float64=TEXT),
    lambda x: {"shape": x.shape, "float64": base64.b64encode(x.astype("<f8").tobytes()).decode()},
    _array,
)
