"""Files that are written whole or not at all."""

from __future__ import annotations

import contextlib
import errno
import os
import stat
from pathlib import Path


def check_writable(path: str | os.PathLike[str]) -> None:
    """Raise the OSError that writing would, as far as it can be told without writing."""
    target = Path(path).expanduser()
    folder = Path(os.path.realpath(target)).parent
    if target.is_dir() or os.fspath(path).endswith((os.sep, "/")):
        code = errno.EISDIR
    elif target.exists() and not os.access(target, os.W_OK):
        code = errno.EACCES  # renaming would get round the file's protection
    elif _is_stream(target):
        return
    elif not folder.is_dir():
        raise FileNotFoundError(errno.ENOENT, "No such folder", os.fspath(path))
    elif not os.access(folder, os.W_OK | os.X_OK):
        code = errno.EACCES
    else:
        return
    raise OSError(code, os.strerror(code), os.fspath(path))


def write_atomically(path: str | os.PathLike[str], content: bytes) -> None:
    """A failure leaves what was there. A link is followed, and a file keeps its permissions."""
    check_writable(path)
    target = Path(path).expanduser()
    try:
        if _is_stream(target):
            target.write_bytes(content)
        else:
            _replace(Path(os.path.realpath(target)), content)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None


def _is_stream(target: Path) -> bool:
    """A pipe or a device, which renaming would remove."""
    return target.exists() and not target.is_file()


def _replace(target: Path, content: bytes) -> None:
    draft = target.with_name(f".recallsurv-{os.urandom(8).hex()}.tmp")
    try:
        with draft.open("xb") as file:
            with contextlib.suppress(OSError):  # no file yet, or a disk without permissions
                draft.chmod(stat.S_IMODE(target.stat().st_mode))
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)
