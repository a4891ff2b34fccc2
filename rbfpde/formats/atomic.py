"""Writing a file so that it is replaced whole or not at all."""

import os
import shutil
import uuid
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from rbfpde.errors import InputError


def check_suffix(path: str | os.PathLike[str], suffixes: Collection[str]) -> None:
    if Path(path).suffix.lower() not in suffixes:
        raise InputError(f"cannot write {path}: its name must end in {' or '.join(suffixes)}")


def check_output(path: str | os.PathLike[str], suffixes: Collection[str] | None = None) -> Path:
    """The file that `path` leads to, if it can be written and has one of the `suffixes`."""
    if suffixes is not None:
        check_suffix(path, suffixes)
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {target.parent}")
    if target.exists() and not target.is_file():
        raise InputError(f"cannot write {path}: it is a folder or a device, not a file")
    if not os.access(target.parent, os.W_OK | os.X_OK):
        raise InputError(f"cannot write {path}: its folder is read-only")
    if target.exists() and not os.access(target, os.W_OK):
        raise InputError(f"cannot write {path}: it is read-only")
    return target


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A temporary file to write, which takes the place of `path` if the block succeeds.

    It has the suffix of `path`. A symbolic link is followed, and an old file's permissions are
    kept.
    """
    target = check_output(path)
    temporary = target.with_name(f".{uuid.uuid4().hex}{Path(path).suffix}")
    # The tempfile module would make the file private, whatever the umask.
    temporary.touch(exist_ok=False)
    try:
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)
