"""A progress line on standard error."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Progress = bool | Callable[[int, int], object] | None

_QUIET_SECONDS = 1.5  # by default, shorter runs show nothing
_REDRAW_SECONDS = 0.2


def _someone_is_watching() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


@contextmanager
def reporting(
    progress: Progress, total: int, what: str
) -> Iterator[Callable[[int], object] | None]:
    """Yields the function to call with the number done, or None if nobody wants to know."""
    if callable(progress):
        yield lambda done: progress(done, total)
        progress(total, total)
        return
    if not (_someone_is_watching() if progress is None else progress):
        yield None
        return

    start = time.monotonic()
    next_draw = start + (0 if progress else _QUIET_SECONDS)
    width = 0

    def draw(done: int) -> None:
        nonlocal next_draw, width
        now = time.monotonic()
        if now < next_draw and not (width and done == total):
            return
        line = f"{what}: {done:,} of {total:,} ({100 * done // total}%), {now - start:.0f} s"
        if 0 < done < total:
            line += f", about {(now - start) * (total - done) / done:.0f} s to go"
        print("\r" + line.ljust(width), end="", file=sys.stderr, flush=True)
        next_draw, width = now + _REDRAW_SECONDS, len(line)

    try:
        yield draw
        draw(total)
    finally:
        if width:
            print(file=sys.stderr)
