"""The exceptions. A result is a theorem, or the call raises one of these."""

from collections.abc import Mapping
from fractions import Fraction
from typing import Any


class CerttmError(Exception):
    """Base of every error that certtm raises. `partial` is the best valid result reached, or None."""

    def __init__(self, message: str, partial: Any = None) -> None:
        super().__init__(message)
        self.partial = partial


class InputError(CerttmError):
    """A formula, number, box, option or file is malformed, or is past a limit."""


class DomainError(CerttmError):
    """A subterm is undefined, or cannot be shown to be defined. `witness` is a point at or next to the fault."""

    def __init__(self, message: str, witness: Mapping[str, Fraction] | None = None, partial: Any = None) -> None:
        super().__init__(message, partial)
        self.witness = None if witness is None else dict(witness)


class Undecided(DomainError):
    """An enclosure was too wide to go on with. A smaller cell or more precision may succeed."""


class CausalityError(CerttmError):
    """A recursive definition does not determine its own coefficients."""


class FixpointError(CerttmError):
    """No guess for the errors of a recursive definition could be verified."""


class BudgetError(CerttmError):
    """The time or work allowed ran out. The message says which limit to raise."""
