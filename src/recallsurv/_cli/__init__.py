"""The command line: what is run, and how it ends."""

from __future__ import annotations

import contextlib
import io
import os
import sys
import warnings
from collections.abc import Iterator, Sequence

from .messages import explain, say
from .options import parse
from .wording import translated

_FAILED, _NO_ESTIMATE = 1, 3  # argparse ends with 2
_INTERRUPTED, _CLOSED_PIPE = 130, 141  # as a shell reports SIGINT and SIGPIPE


def main(argv: Sequence[str] | None = None) -> int:
    """Run `recallsurv` with these arguments, and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with _warnings_as_lines():
            return _run(sys.argv[1:] if argv is None else argv)
    except KeyboardInterrupt:
        say("interrupted")
        return _INTERRUPTED
    except BrokenPipeError:
        say("the output was closed before it was all written")
        return _CLOSED_PIPE
    except (ValueError, TypeError, OSError, ImportError, MemoryError) as error:
        say(f"error: {translated(explain(error))}")
        return _FAILED


def _run(argv: Sequence[str]) -> int:
    try:
        options = parse(argv)
    except SystemExit as stop:  # after --help, --version or a wrong option
        _print("")
        return int(stop.code or 0)
    if options.command == "demo":
        from .demo import demo

        _print(f"{demo()}\n")
        return 0

    if options.command == "tabulate":
        from .tables import run
    else:
        from .outputs import run

    text, succeeded = run(options)
    if options.format in ("csv", "html") and isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")  # as in a file
    _print(text)
    return 0 if succeeded else _NO_ESTIMATE


def _print(text: str) -> None:
    if sys.stdout is None:
        return
    try:
        # In pieces, since one large write to a pipe that closes can fall short without an error.
        for start in range(0, len(text), 1024):
            sys.stdout.write(text[start : start + 1024])
        sys.stdout.flush()
    except OSError as error:
        # Python flushes once more as it exits, and would then print a second error.
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), sys.stdout.fileno())
        raise OSError(error.errno, error.strerror, "standard output") from None


@contextlib.contextmanager
def _warnings_as_lines() -> Iterator[None]:
    """Each warning once, without the file and line of Python's own format."""
    shown = set[str]()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            say(f"warning: {translated(str(message))}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = show
        yield
