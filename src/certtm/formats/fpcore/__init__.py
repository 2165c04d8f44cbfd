"""FPCore 2.0, the format of FPBench and Herbie, read over the real numbers."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any

from certtm.arith.budget import Budget
from certtm.arith.errors import BudgetError, DomainError, InputError
from certtm.formats.fpcore.cases import Allowance
from certtm.formats.fpcore.definitions import Definition, Library, definition
from certtm.formats.fpcore.joining import Search
from certtm.formats.fpcore.pieces import Piece, pieces_of
from certtm.formats.fpcore.syntax import printable, read_forms, source_text
from certtm.solvers.bound import Bound

# Each core has steps in proportion to its text, so none can starve another; all draw on one reserve beyond that.
_STEPS_PER_FORM = 8
_RESERVE = 500_000


@dataclass(frozen=True)
class Core:
    """One FPCore. `problem` is None, or says in one line why it cannot be bounded."""

    name: str  # its :name, else its identifier, else "core N" for the Nth of the file
    identifier: str | None
    line: int
    variables: tuple[str, ...]
    problem: str | None
    _pieces: tuple[Piece, ...] = field(default=(), compare=False)

    def bound(self, tol: Any = None, rtol: Any = None, *, timeout: Any = None, executor: Any = None) -> Bound:
        """The least and greatest real value where `:pre` holds. The options are those of `certtm.bound`."""
        if self.problem is not None:
            raise InputError(self.problem)
        search = Search(tol, rtol, Budget(timeout), timeout is not None, executor)
        try:
            return self._renamed(search.range_of(self._pieces))
        except DomainError as error:
            error.witness = None if error.witness is None else self._point(error.witness)
            raise
        except BudgetError as error:
            error.partial = None if error.partial is None else self._renamed(error.partial)
            raise

    def _renamed(self, found: Bound) -> Bound:
        return replace(found, argmin=self._point(found.argmin), argmax=self._point(found.argmax))

    def _point(self, point: Mapping[str, Fraction]) -> dict[str, Fraction]:
        """A point under the file's own names."""
        names = zip(self._pieces[0].region.names, self.variables, strict=True)
        return {word: point[name] for name, word in names if name in point}

    def __repr__(self) -> str:
        heading = f"{self.name} ({' '.join(self.variables)})"
        return f"<core {heading}>" if self.problem is None else f"<core {heading}: {self.problem}>"


def read_fpcore(source: Any) -> list[Core]:
    """The cores of a file, given as a path, as text or as bytes.

    >>> (core,) = read_fpcore('(FPCore (x) :name "hump" :pre (<= 0 x 1) (* x (- 1 x)))')
    >>> core.bound().maximum
    [0.25, 0.25]
    """
    definitions = list(map(definition, read_forms(source_text(source))))
    if not definitions:
        raise InputError("expected (FPCore (arguments) properties body), but there is no core, at line 1, column 1")
    library, reserve = Library(definitions), _RESERVE
    cores = []
    for position, each in enumerate(definitions, 1):
        allowance = Allowance(_STEPS_PER_FORM * each.form.size + reserve // 2)
        try:
            pieces, problem = pieces_of(each, library, allowance), None
        except InputError as error:
            pieces, problem = (), str(error)
        reserve -= max(0, reserve // 2 - max(0, allowance.steps))
        cores.append(Core(_name(each, position), each.identifier, each.form.line, each.arguments, problem, pieces))
    return cores


def _name(core: Definition, position: int) -> str:
    given = [form.string or form.word for form in core.values(":name")]
    return printable(next(filter(None, [*given, core.identifier]), f"core {position}"), 200)
