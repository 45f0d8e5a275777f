"""Carries a task, with its plans, to each Dask worker once."""

from collections.abc import Callable
from typing import Any

from distributed import WorkerPlugin

_installed: dict[str, Callable[[Any, str], Any]] = {}


class Installer(WorkerPlugin):
    def __init__(self, name: str, task: Callable[[Any, str], Any]) -> None:
        self.name, self.task = name, task

    def setup(self, worker: Any) -> None:
        _installed[self.name] = self.task

    def teardown(self, worker: Any) -> None:
        _installed.pop(self.name, None)


def on_worker(name: str, backend: str, batch: Any) -> Any:
    return _installed[name](batch, backend)
