"""The certtm command."""

import codecs
import os
import sys
from collections.abc import Sequence

from certtm.arith.errors import CerttmError
from certtm.cli.arguments import parse_arguments
from certtm.cli.commands import BAD_INPUT, COMMANDS, INTERRUPTED, UNSETTLED, exit_code
from certtm.cli.watching import clear_progress, interrupted, watching

_FAULT, _PIPE_CLOSED = 70, 141
_IN_ASCII = {"≈": "~", "▶": ">>", "−": "-", "…": "...", "±": "+/-"}


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit code. Python's own for an exception is 1, which here means refuted."""
    _prepare_streams()
    try:
        with watching():
            code = _run(sys.argv[1:] if argv is None else argv)
            return INTERRUPTED if code == UNSETTLED and interrupted() else code
    except KeyboardInterrupt:
        return _failed("interrupted", INTERRUPTED)
    except BrokenPipeError:  # the reader has seen enough, as `head` does
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _PIPE_CLOSED
    except OSError as error:  # a full disk, say
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _failed(str(error), BAD_INPUT)
    except MemoryError:
        return _failed("out of memory", UNSETTLED)
    except Exception as error:
        if sys.flags.dev_mode:
            raise
        return _failed(f"internal fault, which python -X dev -m certtm shows in full: {error!r}", _FAULT)


def _run(argv: Sequence[str]) -> int:
    try:
        options = parse_arguments(argv)
        return COMMANDS[options.command](options)
    except CerttmError as error:
        return _failed(str(error), exit_code(error))


def _failed(message: str, code: int) -> int:
    clear_progress()
    print("certtm:", *message.splitlines(), file=sys.stderr)
    return code


def _prepare_streams() -> None:
    """Neither a closed stream nor a narrow code page may hide a result."""
    codecs.register_error("certtm", _spelt)
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if stream is None:
            setattr(sys, name, open(os.devnull, "w", errors="ignore"))  # noqa: SIM115
        elif hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="certtm")


def _spelt(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(_IN_ASCII.get(c) or ascii(c)[1:-1] for c in error.object[error.start : error.end]), error.end
