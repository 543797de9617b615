"""Write a file all at once or not at all."""

from __future__ import annotations

import errno
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO


def check_writable(path: str | os.PathLike[str]) -> Path:
    """Raise now the error that writing `path` would raise later; give the file it leads to."""
    target = Path(os.path.realpath(os.path.expanduser(path)))
    if target.is_dir():
        raise IsADirectoryError(errno.EISDIR, "This is a folder; name a file", os.fspath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(errno.ENOENT, "The folder does not exist", os.fspath(path))
    needed = [target] * target.exists() + [target.parent] * (not _is_stream(path))
    if not all(os.access(place, os.W_OK) for place in needed):
        raise PermissionError(errno.EACCES, "No permission to write here", os.fspath(path))
    return target


def _is_stream(path: str | os.PathLike[str]) -> bool:
    return os.path.exists(path) and not os.path.isfile(path)


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """Give a binary file that takes the place of `path` only if the block succeeds."""
    target = check_writable(path)
    if _is_stream(path):  # a pipe or a device must not be replaced
        with open(path, "wb") as stream:
            yield stream
        return
    draft = target.with_name(f".{target.name[:50]}.{secrets.token_hex(6)}.tmp")
    try:
        with open(draft, "xb") as file:
            if target.exists():
                shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)
