"""Writing a file whole, or not at all."""

import os
import secrets
import shutil
from contextlib import suppress
from pathlib import Path

from certtm.arith.errors import InputError


def check_writable(path: str | os.PathLike[str]) -> Path:
    """The file that a path names, past any links. Refuses what plainly cannot be written, before long work."""
    try:
        target = Path(os.path.realpath(path))
        if target.is_dir():
            raise InputError(f"cannot write {path}: it is a folder")
        if not target.parent.is_dir():
            raise InputError(f"cannot write {path}: its folder does not exist")
        # Renaming needs the folder's permission alone, and would replace a file that is read-only.
        needed = [target.parent, target] if target.is_file() else [] if os.path.exists(path) else [target.parent]
        if not all(os.access(each, os.W_OK) for each in needed):
            raise InputError(f"cannot write {path}: it or its folder is read-only")
    except (OSError, ValueError) as error:
        raise InputError(f"cannot write {path!s:.60}: {error}") from None
    return target


def write_whole(path: str | os.PathLike[str], content: bytes) -> None:
    """Write beside the file and then rename, so that a failure leaves what was there."""
    try:
        if os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path):
            Path(path).write_bytes(content)  # a device or a pipe is written to, never replaced
            return
        target = check_writable(path)
        draft = target.with_name(f".certtm-{secrets.token_hex(6)}.tmp")
        try:
            with draft.open("xb") as stream:
                stream.write(content)
                stream.flush()
                os.fsync(stream.fileno())
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
        finally:
            with suppress(OSError):
                draft.unlink()
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None
