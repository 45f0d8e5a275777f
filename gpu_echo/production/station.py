"""A test station: a spec kept ready, to judge one unit after another."""

import dataclasses
import os
from collections import OrderedDict
from collections.abc import Iterator
from pathlib import Path

from gpu_echo import backends, io
from gpu_echo.errors import EchoError
from gpu_echo.measurement import UNFITTED, Measurement, fitted
from gpu_echo.messages import about, called_by
from gpu_echo.production import spec as specs
from gpu_echo.production.drift import Drift
from gpu_echo.production.hashes import samples_hashes
from gpu_echo.production.lots import serial_of, source_of
from gpu_echo.production.preparation import prepare
from gpu_echo.production.records import UnitResult, error_record
from gpu_echo.production.summary import COPY_OF_GOLDEN, COPY_OF_UNIT, RETESTED
from gpu_echo.production.units import as_batch, conformed

_REMEMBERED = 10_000  # units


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
        self._drift = Drift(self._setup.spec.guards)
        (self._golden_hash,) = samples_hashes(self._setup.judge.gauge.golden.field)
        self._serials: OrderedDict[str, str] = OrderedDict()  # by the hash of their samples
        self._accepted: OrderedDict[str, bool] = OrderedDict()  # at the first test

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
            return error_record(serial, str(error)).result()
        result = self._setup.judge(([serial], field), self._backend)[0].result()
        itself = not isinstance(unit, Measurement) and source_of(Path(unit)) == source_of(self._setup.golden_path)
        return result if itself else dataclasses.replace(result, warnings=tuple(self._doubts(result)))

    def _doubts(self, result: UnitResult) -> Iterator[str]:
        if result.samples_hash == self._golden_hash:
            yield about(result.unit or "The unit", COPY_OF_GOLDEN)
        elif (
            result.samples_hash and (first := self._serials.setdefault(result.samples_hash, result.unit)) != result.unit
        ):
            yield about(f"{result.unit} (of {first})", COPY_OF_UNIT)
        if result.unit and not self._accepted.setdefault(result.unit, result.accepted) and result.accepted:
            yield about(result.unit, RETESTED)
        for memory in (self._serials, self._accepted):
            if len(memory) > _REMEMBERED:
                memory.popitem(last=False)
        self._drift.add([result.unit], [result.level_db], [result.phase_deg])
        yield from (track.warning(track.now) for track in self._drift.tracks if track.now)
