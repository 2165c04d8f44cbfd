"""Cutting a formula's text into tokens, as people type it."""

import re
from typing import NamedTuple

from certtm.arith.errors import InputError
from certtm.arith.limits import MAX_TEXT
from certtm.arith.numbers import LITERAL

_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻"
NAME = re.compile(rf"[^\W\d{_SUPERSCRIPTS}π½¼¾][^\W{_SUPERSCRIPTS}π½¼¾]*")
_TOKEN = re.compile(
    rf"(?P<space>[\s\u200b\ufeff]+)|(?P<number>{LITERAL.pattern})|(?P<name>{NAME.pattern}'*|π)"
    rf"|(?P<superscript>⁻?[{_SUPERSCRIPTS[:-1]}]+)|(?P<symbol>\*\*|<=|>=|&&|[-+*/^(),<>=&−–×·⋅∗÷≤≥⩽⩾∧])"
)
_PLAIN = dict(zip("−–×·⋅∗÷∧", "--****/&", strict=True))
_PLAIN |= {"**": "^", "&&": "&", "≤": "<=", "⩽": "<=", "≥": ">=", "⩾": ">=", "π": "pi"}
_ADVICE = {
    "|": "write abs(x) for |x|",
    "√": "write sqrt(x)",
    "!": "write gamma(x + 1) for a factorial; != cannot be used",
    **dict.fromkeys("[]{}", "use round brackets"),
}


class Token(NamedTuple):
    kind: str  # number, name, symbol or end
    text: str
    start: int


def syntax_error(text: str, start: int, message: str) -> InputError:
    """One line that gives the column and shows the text on both sides of it."""
    before, after = text[max(0, start - 25) : start], text[start : start + 25]
    excerpt = ("..." if start > 25 else "") + before + "▶" + after + ("..." if start + 25 < len(text) else "")
    return InputError(f"{message}, at column {start + 1}: {''.join(c if c.isprintable() else ' ' for c in excerpt)}")


def tokenize(text: str) -> list[Token]:
    if len(text) > MAX_TEXT:
        raise InputError(f"the formula has {len(text):,} characters, and the limit is {MAX_TEXT:,}")
    tokens: list[Token] = []
    at = 0
    while at < len(text):
        match = _TOKEN.match(text, at)
        if match is None:
            advice = f"; {_ADVICE[text[at]]}" if text[at] in _ADVICE else ""
            raise syntax_error(text, at, f"unexpected {text[at]!r}{advice}")
        kind, word = match.lastgroup or "", _PLAIN.get(match[0], match[0])
        if kind == "superscript":
            digits = word.translate(str.maketrans(_SUPERSCRIPTS[:-1], "0123456789", "⁻"))
            tokens += [Token("symbol", symbol, at) for symbol in ("^-" if word[0] == "⁻" else "^")]
            tokens.append(Token("number", digits, at))
        elif word == "and":
            tokens.append(Token("symbol", "&", at))
        elif kind != "space":
            tokens.append(Token(kind, word, at))
        at = match.end()
    return [*tokens, Token("end", "", len(text))]
