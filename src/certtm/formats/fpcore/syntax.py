"""From a file's bytes to S-expressions that know where they stand."""

import codecs
import os
import re
from dataclasses import dataclass, field
from typing import Any

from certtm.arith.errors import InputError
from certtm.arith.limits import MAX_NESTING, MAX_TEXT

_TOKEN = re.compile(
    r'(?P<space>[\s\ufeff\u200b\x1a]+|;[^\n]*)|(?P<open>[(\[])|(?P<close>[)\]])|(?P<string>"(?:[^"\\]++|\\.)*+")'
    r'|(?P<word>[^\s\ufeff\u200b()\[\]";]+)',
    re.DOTALL,
)
_MARKS = {  # UTF-32's mark begins with UTF-16's, so it comes first
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_ZEROS = {"x000": "utf-32-le", "000x": "utf-32-be", "x0": "utf-16-le", "0x": "utf-16-be"}
_MOST_BYTES = 4 * MAX_TEXT + 4
_TOO_LONG = f"the FPCore text is longer than the limit of {MAX_TEXT:,} characters"


@dataclass(slots=True, eq=False, repr=False)
class Form:
    """A word, a string, or a list of forms."""

    line: int
    column: int
    word: str = ""
    string: str | None = None
    items: list["Form"] = field(default_factory=list)
    size: int = 1  # the forms in it, itself included

    @property
    def is_list(self) -> bool:
        return not self.word and self.string is None

    def fault(self, message: str) -> InputError:
        return InputError(f"{message}, at line {self.line}, column {self.column}")


def printable(text: str, most: int = 40) -> str:
    """Text from a file, made fit for one line of a terminal."""
    return "".join(c if c.isprintable() else " " if c.isspace() else "\ufffd" for c in text[:most])


def source_text(source: Any) -> str:
    """The text of a path, of bytes or of an open file. A string is a path unless it looks like FPCore."""
    if isinstance(source, os.PathLike) or (isinstance(source, str) and _is_path(source)):
        try:
            with open(source, "rb") as file:
                source = file.read(_MOST_BYTES + 1)
        except (OSError, ValueError) as error:
            reason = getattr(error, "strerror", None) or error
            raise InputError(f"cannot read {printable(os.fsdecode(source), 200)}: {reason}") from None
    elif hasattr(source, "read"):
        source = source.read(_MOST_BYTES + 1)
    if not isinstance(source, str | bytes | bytearray):
        raise InputError(f"expected FPCore text, bytes or a path, not {type(source).__name__}")
    if len(source) > _MOST_BYTES:
        raise InputError(_TOO_LONG)
    text = re.sub(r"\r\n?", "\n", source if isinstance(source, str) else _decoded(bytes(source)))
    if len(text) > MAX_TEXT:
        raise InputError(_TOO_LONG)
    return text.removeprefix("\ufeff")


def _is_path(text: str) -> bool:
    if not text.strip() or "\n" in text or "\r" in text:
        return False
    return not re.search(r"^[\s\ufeff]*[(\[;]|[(\[]\s*FPCore", text) or os.path.isfile(text)


def _decoded(data: bytes) -> str:
    """A byte that is not of the encoding becomes U+FFFD, which is harmless in a comment and refused in a word."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if encoding is None:  # FPCore begins with an ASCII character, so its zero bytes give the encoding away
        zeros = "".join("x" if byte else "0" for byte in data[:4])
        encoding = next((name for start, name in _ZEROS.items() if zeros.startswith(start)), "utf-8")
    return data.decode(encoding, errors="replace")


def read_forms(text: str) -> list[Form]:
    """The forms at the top level."""
    top = Form(1, 1)
    stack = [(top, "")]
    at, line, line_start = 0, 1, 0
    while at < len(text):
        match = _TOKEN.match(text, at)
        form = Form(line, at - line_start + 1)
        if match is None:
            raise form.fault("this string is never closed")
        token, kind = match[0], match.lastgroup
        if kind == "close":
            form = _closed(stack, form, token)
        elif kind == "open":
            if len(stack) > MAX_NESTING:
                raise form.fault(f"brackets are nested deeper than the limit of {MAX_NESTING:,}")
            stack.append((form, ")" if token == "(" else "]"))
        elif kind == "string":
            form.string = re.sub(r'\\(["\\])', r"\1", token[1:-1])
        elif kind == "word":
            if not token.isprintable() or "\ufffd" in token:
                raise form.fault(f"{printable(token)} holds a character that cannot be read; save the file as UTF-8")
            form.word = token.replace("−", "-")
        if kind not in ("open", "space"):
            stack[-1][0].items.append(form)
            stack[-1][0].size += form.size
        if "\n" in token:
            line, line_start = line + token.count("\n"), at + token.rindex("\n") + 1
        at = match.end()
    if len(stack) > 1:
        raise stack[-1][0].fault("this bracket is never closed")
    return top.items


def _closed(stack: list[tuple[Form, str]], here: Form, bracket: str) -> Form:
    form, expected = stack.pop()
    if not expected:
        raise here.fault(f"this {bracket} closes nothing")
    if bracket != expected:
        raise here.fault(f"expected {expected} to close the bracket of line {form.line}, not {bracket}")
    return form
