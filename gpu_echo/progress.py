"""Long work says how far it has come. Nothing is shown unless a command is listening."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

Advance = Callable[[int], None]
Display = Callable[[str, int], AbstractContextManager[Advance]]

_display: ContextVar[Display | None] = ContextVar("display", default=None)


@contextmanager
def shown_on(display: Display) -> Iterator[None]:
    """Sends the stages that start inside the block to `display`."""
    token = _display.set(display)
    try:
        yield
    finally:
        _display.reset(token)


@contextmanager
def stage(title: str, total: int) -> Iterator[Advance]:
    """A piece of work of `total` steps. Yields the function to call with each number of steps done."""
    display = _display.get()
    if display is None:
        yield lambda steps: None
    else:
        with display(title, total) as advance:
            yield advance


def duration(seconds: float) -> str:
    """As roughly as an estimate deserves."""
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"
