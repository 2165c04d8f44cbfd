"""Time budgets, and the channel through which a command watches and interrupts a search."""

import math
import time
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from certtm.arith.errors import BudgetError, InputError
from certtm.arith.numbers import as_fraction, as_rational


@dataclass
class Watcher:
    """`progress(fraction, note)` hears how a search is going. Setting `interrupted` ends it as a timeout would."""

    progress: Callable[[float, str], None]
    interrupted: bool = False


WATCHER: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


class Budget:
    """The time left to one call. With no timeout, only an interruption spends it."""

    def __init__(self, timeout: Any = None) -> None:
        self._seconds = math.inf if timeout is None or timeout == math.inf else _seconds(timeout)
        self._deadline = time.monotonic() + self._seconds
        self._watcher = WATCHER.get()

    def remaining(self) -> float:
        """Seconds left, possibly infinite. A budget does not travel between machines; this number does."""
        return 0.0 if self._interrupted() else max(0.0, self._deadline - time.monotonic())

    def spent(self) -> bool:
        return self.remaining() == 0

    def error(self, partial: Any = None, detail: str = "") -> BudgetError:
        """What to raise once it is spent. `detail` says how far the work got."""
        cause = "interrupted" if self._interrupted() else f"the timeout of {self._seconds:g} s ran out"
        advice = "" if self._interrupted() else "; raise the timeout"
        return BudgetError(f"{cause}{' ' if detail else ''}{detail}{advice}", partial)

    def check(self) -> None:
        if self.spent():
            raise self.error()

    def report(self, fraction: float, note: str = "") -> None:
        if self._watcher is not None:
            self._watcher.progress(fraction, note)

    def _interrupted(self) -> bool:
        return self._watcher is not None and self._watcher.interrupted


def _seconds(timeout: Any) -> float:
    try:
        number = as_rational(float(timeout) if isinstance(timeout, str) else timeout)
    except ValueError:
        number = None
    if number is None or number < 0:
        raise InputError(f"the timeout must be a number of seconds, at least 0, not {timeout!r:.40}")
    return float(as_fraction(number)) if number < 10**12 else math.inf
