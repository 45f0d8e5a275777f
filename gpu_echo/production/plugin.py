"""Carries a task, with its plans, to each Dask worker once."""

from typing import Any

from distributed import WorkerPlugin

from gpu_echo.production import workers


class Installer(WorkerPlugin):
    def __init__(self, name: str, task: workers.Task) -> None:
        self.name, self.task = name, task

    def setup(self, worker: Any) -> None:
        workers._installed[self.name] = self.task

    def teardown(self, worker: Any) -> None:
        workers._installed.pop(self.name, None)
