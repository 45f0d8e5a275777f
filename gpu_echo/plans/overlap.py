"""Reading runs one block ahead of the work, and writing one block behind it, each on a thread of its own.

The work stays on the caller's thread, with its device, its progress and Ctrl-C. However it ends, the other thread has
finished its block and gone before the caller moves on, so a file is never closed under it.
"""

import contextvars
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

Item = TypeVar("Item")


@contextmanager
def ahead(items: Iterator[Item]) -> Iterator[Iterator[Item]]:
    """The same items, none of which is None. The next is made while the caller has this one, and its error waits."""
    context = contextvars.copy_context()

    def fetch() -> Future[Item | None]:
        return thread.submit(context.run, lambda: next(items, None))

    def in_turn(coming: Future[Item | None]) -> Iterator[Item]:
        while (item := coming.result()) is not None:
            coming = fetch()
            yield item

    with ThreadPoolExecutor(1, "gpu-echo-read") as thread:
        yield in_turn(fetch())


def behind(write: Callable[[Item], None], items: Iterable[Item]) -> None:
    """Writes each item while the next is being made."""
    going: Future[None] | None = None
    with ThreadPoolExecutor(1, "gpu-echo-write") as thread:
        for item in items:
            if going:
                going.result()
            going = thread.submit(contextvars.copy_context().run, write, item)
        if going:
            going.result()
