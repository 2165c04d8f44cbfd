"""The command line: its options, its help, and the words that give ranges and equations."""

import argparse
import re
from collections.abc import Sequence
from difflib import get_close_matches
from importlib.metadata import version
from typing import Any, NoReturn

from certtm.arith.errors import InputError

_OPTIONS: dict[str, dict[str, Any]] = {
    "--order": {"type": int, "metavar": "N", "help": "the degree of the polynomial"},
    "--tol": {"metavar": "WIDTH", "help": "the widest result that will do, such as 1e-30"},
    "--rtol": {"metavar": "RATIO", "help": "the same, relative to the largest magnitude"},
    "--center": {"action": "append", "metavar": "x=C", "help": "where to expand (default: the middle of the box)"},
    "--prec": {"type": int, "metavar": "BITS", "help": "the least working precision"},
    "--errors": {
        "choices": ["zero-centred", "intervals"],
        "type": lambda text: text.replace("centered", "centred"),
        "help": "pinch the error at the centre, in this domain",
    },
    "--given": {"action": "append", "metavar": "CLAIM", "help": "a hypothesis that restricts the box; may be repeated"},
    "--name": {"help": "the one core of an FPCore file to bound"},
    "--to": {"metavar": "T", "required": True, "help": "the end time"},
    "--from": {"metavar": "T", "dest": "start", "default": "0", "help": "the start time (default: 0)"},
    "--times": {"metavar": "T1,T2,...", "help": "also print the state at these times"},
    "--table": {"type": int, "metavar": "N", "help": "print the state at N equal steps"},
    "--coq": {"metavar": "FILE.v", "help": "write a lemma that CoqInterval checks"},
    "--plot": {"metavar": "FILE", "help": "draw the result to a .png, .svg or .pdf file"},
    "--timeout": {"metavar": "SECONDS", "help": "stop after this long, with the best valid result so far"},
    "--jobs": {"type": int, "metavar": "N", "help": "work in N processes"},
    "--scheduler": {"metavar": "ADDRESS", "help": "work on the Dask cluster at this address"},
    "--json": {"action": "store_true", "help": "print the result as JSON, with exact numbers"},
}
_SPELLINGS = {"--centre": "--center", "-h": "--help"}
_BETWEEN_RANGES = re.compile(r"(?<=[^\s,;=])[\s,;]+(?=[^\W\d]\w*\s*=)")
_SEARCH = "--timeout --jobs --scheduler"
_BOX = "NAME=LO..HI"
# For each command: what it does, its words, its options, and examples.
_COMMANDS = {
    "model": (
        "a Taylor polynomial with a proven remainder",
        f"FORMULA {_BOX}...",
        "--order --tol --center --prec --errors --coq --plot --timeout",
        ['"exp(1/cos(x))" x=0..1 --order 13', '"sin(x)/x" x=-1..1 --tol 1e-30', '"exp(x*y)" x=0..1 y=0..1 --order 3'],
    ),
    "series": (
        "the Taylor or Laurent coefficients at a point",
        "FORMULA [NAME=POINT]...",
        "--order --prec",
        ['"tan(x)" --order 9', '"log(x)" x=2 --order 4', '"fixpoint(u = 1 + integral(x*u, x))" --order 8'],
    ),
    "bound": (
        "the least and greatest values on a box",
        f"(FORMULA {_BOX}... | FILE.fpcore)",
        f"--tol --rtol --given --name {_SEARCH}",
        ['"x*(1-x)" x=0..1 --tol 1e-9', '"x+y" x=-1..1 y=-1..1 --given "x^2+y^2 <= 1"', "cores.fpcore --name sine"],
    ),
    "prove": (
        "prove or refute an inequality on a box",
        f"CLAIM {_BOX}...",
        f"--given --coq {_SEARCH}",
        ['"sin(x) <= x" x=0..1', '"abs(exp(x) - 1 - x) <= 0.006" x=-0.1..0.1 --coq lemma.v'],
    ),
    "integrate": (
        "an enclosure of an integral over a box",
        f"FORMULA {_BOX}...",
        f"--tol {_SEARCH}",
        ['"sin(x+exp(x))" x=0..8 --tol 1e-30', '"exp(-x^2-y^2)" x=0..2 y=0..2'],
    ),
    "ode": (
        "a guaranteed trajectory of a differential equation",
        "NAME'=FORMULA... NAME=VALUE...",
        f"--to --from --tol --times --table --plot {_SEARCH}",
        ['"y\'=v" "v\'=t*y" y=0.355 v=-0.26..-0.25 --to -20', '"x\'=-x" x=1 --to 10 --tol 1e-40 --table 5'],
    ),
}
_NOTES = """A range is x=0..1 or x=[0,1]. Numbers are exact, and may be constant formulas such as 2*pi.
Exit codes: 0 done or proved, 1 refuted, 2 bad input, 3 unknown or out of time, 130 interrupted."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see {self.prog} --help")


def _epilog(examples: Sequence[str]) -> str:
    return "examples:\n" + "".join(f"  certtm {example}\n" for example in examples) + f"\n{_NOTES}"


def _parser() -> _Parser:
    style: dict[str, Any] = {"formatter_class": argparse.RawDescriptionHelpFormatter, "allow_abbrev": False}
    firsts = [f"{name} {examples[0]}" for name, (*_, examples) in _COMMANDS.items()]
    parser = _Parser("certtm", description="Certified Taylor models.", epilog=_epilog(firsts), **style)
    parser.add_argument("--version", action="version", version=f"certtm {version('certtm')}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (summary, words, options, examples) in _COMMANDS.items():
        epilog, usage = _epilog([f"{name} {example}" for example in examples]), f"certtm {name} {words} [options]"
        command = commands.add_parser(name, help=summary, description=summary, usage=usage, epilog=epilog, **style)
        command.add_argument("words", nargs="*", help=argparse.SUPPRESS)
        for option in [*options.split(), "--json"]:
            command.add_argument(option, **_OPTIONS[option])
    return parser


def parse_arguments(argv: Sequence[str]) -> argparse.Namespace:
    """Options are sorted from words here, because argparse takes "-x^2" and "-1e-3" for options."""
    command, *others = [*argv[1:2], "--help"] if argv and argv[0] == "help" else argv or ["--"]
    if command in ("-h", "--help", "--version"):
        return _parser().parse_args([command])
    if command not in _COMMANDS:
        advice = suggestion(command, [*_COMMANDS])
        raise InputError(f"the first word must be one of {', '.join(_COMMANDS)}{advice or '; see certtm --help'}")
    known = [*_COMMANDS[command][2].split(), "--json", "--help"]
    options: list[str] = []
    words: list[str] = []
    rest = iter(others)
    for word in rest:
        name, equals, value = word.partition("=")
        name = _SPELLINGS.get(name, name)
        if word == "--":
            words += rest
        elif name in known and not equals and name not in ("--json", "--help"):
            following = next(rest, None)
            missing = following is None or following in _OPTIONS
            options.append(name if missing else f"{name}={following}")
        elif name in known:
            options.append(name + equals + value)
        elif re.fullmatch(r"--[A-Za-z][\w-]+", name) or (words and re.fullmatch(r"[-\u2013\u2014]+[A-Za-z]+", name)):
            # After the formula, a word such as -tol is an option gone wrong, unless it carries on a range.
            if name.startswith("--") or _complete(words[-1]):
                advice = suggestion("--" + name.lstrip("-\u2013\u2014"), known) or f"; see certtm {command} --help"
                raise InputError(f"{command} has no option {name[:40]}{advice}")
            words.append(word)
        else:
            words.append(word)
    parsed = _parser().parse_args([command, *options])
    if not words:
        raise InputError(f"{parsed.command} needs {_COMMANDS[parsed.command][1]}; see certtm {parsed.command} --help")
    if getattr(parsed, "jobs", None) is not None and parsed.scheduler is not None:
        raise InputError("give --jobs or --scheduler, not both")
    parsed.words = words
    return parsed


def suggestion(word: str, choices: Sequence[str]) -> str:
    word = word.lower()
    near = [each for each in choices if each.startswith(word) and word.strip("-")] or get_close_matches(
        word, choices, 1, 0.7
    )
    return f"; did you mean {near[0]}?" if near else ""


def assignments(words: Sequence[str]) -> dict[str, Any]:
    """{name: value or (lo, hi)} from words such as x=1, x=0..1 and x=[0,1], however the shell cut them at spaces."""
    joined: list[str] = []
    for word in words:
        if joined and (word.startswith(("=", "..")) or ("=" not in word and not _complete(joined[-1]))):
            joined[-1] += " " + word
        else:
            joined.append(word)
    found: dict[str, Any] = {}
    for word in (part for each in joined for part in _BETWEEN_RANGES.split(each.rstrip(",; "))):
        name, equals, value = (part.strip() for part in word.partition("="))
        if not (name and equals and value):
            raise InputError(f"expected a range such as x=0..1, not {word[:40]!r}; the formula comes first, in quotes")
        if name in found:
            raise InputError(f"{name} is given twice")
        found[name] = _range(name, value)
    return found


def _complete(word: str) -> bool:
    return not word.endswith(("=", "..")) and word.count("[") == word.count("]")


def _range(name: str, text: str) -> str | tuple[str, str]:
    if text.startswith("[") and text.endswith("]"):
        ends = text[1:-1].split("..") if ".." in text else split_at_commas(text[1:-1].replace(";", ","))
    else:
        ends = text.split("..")
        pair = text.startswith("(") and len(split_at_commas(text[1:-1])) == 2
        if len(ends) == 1 and not pair and not re.search(r"[][:…]", text):
            return text
    if len(ends) != 2 or "..." in text or not all(end.strip() for end in ends):
        raise InputError(f"write the range of {name} as {name}=0..1 or {name}=[0,1], not {text[:40]!r}")
    return ends[0], ends[1]


def split_at_commas(text: str) -> list[str]:
    """The parts between the commas that are outside parentheses."""
    parts, depth, start = [], 0, 0
    for at, character in enumerate(text):
        depth += (character == "(") - (character == ")")
        if character == "," and depth == 0:
            parts.append(text[start:at])
            start = at + 1
    return [*parts, text[start:]]
