"""A core as pieces: formulas on parts of boxes, which together make up its precondition."""

import re
from dataclasses import dataclass

from certtm.arith.box import Box
from certtm.arith.errors import InputError
from certtm.arith.limits import MAX_VARIABLES
from certtm.expr.graph import ZERO, Expr, Inequality, Op, node
from certtm.expr.parser import checked_name
from certtm.expr.region import Region
from certtm.formats.fpcore.cases import Allowance, Value, always, check_count, circular, followed
from certtm.formats.fpcore.definitions import Definition, Library
from certtm.formats.fpcore.evaluation import Evaluator
from certtm.formats.fpcore.sides import Sides
from certtm.formats.fpcore.syntax import printable


@dataclass(frozen=True)
class Piece:
    """The core is `formula` on the part of the region where the precondition's `hypotheses` and the `tests` hold."""

    formula: Expr
    region: Region
    hypotheses: tuple[Inequality, ...]
    tests: tuple[Inequality, ...]


def pieces_of(core: Definition, library: Library, allowance: Allowance) -> tuple[Piece, ...]:
    """Raises `InputError`, with the reason in one line, for a core that has no range that can be searched for."""
    if core.tensor is not None:
        raise core.tensor.fault("it takes a tensor")
    if len(core.arguments) > MAX_VARIABLES:
        raise InputError(f"it has more than the limit of {MAX_VARIABLES} variables")
    names = _formula_names(core.arguments)
    scope = {word: always(node(Op.VARIABLE, (), name)) for name, word in names.items()}
    evaluator = Evaluator(core, library, allowance)
    admitted = always(True)
    for form in core.values(":pre"):
        admitted = _restricted(
            admitted, [case for case in evaluator.value(form, scope, True) if case.result], allowance
        )
    pieces: list[Piece] = []
    for case in admitted:
        sides = Sides(list(case.tests.values()), allowance)
        if sides.empty:
            continue
        evaluator.box = _box(sides, tuple(names))
        body = _restricted([case], evaluator.value(core.body, scope, False), allowance)
        body = [each for each in body if not circular(each.tests, allowance)]
        tests = {key: test for each in body for key, test in each.tests.items()}.values()
        used = [each.result.names for each in body] + [test.lesser.names | test.greater.names for test in tests]
        region = _region(sides, sides.names.union(*used), names)
        kept = tuple(test for test in case.tests.values() if not sides.implies(test))
        pieces += [Piece(each.result, region, kept, tuple(each.tests.values())[len(case.tests) :]) for each in body]
        check_count(pieces)
    if not pieces:
        raise InputError("no point satisfies its :pre")
    return tuple(pieces)


def _restricted(where: Value, value: Value, allowance: Allowance) -> Value:
    return followed(where, lambda _: value, allowance)


def _formula_names(words: tuple[str, ...]) -> dict[str, str]:
    """{name in formulas: name in the file}, in order. FPCore allows names such as t* and x-1, and formulas do not."""
    names: dict[str, str] = {}
    for word in words:
        try:
            name = checked_name(word)
        except InputError:
            name = re.sub(r"\W|^(?=\d)", "_", word, flags=re.ASCII) + "_"
            while name in names or name in words:
                name += "_"
        names[name] = word
    return names


def _box(sides: Sides, names: tuple[str, ...]) -> Box:
    """The variables that have both ends."""
    bounded = tuple(name for name in names if (name, -1) in sides.ends and (name, 1) in sides.ends)
    return Region(bounded, tuple((sides.ends[name, -1], sides.ends[name, 1]) for name in bounded)).outer()


def _region(sides: Sides, used: frozenset[str], names: dict[str, str]) -> Region:
    """An argument that occurs nowhere has no effect on the range, so it is set to 0."""
    for name, word in names.items():
        missing = [end for sign, end in ((-1, "lower"), (1, "upper")) if (name, sign) not in sides.ends]
        if missing and name in used:
            raise InputError(f"{printable(word)} is unbounded: :pre gives it no {' or '.join(missing)} bound")
    ends = [(sides.ends.get((name, -1), ZERO), sides.ends.get((name, 1), ZERO)) for name in names]
    return Region(tuple(names), tuple(ends))
