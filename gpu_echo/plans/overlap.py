"""Reading runs one block ahead of the work, and writing one block behind it, each on a thread of its own.

The work stays on the caller's thread, with its device, its progress and Ctrl-C. However it ends, the other thread has
finished its block and gone before the caller moves on, so a file is never closed under it.
"""

import contextvars
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

Item = TypeVar("Item")
Made = TypeVar("Made")


@contextmanager
def ahead(read: Callable[[Item], Made], items: Sequence[Item]) -> Iterator[Iterator[Made]]:
    """`read` of each item. The next is read while the caller has this one, and its error waits for its turn."""

    def in_turn() -> Iterator[Made]:
        made = read(items[0])
        for item in items[1:]:
            coming = thread.submit(contextvars.copy_context().run, read, item)
            yield made
            made = coming.result()
        yield made

    with ThreadPoolExecutor(1, "gpu-echo-read") as thread:
        yield in_turn()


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
