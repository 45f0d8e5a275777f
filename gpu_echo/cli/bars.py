"""Progress on standard error: a bar on a terminal, and a line now and then in a log."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from gpu_echo.progress import Advance, duration

_FIRST_LOG_S, _LOG_EVERY_S = 3, 10
_bars: list[object] = []  # a terminal has one live display, so a stage within a stage is logged


@contextmanager
def bar(title: str, total: int) -> Iterator[Advance]:
    if not sys.stderr.isatty() or _bars:
        with _logger(title, total) as advance:
            yield advance
        return
    from rich.console import Console
    from rich.progress import Progress, TimeElapsedColumn

    columns = (*Progress.get_default_columns(), TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as display:
        task = display.add_task(title, total=total)
        _bars.append(display)
        try:
            yield lambda steps: display.advance(task, steps)
        finally:
            _bars.pop()


@contextmanager
def _logger(title: str, total: int) -> Iterator[Advance]:
    """It speaks from a thread of its own, since one step may take minutes."""
    done, start, ended = 0, time.monotonic(), threading.Event()
    pace_s = 0.0

    def advance(steps: int) -> None:
        nonlocal done, pace_s
        done += steps
        pace_s = (time.monotonic() - start) / max(done, 1)

    def speak() -> None:
        pause = _FIRST_LOG_S
        while not ended.wait(pause):
            pause, spent = _LOG_EVERY_S, time.monotonic() - start
            left = f", about {duration(pace_s * total - spent)} left" if pace_s * total > spent else ""
            print(f"{title}: {done / max(total, 1):.0%} after {duration(spent)}{left}", file=sys.stderr)

    threading.Thread(target=speak, daemon=True).start()
    try:
        yield advance
    finally:
        ended.set()
