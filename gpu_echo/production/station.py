"""A test station: a spec kept ready, to judge one unit after another."""

import os
from pathlib import Path

from gpu_echo import backends, io
from gpu_echo.errors import EchoError
from gpu_echo.measurement import UNFITTED, Measurement, fitted
from gpu_echo.messages import called_by
from gpu_echo.production import spec as specs
from gpu_echo.production.judge import UnitResult, error_result
from gpu_echo.production.lots import serial_of
from gpu_echo.production.preparation import prepare
from gpu_echo.production.units import as_batch, conformed


class Station:
    """Loads a spec, its plan and its golden unit once, and compiles what it needs. A mistake in them raises here.

    Attributes:
        warnings: Doubts about the spec, such as a golden unit that does not pass it.
    """

    def __init__(self, spec: str | os.PathLike[str], *, backend: backends.BackendChoice = "auto") -> None:
        self._backend = backends.choose(backend)
        with called_by(specs.SpecKeys()):
            self._setup = prepare(Path(spec), specs.load(Path(spec), specs.Spec), self._backend)
        self.warnings = [*self._setup.warnings, *self._setup.read_warnings]

    def judge(self, unit: Measurement | str | os.PathLike[str], serial: str | None = None) -> UnitResult:
        """The verdict on one unit, from a measurement or a path. A unit that cannot be judged gets `error`."""
        if serial is None:
            serial = "" if isinstance(unit, Measurement) else serial_of(Path(unit))
        try:
            with called_by(specs.SpecKeys()):
                measurement = unit if isinstance(unit, Measurement) else io.read(unit, **self._setup.spec.read)  # type: ignore[arg-type]
            field = conformed(as_batch(measurement), self._setup.judge.gauge.golden)
            if not fitted(measurement).all():
                raise EchoError(UNFITTED)
            if len(field) != 1:
                raise EchoError(f"it holds {len(field)} units. Give one at a time, or use gpu_echo.screen.")
        except EchoError as error:
            return error_result(serial, str(error))
        return self._setup.judge(([serial], field), self._backend)[0]
