"""Results as versioned JSON with exact numbers. docs/json.md describes the format."""

import hashlib
import json
from typing import Any

from certtm.arith.errors import CerttmError, InputError
from certtm.formats.json.results import read_result, write_result

VERSION = 1


def dumps(result: Any, *, indent: int | None = None) -> str:
    """A result, or a list or dict of results, as JSON text from which `loads` makes the same again.

    >>> from certtm import Interval
    >>> loads(dumps(Interval("pi"))) == Interval("pi")
    True
    """
    try:
        written = write_result(result)
        document = {"format": "certtm", "version": VERSION, "result": written, "sha256": _digest(written)}
        return json.dumps(document, indent=indent)
    except RecursionError:
        raise InputError("the lists and dicts to store are nested too deeply") from None


def loads(text: str | bytes) -> Any:
    """The result that `dumps` stored. Its form and checksum are checked; its claims are trusted, not proved again."""
    if not isinstance(text, str | bytes | bytearray):
        raise InputError(f"loads takes JSON text, not {type(text).__name__}; for a file, pass its contents")
    try:
        return _opened(json.loads(text.lstrip("\ufeff") if isinstance(text, str) else text))
    except InputError:
        raise
    except KeyError as error:
        raise InputError(f"the stored result is damaged: it lacks {error}") from None
    except (CerttmError, ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError) as error:
        raise InputError(f"the stored result is damaged: {str(error)[:100]}") from None


def _opened(document: Any) -> Any:
    if not isinstance(document, dict) or document.get("format") != "certtm":
        raise InputError("this JSON is not a result of certtm")
    version = document["version"]
    if type(version) is not int or version < 1:
        raise ValueError(f"its version is {version!r}")
    if version > VERSION:
        raise InputError(f"this result is in format version {version}, and this certtm reads up to {VERSION}; upgrade")
    if document["sha256"] != _digest(document["result"]):
        raise ValueError("its checksum does not match")
    return read_result(document["result"])


def _digest(written: Any) -> str:
    return hashlib.sha256(json.dumps(written, sort_keys=True, separators=(",", ":")).encode()).hexdigest()
