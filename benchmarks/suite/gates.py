"""The workloads of `gpu-echo bench`, at a quarter of their size, on NumPy."""

from gpu_echo.analysis.accuracy import mean_square_error_db
from gpu_echo.selfcheck.bench import WORKLOADS, prepare


class Gates:
    params = (list(WORKLOADS),)
    param_names = ("workload",)
    timeout = 300

    def setup(self, workload: str) -> None:
        self.run, self.truth = prepare(workload, "numpy", scale=0.25)
        self.result = self.run()

    def time_apply(self, workload: str) -> None:
        self.run()

    def peakmem_apply(self, workload: str) -> None:
        self.run()

    def track_error_db(self, workload: str) -> float:
        return mean_square_error_db(self.result[: len(self.truth)], self.truth)

    track_error_db.unit = "dB"  # type: ignore[attr-defined]
