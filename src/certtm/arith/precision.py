"""The one precision scope.

`flint.ctx` is shared by all threads, so a scope holds a lock while it is open. Never wait for another thread or
an executor inside a scope: leave it first.
"""

import os
from threading import RLock, get_ident

from flint import ctx

DEFAULT_PRECISION = 128

_lock = RLock()
_owner: int | None = None


class precision:
    """`with precision(bits):` sets the working precision, and restores it and the series length on leaving."""

    __slots__ = ("_bits", "_saved")

    def __init__(self, bits: int) -> None:
        self._bits = bits
        self._saved: list[tuple[int, int, int | None]] = []

    def __enter__(self) -> None:
        global _owner
        _lock.acquire()
        self._saved.append((ctx.prec, ctx.cap, _owner))
        _owner = get_ident()
        ctx.prec = self._bits

    def __exit__(self, *exception: object) -> None:
        global _owner
        ctx.prec, ctx.cap, _owner = self._saved.pop()
        _lock.release()


def in_scope() -> bool:
    """Whether this thread has a scope open."""
    return _owner == get_ident()


def working_precision() -> int:
    """The bits of the open scope. Outside any, the default: a caller's `flint.ctx` is never read."""
    return ctx.prec if _owner == get_ident() else DEFAULT_PRECISION


def _forget_other_threads() -> None:
    # A forked child inherits the lock, but not the thread that would have released it.
    global _lock, _owner
    if _owner != get_ident():
        _lock, _owner = RLock(), None


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_other_threads)
