"""The certtm command."""

import os
import sys
from collections.abc import Sequence

from certtm.arith.errors import CerttmError
from certtm.cli.arguments import parse_arguments
from certtm.cli.commands import COMMANDS, INTERRUPTED, UNSETTLED, exit_code
from certtm.cli.watching import clear_progress, interrupted, watching


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit code."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # a narrow code page must not hide a result
    try:
        with watching():
            code = _run(sys.argv[1:] if argv is None else argv)
            return INTERRUPTED if code == UNSETTLED and interrupted() else code
    except KeyboardInterrupt:
        print("certtm: interrupted", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:  # the reader has seen enough, as `head` does
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141


def _run(argv: Sequence[str]) -> int:
    try:
        options = parse_arguments(argv)
        return COMMANDS[options.command](options)
    except CerttmError as error:
        clear_progress()
        print("certtm:", *str(error).splitlines(), file=sys.stderr)
        return exit_code(error)
