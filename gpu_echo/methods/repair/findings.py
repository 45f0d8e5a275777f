"""What the search found: the repaired measurement, what to put back in the result, and the warnings."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpu_echo.measurement import FLIP, FREQUENCY, Block, Measurement, StoredField, part_of, place_name
from gpu_echo.messages import CodedWarning, option
from gpu_echo.methods.repair.factors import Feature, product
from gpu_echo.plans.runner import Run
from gpu_echo.units import count, hertz

_NAMED = 4


class Mended(NamedTuple):
    """One unit, as (…, frequency), with its features divided out; and what was replaced in it."""

    values: NDArray[Any]
    samples: NDArray[np.bool_]
    traces: NDArray[np.bool_]
    features: list[Feature]

    @property
    def was_sound(self) -> bool:
        return not (self.features or self.samples.any() or self.traces.any())


class Findings:
    """Places are indices on the source's axes, as (axis, place)."""

    def __init__(self, source: Measurement) -> None:
        self.source = source
        self._factor: NDArray[Any] | None = None  # broadcasts to the source's field
        self._replaced: list[tuple[NDArray[Any], NDArray[Any]]] = []
        self._samples: list[NDArray[Any]] = []
        self._traces: list[NDArray[Any]] = []
        self._features: list[tuple[Feature, dict[str, int]]] = []

    def add(self, unit: Mapping[str, int], corner: Mapping[str, int], mended: Mended) -> None:
        """`unit` is the place on the axes that `mended` lacks, and `corner` is where it starts on its own."""
        source = self.source

        def places(marks: NDArray[np.bool_]) -> NDArray[Any]:
            own: dict[str, Any] = {name: at + corner[name] for name, at in zip(corner, np.nonzero(marks), strict=True)}
            return np.array(np.broadcast_arrays(*({**unit, **own}[name] for name in source.axes)))

        changed = mended.samples | mended.traces[..., None]
        self._replaced.append((places(changed), mended.values[changed]))
        ringing = np.abs(product([each for each in mended.features if not each.is_jump]) - 1) > 0.2
        self._samples.append(places(mended.samples & ~mended.traces[..., None] & ~ringing))
        self._traces.append(places(mended.traces[..., None]))
        if mended.features:
            self._features += [(feature, dict(unit)) for feature in mended.features]
            lengths = dict(zip(corner, mended.values.shape, strict=True))
            whole = {name for name in corner if lengths[name] == source.sizes[name] and name != FREQUENCY}
            if self._factor is None:
                shape = [1 if name in whole else size for name, size in source.sizes.items()]
                self._factor = np.ones(shape, source.field.dtype)
            cuts = {name: slice(at, at + lengths.get(name, 1)) for name, at in {**unit, **corner}.items()}
            np.moveaxis(self._factor[tuple(map(cuts.get, source.axes))], source.axes.index(FREQUENCY), -1)[...] = (
                product(mended.features)
            )

    @property
    def repaired(self) -> Measurement:
        if not (self._features or any(values.size for _, values in self._replaced)):
            return self.source
        places, values = (np.concatenate(parts, axis=-1) for parts in zip(*self._replaced, strict=True))
        field: Any = _Repaired(self.source.field, self._factor, places, values)
        return dataclasses.replace(
            self.source, field=field if isinstance(self.source.field, StoredField) else field[()]
        )

    def tell(self, run: Run) -> Run:
        """Gives a run over the repaired data these warnings, and what was divided out to put back."""
        run.warnings[:0] = self._warnings()
        if (factor := self._factor) is not None:
            axes, kept = self.source.axes, np.isin(self.source.frequency_hz, run.output.frequency_hz)
            factor = factor.compress(kept, axes.index(FREQUENCY))
            run.factor = factor if len(axes) == len(run.output.axes) else factor.take(0, axes.index(FLIP))
        return run

    def _warnings(self) -> list[str]:
        found, as_measured = list[str](), f"clean with {option('as_measured', True)} to turn this repair off"
        if (places := np.hstack([np.zeros((len(self.source.axes), 0), int), *self._samples])).size:
            text = (
                f"{count(places.shape[1], 'sample')} did not follow from the frequencies on each side, and got the "
                f"value that those predict: {self._where_samples(places)}. That is a spike, a dropout or an overload, "
                "unless the antenna has a resonance as narrow as the step. Measure there again in finer steps, or "
                f"{as_measured}."
            )
            found.append(CodedWarning("bad-samples", text))
        if (places := np.hstack([places[:, :0], *self._traces])).size:
            names = [self._name(place, FREQUENCY) for place in places.T[:_NAMED]]
            text = (
                f"{count(places.shape[1], 'trace')} did not follow from the angles on each side, and got the values "
                f"that those predict: {_some(names, places.shape[1])}. Measure there again, or {as_measured}."
            )
            found.append(CodedWarning("bad-angle", text))
        if jumps := [each for each in self._features if each[0].is_jump]:
            text = (
                f"The sweep jumps {self._where_features(jumps)}, as at a band switch of the analyser. The jump is "
                "left as measured, and kept from spreading. Calibrate again, or measure each band on its own."
            )
            found.append(CodedWarning("sweep-jumps", text))
        if resonances := [each for each in self._features if not each[0].is_jump]:
            text = (
                f"A narrow resonance changes the sweep {self._where_features(resonances)}. It may be the antenna's or "
                "a cable's, so it is left as measured, and kept from spreading. Measure there in finer steps."
            )
            found.append(CodedWarning("narrow-resonance", text))
        return found

    def _name(self, place: Sequence[int], but: str = "") -> str:
        return place_name(
            self.source, {name: at for name, at in zip(self.source.axes, place, strict=True) if name != but}
        )

    def _where_samples(self, places: NDArray[Any]) -> str:
        if places.shape[1] <= _NAMED:
            return "; ".join(map(self._name, places.T))
        at, traces = np.unique(places[self.source.axes.index(FREQUENCY)], return_counts=True)
        worst = np.sort(np.argsort(-traces, kind="stable")[:_NAMED])
        return _some(
            [f"{hertz(self.source.frequency_hz[at[k]])} in {count(traces[k], 'trace')}" for k in worst], len(at)
        )

    def _where_features(self, features: list[tuple[Feature, dict[str, int]]]) -> str:
        names = []
        for feature, unit in features[:_NAMED]:
            change = feature.factor[feature.place]
            size = f"by {20 * np.log10(abs(change)):+.1f} dB and {np.angle(change, deg=True):+.0f}°"
            names.append(f"{size} at {place_name(self.source, {**unit, FREQUENCY: feature.place})}")
        return _some(names, len(features))


def _some(names: list[str], total: int) -> str:
    return "; ".join(names) + f"; and {total - len(names):,} more" * (total > len(names))


class _Repaired(StoredField):
    def __init__(self, field: Any, factor: NDArray[Any] | None, places: NDArray[Any], values: NDArray[Any]) -> None:
        self._field, self._factor, self._places, self._values = field, factor, places, values
        self.shape, self.dtype = field.shape, field.dtype

    def __getitem__(self, block: Block) -> NDArray[Any]:
        cuts = [*block, *[slice(None)] * (len(self.shape) - len(block))]
        start, stop, step = np.transpose([cut.indices(size) for cut, size in zip(cuts, self.shape, strict=True)])[
            ..., None
        ]
        inside = ((start <= self._places) & (self._places < stop) & ((self._places - start) % step == 0)).all(axis=0)
        with np.errstate(all="ignore"):
            values = self._field[block] / (1 if self._factor is None else part_of(self._factor, block))
        values[tuple((self._places[:, inside] - start) // step)] = self._values[inside]
        return values
