"""Progress on standard error: a bar on a terminal, and a line now and then in a log."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from gpu_echo.progress import Advance

_LOG_EVERY_S = 10
_bars: list[object] = []  # a terminal has one live display, so a stage within a stage is logged


@contextmanager
def bar(title: str, total: int) -> Iterator[Advance]:
    if not sys.stderr.isatty() or _bars:
        yield _logger(title, total)
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as display:
        task = display.add_task(title, total=total)
        _bars.append(display)
        try:
            yield lambda steps: display.advance(task, steps)
        finally:
            _bars.pop()


def _logger(title: str, total: int) -> Advance:
    done, last = 0, time.monotonic()

    def advance(steps: int) -> None:
        nonlocal done, last
        done += steps
        if time.monotonic() - last >= _LOG_EVERY_S:
            print(f"{title}: {done / max(total, 1):.0%}", file=sys.stderr)
            last = time.monotonic()

    return advance
